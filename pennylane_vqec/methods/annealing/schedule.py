"""The constants of one round. They are relative to a problem's ``Landscape``.

They were chosen on benchmarks/wide_families.py, and benchmarks/ablation.py shows what each is
worth. No one choice suits every problem, so each round draws its own. A checkpoint holds them by
position.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

#: At the end of a round, about this many wires of a sample still differ from the likeliest string.
FINAL_FLIPS = 0.001
#: The positions in the kernel's ``Search.scalars``.
PROGRESS, TEMPERATURE, DAMPING, ROUND_COST = range(4)


class Schedule(NamedTuple):
    """The constants of one round, over which progress goes from 0 to 1.

    Diversity is the mean Hamming distance of two samples, counted in one-hot groups.

    Attributes:
        steps: the round's length.
        stepsize, max_move: the natural gradient's step size, and the clip on a logit's move.
        reversal_threshold, stepsize_decrease, stepsize_increase: a step that undoes this share of
            the last one shrinks the step size by the first factor. Any other lets it recover.
        tabu_weight, tabu_decay: the cost, in units of T, of having lately been 1, and the rate at
            which that is forgotten.
        min_flips: logits are bounded so that at first about this many wires of a sample differ
            from the likeliest string. The number falls to ``FINAL_FLIPS``.
        initial_diversity, diversity_exponent, final_diversity: the wanted diversity is
            ``initial`` · (1 - progress) ** ``exponent`` of the uniform state's, plus ``final``.
        cooling_rate: the most that a step moves log T towards that diversity.
        initial_temperature, final_temperature_ratio: the first T, and the share of it to which a
            ceiling on T falls geometrically.
        log_temperature_range: how far below that ceiling log T can be by the end. Without this
            floor, wires that no cost depends on would drive T to 0.
        penalty_growth, penalty_decay: a step's relative rise of a broken row's penalty, and its
            relative fall while the samples are nearly feasible.
        tolerated_violations, violations_per_diversity: how many broken rows count as nearly
            feasible at first: a number, plus a share of the wanted diversity.
        min_penalty_per_temperature, max_penalty_per_temperature: the penalties' floor, and the
            soft cap on a general row's penalty times its standard deviation.
        price_stepsize: the step size of dual ascent on a general row's mean.
        reference_steps, max_speedup: the rates above are for a round of this length. A shorter one
            multiplies them, by at most ``max_speedup``.
    """

    steps: float = 1000.0
    stepsize: float = 0.5
    max_move: float = 2.5
    reversal_threshold: float = 0.85
    stepsize_decrease: float = 0.95
    stepsize_increase: float = 1.005
    tabu_weight: float = 6.0
    tabu_decay: float = 0.02
    min_flips: float = 0.6
    initial_diversity: float = 0.45
    diversity_exponent: float = 2.0
    final_diversity: float = 1.2
    cooling_rate: float = 0.012
    initial_temperature: float = 0.4
    final_temperature_ratio: float = 0.15
    log_temperature_range: float = 8.0
    penalty_growth: float = 0.03
    penalty_decay: float = 0.04
    tolerated_violations: float = 1.5
    violations_per_diversity: float = 0.05
    min_penalty_per_temperature: float = 0.8
    max_penalty_per_temperature: float = 6.0
    price_stepsize: float = 0.1
    reference_steps: float = 2000.0
    max_speedup: float = 8.0

    def varied(self, rng: np.random.Generator) -> Schedule:
        """With each of ``VARIED`` multiplied or divided by up to its factor."""
        factors = zip(VARIED.items(), rng.uniform(-1, 1, len(VARIED)).tolist(), strict=True)
        drawn = self._replace(**{name: getattr(self, name) * f**u for (name, f), u in factors})
        return drawn if rng.random() < 0.5 else drawn._replace(tabu_weight=0.0)


#: With an LP, slopes are fitted to the samples by regression, which needs more varied samples.
LP_SCHEDULE = Schedule(min_flips=2.0)

#: The largest factor by which a round multiplies or divides each constant. These factors keep
#: ``stepsize`` and ``initial_diversity`` under 1.
VARIED = {
    "stepsize": 2.0,
    "max_move": 1.6,
    "tabu_weight": 2.5,
    "tabu_decay": 2.5,
    "min_flips": 3.0,
    "initial_diversity": 1.8,
    "diversity_exponent": 2.0,
    "final_diversity": 2.0,
    "cooling_rate": 2.0,
    "initial_temperature": 2.5,
    "final_temperature_ratio": 5.0,
    "log_temperature_range": 2.0,
    "penalty_growth": 3.0,
    "penalty_decay": 2.0,
    "tolerated_violations": 2.0,
    "violations_per_diversity": 3.0,
    "min_penalty_per_temperature": 2.5,
    "max_penalty_per_temperature": 3.0,
    "price_stepsize": 3.0,
}
