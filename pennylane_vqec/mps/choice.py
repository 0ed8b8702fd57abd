"""Which simulator runs a circuit when no device is named."""

from __future__ import annotations

from ..circuits import Ansatz, TwoLocalAnsatz
from ..circuits.qaoa_layers import LearnedQAOA, QAOAAnsatz
from ..model.scoring.observables import Observables
from .estimator import supports


def quicker_simulator(
    ansatz: Ansatz,
    shape: tuple[int, ...],
    shots: int | None,
    observables: Observables | None = None,
) -> str:
    """The quicker simulator for angles of this shape. ``observables=None`` means sampling only."""
    if isinstance(ansatz, QAOAAnsatz | LearnedQAOA):
        return "vqec.qaoa"
    if isinstance(ansatz, TwoLocalAnsatz):
        depth, n_wires = shape
        fits = supports(n_wires, depth, ansatz.entanglement, ansatz.repeats, shots, observables)
        # Above 30 wires lightning cannot run either, and vqec.mps gives the more useful error.
        if fits or n_wires > 30:
            return "vqec.mps"
    return "lightning.qubit"
