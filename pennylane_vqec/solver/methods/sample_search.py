"""The search for one best sample, by descent on a narrow tail."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...circuits.estimator import Outcomes
from ..status import Status
from . import tail
from .device_oracle import DeviceOracle
from .start import Start
from .stopping import count_still_steps, has_stopped
from .tail_descent import TailDescent, TailSchedule, running_mean


def sample_schedule(n_wires: int) -> TailSchedule:
    """With hard constraints only, the goal is one best sample, so the tail stays narrow."""
    return TailSchedule(
        steps=min(300, 45 + 3 * n_wires // 2),
        rounds=3,
        refining_steps=25,
        stepsize=0.12,
        refining_stepsize=0.03,
        # A wide circuit shows less of each angle's effect in a sample.
        first_share=float(np.clip(n_wires / 300, 0.05, 0.1)),
        last_share=0.02,
        release=1.0,
        first_dual=0.1,
        # Constraints that tighten slowly leave a wide search time to choose between its branches.
        growth=float(np.clip(5 / n_wires, 0.05, 1.0)),
        last_growth=1.5,
    )


@dataclass(frozen=True)
class SampleSearch(TailDescent):
    """Rounds that search, each near the best sample so far, and then rounds that settle on it.

    Attributes:
        radius: the chance of each bit being flipped when a search begins near the best sample.
        strictness: a refining round counts violations this much more, which keeps infeasible
            samples out of the tail.
        settled: a circuit has settled once this share of its samples is feasible and as good as
            their median, over about ``memory`` shots.
    """

    radius: float = 0.1
    strictness: float = 1e8
    settled: float = 0.93
    memory: int = 150

    @property
    def max_iterations(self) -> int:
        # A refining round may itself find a better sample, which then needs another.
        return self.schedule.steps * self.schedule.rounds + 2 * self.schedule.refining_steps

    def step(self, device: DeviceOracle, start: Start) -> tuple[Start, NDArray]:
        now = start.round
        assert now is not None
        taken = start.state.count + 1 - now.offset
        progress = taken / (now.steps + 1)
        strictness = self.strictness if now.is_gentle else 1.0
        state, outcomes = self._descend(device, start, progress, strictness)
        # Standing still says nothing while the step size falls.
        is_telling = progress < 1 - self.schedule.decay
        still = count_still_steps(start, state.params, self.tol) if is_telling else 0
        start = start._replace(state=state, calm=still, best=device.best)
        start, is_settled = self._judge(start, outcomes)
        if taken >= now.steps or (is_settled and has_stopped(still, device.shots)):
            start = self._after_round(start._replace(kept=start.candidate), is_settled, device.rng)
        return start, outcomes.values[: len(self._row_scales)]

    def _judge(self, start: Start, outcomes: Outcomes) -> tuple[Start, bool]:
        """Rank the circuit by its median sample's cost, then by how often one is that good."""
        if not outcomes.is_distribution:
            return start._replace(merit=(float(outcomes.values[0]), 0.0)), True
        scores = outcomes.scores[:, tail.representatives(outcomes)]
        costs = np.where(self.observables.feasible(scores), scores[0], np.inf)
        median = np.sort(costs)[len(costs) // 2]
        if median == np.inf:
            violation = float((outcomes.values / self.scales)[1:].sum())
            return start._replace(merit=(np.inf, violation), averages=None), False
        tolerance = self.observables.tolerances[0]
        averages = np.array([median, np.mean(costs <= median + tolerance)])
        if start.averages is not None and abs(start.averages[0] - median) <= tolerance:
            averages = running_mean(start.averages, averages, outcomes, self.memory)
        # Rounded, so that equally good samples tie although their sums were formed differently.
        level = float(np.round(median / tolerance) * tolerance if tolerance else median)
        judged = start._replace(merit=(level, -float(averages[1])), averages=averages)
        return judged, averages[1] >= self.settled

    def _after_round(self, start: Start, is_settled: bool, rng: np.random.Generator) -> Start:
        """Stop, or set up the next round."""
        ended, best = start.round, start.best if self.angles.holds_bits else None
        assert ended is not None
        if best is None:
            if is_settled and self.tol > 0:
                return start._replace(outcome=Status.CONVERGED.value)
            return self._search_from(start, self.angles.near_uniform(rng))
        improved = best.cost < ended.cost_before
        if improved and not ended.is_gentle and ended.number + 1 < self.schedule.rounds:
            return self._search_from(start, self.angles.near(best.bits, self.radius, rng))
        gives_best = start.merit[0] <= best.cost + 2 * self.observables.tolerances[0]
        if gives_best and self.tol > 0:
            if is_settled:
                return start._replace(outcome=Status.CONVERGED.value)
            if ended.is_gentle and not improved:
                # Mostly the best sample, yet not settled: that is noise, which no round removes.
                return start._replace(outcome=Status.ITERATION_LIMIT.value)
        return self._refine_sample(start, best, rng)
