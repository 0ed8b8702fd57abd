"""Which simulator runs a circuit when no device is named."""

from __future__ import annotations

from ..circuits import Ansatz, TwoLocalAnsatz
from ..model.scoring.observables import Observables
from .estimator import supports


def quicker_simulator(
    ansatz: Ansatz,
    shape: tuple[int, ...],
    shots: int | None,
    observables: Observables | None = None,
) -> str:
    """The device name for angles of this shape. Without ``observables`` it is only sampled."""
    if isinstance(ansatz, TwoLocalAnsatz):
        depth, n_wires = shape
        fits = supports(n_wires, depth, ansatz.entanglement, ansatz.repeats, shots, observables)
        # Where lightning cannot run either, vqec.mps has the more useful refusal.
        if fits or n_wires > 30:
            return "vqec.mps"
    return "lightning.qubit"
