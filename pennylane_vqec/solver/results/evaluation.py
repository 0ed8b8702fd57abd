"""Measuring the trained circuit afresh, on shots that training and selection never saw.

Shots cannot show a rare outcome, and one with a huge value decides a mean. So the shots' figures
are checked against exact ones, which never give an answer or steer training.

The exact figures come from a table of up to 2²² entries (2¹⁶ with hard constraints only), or at any
width for polynomial rows on average under ``TwoLocal``.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv

from ...ansatz.callables import Ansatz, TwoLocalAnsatz
from ...measure.estimator import Outcomes
from ...methods.angles import only_sample
from ...methods.scaling import Scaling
from ...methods.start import Sample, distinct_rows
from ...model import Problem
from ...model.atoms import bits_to_index
from ...model.scoring.observables import Observables
from ...model.simplex import SimplexLP
from ...run.history import multipliers_by_name
from ...run.result import ConstraintReport
from ...simulators.mps.estimator import exact_estimator, exact_means
from .result import Mixture
from .tally import Moments, Tally, tally_samples, tally_table

# A sampled mean is misleading if it lies this many standard errors from the true one.
_MOST_ERRORS = 4
# Over the feasible samples alone, a mean may miss its bound by this share of E|F_m| plus its unit.
_FEASIBLE_TOLERANCE = 0.03
# The significance level of the one-sided test that a chance constraint holds.
_FALSE_PROOFS = 0.025
# The largest table that is computed for the check: with hard constraints only, and otherwise.
_HARD_ENTRIES, _SOFT_ENTRIES = 2**16, 2**22


class Evaluation:
    """Fresh samples of the trained circuits, checked against what is known of them exactly.

    Exact values replace the means that mislead: those that are far from their exact value, or that
    change whether a constraint is met. With ``is_exact``, every mean counts as misleading.

    Attributes:
        draws, samples: the samples of each circuit of ``mixture``, and their statistics.
        distribution: what the reported shares come from: an exact table, or else ``samples``.
        values, errors: the means of ``Tally.figures``, and their standard errors; 0 if exact.
        is_met: whether each row holds as an average or chance constraint. Hard rows count as met.
    """

    def __init__(
        self,
        problem: Problem,
        mixture: Mixture,
        draws: list[NDArray],
        exact: list[Outcomes],
        is_exact: bool,
    ) -> None:
        self.problem, self.mixture, self.draws = problem, mixture, draws
        observables, n_rows = problem.observables, problem.observables.n_rows
        finest = samples = tally_samples(observables, draws, [weight for weight, _ in mixture])
        parts = [tally_samples(observables, [b], [1.0]) for b in draws] if draws[1:] else [samples]
        values, errors = samples.figures.means, self._error([p.figures.errors for p in parts])
        if all(each.is_distribution and each.bits is None for each in exact):
            finest = tally_table(observables, self._mean([each.weights for each in exact]))
        known = self._mean([each.values for each in exact])
        truth, is_known = finest.figures.means.copy(), ~np.isnan(known)
        truth[:n_rows][is_known] = known[is_known]
        allowed = _MOST_ERRORS * errors + 1e-12 * np.abs(truth)
        misleads = is_exact | (np.abs(values - truth) > allowed)
        is_met = observables.is_hard.copy()
        if not is_met.all():
            scaling, sizes = Scaling.of(observables), None if is_exact else samples.sizes[1:]
            doubts = ~is_known * self._error([_doubts(scaling, part) for part in parts])
            as_sampled = is_met | (scaling.soft_misses(values[1:n_rows], sizes) <= 0)
            is_met |= scaling.soft_misses((truth[:n_rows] + doubts)[1:], sizes) <= 0
            misleads[1:n_rows] |= is_known[1:] & (is_met != as_sampled)
            is_met &= _hold_when_feasible(scaling, finest, finest is samples)
        self.samples, self.is_met = samples, is_met
        self.distribution = finest if misleads.any() else samples
        misleads |= self.distribution is not samples
        self.values = np.where(misleads, truth, values)
        self.errors = np.where(misleads, 0.0, errors)

    def _mean(self, figures: Sequence[NDArray]) -> Any:
        """The mixture's figure, from that of each circuit."""
        return sum(w * each for (w, _), each in zip(self.mixture, figures, strict=True))

    def _error(self, errors: Sequence[NDArray]) -> NDArray:
        """The error of that, from independent errors."""
        pairs = zip(self.mixture, errors, strict=True)
        return np.sqrt(sum((w * each) ** 2 for (w, _), each in pairs))

    def figures(self, best: Sample | None, duals: NDArray) -> dict[str, Any]:
        """The fields of a ``Result`` that describe the circuit, if its answer is ``best``."""
        observables, tally, probability = self.problem.observables, self.distribution, 0.0
        if best is not None:
            is_as_good = tally.costs <= best.cost + observables.resolution(best.cost)
            accepted = tally.is_feasible if best.breaks_soft else tally.meets_all
            probability = tally.share(accepted & is_as_good)
        return {
            "probability": probability,
            "feasible_probability": tally.share(tally.is_feasible),
            "expected_objective": observables.sign * float(self.values[0]),
            "standard_error": float(self.errors[0]),
            "constraints": self._reports(duals, has_answer=best is not None),
            "distribution": self._simplex_point(),
        }

    def _simplex_point(self) -> NDArray | None:
        """The solution of a simplex LP."""
        if not isinstance(self.problem, SimplexLP):
            return None
        if self.distribution is not self.samples:
            return self.problem.fold(self.distribution.weights)
        size = 2**self.problem.n_qubits
        shares = [
            np.bincount(bits_to_index(bits), minlength=size) / len(bits) for bits in self.draws
        ]
        return self.problem.fold(self._mean(shares))

    def _reports(self, duals: NDArray, has_answer: bool) -> dict[str, ConstraintReport]:
        """Each constraint under the trained circuit."""
        observables, with_continuous = self.problem.observables, self._with_continuous()
        multipliers = multipliers_by_name(duals, observables)
        is_unbroken = observables.score(self.samples.least_infeasible[None])[1:, 0] == 0
        satisfied = np.where(observables.is_hard, has_answer | is_unbroken, self.is_met)
        reports: dict[str, ConstraintReport] = {}
        for m, row in enumerate(observables.rows):
            share, is_satisfied = float(self.distribution.met[m]), bool(satisfied[m])
            value, bound, error = share, row.bound, self.errors[1 + m]
            condition, *others = self.problem.constraints[row.name].conditions
            if row.kind == "hard" and not others:
                k = observables.n_rows + row.bodies[0]
                value, error = with_continuous.get(row.name, (self.values[k], self.errors[k]))
                bound = min(condition.lower, condition.upper, key=lambda b: abs(b - value))
            elif row.kind == "average":
                value = row.bound + row.sign * self.values[1 + m]
            if (other := reports.get(row.name)) is not None:
                is_satisfied &= other.satisfied
                bound = min(other.bound, bound, key=lambda b: abs(b - value))
            figures = float(value), float(bound), float(multipliers[row.name])
            reports[row.name] = ConstraintReport(
                row.kind, *figures, is_satisfied, share, float(error)
            )
        return reports

    def _with_continuous(self) -> dict[str, tuple[float, float]]:
        """The mean left side and its error, for each hard constraint with continuous variables.

        The scored rows have those variables eliminated, so the user's own rows are scored here.
        """
        if (continuous := self.problem.observables.continuous) is None:
            return {}
        rules = self.problem.constraints.items()
        bodies = {name: rule.conditions[0].body for name, rule in rules if rule.kind == "hard"}
        bodies = {name: body for name, body in bodies.items() if continuous.is_in(body)}
        parts = [Moments(len(bodies)) for _ in self.draws]
        for moments, bits in zip(parts, self.draws, strict=True):
            firsts, counts = distinct_rows(bits)
            moments.add(continuous.score(list(bodies.values()), bits[firsts]), counts)
        means = self._mean([part.means for part in parts])
        errors = self._error([part.errors for part in parts])
        return dict(zip(bodies, zip(means, errors, strict=True), strict=True))


def unmeasured(problem: Problem, best: Sample | None, duals: NDArray) -> dict[str, Any]:
    """Without a final evaluation nothing is claimed about the circuit."""
    nan, multipliers = math.nan, multipliers_by_name(duals, problem.observables)
    reports = {}
    for row in problem.observables.rows:
        satisfied, multiplier = row.kind == "hard" and best is not None, multipliers[row.name]
        reports[row.name] = ConstraintReport(row.kind, nan, nan, multiplier, satisfied, nan, nan)
    unknown = "probability", "feasible_probability", "expected_objective", "standard_error"
    return dict.fromkeys(unknown, nan) | {"constraints": reports, "distribution": None}


def _hold_when_feasible(scaling: Scaling, tally: Tally, is_sampled: bool) -> NDArray | bool:
    """False where a mean is good only thanks to outcomes that break a hard constraint."""
    observables, moments = scaling.observables, tally.of_feasible
    if not (observables.is_hard.any() and moments.weight):
        return True
    misses, sizes = moments.means.reshape(2, -1)[:, 1:]
    errors = np.sqrt(moments.variances[1 : 1 + len(misses)] / moments.weight) * is_sampled
    allowed = _FEASIBLE_TOLERANCE * (sizes + scaling.units) + 3 * errors
    misses = np.where(observables.is_equality, np.abs(misses), misses)
    return observables.is_hard | (misses <= allowed)


def _doubts(scaling: Scaling, tally: Tally) -> NDArray:
    """By how much one circuit's true [F_0..F_M] may exceed the means of its samples.

    For a mean, this allows for outliers that no shot has drawn. For a chance constraint, it is
    the gap to the Clopper-Pearson lower bound. A required probability of 1 gets no such gap, since
    no number of shots could confirm it.
    """
    observables, shots = scaling.observables, tally.weights.sum()
    doubts = scaling.unseen(shots)
    for m in np.flatnonzero(observables.is_chance & (observables.bounds < 1)):
        if met := round(shots * tally.met[m]):
            doubts[1 + m] = met / shots - betaincinv(met, shots - met + 1, _FALSE_PROOFS)
    return doubts


def is_tabulated(observables: Observables) -> bool:
    """Whether a noiseless circuit's whole distribution is computed."""
    most = _HARD_ENTRIES if observables.is_hard.all() else _SOFT_ENTRIES
    return observables.table_work <= most


def known_exactly(
    observables: Observables, ansatz: Ansatz, params: NDArray, is_noiseless: bool
) -> Outcomes:
    """The circuit's exact outcomes, from a separate simulator. A value that is not known is NaN."""
    values = np.full((observables.n_rows, 1), np.nan)
    means = Outcomes(values, np.ones(1), is_distribution=False)
    if not is_noiseless or (observables.is_hard.all() and observables.bodies.has_functions):
        return means
    if (bits := only_sample(ansatz, params)) is not None:
        return Outcomes.of_samples(observables, bits[None])
    if is_tabulated(observables):
        # A user's ansatz may work only on the run's device. A failed check must not lose the
        # result.
        with suppress(Exception):
            estimator = exact_estimator(ansatz, params.shape, observables)
            return estimator.measure(params, None, np.random.default_rng(0))
    averaged = [m for m, row in enumerate(observables.rows, 1) if row.kind == "average"]
    for positions in (averaged, [0]) if averaged and isinstance(ansatz, TwoLocalAnsatz) else ():
        with suppress(ValueError):  # Too many terms, or too wide a sweep.
            if (terms := observables.terms_of(positions)) is not None:
                values[positions, 0] = exact_means(terms, ansatz, params)  # type: ignore[arg-type]
    return means
