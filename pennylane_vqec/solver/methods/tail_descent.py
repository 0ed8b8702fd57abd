"""What the sample and distribution searches share: the CVaR step, its schedules, and rounds."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...circuits.estimator import Outcomes
from ...model.scoring.observables import Observables
from ...optimize.state import Cost, State
from .angles import Angles
from .device_oracle import DeviceOracle
from .interface import StepByStep
from .scaling import Scaling
from .start import UNMEASURED, Round, Sample, Start
from .tail import require_distribution
from .tail_oracle import TailOracle
from .tail_rule import TailRule


@dataclass(frozen=True)
class TailSchedule:
    """Settings in scaled units. Schedules read ``progress``, from 0 to 1 over one round.

    Attributes:
        steps, rounds: the length of a searching round, and how many a start takes at most.
        refining_steps: the length of a round that refines good angles instead of searching.
        stepsize, refining_stepsize: Adam's step before it decays, in the two kinds of round.
        first_share, last_share, release: the tail's share of the samples (the CVaR level) moves
            geometrically from ``first_share`` to ``last_share``, reached at progress ``release``.
        first_dual: where multipliers begin.
        growth, last_growth: each step multiplies a hard constraint's multiplier by exp(g · share of
            the tail that breaks it). Over a round, g goes from ``growth`` to ``last_growth``.
        dual_stepsize, dual_perturbation: the step size μ_λ and the perturbation ν_λ of dual ascent,
            for average and chance constraints.
        decay: the step size falls to zero over this last part of a round.
        square_momentum: Adam's β₂.
    """

    steps: int
    rounds: int
    refining_steps: int
    stepsize: float
    refining_stepsize: float
    first_share: float
    last_share: float
    release: float
    first_dual: float
    growth: float
    last_growth: float
    dual_stepsize: float = 0.2
    dual_perturbation: float = 2.0
    decay: float = 0.4
    square_momentum: float = 0.95

    def stepsize_at(self, progress: float) -> float:
        return self.stepsize * min(1.0, (1 - progress) / self.decay)

    def growth_at(self, progress: float) -> float:
        return self.growth * (self.last_growth / self.growth) ** progress

    def share_at(self, progress: float) -> float:
        exponent = min(1.0, progress / self.release)
        return min(1.0, self.first_share * (self.last_share / self.first_share) ** exponent)

    def within(self, budget: int) -> TailSchedule:
        """The same, cut down so that its schedules come to their end in ``budget`` steps."""
        closing = self.refining_steps if self.last_share < 1 else 0
        if budget >= self.steps + closing:
            return replace(self, rounds=min(self.rounds, (budget - closing) // self.steps))
        closing = min(closing, budget // 4)
        steps = max(1, budget - closing)
        return replace(
            self,
            steps=steps,
            rounds=1,
            refining_steps=closing or self.refining_steps,
            # Fewer steps must be larger: an angle still has to move by about π/2, and a multiplier
            # to grow as much as in a full round.
            stepsize=float(np.clip(3 / steps, self.stepsize, 0.4)),
            growth=min(self.last_growth * 2, self.growth * self.steps / steps),
        )

    def fitted(self, now: Round, taken: int, steps_left: float) -> int:
        """The length of this round if it is to end in time, with ``taken`` counting this step."""
        available = taken - 1 + steps_left
        if not now.is_refining and self.last_share < 1 and math.isfinite(available):
            available -= min(self.refining_steps, available // 4)
        return int(max(taken, min(now.steps, available)))

    def refining(self) -> TailSchedule:
        """For a round that refines good angles instead of searching."""
        stepsize, share = self.refining_stepsize, self.last_share
        return replace(self, stepsize=stepsize, first_share=share, growth=self.last_growth)


@dataclass(frozen=True)
class TailDescent(StepByStep):
    """Adam on the CVaR of the per-sample Lagrangian, with self-scaling multipliers.

    Attributes:
        duals: the first multipliers, if the angles come from an earlier result.
        needs_tail: whether the user asked for CVaR, so that the plain mean must not replace it.
        proof_shots: the final evaluation's shots, if they must confirm the chance constraints; inf
            if the probabilities are computed exactly.
    """

    schedule: TailSchedule
    observables: Observables
    scaling: Scaling
    angles: Angles
    tol: float
    duals: NDArray | None = None
    needs_tail: bool = False
    proof_shots: float = math.inf

    @property
    def scales(self) -> NDArray:
        return self.scaling.scales

    @property
    def cost(self) -> Cost:
        return Cost(linearizations=1, evaluations=0)

    def within(self, budget: int) -> Self:
        """The same method with schedules that end in ``budget`` steps."""
        return replace(self, schedule=self.schedule.within(budget))

    def begin(self, number: int, rng: np.random.Generator) -> Start:
        if self.angles.given is not None:
            params = self.angles.from_given(number, rng)
        elif self.angles.bits is not None:
            # Near enough that the first step draws the assignment itself.
            params = self.angles.near(self.angles.bits, min(0.1, 2 / len(self.angles.bits)), rng)
        else:
            params = self.angles.near_uniform(rng)
        duals = self.first_duals if self.duals is None else self._usable(self.duals)
        state = State(params, duals, 0, {})
        first_round = Round(0, 0, self.schedule.steps, self.duals is not None, np.inf)
        return Start(number, state, first_round)

    def take_over(self, start: Start) -> Start:
        """Continue a start that another method trained, by refining its best circuit."""
        _, params, duals, _ = start.candidate
        return self._refine(start._replace(kept=None), params, self._usable(duals))

    def _usable(self, duals: NDArray) -> NDArray:
        """Reset hard multipliers that are not positive, since their update is multiplicative."""
        return np.where(self.observables.is_hard & (duals <= 0), self.first_duals, duals)

    @property
    def _row_scales(self) -> NDArray:
        return self.scales[: 1 + len(self.observables.rows)]

    @property
    def first_duals(self) -> NDArray:
        """Where the multipliers of a fresh round begin."""
        duals = self.schedule.first_dual * self._row_scales[0] / self._row_scales[1:]
        duals[self.observables.equalities] = 0.0
        return duals

    def _descend(
        self, device: DeviceOracle, start: Start, progress: float, strictness: float = 1.0
    ) -> tuple[State, Outcomes]:
        """The state after one step, and the outcomes of the circuit before it."""
        assert start.round is not None
        schedule = self.schedule.refining() if start.round.is_refining else self.schedule
        share, is_hard = schedule.share_at(progress), self.observables.is_hard
        caution = self._caution(start, device.shots is None)
        oracle = TailOracle(
            device, self.scaling, start.state.duals, share, strictness, caution, self.proof_shots
        )
        reach = oracle.clipping.dual_reach(start.state.duals)
        rule = TailRule(
            self._stepsize(schedule, progress, device.shots is None),
            np.where(is_hard, schedule.growth_at(progress), schedule.dual_stepsize * reach),
            schedule.dual_perturbation * reach,
            self._row_scales,
            is_hard,
            schedule.square_momentum,
        )
        state = rule.update(oracle, start.state)
        if self.needs_tail:
            require_distribution(oracle.center)
        return state, oracle.center

    def _caution(self, start: Start, is_exact: bool) -> float:
        """The factor on the margins inside the bounds: 2 after a sampled run's first round."""
        assert start.round is not None
        return 1.0 + (start.round.number > 0 and not is_exact)

    def _stepsize(self, schedule: TailSchedule, progress: float, is_exact: bool) -> float:
        return schedule.stepsize_at(progress)

    def _refine(self, start: Start, params: NDArray, duals: NDArray) -> Start:
        return self._next_round(start, params, duals, is_refining=True)

    def _refine_sample(self, start: Start, sample: Sample, rng: np.random.Generator) -> Start:
        """A refining round that begins almost on ``sample``."""
        duals = start.state.duals.copy()
        duals[self.observables.equalities] = 0.0
        params = self.angles.near(sample.bits, min(0.01, 0.2 / len(sample.bits)), rng)
        return self._refine(start, params, duals)

    def _search_from(self, start: Start, params: NDArray) -> Start:
        return self._next_round(start, params, self.first_duals, is_refining=False)

    def _next_round(
        self, start: Start, params: NDArray, duals: NDArray, is_refining: bool
    ) -> Start:
        assert start.round is not None
        count, cost = start.state.count, start.best.cost if start.best else np.inf
        steps = self.schedule.refining_steps if is_refining else self.schedule.steps
        return start._replace(
            state=State(params, duals, count, {}),
            round=Round(start.round.number + 1, count, steps, is_refining, cost),
            rank=UNMEASURED,
            averages=None,
            still_steps=0,
        )


def running_mean(old: NDArray, new: NDArray, outcomes: Outcomes, memory: int) -> NDArray:
    """A mean that looks back over about ``memory`` shots. Exact values replace it."""
    weight = 1.0 if outcomes.bits is None else min(1.0, len(outcomes.bits) / memory)
    return old + weight * (new - old)
