"""The search for a best distribution, by descent on a tail that widens to all samples."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...circuits.estimator import Outcomes
from ..status import Status
from .device_oracle import DeviceOracle
from .scaling import excess_violation
from .start import Start
from .tail_descent import TailDescent, TailSchedule, running_mean
from .tail_oracle import means

DISTRIBUTION_SCHEDULE = TailSchedule(
    steps=400,
    rounds=1,
    refining_steps=400,
    stepsize=0.1,
    refining_stepsize=0.025,
    first_share=0.01,
    last_share=1.0,
    release=0.5,
    first_dual=0.5,
    growth=0.1,
    last_growth=0.1,
)


@dataclass(frozen=True)
class DistributionSearch(TailDescent):
    """One round, and another if it misses a constraint or loses to a single sample.

    A round never ends early: the multipliers may yet tip a circuit off a basis state, where every
    gradient vanishes.

    Attributes:
        near_miss: a circuit that misses a constraint by fewer scales is refined, not dropped.
        tie: circuits that miss a constraint by fewer scales compete on their cost.
        lag: by how many scales a circuit may cost more than a sample that meets every constraint.
        memory, memory_steps: the running means look back over about this many shots or steps,
            whichever is more.
    """

    near_miss: float = 0.03
    tie: float = 0.005
    lag: float = 0.03
    memory: int = 2000
    memory_steps: int = 10
    name = "distribution search"

    @property
    def max_iterations(self) -> int:
        return self.schedule.steps * self.schedule.rounds + self.schedule.refining_steps

    def step(self, device: DeviceOracle, start: Start, steps_left: float) -> tuple[Start, NDArray]:
        now = start.round
        assert now is not None
        taken = start.state.count + 1 - now.offset
        length = self.schedule.fitted(now, taken, steps_left)
        state, outcomes = self._descend(device, start, taken / (length + 1))
        start, is_met = self._judge(start._replace(state=state, samples=device.samples), outcomes)
        if taken >= length:
            start = self._after_round(start._replace(kept=start.candidate), is_met, device.rng)
        return start, outcomes.values[: len(self._row_scales)]

    def _judge(self, start: Start, outcomes: Outcomes) -> tuple[Start, bool]:
        """Rank the circuit by its worst violation, then by its mean cost."""
        observables, is_sampled = self.observables, outcomes.bits is not None
        averages = means(outcomes, observables)
        memory = max(self.memory, self.memory_steps * len(outcomes.weights) * is_sampled)
        if start.averages is not None:
            averages = running_mean(start.averages, averages, outcomes, memory)
        doubted = averages[1:].copy()
        if is_sampled:
            # The best of several starts is apt to be one that looks feasible by luck.
            rows = np.setdiff1d(np.flatnonzero(~observables.is_hard), observables.equalities)
            doubted[rows] += outcomes.scores[1 + rows].std(axis=1) / np.sqrt(memory)
        excess = excess_violation(doubted, observables, self.scales, is_sampled)
        grade = max(excess, self.tie) if excess else 0.0
        return start._replace(rank=(grade, float(averages[0])), averages=averages), not excess

    def _after_round(self, start: Start, is_met: bool, rng: np.random.Generator) -> Start:
        """Stop, or set up the next round."""
        (miss, cost), best = start.rank, start.best
        if best is None or best.breaks_soft or not self.angles.holds_bits:
            best = None
        if best is None or cost <= best.cost + self.lag * self.scales[0]:
            if is_met and self.tol > 0:
                return start._replace(outcome=Status.CONVERGED.value)
            if miss < self.near_miss:
                return self._refine(start, start.state.params, start.state.duals)
        if best is None:
            return self._search_from(start, self.angles.near_uniform(rng))
        return self._refine_sample(start, best, rng)
