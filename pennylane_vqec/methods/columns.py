"""A mixture's circuits, and the master LP that weights them. Its duals are the multipliers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

from ..measure.estimator import Outcomes
from ..model.scoring.observables import Observables
from .angles import Angles
from .scaling import HARD_TOLERANCE, SOFT_TOLERANCE, Scaling

_HIGHS = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


class Columns(NamedTuple):
    """Circuits that a mixture can draw from, one to each entry of the first axis.

    Attributes:
        params: the flat angles.
        values, variances: the means of [F_0, ..., F_M], and their variances over single shots.
        broken: the share of samples that break a hard constraint.
        shots: the number of shots behind those figures; inf if they are exact. It is 0 for an
            unmeasured circuit that is set on a sample, whose figures are that sample's scores.
        is_sample: whether the circuit is set on a sample, measured or not.
    """

    params: NDArray
    values: NDArray
    variances: NDArray
    broken: NDArray
    shots: NDArray
    is_sample: NDArray

    @classmethod
    def of_samples(
        cls, bits: NDArray, scores: NDArray, observables: Observables, angles: Angles
    ) -> Columns:
        """A circuit for each sample, which gives only that sample."""
        values = np.array(scores[: 1 + len(observables.rows)].T)
        params = np.array([angles.exactly(each) for each in bits])
        broken = 1.0 - observables.feasible(scores)
        shots = np.zeros(len(bits))
        return cls(params, values, np.zeros(values.shape), broken, shots, shots == 0)

    @classmethod
    def of_circuit(cls, params: NDArray, outcomes: Outcomes, scaling: Scaling) -> Columns:
        """One circuit, as it was measured."""
        outcomes, observables = scaling.without_loopholes(outcomes), scaling.observables
        values = outcomes.values[: 1 + len(observables.rows)]
        variances, broken, shots = np.zeros(len(values)), 0.0, np.inf
        if outcomes.is_distribution:
            broken = ~observables.feasible(outcomes.scores) @ outcomes.weights
        if outcomes.bits is not None:
            variances, shots = outcomes.scores[: len(values)].var(axis=1), len(outcomes.bits)
        figures = (np.array([part], float) for part in (params, values, variances, broken, shots))
        return cls._make([*figures, np.array([False])])

    @property
    def is_sampled(self) -> NDArray:
        return (self.shots > 0) & (self.shots < np.inf)

    def take(self, chosen: NDArray) -> Columns:
        return Columns(*(part[chosen] for part in self))

    def joined(self, more: Columns) -> Columns:
        return Columns(*map(np.concatenate, zip(self, more, strict=True)))

    def remeasured(self, k: int, again: Columns) -> Columns:
        """With further shots of circuit ``k`` pooled into its figures."""
        values, variances, broken, shots = map(np.array, self[1:-1])
        shots[k] += again.shots[0]
        share, gaps = again.shots[0] / shots[k], again.values[0] - values[k]
        variances[k] += share * (again.variances[0] - variances[k] + (1 - share) * gaps**2)
        values[k] += share * gaps
        broken[k] += share * (again.broken[0] - broken[k])
        return self._replace(values=values, variances=variances, broken=broken, shots=shots)


class Mixing(NamedTuple):
    """The best weights on the columns, and how the search for further ones stands.

    Attributes:
        weights, duals: the solution of the LP, with a multiplier for each row.
        prices: the multipliers that this round trains at.
        held: for each row, whether it is a chance constraint that this round tries to meet.
        center, bound: the stability centre, which is the prices with the best Lagrangian bound so
            far, and that bound (the least Lagrangian over the columns).
        key: the seed that, with a round's number, gives that round's random choices.
        has_gained, misses: whether this round has found a useful column, and how many before it
            in a row have not.
        checks: how many steps may still go to measuring columns before the next round.
    """

    weights: NDArray
    duals: NDArray
    prices: NDArray
    held: NDArray
    center: NDArray
    key: int
    bound: float = -np.inf
    has_gained: bool = False
    misses: int = 0
    checks: int = 0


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
        least_gain: a column counts as useful if its reduced cost is below minus this share of the
            objective's scale.
    """

    scaling: Scaling
    is_noiseless: bool
    is_exact: bool
    final_shots: int = 10_000
    errors: float = 2.0
    excess_margin: float = 1e-6
    chance_margin: float = 0.005
    miss_cost: float = 1e5
    least_gain: float = 1e-4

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

    def least_lagrangian(self, columns: Columns, duals: NDArray) -> float:
        """Over the columns that the mixture may use."""
        return float(self.lagrangians(columns.take(self.usable(columns)), duals).min())

    def admitted(self, columns: Columns, mixing: Mixing, new: Columns) -> tuple[Columns, bool]:
        """With those of ``new`` that could improve the mixture; and whether one surely does."""
        gains = self.least_lagrangian(columns, mixing.duals) - self.lagrangians(new, mixing.duals)
        # If a new column is feasible so much more often that it disqualifies a column in use, admit
        # the new ones whatever their reduced cost.
        if self.most_broken(columns.joined(new)) < columns.broken[mixing.weights > 0].max():
            gains[:] = np.inf
        gains /= self.scaling.scales[0]
        known = {params.tobytes() for params in columns.params}
        is_new = [params.tobytes() not in known for params in new.params]
        chosen = is_new & (gains > 1e-9) & (new.broken <= self.most_broken(columns))
        if not chosen.any():
            return columns, False
        is_sure = self.is_trusted(new) & np.isin(new.shots, (0, np.inf))
        has_gained = bool((chosen & is_sure & (gains > self.least_gain)).any())
        # If there are too many, drop unused ones with the highest reduced cost. Measured ones go
        # last, since they would be offered and measured again.
        most = 4 * len(self.soft) + int(np.clip(2**20 // columns.params.shape[1], 16, 100))
        losses = self.lagrangians(columns, mixing.duals)
        order = np.lexsort((losses, ~columns.is_sampled, mixing.weights == 0))
        return columns.take(np.sort(order[:most])).joined(new.take(chosen)), has_gained

    def solve(self, columns: Columns, is_hopeful: bool = False) -> tuple[NDArray, NDArray, tuple]:
        """The best mixture, or the one that misses the constraints by least.

        Returns a weight for each column, a multiplier for each row, and (worst miss, mean cost).
        """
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
        return weights, duals, (max(0.0, float(miss)), float(shares @ values[:, 0]))

    def _with_margins(self, columns: Columns) -> NDArray:
        """[F_0, ..., F_M] of each column, made worse so that noise and rounding break nothing."""
        observables = self.scaling.observables
        is_chance = observables.is_chance
        means, deviations = columns.values[:, 1:], np.sqrt(columns.variances[:, 1:])
        shares = np.where(is_chance & (not self.is_exact), self.chance_margin, self.excess_margin)
        margins = shares * np.maximum(means, 0.0)
        if len(sampled := np.flatnonzero(columns.is_sampled)):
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
