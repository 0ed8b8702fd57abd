"""Choosing between the matrix product state and the state vector: the cheaper one that fits."""

from __future__ import annotations

from functools import lru_cache

from ...ansatz.two_local import entangling_pairs
from ..refusals import MAX_BYTES, MAX_STATE_WIRES
from .chain import ChainState, check_chain
from .dense import DenseState
from .layers import MAX_BOND, MAX_DENSE_WIRES, MIN_BOND, Circuit, Layout

State = ChainState | DenseState


def dense_fits(layout: Layout) -> bool:
    """Whether one state vector for each layer is within the limits."""
    return layout.n_wires <= MAX_DENSE_WIRES and 8 * layout.n_layers << layout.n_wires <= MAX_BYTES


def chain_cost(layout: Layout, shots: int | None) -> float:
    """Rough nanoseconds for all amplitudes and their gradient, or for one shifted circuit."""
    n, bond = layout.n_wires, max(layout.bond, MIN_BOND)
    if shots is None:
        factors = 2 ** (n / 2) * bond**2 + 2**n * (1 + 0.2 * bond)
        return 40e3 + n * (4e3 + 12 * bond**2 + 3 * layout.n_layers**2 * bond) + factors
    return 2e3 + n * bond**2 * (0.5 * bond + 0.15 * shots)


def dense_cost(layout: Layout, shots: int | None) -> float:
    """The same as :func:`chain_cost`, for the state vector."""
    n, layers = layout.n_wires, layout.n_layers
    if shots is None:
        return 40e3 + layers * n * (1e3 + 1.3 * 2**n)
    return 12e3 + 2**n * (7 + 0.14 * n * layers) + 3 * n * shots


def lightning_is_quicker(layout: Layout, shots: int) -> bool:
    """Whether lightning.qubit would sample faster.

    That takes many shots, a large bond dimension, and slightly too many wires for ``DenseState``.
    """
    n = layout.n_wires
    if dense_fits(layout) or n > MAX_STATE_WIRES:
        return False
    n_gates = n * layout.n_layers + sum(len(entangling_pairs(n, e)) for e in layout.entanglers)
    return 5e6 + 2**n * (15 + 0.7 * n_gates) < chain_cost(layout, shots)


@lru_cache(maxsize=256)
def choose_engine(layout: Layout, shots: int | None) -> type[State]:
    """The representation to take ``shots`` samples from, or all amplitudes if that is None."""
    if not dense_fits(layout):
        check_chain(layout)
        return ChainState
    if layout.bond > MAX_BOND or dense_cost(layout, shots) < chain_cost(layout, shots):
        return DenseState
    return ChainState


def state_of(circuit: Circuit, shots: int | None) -> State:
    """The circuit's state in that representation."""
    return choose_engine(circuit.layout, shots)(circuit.layout, circuit.angles)
