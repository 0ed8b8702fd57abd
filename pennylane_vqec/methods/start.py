"""The state of one start: all that is needed to take its next step, anywhere."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..backend.budget import Usage
from ..measure.estimator import Outcomes
from ..model.scoring.observables import Observables
from ..optimize.state import State
from ..run.status import Status
from .angles import Angles

#: A method's own state, which a checkpoint stores as it is.
Memory = dict[str, NDArray]
#: The rank of angles that no circuit has run yet: the worst there is.
UNMEASURED = (np.inf, np.inf)
#: How many of its best samples a run keeps.
MOST_SAMPLES = 10
# How many of a batch's samples that tie in cost with a kept one are checked for being new.
_MOST_TIES = 64


class Sample(NamedTuple):
    """A sample that meets the hard constraints. Lower ``rank`` is better.

    ``breaks_soft`` says that the sample, on its own, breaks an average or chance constraint. It
    then ranks after every sample that breaks none.
    """

    breaks_soft: bool
    cost: float
    bits: NDArray

    @property
    def rank(self) -> tuple[bool, float]:
        return self.breaks_soft, self.cost


class Candidate(NamedTuple):
    """Angles that a run could return. The lowest ``rank`` wins.

    A mixture has ``weights``, and a row of ``params`` for each. ``is_from_sample`` says that the
    angles were set on a sample, or trained from near one.
    """

    rank: tuple[float, ...]
    params: NDArray
    duals: NDArray
    weights: NDArray | None = None
    is_from_sample: bool = False


class Round(NamedTuple):
    """One pass through a method's schedules.

    Attributes:
        number: counted from 0.
        offset, steps: the number of steps taken before the round, and its planned length.
        is_refining: whether it goes on from good angles instead of searching afresh.
        cost_before: the cost of the best sample when it began.
    """

    number: int = 0
    offset: int = 0
    steps: int = 0
    is_refining: bool = False
    cost_before: float = np.inf


class Start(NamedTuple):
    """One independent run of the method.

    Attributes:
        samples: the best distinct samples that its circuits have given, best first.
        kept: the best circuit that its method has set aside.
        rank: the latest circuit's sort key, which each method defines. Lower is better.
        averages: the running means from which the method computes ``rank``.
        still_steps: for how many steps in a row the angles have changed by at most ``tol``.
        outcome: its status, once it has ended for good.
        usage: what its finished steps have sent.
        columns, mixing: the ``Columns`` and the ``Mixing`` of a search for a mixture; else None.
        is_from_sample: as in ``Candidate``, of the latest circuit.
    """

    number: int
    state: State
    round: Round = Round()
    samples: tuple[Sample, ...] = ()
    kept: Candidate | None = None
    rank: tuple[float, ...] = UNMEASURED
    averages: NDArray | None = None
    still_steps: int = 0
    outcome: str | None = None
    usage: Usage = Usage()
    columns: Any = None
    mixing: Any = None
    is_from_sample: bool = False

    def still_after(self, params: NDArray, tol: float) -> int:
        """``still_steps`` after a step to ``params``, by the paper's rule ‖θ' - θ‖ <= tol · ‖θ‖."""
        before = self.state.params
        is_still = tol > 0 and np.linalg.norm(params - before) <= tol * np.linalg.norm(before)
        return self.still_steps + 1 if is_still else 0

    def is_still(self, shots: int | None) -> bool:
        # Few shots can give a zero gradient by luck, so one still step proves nothing.
        return self.still_steps >= (1 if shots is None else 10)

    def ended(self, outcome: Status) -> Start:
        return self._replace(outcome=outcome.value)

    @property
    def best(self) -> Sample | None:
        return self.samples[0] if self.samples else None

    @property
    def candidate(self) -> Candidate:
        """The better of the latest circuit and the kept one."""
        latest = Candidate(
            self.rank, self.state.params, self.state.duals, None, self.is_from_sample
        )
        return latest if self.kept is None or latest.rank <= self.kept.rank else self.kept

    def next_round(self, state: State, steps: int, is_refining: bool) -> Start:
        """The start before another round, which begins from ``state``."""
        cost = self.best.cost if self.best else np.inf
        following = Round(self.round.number + 1, state.count, steps, is_refining, cost)
        return self._replace(state=state, round=following)

    def has_improved(self, observables: Observables) -> bool:
        """Whether this round has found a better sample, beyond rounding."""
        cost = self.best.cost if self.best else np.inf
        return cost + observables.resolution(cost) < self.round.cost_before

    def holding_best(self, angles: Angles) -> Start:
        """The same start, with ``kept`` replaced by a circuit that almost always gives ``best``."""
        if (best := self.best) is None:
            return self
        held = Candidate((best.cost, 0.0), angles.holding(best.bits), self.state.duals, None, True)
        return self._replace(kept=held)


def distinct_rows(bits: NDArray) -> tuple[NDArray, NDArray]:
    """The index of each distinct bit string's first occurrence, in rising order, and its count."""
    packed = np.ascontiguousarray(np.packbits(bits, axis=1))
    width = packed.shape[1]
    keys = packed.view(f"u{width}" if width in (1, 2, 4, 8) else f"V{width}").ravel()
    _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    order = np.argsort(firsts)
    return firsts[order], counts[order]


def best_samples(
    kept: tuple[Sample, ...], outcomes: Outcomes, observables: Observables, most: int = MOST_SAMPLES
) -> tuple[Sample, ...]:
    """The best of ``kept`` and of the samples in ``outcomes``, each bit string once.

    Among equals the earlier comes first. Tables hold no samples.
    """
    bits, scores = outcomes.bits, outcomes.scores
    if bits is None:
        return kept
    eligible = observables.feasible(scores)
    if len(kept) == most and not kept[-1].breaks_soft:
        eligible &= scores[0] < kept[-1].cost
    found = np.flatnonzero(eligible)
    if not len(found):
        return kept
    if len(kept) == most:
        # Nearly all that tie with a kept sample are copies of it, so only a few are looked at.
        ties = np.isin(scores[0, found], [sample.cost for sample in kept if not sample.breaks_soft])
        found = np.r_[found[~ties], found[ties][:_MOST_TIES]]
    found = found[distinct_rows(bits[found])[0]]
    breaks_soft, costs = ~observables.meets_all(scores[:, found]), scores[0, found]
    distinct = {sample.bits.tobytes(): sample for sample in kept}
    for k in np.lexsort((costs, breaks_soft))[:most]:
        own = np.array(bits[found[k]], dtype=np.uint8)
        distinct.setdefault(own.tobytes(), Sample(bool(breaks_soft[k]), float(costs[k]), own))
    return tuple(sorted(distinct.values(), key=lambda sample: sample.rank)[:most])


def rescored(strings: Sequence[NDArray], observables: Observables) -> tuple[Sample, ...]:
    """Those of these bit strings that the problem's own scorer finds feasible, best first."""
    ranked: tuple[Sample, ...] = ()
    for first in range(0, len(strings), MOST_SAMPLES):
        bits = np.array(strings[first : first + MOST_SAMPLES])
        outcomes = Outcomes.of_samples(observables, bits)
        ranked = best_samples(ranked, outcomes, observables, 4 * MOST_SAMPLES)
    return ranked
