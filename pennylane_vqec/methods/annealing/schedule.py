"""The constants of one round, and how many steps and rounds a start takes.

The constants are relative to a problem's ``Landscape``. They were chosen on
benchmarks/wide_families.py, and benchmarks/ablation.py shows what each is worth.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple, get_type_hints

import numpy as np

from ...model.scoring.inner_lp import InnerLP
from ...model.scoring.structure import Structure

#: At the end of a round, about this many wires of a sample still differ from the likeliest string.
FINAL_FLIPS = 0.001
#: The positions in the kernel's ``Search.scalars``.
PROGRESS, TEMPERATURE, DAMPING, ROUND_COST = range(4)
_SHORTEST_ROUND = 15


class Schedule(NamedTuple):
    """The constants of one round, over which progress goes from 0 to 1.

    No one choice suits every problem, so each round draws its own. The annotation is the largest
    factor by which it multiplies or divides a constant, and keeps shares under 1. A checkpoint
    holds them by position. Diversity is two samples' mean Hamming distance, in one-hot groups.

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
    stepsize: Annotated[float, 2.0] = 0.5
    max_move: Annotated[float, 1.6] = 2.5
    reversal_threshold: float = 0.85
    stepsize_decrease: float = 0.95
    stepsize_increase: float = 1.005
    tabu_weight: Annotated[float, 2.5] = 6.0
    tabu_decay: Annotated[float, 2.5] = 0.02
    min_flips: Annotated[float, 3.0] = 0.6
    initial_diversity: Annotated[float, 1.8] = 0.45
    diversity_exponent: Annotated[float, 2.0] = 2.0
    final_diversity: Annotated[float, 2.0] = 1.2
    cooling_rate: Annotated[float, 2.0] = 0.012
    initial_temperature: Annotated[float, 2.5] = 0.4
    final_temperature_ratio: Annotated[float, 5.0] = 0.15
    log_temperature_range: Annotated[float, 2.0] = 8.0
    penalty_growth: Annotated[float, 3.0] = 0.03
    penalty_decay: Annotated[float, 2.0] = 0.04
    tolerated_violations: Annotated[float, 2.0] = 1.5
    violations_per_diversity: Annotated[float, 3.0] = 0.05
    min_penalty_per_temperature: Annotated[float, 2.5] = 0.8
    max_penalty_per_temperature: Annotated[float, 3.0] = 6.0
    price_stepsize: Annotated[float, 3.0] = 0.1
    reference_steps: float = 2000.0
    max_speedup: float = 8.0

    def varied(self, rng: np.random.Generator) -> Schedule:
        """A round's own draw. Half of the rounds have no tabu cost."""
        factors = zip(_VARIED.items(), rng.uniform(-1, 1, len(_VARIED)).tolist(), strict=True)
        drawn = self._replace(**{name: getattr(self, name) * f**u for (name, f), u in factors})
        return drawn if rng.random() < 0.5 else drawn._replace(tabu_weight=0.0)


_VARIED = {
    name: hint.__metadata__[0]
    for name, hint in get_type_hints(Schedule, include_extras=True).items()
    if hint is not float
}


@dataclass(frozen=True)
class Effort:
    """How many steps and rounds a start takes.

    Attributes:
        steps: the most steps of a start.
        quick_round, quick_growth: the first round's length, and the factor by which rounds grow
            until they reach ``full_round``. A run that is cut off early has thus finished a round.
        full_round, round_growth: the length of a full round, and the factor by which rounds grow
            from there. No round takes more than a quarter of ``steps``.
        confirmations: a start ends once this many rounds that began from the uniform state have
            found its best cost again.
        short_share: on odd-numbered starts, no round is longer than this share of ``full_round``,
            since some problems are solved sooner by many short rounds.
        broad_share: on odd-numbered starts, the share of rounds, reheated ones aside, that stay
            near the uniform state. With few wires, that can hit an isolated feasible string to
            which no gradient leads.
    """

    steps: int
    quick_round: int
    full_round: int
    confirmations: int
    quick_growth: float = 4.0
    round_growth: float = 1.25
    short_share: float = 0.25
    broad_share: float = 0.0

    def round_steps(self, start: int, number: int) -> int:
        full = min(self.full_round, self.steps / 4)
        n_quick = max(0, round(math.log(full / self.quick_round, self.quick_growth)))
        if number < n_quick:
            length = self.quick_round * self.quick_growth**number
        else:
            length = full * self.round_growth ** min(number - n_quick, 100)
        return max(1, int(min(length, self.short_share * full if start % 2 else self.steps / 4)))

    def within(self, steps: int, n_wires: int) -> Effort:
        """Shorten the rounds so that three fit in ``steps``, but to no less than a step per wire.

        On a small budget, three short rounds do better than a long one.
        """
        longest = max(steps // 3, n_wires, _SHORTEST_ROUND)
        if longest >= self.full_round:
            return self
        return replace(
            self,
            quick_round=min(self.quick_round, longest),
            full_round=longest,
            confirmations=max(2, self.confirmations),
        )


def step_work(structure: Structure, shots: int) -> float:
    """Estimated nanoseconds of a simulated step. A formula, so runs are sized alike everywhere."""
    words, rows = -(-shots // 64), structure.general
    by_word = 3 * len(structure.clauses.wires) + 2 * len(structure.cost.factors)
    by_shot = 20 * len(structure.groups.wires) + 2 * len(rows.wires) + 3 * len(rows.factors)
    by_shot += 3 * structure.network.work
    return 2000 + 200 * len(structure.groups.wires) + words * by_word + shots * by_shot


def default_effort(
    structure: Structure, shots: int, is_simulated: bool, lp: InnerLP | None
) -> Effort:
    """Up to about half a minute of one core on vqec.mps, and few circuits anywhere else."""
    n_wires = len(structure.groups.wires)
    quick = min(300, 40 + n_wires)
    if not is_simulated:
        full = min(1000, 40 + 4 * n_wires)
        return Effort(5 * full, quick, full, confirmations=1, short_share=1.0)
    if lp is not None:
        # A step solves about four LPs, and the rest are cached. That leaves time for few steps,
        # which many short rounds use better than growing ones.
        steps = int(min(max(32e9 / (2e6 + 4 * lp.work), 1000), 250 * n_wires))
        full = 8 + 2 * n_wires
        return Effort(steps, min(60, full), full, 10 + n_wires // 4, round_growth=1.01)
    steps = int(min(1000 * n_wires + 1000, max(4000, 30e9 / step_work(structure, shots))))
    broad_share = 0.7 if n_wires <= 20 else 0.0
    return Effort(steps, quick, 400 + 10 * n_wires, 4 + n_wires // 20, broad_share=broad_share)
