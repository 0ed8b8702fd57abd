"""How many steps and rounds a start takes.

On n qubits the first round takes 40 + n steps, and at most 300. Later ones grow to 400 + 10n and
beyond on even starts, and to a quarter of that on odd ones. A start ends when 4 + n/20 fresh rounds
have found its best cost again, after 1000(n + 1) steps, or after about half a minute's work.

Where a step costs more time or money, the schedule is shorter. On devices other than vqec.mps, a
start takes at most five rounds' worth of 40 + 4n steps. Under a cap on jobs, a round takes a third
of them, if that is at least n and 15. With an LP, a round takes about 8 + 2n steps and a start 250n
at most, and 10 + n/4 rounds must agree.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ...model.scoring.inner_lp import InnerLP
from ...model.scoring.structure import Structure

_SHORTEST_ROUND = 15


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
    """Up to about half a minute of one core on the simulator, and few circuits anywhere else."""
    n_wires = len(structure.groups.wires)
    quick = min(300, 40 + n_wires)
    if not is_simulated:
        full = min(1000, 40 + 4 * n_wires)
        return Effort(5 * full, quick, full, confirmations=1, short_share=1.0)
    if lp is not None:
        return _with_lp(lp, n_wires)
    steps = int(min(1000 * n_wires + 1000, max(4000, 30e9 / step_work(structure, shots))))
    broad_share = 0.7 if n_wires <= 20 else 0.0
    return Effort(steps, quick, 400 + 10 * n_wires, 4 + n_wires // 20, broad_share=broad_share)


def _with_lp(lp: InnerLP, n_wires: int) -> Effort:
    """The effort when samples need an LP. A step solves about four; the rest are cached.

    That leaves time for few steps, which many short rounds use better than growing ones.
    """
    steps, length = int(min(max(32e9 / (2e6 + 4 * lp.work), 1000), 250 * n_wires)), 8 + 2 * n_wires
    return Effort(steps, min(60, length), length, 10 + n_wires // 4, round_growth=1.01)
