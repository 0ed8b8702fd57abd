"""The master LP of column generation. It weights the circuits; its duals are the multipliers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

from ..columns import Columns
from ..scaling import HARD_TOLERANCE, SOFT_TOLERANCE, Scaling

_HIGHS = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


class Weighting(NamedTuple):
    """A weight for each column, a multiplier for each row, and (worst miss, mean cost)."""

    weights: NDArray
    duals: NDArray
    rank: tuple[float, float]


@dataclass(frozen=True)
class Master:
    """Minimises the mean cost over mixtures that meet the average and chance constraints.

    Attributes:
        is_noiseless: whether a circuit that is set on a sample is known to give that sample.
        is_exact: whether the run takes no shots.
        final_shots: the final evaluation's shots, whose noise the margins must also cover.
        errors: a measured mean counts as this many standard errors worse.
        excess_margin, chance_margin: a column's violation of a bound is inflated by this share; the
            second is for chance constraints in a sampled run. A column within the bound gets no
            such margin, so it stays feasible on its own.
        miss_cost: the LP's penalty per unit of violation, as a multiple of the range of the
            columns' costs. It keeps the LP solvable while no mixture meets the constraints.
    """

    scaling: Scaling
    is_noiseless: bool
    is_exact: bool
    final_shots: int = 10_000
    errors: float = 2.0
    excess_margin: float = 1e-6
    chance_margin: float = 0.005
    miss_cost: float = 1e5

    @cached_property
    def soft(self) -> NDArray:
        """The positions of the average and chance constraints among F_1..F_M."""
        return np.flatnonzero(~self.scaling.observables.is_hard)

    def is_trusted(self, columns: Columns) -> NDArray:
        """Whether each column's figures hold on the run's device."""
        return (columns.shots > 0) | self.is_noiseless

    def lagrangians(self, columns: Columns, duals: NDArray) -> NDArray:
        """Each column's Lagrangian at ``duals``, with the safety margins included."""
        values = self._with_margins(columns)
        return values[:, 0] + values[:, 1 + self.soft] @ duals[self.soft]

    def most_broken(self, columns: Columns) -> float:
        """The largest share of infeasible samples that a column may have and still get weight.

        It is about twice that of the best trusted column.
        """
        least = columns.broken[self.is_trusted(columns)].min(initial=1.0)
        return HARD_TOLERANCE + min(2 * least, (1 + least) / 2)

    def usable(self, columns: Columns, is_hopeful: bool = False) -> NDArray:
        """The columns that may get weight. ``is_hopeful`` admits those not yet trusted."""
        is_usable = self.is_trusted(columns)
        is_usable |= is_hopeful or not is_usable.any()
        return np.flatnonzero(is_usable & (columns.broken <= self.most_broken(columns)))

    def solve(self, columns: Columns, is_hopeful: bool = False) -> Weighting:
        """The best mixture, or the one that misses the constraints by least."""
        usable = self.usable(columns, is_hopeful)
        values, units = self._with_margins(columns.take(usable)), self.scaling.units[self.soft]
        cost_unit = self.scaling.scales[0]
        is_equality = self.scaling.observables.is_equality[self.soft]
        costs = (values[:, 0] - np.median(values[:, 0])) / cost_unit
        rows = (values[:, 1 + self.soft] / units).T
        # An equality is two inequalities.
        rows = np.r_[rows, -rows[is_equality]]
        # The columns' range of costs may be too small a basis for the penalty: all of them may
        # share a huge gain that a feasible mixture has to give up.
        span = max(1 + np.ptp(costs), self.scaling.observables.spreads[0] / cost_unit / 100)
        shares, prices = _cheapest(costs, rows, self.miss_cost * span)
        weights, duals = np.zeros(len(columns.shots)), np.zeros(len(self.scaling.units))
        weights[usable], duals[self.soft] = shares, prices[: len(units)]
        duals[self.soft[is_equality]] -= prices[len(units) :]
        duals[self.soft] *= cost_unit / units
        miss = max(
            (rows @ shares).max() - SOFT_TOLERANCE, weights @ columns.broken - HARD_TOLERANCE
        )
        return Weighting(weights, duals, (max(0.0, float(miss)), float(shares @ values[:, 0])))

    def _with_margins(self, columns: Columns) -> NDArray:
        """[F_0, ..., F_M] of each column, made worse so that noise and rounding break nothing."""
        observables = self.scaling.observables
        is_chance = observables.is_chance
        means, deviations = columns.values[:, 1:], np.sqrt(columns.variances[:, 1:])
        shares = np.where(is_chance & (not self.is_exact), self.chance_margin, self.excess_margin)
        margins = shares * np.maximum(means, 0.0)
        if len(sampled := np.flatnonzero((columns.shots > 0) & (columns.shots < np.inf))):
            own, final = 1 / columns.shots[sampled, None], 1 / self.final_shots
            # Leave room for the final evaluation's tests: the confidence bound on a probability,
            # and the allowance for outliers that no shot has drawn.
            spreads = np.sqrt(own + final) + is_chance * np.sqrt(final)
            margins[sampled] += self.errors * deviations[sampled] * spreads
            margins[sampled] += (
                is_chance * (observables.bounds < 1) * 2 * self.errors * (own + final)
            )
            margins[sampled] += (not self.is_noiseless) * self.scaling.unseen(self.final_shots)[1:]
        return np.c_[columns.values[:, 0], means + margins * ~observables.is_equality]


def _cheapest(costs: NDArray, rows: NDArray, miss_cost: float) -> tuple[NDArray, NDArray]:
    """The weights with the least cost for which ``rows @ weights <= 0``, and the rows' prices."""
    # Rescale columns with huge entries, whose tiny weights would fall under the solver's tolerance.
    sizes = np.maximum(1.0, np.abs(np.r_[[costs], rows]).max(axis=0) / 1e3)
    for options in (_HIGHS | {"presolve": False}, {}):
        found = linprog(
            np.r_[costs / sizes, np.full(len(rows), miss_cost)],
            A_ub=np.c_[rows / sizes, -np.eye(len(rows))],
            b_ub=np.zeros(len(rows)),
            A_eq=[np.r_[sizes.min() / sizes, np.zeros(len(rows))]],
            b_eq=[1.0],
            method="highs-ds",
            options=options,
        )
        if found.success:
            parts = found.x[: len(costs)]
            weights = np.where(parts > 1e-12, parts, 0.0) / sizes
            return weights / weights.sum(), np.maximum(0.0, -found.ineqlin.marginals)
    # The LP solver failed both times, so fall back on the best single column.
    best = int(np.argmin(costs + miss_cost * np.maximum(rows, 0.0).sum(axis=0)))
    return np.eye(1, len(costs), best)[0], 1.0 * (rows[:, best] > 0)
