"""The circuits that this simulator runs: RY layers with a CZ layer between each two.

Its stated limits are here too. All are checked before anything is allocated.
"""

from __future__ import annotations

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...ansatz.callables import TwoLocalAnsatz
from ..limits import check_bytes

MAX_BOND = 256
#: The most wires that are simulated as a state vector.
MAX_DENSE_WIRES = 20
#: Long jobs are cut into pieces of about this many numbers.
CHUNK_ENTRIES = 2**20
#: The shift rule's two offsets, in the order in which shifted circuits are sampled.
SHIFTS = np.array([np.pi / 2, -np.pi / 2])


check_memory = partial(check_bytes, "vqec.mps")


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


def two_local_layout(ansatz: TwoLocalAnsatz, shape: tuple[int, ...]) -> Layout:
    """For angles of this shape. A repeat's last RY layer merges with the next one's first."""
    (depth, n_wires), entanglement = shape, ansatz.entanglement
    if entanglement == "circular" and n_wires <= 2:
        entanglement = "linear"
    return Layout(n_wires, (entanglement,) * (ansatz.repeats * (depth - 1)))


@lru_cache(maxsize=64)
def merged_layers(depth: int, repeats: int) -> NDArray:
    """For each repeat and row of the weights, the layer of the layout that it adds to."""
    return (depth - 1) * np.arange(repeats)[:, None] + np.arange(depth)


def merged_angles(weights: NDArray, repeats: int) -> NDArray:
    """The angles of the layout's RY layers."""
    if repeats == 1:
        return weights
    layers = merged_layers(len(weights), repeats)
    angles = np.zeros((layers[-1, -1] + 1, weights.shape[1]))
    for rows in layers:
        angles[rows] += weights
    return angles


def ry_entries(angles: NDArray) -> NDArray:
    """Cosines, sines and negated sines of the half angles, joined along the first axis."""
    half = 0.5 * angles
    sines = np.sin(half)
    return np.concatenate([np.cos(half), sines, -sines])


def ry_entry_index(after: NDArray, before: NDArray) -> NDArray:
    """Which third of :func:`ry_entries` holds ``RY[after, before]``."""
    return (after - before) % 3
