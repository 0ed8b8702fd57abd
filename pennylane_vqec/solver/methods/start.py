"""The state of one start: all that is needed to take its next step, anywhere."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...circuits.estimator import Outcomes
from ...model.observables import Observables
from ...optimize.state import State

#: The merit of angles that no circuit has run yet: the worst there is.
UNMEASURED = (np.inf, np.inf)


class Sample(NamedTuple):
    """A sample that meets the hard constraints. Lower ``rank`` is better.

    Samples that also meet each average and chance constraint on their own come first.
    """

    breaks_soft: bool
    cost: float
    bits: NDArray

    @property
    def rank(self) -> tuple[bool, float]:
        return self.breaks_soft, self.cost


class Candidate(NamedTuple):
    """Angles that a run could return. The lowest ``merit`` wins."""

    merit: tuple[float, ...]
    params: NDArray
    duals: NDArray


class Round(NamedTuple):
    """One pass through the default method's schedules.

    Attributes:
        number: counted from 0.
        offset, steps: the steps that were taken before it, and its own.
        is_gentle: whether it refines good angles instead of searching.
        cost_before: the cost of the best sample when it began.
    """

    number: int
    offset: int
    steps: int
    is_gentle: bool
    cost_before: float


class Start(NamedTuple):
    """One independent run of the method.

    Attributes:
        best: the best sample that its circuits have given.
        kept: the best circuit that ended a round.
        merit, averages: how good the latest circuit is, and the running means behind that.
        calm: for how many steps in a row the angles have stood still.
        outcome: its status, once it has ended for good.
    """

    number: int
    state: State
    round: Round | None = None
    best: Sample | None = None
    kept: Candidate | None = None
    merit: tuple[float, ...] = UNMEASURED
    averages: NDArray | None = None
    calm: int = 0
    outcome: str | None = None
    n_circuits: int = 0
    n_shots: int = 0

    @property
    def candidate(self) -> Candidate:
        """The better of the latest circuit and the kept one."""
        latest = Candidate(self.merit, self.state.params, self.state.duals)
        return latest if self.kept is None or latest.merit <= self.kept.merit else self.kept


def best_sample(best: Sample | None, outcomes: Outcomes, observables: Observables) -> Sample | None:
    """The better of ``best`` and the best sample in ``outcomes``. Tables hold no samples."""
    if outcomes.bits is None:
        return best
    scores = outcomes.scores
    eligible = observables.feasible(scores)
    if best is not None and not best.breaks_soft:
        eligible &= scores[0] < best.cost - observables.tolerances[0]
    found = np.flatnonzero(eligible)
    if not len(found):
        return best
    breaks_soft = ~observables.meets_all(scores[:, found])
    winner = np.lexsort((scores[0, found], breaks_soft))[0]
    position = found[winner]
    bits = np.array(outcomes.bits[position], dtype=np.uint8)
    sample = Sample(bool(breaks_soft[winner]), float(scores[0, position]), bits)
    return sample if best is None or sample.rank < best.rank else best
