"""The search for one best sample, by descent on a narrow tail."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...circuits.estimator import Outcomes
from ...runtime.status import Status
from . import tail
from .device_oracle import DeviceOracle
from .start import Sample, Start
from .stopping import count_still_steps, has_stopped
from .tail_descent import TailDescent, TailSchedule, running_mean


def sample_schedule(n_wires: int, by_score: bool) -> TailSchedule:
    """With hard constraints only, the goal is one best sample, so the tail stays narrow."""
    return TailSchedule(
        steps=min(300, 45 + 3 * n_wires // 2),
        rounds=3,
        refining_steps=25,
        stepsize=0.12,
        # Near a basis state the score gradient is mostly 0 with rare spikes, on which Adam jumps.
        refining_stepsize=0.01 if by_score else 0.03,
        # With more wires, a sample says less about each angle, so the tail needs more samples.
        first_share=float(np.clip(n_wires / 300, 0.05, 0.1)),
        last_share=0.02,
        release=1.0,
        first_dual=0.1,
        # With many wires, slow growth gives the search time to choose among feasible regions.
        growth=float(np.clip(5 / n_wires, 0.05, 1.0)),
        last_growth=1.5,
    )


@dataclass(frozen=True)
class SampleSearch(TailDescent):
    """Search rounds that restart near the best sample, then rounds that concentrate on it.

    Attributes:
        radius: the chance of each bit being flipped when a search begins near the best sample.
        strictness: a refining round's factor on the multipliers, which keeps infeasible samples out
            of the tail.
        settled: a circuit has settled once this share of its samples is feasible and as good as
            their median, over about ``memory`` shots.
    """

    radius: float = 0.1
    strictness: float = 1e8
    settled: float = 0.93
    memory: int = 150
    name = "sample search"

    @property
    def max_iterations(self) -> int:
        # A refining round may itself find a better sample, which then needs another.
        return self.schedule.steps * self.schedule.rounds + 2 * self.schedule.refining_steps

    def step(self, device: DeviceOracle, start: Start, steps_left: float) -> tuple[Start, NDArray]:
        now = start.round
        assert now is not None
        taken = start.state.count + 1 - now.offset
        length = self.schedule.fitted(now, taken, steps_left)
        progress = taken / (length + 1)
        strictness = self.strictness if now.is_refining else 1.0
        state, outcomes = self._descend(device, start, progress, strictness)
        # While the step size decays, a small change of the angles does not indicate convergence.
        is_telling = progress < 1 - self.schedule.decay
        still = count_still_steps(start, state.params, self.tol) if is_telling else 0
        start = start._replace(state=state, still_steps=still, samples=device.samples)
        start, is_settled = self._judge(start, outcomes)
        if taken >= length or (is_settled and has_stopped(still, device.shots)):
            may_search = length == now.steps and steps_left > 2 * self.schedule.refining_steps
            start = start._replace(kept=start.candidate)
            start = self._after_round(start, is_settled, may_search, device.rng)
        return start, outcomes.values[: len(self._row_scales)]

    def conclude(self, start: Start) -> Start:
        best = start.best
        if best is None or not self.angles.holds_bits or self._gives(start.candidate.rank, best):
            return start
        return start.holding_best(self.angles)

    def _gives(self, rank: tuple[float, ...], sample: Sample) -> bool:
        """Whether the median sample of a circuit of this rank is as good as ``sample``."""
        return rank[0] <= sample.cost + 2 * self.observables.resolution(sample.cost)

    def _judge(self, start: Start, outcomes: Outcomes) -> tuple[Start, bool]:
        """Rank the circuit by its median sample's cost, then by how often one is that good."""
        if not outcomes.is_distribution:
            return start._replace(rank=(float(outcomes.values[0]), 0.0)), True
        scores = outcomes.scores[:, tail.representatives(outcomes)]
        costs = np.where(self.observables.feasible(scores), scores[0], np.inf)
        median = np.sort(costs)[len(costs) // 2]
        if median == np.inf:
            violation = float((outcomes.values / self.scales)[1:].sum())
            return start._replace(rank=(np.inf, violation), averages=None), False
        tolerance = self.observables.resolution(median)
        averages = np.array([median, np.mean(costs <= median + tolerance)])
        if start.averages is not None and abs(start.averages[0] - median) <= tolerance:
            averages = running_mean(start.averages, averages, outcomes, self.memory)
        # Rounded, so that equally good samples tie although their sums were formed differently.
        grain = 2.0 ** np.floor(np.log2(tolerance)) if tolerance else 0.0
        level = float(np.round(median / grain) * grain if grain else median)
        judged = start._replace(rank=(level, -float(averages[1])), averages=averages)
        return judged, averages[1] >= self.settled

    def _after_round(
        self, start: Start, is_settled: bool, may_search: bool, rng: np.random.Generator
    ) -> Start:
        """Stop, or set up the next round."""
        ended, best = start.round, start.best if self.angles.holds_bits else None
        assert ended is not None
        if best is None:
            if is_settled and self.tol > 0:
                return start._replace(outcome=Status.CONVERGED.value)
            return self._search_from(start, self.angles.near_uniform(rng))
        improved = best.cost + self.observables.resolution(best.cost) < ended.cost_before
        may_search = (
            may_search and not ended.is_refining and ended.number + 1 < self.schedule.rounds
        )
        if improved and may_search:
            return self._search_from(start, self.angles.near(best.bits, self.radius, rng))
        if self._gives(start.rank, best) and self.tol > 0:
            if is_settled:
                return start._replace(outcome=Status.CONVERGED.value)
            if ended.is_refining and not improved:
                # The median sample is the best one, but too many others remain after refining. The
                # cause is noise, which another round would not remove.
                return start._replace(outcome=Status.ITERATION_LIMIT.value)
        return self._refine_sample(start, best, rng)
