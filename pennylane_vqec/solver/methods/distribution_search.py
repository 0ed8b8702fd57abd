"""The search for a best distribution, by descent on a tail that widens to all samples."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...circuits.estimator import Outcomes
from ...optimize.state import State
from ...runtime.status import Status
from .device_oracle import DeviceOracle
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
    """One round, and another if the circuit misses a constraint or is worse than one sample.

    A round never ends early: the multipliers may yet move a circuit off a basis state, where every
    gradient vanishes. Scales, units and heavy wires are as defined in :class:`Scaling`.

    Attributes:
        near_miss: a circuit whose worst violation is under this many scales is refined. One with a
            larger violation is dropped.
        tie: violations under this many scales rank as equal, so that the mean cost decides.
        lag: by how many scales a circuit may cost more than a sample that meets every constraint.
        memory, memory_steps: the running means look back over about this many shots or steps,
            whichever is more.
        least_doubt: a sampled mean counts as met only if it is inside its bound by one standard
            error, and by at least this many standard deviations.
        proof_errors: a chance constraint must be further inside, by this many standard errors of an
            evaluation with ``proof_shots``.
        grazing: an exact mean counts as inside its bound if it is less than this many units past
            it.
        exact_caution: the factor on an exact run's margins after a round that missed a constraint.
        finest: an extra factor on an exact run's step size, reached at the end of a round.
        pinned_from, decided: after progress ``pinned_from``, a heavy wire is fixed at exactly 0 or
            1 if the probability of its other value is under ``decided``.
        open_angle: early in a round, a heavy wire's angle stays this far from any multiple of π, so
            that both its values are sampled.
    """

    near_miss: float = 0.03
    tie: float = 0.005
    lag: float = 0.03
    memory: int = 2000
    memory_steps: int = 10
    least_doubt: float = 0.016
    proof_errors: float = 2.0
    grazing: float = 2e-7
    exact_caution: float = 5.0
    finest: float = 1e-4
    pinned_from: float = 0.75
    decided: float = 0.003
    open_angle: float = 0.4
    name = "distribution search"

    @property
    def max_iterations(self) -> int:
        return self.schedule.steps * self.schedule.rounds + self.schedule.refining_steps

    def step(self, device: DeviceOracle, start: Start, steps_left: float) -> tuple[Start, NDArray]:
        now = start.round
        assert now is not None
        taken = start.state.count + 1 - now.offset
        length = self.schedule.fitted(now, taken, steps_left)
        state, outcomes = self.train(device, start, taken, length)
        if len(self.scaling.heavy_wires) and taken - 2 <= self.pinned_from * length:
            # Restart the running means until heavy wires are fixed: one earlier outlier would
            # distort them for many steps.
            start = start._replace(averages=None)
        start, is_met = self._judge(start._replace(state=state, samples=device.samples), outcomes)
        if taken >= length:
            start = self._after_round(start._replace(kept=start.candidate), is_met, device.rng)
        return start, outcomes.values[: len(self._row_scales)]

    def train(
        self, device: DeviceOracle, start: Start, taken: int, length: int
    ) -> tuple[State, Outcomes]:
        """The state after step ``taken`` of a round, and the circuit's outcomes before it."""
        state, outcomes = self._descend(device, start, taken / (length + 1))
        return state._replace(params=self._pinned(state.params, taken / length)), outcomes

    def _caution(self, start: Start, is_exact: bool) -> float:
        if is_exact and start.kept is not None and start.kept.rank[0] >= self.tie:
            return self.exact_caution
        return super()._caution(start, is_exact)

    def _stepsize(self, schedule: TailSchedule, progress: float, is_exact: bool) -> float:
        """An exact run's step size ends in a geometric decay, for more precise angles."""
        size = schedule.stepsize_at(progress)
        if not is_exact:
            return size
        return size * self.finest ** max(0.0, 1 - (1 - progress) / (schedule.decay / 2))

    def _pinned(self, params: NDArray, progress: float) -> NDArray:
        """Keep heavy wires unentangled, and late in a round fix nearly decided ones at 0 or 1.

        Such a wire may need a probability too small for shots to confirm. With its earlier angles
        at 0, its last angle alone can make that probability exactly 0.
        """
        heavy = self.scaling.heavy_wires
        if not (len(heavy) and self.angles.holds_bits):
            return params
        angles = params.reshape(self.angles.shape).copy()
        angles[:-1, heavy] = 0.0
        poles = np.pi * np.round(angles[-1, heavy] / np.pi)
        away = angles[-1, heavy] - poles
        if progress < self.schedule.release / 2:
            away = np.copysign(np.maximum(np.abs(away), self.open_angle), away)
        elif progress > self.pinned_from:
            away[np.sin(away / 2) ** 2 < self.decided] = 0.0
        angles[-1, heavy] = poles + away
        return angles.ravel()

    def _judge(self, start: Start, outcomes: Outcomes) -> tuple[Start, bool]:
        """Rank the circuit by its worst violation, then by its mean cost."""
        observables, is_sampled = self.observables, outcomes.bits is not None
        averages = means(outcomes, observables)
        memory = max(self.memory, self.memory_steps * len(outcomes.weights) * is_sampled)
        if start.averages is not None:
            averages = running_mean(start.averages, averages, outcomes, memory)
        doubted = averages[1:].copy()
        rows = np.setdiff1d(np.flatnonzero(~observables.is_hard), observables.equalities)
        if is_sampled:
            # The best of several starts is apt to be one that looks feasible by luck.
            doubt = max(self.least_doubt, 1 / np.sqrt(memory))
            proof = observables.is_chance[rows] * self.proof_errors / np.sqrt(self.proof_shots)
            doubted[rows] += (doubt + proof) * outcomes.scores[1 + rows].std(axis=1)
        excess = self.scaling.excess_violation(doubted, self.scaling.sampled_sizes(outcomes))
        # The tolerance is meant for rows that cannot be met strictly. So an exact first round
        # counts as met only if it is inside its inequalities without the tolerance.
        is_inside = is_sampled or bool((doubted <= self.grazing * self.scaling.units)[rows].all())
        grade = max(excess, self.tie) if excess else 0.0 if is_inside else self.tie / 2
        assert start.round is not None
        is_met = not excess and (is_inside or start.round.number > 0)
        return start._replace(rank=(grade, float(averages[0])), averages=averages), is_met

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
