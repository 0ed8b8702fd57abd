"""Why a run stopped."""

from __future__ import annotations

from enum import StrEnum


class Status(StrEnum):
    """Why a run stopped.

    Each member compares equal to its string value, and its ``advice`` says what to try next.

    >>> vqec.Status.ITERATION_LIMIT == "iteration limit"
    True
    """

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration limit"
    BUDGET = "budget"
    INTERRUPTED = "interrupted"
    DIVERGED = "diverged"
    STALLED = "stalled"
    UNDECIDED = "undecided"

    @property
    def advice(self) -> str:
        """What it means, and what to try next."""
        return _ADVICE[self]


_ADVICE = {
    Status.CONVERGED: "Training settled with every constraint met. This does not prove optimality.",
    Status.ITERATION_LIMIT: (
        "Training stopped before the circuit had settled, as is usual on a noisy device. Try more "
        "max_iterations, starts or shots. If no answer is feasible, check the model too."
    ),
    Status.BUDGET: (
        "The run used its budget, and this is the best that it found. A larger budget may improve "
        "it; a checkpoint lets the run go on."
    ),
    Status.INTERRUPTED: "The run was stopped. This is the best so far; a checkpoint lets it go on.",
    Status.DIVERGED: "The angles or multipliers overflowed. Use smaller step sizes.",
    Status.STALLED: (
        "Training came to rest short of a solution. A constraint in `violated` may be impossible, "
        "out of the circuit's reach, or hidden by the device's noise. Try more starts, a deeper "
        "circuit or a looser bound."
    ),
    Status.UNDECIDED: (
        "The shots cannot tell whether a constraint in `violated` holds. Its report has the shots "
        "that would."
    ),
}
