"""The constants of one round. They are relative to a problem's ``Landscape``.

The constants were chosen on benchmarks/wide_families.py. No one choice suits every problem, so
each round draws its own. A checkpoint holds them by position, so a new one goes last.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

#: How many wires of a sample are still flipped at the end of a round.
FEWEST_STRAYS = 0.001


class Schedule(NamedTuple):
    """One round, over which progress t goes from 0 to 1.

    The *spread* is the mean number of groups in which two samples differ. The temperature T is
    steered so that the spread follows ``first_spread · (1 - t)^spread_power`` of the uniform
    state's, plus ``last_spread``. A row's *penalty* multiplies its distance from being met, and
    its *price* is a signed multiplier of its value.

    Attributes:
        steps: the round's length, unless a limit hurries it.
        stepsize, largest_move: a logit's step, and the most that it moves in one.
        rebound, brake, recovery: when a step undoes more than ``rebound`` of the last, the next
            are shortened by the factor ``brake``. Otherwise they grow back by ``recovery``.
        fatigue, fatigue_rate: a wire that has been 1 lately costs up to ``fatigue · T · (1 - t)``
            more; the rate is that of the running mean. It finds optima that the slopes lead away
            from, and blurs those that they lead to, so half of the rounds go without.
        strays: logits are bounded so that even a decided circuit flips about this many wires of a
            sample, times (1 - t)². No wire can freeze.
        cooling: the most that log T moves in a step.
        first_ceiling, ceiling_fall, band: T stays under ``first_ceiling · ceiling_fall^t`` of the
            landscape's, and within a factor ``exp(band · √t)`` of that.
        first_penalty: where penalties begin, as a share of the landscape's temperature.
        growth: a penalty grows by this factor times the share of samples that break its row.
        relief, pressure: all penalties fall by ``relief`` while few rows are broken, and rise by
            ``pressure · t`` while many are. Few is ``allowed + allowed_by_spread · spread`` at
            first, and none at the end.
        floor, barrier: a penalty stays above these shares of its row's floor and of T.
        stiffness: a penalty acts as at most this times T / σ, with σ its row's deviation.
        price_stepsize: the share of a Newton step that a price takes.
        variance_weight: the weight of one step in a row's running variance.
        reach, inner_stepsize, inner_pull: the most that the inner angles' length may be, their
            step as a share of ``stepsize``, and their pull towards 0.
        unhurried_steps, largest_haste: a shorter round speeds up T and the multipliers in
            proportion, up to this factor.
    """

    steps: float = 1000.0
    stepsize: float = 0.5
    largest_move: float = 2.5
    rebound: float = 0.85
    brake: float = 0.95
    recovery: float = 1.005
    fatigue: float = 6.0
    fatigue_rate: float = 0.02
    strays: float = 0.6
    first_spread: float = 0.45
    spread_power: float = 2.0
    last_spread: float = 1.2
    cooling: float = 0.012
    first_ceiling: float = 0.4
    ceiling_fall: float = 0.15
    band: float = 8.0
    first_penalty: float = 0.2
    growth: float = 0.03
    relief: float = 0.04
    pressure: float = 0.0015
    allowed: float = 1.5
    allowed_by_spread: float = 0.05
    floor: float = 0.55
    barrier: float = 0.8
    stiffness: float = 6.0
    price_stepsize: float = 0.1
    variance_weight: float = 0.5
    reach: float = 0.5
    inner_stepsize: float = 0.5
    inner_pull: float = 0.1
    unhurried_steps: float = 2000.0
    largest_haste: float = 8.0

    def varied(self, rng: np.random.Generator) -> Schedule:
        """With each of ``VARIED`` multiplied or divided by up to its factor."""
        factors = zip(VARIED.items(), rng.uniform(-1, 1, len(VARIED)).tolist(), strict=True)
        drawn = self._replace(**{name: getattr(self, name) * f**u for (name, f), u in factors})
        return drawn if rng.random() < 0.5 else drawn._replace(fatigue=0.0)


#: An LP's slopes are fitted to the samples, so these must go on differing.
LP_SCHEDULE = Schedule(strays=2.0)

#: By how much the rounds differ. The factors keep the step size and the first spread under 1.
VARIED = {
    "stepsize": 2.0,
    "largest_move": 1.6,
    "fatigue": 2.5,
    "fatigue_rate": 2.5,
    "strays": 3.0,
    "first_spread": 1.8,
    "spread_power": 2.0,
    "last_spread": 2.0,
    "cooling": 2.0,
    "first_ceiling": 2.5,
    "ceiling_fall": 5.0,
    "band": 2.0,
    "first_penalty": 3.0,
    "growth": 3.0,
    "relief": 2.0,
    "pressure": 3.0,
    "allowed": 2.0,
    "allowed_by_spread": 3.0,
    "floor": 1.7,
    "barrier": 2.5,
    "stiffness": 3.0,
    "price_stepsize": 3.0,
}
