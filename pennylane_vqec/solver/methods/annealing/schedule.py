"""The constants of one round. They are relative to a problem's ``Landscape``.

The constants were chosen on benchmarks/wide_families.py. No one choice suits every problem, so
each round draws its own. A checkpoint holds them by position, so a new one goes last.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

#: At the end of a round, about this many wires of a sample still differ from the likeliest string.
FEWEST_STRAYS = 0.001


class Schedule(NamedTuple):
    """The constants of one round, over which progress t goes from 0 to 1.

    The *spread* is the mean number of one-hot groups in which two samples differ; a wire in no such
    group counts as a group. The temperature T is steered so that the spread follows a falling
    target. Each row has a *penalty*, which multiplies its distance from being met. A general row
    (not a clause) also has a *price*, a signed Lagrange multiplier of its value.

    Attributes:
        steps: the round's length, unless a limit on steps or time shortens it.
        stepsize, largest_move: the step size of the logits, and the most that one moves in a step.
        rebound, brake, recovery: damping of oscillations. If a step undoes more than the share
            ``rebound`` of the previous one, the step size is multiplied by ``brake``. Otherwise it
            is multiplied by ``recovery``, up to its full value.
        fatigue, fatigue_rate: a wire that has often been 1 lately costs up to
            ``fatigue · T · (1 - t)`` more. "Lately" is a running mean with weight ``fatigue_rate``.
            This helps where the gradient leads away from the optimum, and hurts where it leads
            there, so half of the rounds set ``fatigue`` to 0.
        strays: logits are clipped so that about ``strays · (1 - t)²`` wires of a sample still
            differ from the likeliest string. So no wire freezes at 0 or 1.
        first_spread, spread_power, last_spread: the target spread is the uniform state's times
            ``first_spread · (1 - t)^spread_power``, plus ``last_spread``.
        cooling: the most that log T moves in a step.
        first_ceiling, ceiling_fall: T is at most ``first_ceiling · ceiling_fall^t`` times the
            landscape's temperature.
        band: T is at least that ceiling divided by ``exp((band + landscape.band) · √t)``.
        first_penalty: the penalties' first value, as a share of the landscape's temperature.
        growth: a penalty's relative growth in a step, times the share of samples breaking its row.
        relief: the relative fall per step of a met row's penalty, while few rows are broken.
        pressure: all penalties grow by the share ``pressure · t`` per step while many are broken.
        allowed, allowed_by_spread: "few" above means about
            ``(allowed + allowed_by_spread · target spread) · (1 - t)`` broken rows in a sample.
        floor, barrier: a penalty is at least ``floor`` times its row's entry in
            ``Landscape.floors``, and at least ``barrier · T``.
        stiffness: a general row's effective penalty is capped at about ``stiffness · T / σ``, with
            σ the standard deviation of the row's value.
        price_stepsize: the share of a Newton step that a price takes.
        variance_weight: the weight of one step in a row's running variance.
        reach: a bound on the Euclidean norm of the inner angles, those before the last RY layer.
        inner_stepsize, inner_pull: the inner angles' step size as a share of ``stepsize``, and
            their weight decay.
        unhurried_steps, largest_haste: in a round shorter than ``unhurried_steps``, T and the
            multipliers move proportionally faster, by a factor (the *haste*) of at most
            ``largest_haste``.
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


#: With an LP, slopes are fitted to the samples by regression, which needs more varied samples.
LP_SCHEDULE = Schedule(strays=2.0)

#: The largest factor by which a round multiplies or divides each constant. These factors keep
#: ``stepsize`` and ``first_spread`` under 1.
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
