"""How the step size, the tail's share and the multipliers' growth change over a round."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..start import Round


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
        finest: an extra factor on an exact run's step size, for more precise angles. It is reached
            geometrically, over the second half of the decay.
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
    finest: float = 1.0
    square_momentum: float = 0.95

    def stepsize_at(self, progress: float, is_exact: bool) -> float:
        fineness = is_exact * max(0.0, 1 - (1 - progress) / (self.decay / 2))
        return self.stepsize * min(1.0, (1 - progress) / self.decay) * self.finest**fineness

    def growth_at(self, progress: float) -> float:
        return self.growth * (self.last_growth / self.growth) ** progress

    def share_at(self, progress: float) -> float:
        exponent = min(1.0, progress / self.release)
        return min(1.0, self.first_share * (self.last_share / self.first_share) ** exponent)

    def within(self, budget: float) -> TailSchedule:
        """The same, cut down so that its schedules come to their end in ``budget`` steps."""
        if budget == math.inf:
            return self
        budget, closing = int(budget), self.refining_steps if self.last_share < 1 else 0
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
    finest=1e-4,
)
