"""Rounds of CVaR steps: towards one best sample, or towards a best distribution."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...measure.estimator import Outcomes
from ...optimize.state import State
from ...run.run import Horizon, Measurement
from ...run.status import Status
from .. import tail
from ..device_oracle import DeviceOracle
from ..interface import Allowance, Method
from ..scaling import Scaling
from ..start import UNMEASURED, Round, Sample, Start
from .schedule import TailSchedule
from .step import TailStep, means


@dataclass(frozen=True)
class TailSearch(Method):
    """Adam on the CVaR of the per-sample Lagrangian, with self-scaling multipliers.

    Attributes:
        duals: the first multipliers, if the angles come from an earlier result.
        needs_tail: whether the user asked for CVaR, so that the plain mean must not replace it.
        proof_shots: as in ``Allowance``.
        radius: the chance of each bit being flipped when a search begins near the best sample.
    """

    schedule: TailSchedule
    scaling: Scaling
    duals: NDArray | None = None
    needs_tail: bool = False
    proof_shots: float = math.inf
    radius: float = 0.1

    def within(self, allowance: Allowance) -> Self:
        schedule = self.schedule.within(allowance.steps)
        return replace(self, schedule=schedule, proof_shots=allowance.proof_shots)

    def begin(self, number: int, rng: np.random.Generator) -> Start:
        if self.angles.given is not None:
            params = self.angles.from_given(number, rng)
        elif self.angles.bits is not None:
            # Near enough that the first step draws the assignment itself.
            params = self.angles.near(self.angles.bits, min(0.1, 2 / len(self.angles.bits)), rng)
        else:
            params = self.angles.fresh(rng)
        duals = self.first_duals if self.duals is None else self._usable(self.duals)
        first_round = Round(steps=self.schedule.steps, is_refining=self.duals is not None)
        return Start(number, State(params, duals, 0, {}), first_round)

    def take_over(self, start: Start) -> Start:
        best = start.candidate
        start = start._replace(kept=None, is_from_sample=best.is_from_sample)
        return self._next_round(start, best.params, self._usable(best.duals), is_refining=True)

    def advance(
        self, device: DeviceOracle, start: Start, horizon: Horizon
    ) -> tuple[Start, list[Measurement]]:
        taken = start.state.count + 1 - start.round.offset
        length = self.schedule.fitted(start.round, taken, horizon.steps_in_time)
        start, outcomes = self._step(device, start, taken, length, horizon.steps_in_time)
        values = outcomes.values[: 1 + len(start.state.duals)]
        return start, [Measurement(start.state.count, values, start.state.duals)]

    @abstractmethod
    def _step(
        self, device: DeviceOracle, start: Start, taken: int, length: int, steps_left: float
    ) -> tuple[Start, Outcomes]:
        """The start after step ``taken`` of a round of ``length``, and the outcomes before it."""

    def _usable(self, duals: NDArray) -> NDArray:
        """Reset hard multipliers that are not positive, since their update is multiplicative."""
        return np.where(self.observables.is_hard & (duals <= 0), self.first_duals, duals)

    @property
    def first_duals(self) -> NDArray:
        """Where the multipliers of a fresh round begin."""
        duals = self.schedule.first_dual * self.scaling.scales[0] / self.scaling.row_scales
        return np.where(self.observables.is_equality, 0.0, duals)

    def _descend(
        self, device: DeviceOracle, start: Start, progress: float, **factors: float
    ) -> tuple[State, Outcomes]:
        """The state after one ``TailStep``, and the outcomes of the circuit before it."""
        schedule = self.schedule.refining() if start.round.is_refining else self.schedule
        step = TailStep(device, self.scaling, schedule, progress, self.proof_shots, **factors)
        state, outcomes = step.take(start.state)
        if self.needs_tail:
            tail.require_distribution(outcomes)
        return state, outcomes

    def _restart(
        self,
        start: Start,
        sample: Sample | None,
        rng: np.random.Generator,
        is_refining: bool = False,
    ) -> Start:
        """A round that begins afresh, near ``sample``, or almost on it in order to refine it."""
        start, duals = start._replace(is_from_sample=sample is not None), self.first_duals
        if sample is None:
            return self._next_round(start, self.angles.fresh(rng), duals, is_refining)
        radius = min(0.01, 0.2 / len(sample.bits)) if is_refining else self.radius
        if is_refining:
            duals = np.where(self.observables.is_equality, 0.0, start.state.duals)
        return self._next_round(
            start, self.angles.near(sample.bits, radius, rng), duals, is_refining
        )

    def _next_round(
        self, start: Start, params: NDArray, duals: NDArray, is_refining: bool
    ) -> Start:
        steps = self.schedule.refining_steps if is_refining else self.schedule.steps
        start = start.next_round(State(params, duals, start.state.count, {}), steps, is_refining)
        return start._replace(rank=UNMEASURED, averages=None, still_steps=0)


@dataclass(frozen=True)
class SampleSearch(TailSearch):
    """Search rounds that restart near the best sample, then rounds that concentrate on it.

    Attributes:
        strictness: a refining round's factor on the multipliers, which keeps infeasible samples out
            of the tail.
        settled: a circuit has settled once this share of its samples is feasible and as good as
            their median, over about ``memory`` shots.
    """

    strictness: float = 1e8
    settled: float = 0.93
    memory: int = 150
    name = "sample search"

    @property
    def max_iterations(self) -> int:
        # A refining round may itself find a better sample, which then needs another.
        return self.schedule.steps * self.schedule.rounds + 2 * self.schedule.refining_steps

    def _step(
        self, device: DeviceOracle, start: Start, taken: int, length: int, steps_left: float
    ) -> tuple[Start, Outcomes]:
        now, progress = start.round, taken / (length + 1)
        strictness = self.strictness if now.is_refining else 1.0
        state, outcomes = self._descend(device, start, progress, strictness=strictness)
        # While the step size decays, a small change of the angles does not indicate convergence.
        is_telling = progress < 1 - self.schedule.decay
        still = start.still_after(state.params, self.tol) if is_telling else 0
        start = start._replace(state=state, still_steps=still, samples=device.samples)
        start, is_settled = self._judge(start, outcomes)
        if taken >= length or (is_settled and start.is_still(device.shots)):
            may_search = length == now.steps and steps_left > 2 * self.schedule.refining_steps
            start = start._replace(kept=start.candidate)
            start = self._after_round(start, is_settled, may_search, device.rng)
        return start, outcomes

    def conclude(self, start: Start, is_cut_off: bool = True) -> Start:
        best = start.best if is_cut_off and self.angles.can_prepare else None
        if best is None or self._gives(start.candidate.rank, best):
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
            violation = float((outcomes.values / self.scaling.scales)[1:].sum())
            return start._replace(rank=(np.inf, violation), averages=None), False
        tolerance = self.observables.resolution(median)
        averages = np.array([median, np.mean(costs <= median + tolerance)])
        if start.averages is not None and abs(start.averages[0] - median) <= tolerance:
            averages = _running_mean(start.averages, averages, outcomes, self.memory)
        # Rounded, so that equally good samples tie although their sums were formed differently.
        grain = 2.0 ** np.floor(np.log2(tolerance)) if tolerance else 0.0
        level = float(np.round(median / grain) * grain if grain else median)
        judged = start._replace(rank=(level, -float(averages[1])), averages=averages)
        return judged, averages[1] >= self.settled

    def _after_round(
        self, start: Start, is_settled: bool, may_search: bool, rng: np.random.Generator
    ) -> Start:
        """Stop, or set up the next round."""
        ended, best = start.round, start.best if self.angles.can_prepare else None
        is_done = is_settled and self.tol > 0
        if best is None:
            return start.ended(Status.CONVERGED) if is_done else self._restart(start, None, rng)
        improved = start.has_improved(self.observables)
        has_rounds = not ended.is_refining and ended.number + 1 < self.schedule.rounds
        if improved and may_search and has_rounds:
            return self._restart(start, best, rng)
        if self._gives(start.rank, best) and self.tol > 0:
            if is_done:
                return start.ended(Status.CONVERGED)
            if ended.is_refining and not improved:
                # The median sample is the best one, but too many others remain after refining. The
                # cause is noise, which another round would not remove.
                return start.ended(Status.ITERATION_LIMIT)
        return self._restart(start, best, rng, is_refining=True)


@dataclass(frozen=True)
class DistributionSearch(TailSearch):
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
        least_margin: a sampled mean counts as met only if it is inside its bound by one
            standard error, and by at least this many standard deviations.
        proof_errors: a chance constraint must be further inside, by this many standard errors of an
            evaluation with ``proof_shots``.
        exact_tolerance: an exact mean counts as inside its bound up to this many units past it.
        exact_caution: the factor on an exact run's margins after a round that missed a constraint.
            A sampled run doubles them after any round.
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
    least_margin: float = 0.016
    proof_errors: float = 2.0
    exact_tolerance: float = 2e-7
    exact_caution: float = 5.0
    pinned_from: float = 0.75
    decided: float = 0.003
    open_angle: float = 0.4
    name = "distribution search"

    @property
    def max_iterations(self) -> int:
        return self.schedule.steps * self.schedule.rounds + self.schedule.refining_steps

    def _step(
        self, device: DeviceOracle, start: Start, taken: int, length: int, steps_left: float
    ) -> tuple[Start, Outcomes]:
        state, outcomes = self.train(device, start, taken, length)
        if len(self.scaling.heavy_wires) and taken - 2 <= self.pinned_from * length:
            # Restart the running means until heavy wires are fixed: one earlier outlier would
            # distort them for many steps.
            start = start._replace(averages=None)
        start, is_met = self._judge(start._replace(state=state, samples=device.samples), outcomes)
        if taken >= length:
            start = self._after_round(start._replace(kept=start.candidate), is_met, device.rng)
        return start, outcomes

    def train(
        self, device: DeviceOracle, start: Start, taken: int, length: int
    ) -> tuple[State, Outcomes]:
        """The state after step ``taken`` of a round, and the circuit's outcomes before it."""
        if device.shots is None:
            has_missed = start.kept is not None and start.kept.rank[0] >= self.tie
            caution = self.exact_caution if has_missed else 1.0
        else:
            caution = 2.0 if start.round.number else 1.0
        state, outcomes = self._descend(device, start, taken / (length + 1), caution=caution)
        return state._replace(params=self._pinned(state.params, taken / length)), outcomes

    def _pinned(self, params: NDArray, progress: float) -> NDArray:
        """Keep heavy wires unentangled, and late in a round fix nearly decided ones at 0 or 1.

        Such a wire may need a probability too small for shots to confirm. With its earlier angles
        at 0, its last angle alone can make that probability exactly 0.
        """
        heavy = self.scaling.heavy_wires
        if not (len(heavy) and self.angles.has_product_layer):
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
        memory = max(self.memory, self.memory_steps * len(outcomes.weights) * is_sampled)
        averages = _running_mean(start.averages, means(outcomes, observables), outcomes, memory)
        pessimistic = averages[1:].copy()
        rows = np.flatnonzero(~observables.is_hard & ~observables.is_equality)
        if is_sampled:
            # The best of several starts is apt to be one that looks feasible by luck.
            margin = max(self.least_margin, 1 / np.sqrt(memory))
            proof = observables.is_chance[rows] * self.proof_errors / np.sqrt(self.proof_shots)
            pessimistic[rows] += (margin + proof) * outcomes.scores[1 + rows].std(axis=1)
        excess = self.scaling.excess_violation(pessimistic, self.scaling.sampled_sizes(outcomes))
        # The tolerance is meant for rows that cannot be met strictly. So an exact first round
        # counts as met only if it is inside its inequalities without the tolerance.
        allowed = self.exact_tolerance * self.scaling.units
        is_inside = is_sampled or bool((pessimistic <= allowed)[rows].all())
        grade = max(excess, self.tie) if excess else 0.0 if is_inside else self.tie / 2
        is_met = not excess and (is_inside or start.round.number > 0)
        return start._replace(rank=(grade, float(averages[0])), averages=averages), is_met

    def _after_round(self, start: Start, is_met: bool, rng: np.random.Generator) -> Start:
        """Stop, or set up the next round."""
        (miss, cost), best, state = start.rank, start.best, start.state
        best = best if best and self.angles.can_prepare and not best.breaks_soft else None
        if best is None or cost <= best.cost + self.lag * self.scaling.scales[0]:
            if is_met and self.tol > 0:
                return start.ended(Status.CONVERGED)
            if miss < self.near_miss:
                return self._next_round(start, state.params, state.duals, is_refining=True)
        return self._restart(start, best, rng, is_refining=best is not None)


def _running_mean(old: NDArray | None, new: NDArray, outcomes: Outcomes, memory: int) -> NDArray:
    """A mean that looks back over about ``memory`` shots. Exact values replace it."""
    weight = 1.0 if outcomes.bits is None else min(1.0, len(outcomes.bits) / memory)
    return new if old is None else old + weight * (new - old)
