"""The circuits that this simulator runs: RY layers with a CZ layer between each two."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...ansatz.callables import TwoLocalAnsatz, finite_angles
from ..diagonal import Sites

#: The largest bond dimension. The kernels take four rows at once, so smaller ones are padded to 4.
MAX_BOND, MIN_BOND = 256, 4
#: The most wires that are simulated as a state vector.
MAX_DENSE_WIRES = 20
#: Long jobs are cut into pieces of about this many numbers.
CHUNK_ENTRIES = 2**20
#: Sampling draws this many bits from one uniform double, as if picking one of 2**16 table entries.
SITES_PER_UNIFORM = 16
#: The shift rule's two offsets, in the order in which shifted circuits are sampled.
SHIFTS = np.array([np.pi / 2, -np.pi / 2])


class Layout(NamedTuple):
    """A circuit without its angles: ``entanglers`` names the CZ layers, first to last."""

    n_wires: int
    entanglers: tuple[str, ...]

    @property
    def n_layers(self) -> int:
        """The number of RY layers."""
        return len(self.entanglers) + 1

    @property
    def bond(self) -> int:
        """The bond dimension: one bit crosses a cut for each CZ layer, two for a circular one."""
        return 1 << (len(self.entanglers) + self.entanglers.count("circular"))


class Circuit(NamedTuple):
    """A layout with ``angles`` of shape (layers, wires), which are sums of the gates' values.

    Attributes:
        slots: for each value, the indices in the flattened ``angles`` that it is added to, of shape
            (repeats, *the value's shape).
        sites, phase: of a tape, the places of its wires in the chain, and its global phase.
    """

    layout: Layout
    angles: NDArray
    slots: list[NDArray]
    sites: Sites | None = None
    phase: float = 0.0

    def to_values(self, by_angle: NDArray) -> list[NDArray]:
        """The derivative in each value, from an array whose first two axes are the angles'."""
        by_angle = by_angle.reshape(self.angles.size, *by_angle.shape[2:])
        return [by_angle[places].sum(axis=0) for places in self.slots]


def summed_angles(layout: Layout, values: list[Any], slots: list[NDArray]) -> NDArray:
    """A circuit's angles, from its gates' values."""
    angles = np.zeros(layout.n_layers * layout.n_wires)
    for value, repeats in zip(values, slots, strict=True):
        for places in repeats:
            # On a single wire all RY layers merge, so an index can repeat, which needs add.at.
            np.add.at(angles, places, np.asarray(value, dtype=float))
    return angles.reshape(layout.n_layers, -1)


def two_local_layout(ansatz: TwoLocalAnsatz, shape: tuple[int, ...]) -> Layout:
    """For angles of this shape. A repeat's last RY layer merges with the next one's first."""
    (depth, n_wires), entanglement = shape, ansatz.entanglement
    if entanglement == "circular" and n_wires <= 2:
        entanglement = "linear"
    return Layout(n_wires, (entanglement,) * (ansatz.repeats * (depth - 1)))


def two_local_circuit(ansatz: TwoLocalAnsatz, params: NDArray) -> Circuit:
    """The circuit whose one value is ``params``."""
    shape = np.shape(params)
    layout, slots = two_local_layout(ansatz, shape), _slots(*shape, ansatz.repeats)
    angles = params if ansatz.repeats == 1 else summed_angles(layout, [params], [slots])
    # A copy, because a pullback may be called after the caller has updated its array.
    return Circuit(layout, finite_angles(angles), [slots])


@lru_cache(maxsize=16)
def _slots(depth: int, n_wires: int, repeats: int) -> NDArray:
    layers = (depth - 1) * np.arange(repeats)[:, None] + np.arange(depth)
    return n_wires * layers[:, :, None] + np.arange(n_wires)


class RYProducts:
    """The products Π_j RY(angles[j])[after[j], before[j]], for arrays of bits with j first."""

    def __init__(self, after: NDArray, before: NDArray) -> None:
        # Each factor's index among the cosines, the sines and the negated sines.
        kinds = (after.astype(int) - before) % 3
        self._factors = (len(kinds) * kinds.T + np.arange(len(kinds))).T.copy()

    def __call__(self, angles: NDArray) -> NDArray:
        """The products' axes come first, and then any further ones of ``angles``."""
        cosines, sines = np.cos(half := 0.5 * angles), np.sin(half)
        return np.concatenate([cosines, sines, -sines]).take(self._factors, axis=0).prod(axis=0)
