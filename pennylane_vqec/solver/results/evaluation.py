"""Measuring the trained circuit afresh, on shots that training and selection never saw."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...measure.estimator import Outcomes
from ...methods.start import Sample, distinct_rows
from ...model import Problem
from ...model.atoms import bits_to_index
from ...model.simplex import SimplexLP
from ...run.history import multipliers_by_name
from ...run.report import ConstraintReport
from .exact_check import Known
from .mixture import Mixture, error_of, mean_of
from .tally import Moments, Tally, tally_samples, tally_table
from .verdicts import Verdicts

# A sampled mean is misleading if it lies this many standard errors from the true one.
_MOST_ERRORS = 4


@dataclass(frozen=True)
class Evaluation:
    """Fresh samples of the trained circuits, and their exact outcomes if the run was exact.

    Attributes:
        draws: the samples of each circuit of ``mixture``.
        samples: the statistics of ``draws``.
        distribution: what the reported figures come from: an exact table, or else ``samples``.
        values, errors: [F_0, ..., F_M] and their standard errors.
        body_errors: the standard errors of the conditions' left sides; 0 where they are exact.
        is_met: whether each row holds as an average or chance constraint.
    """

    problem: Problem
    mixture: Mixture
    draws: list[NDArray]
    samples: Tally
    distribution: Tally
    values: NDArray
    errors: NDArray
    body_errors: NDArray
    is_met: NDArray

    @classmethod
    def exact(
        cls, problem: Problem, mixture: Mixture, draws: list[NDArray], exact: list[Outcomes]
    ) -> Evaluation:
        """Evaluate from each circuit's ``exact`` outcomes, scored by ``problem.observables``."""
        observables, values = problem.observables, mean_of(mixture, [each.values for each in exact])
        distribution = samples = tally_samples(observables, draws, [w for w, _ in mixture])
        if exact[0].is_distribution and exact[0].bits is None:
            distribution = tally_table(observables, mean_of(mixture, [e.weights for e in exact]))
        verdicts = Verdicts(observables)
        is_met = verdicts.are_met(values, None)
        is_met &= verdicts.hold_when_feasible(distribution, distribution is samples)
        errors = np.zeros(len(values)), np.zeros(len(samples.bodies.means))
        return cls(problem, mixture, draws, samples, distribution, values, *errors, is_met)

    @classmethod
    def sampled(
        cls, problem: Problem, mixture: Mixture, draws: list[NDArray], known: Known
    ) -> Evaluation:
        """Evaluate from samples. Exact values in ``known`` replace the means that would mislead.

        A mean misleads if it is far from its exact value, or changes whether a constraint is met.
        """
        observables, verdicts = problem.observables, Verdicts(problem.observables)
        distribution = samples = tally_samples(observables, draws, [w for w, _ in mixture])
        parts = [tally_samples(observables, [b], [1.0]) for b in draws] if draws[1:] else [samples]
        values, sizes = samples.scores.means, samples.sizes[1:]
        errors = error_of(mixture, [_standard_errors(part.scores, part) for part in parts])
        body_errors = error_of(mixture, [_standard_errors(part.bodies, part) for part in parts])
        doubts = error_of(mixture, list(map(verdicts.doubts, parts)))
        is_known = ~np.isnan(known.values)
        truth = np.where(is_known, known.values, values)
        is_met = verdicts.are_met(truth + ~is_known * doubts, sizes)
        misleads = _are_apart(values, errors, truth)
        misleads[1:] |= is_known[1:] & (is_met != verdicts.are_met(values, sizes))
        finest = samples
        if known.probabilities is not None:
            finest = tally_table(observables, known.probabilities)
            are_apart = _are_apart(samples.bodies.means, body_errors, finest.bodies.means)
            if misleads.any() or are_apart.any():
                distribution, misleads = finest, is_known
        is_met &= verdicts.hold_when_feasible(finest, finest is samples)
        values, errors = np.where(misleads, truth, values), np.where(misleads, 0.0, errors)
        body_errors = body_errors if distribution is samples else np.zeros(len(body_errors))
        return cls(
            problem, mixture, draws, samples, distribution, values, errors, body_errors, is_met
        )

    @property
    def feasible_probability(self) -> float:
        """How often a sample meets every hard constraint."""
        return self.distribution.share(self.distribution.is_feasible)

    def probability_of(self, sample: Sample) -> float:
        """How often a sample is as good as this one."""
        tally, tolerance = self.distribution, self.problem.observables.resolution(sample.cost)
        accepted = tally.is_feasible if sample.breaks_soft else tally.meets_all
        return tally.share(accepted & (tally.costs <= sample.cost + tolerance))

    @property
    def simplex_point(self) -> NDArray | None:
        """The solution of a simplex LP."""
        if not isinstance(self.problem, SimplexLP):
            return None
        if self.distribution is not self.samples:
            return self.problem.fold(self.distribution.weights)
        size = 2**self.problem.n_qubits
        shares = [
            np.bincount(bits_to_index(bits), minlength=size) / len(bits) for bits in self.draws
        ]
        return self.problem.fold(mean_of(self.mixture, shares))

    def reports(self, duals: NDArray, has_answer: bool) -> dict[str, ConstraintReport]:
        """Each constraint under the trained circuit."""
        observables, tally = self.problem.observables, self.distribution
        values, errors = self.values, self.errors
        multipliers = multipliers_by_name(duals, observables)
        satisfied = has_answer | (
            observables.score(self.samples.least_infeasible[None])[1:, 0] == 0
        )
        satisfied = np.where(observables.is_hard, satisfied, self.is_met)
        reports: dict[str, ConstraintReport] = {}
        with_continuous = self._with_continuous()
        for m, row in enumerate(observables.rows):
            share, is_satisfied = float(tally.met[m]), bool(satisfied[m])
            value, bound, error = share, row.bound, errors[1 + m]
            condition, *others = self.problem.constraints[row.name].conditions
            if row.kind == "hard" and not others:
                value, error = tally.bodies.means[row.bodies[0]], self.body_errors[row.bodies[0]]
                value, error = with_continuous.get(row.name, (value, error))
                bound = min(condition.lower, condition.upper, key=lambda b: abs(b - value))
            elif row.kind == "average":
                value = row.bound + row.sign * values[1 + m]
            if (other := reports.get(row.name)) is not None:
                is_satisfied &= other.satisfied
                bound = min(other.bound, bound, key=lambda b: abs(b - value))
            reports[row.name] = ConstraintReport(
                row.kind,
                float(value),
                float(bound),
                float(multipliers[row.name]),
                is_satisfied,
                share,
                float(error),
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
        means, errors = [], []
        for bits in self.draws:
            (firsts, counts), moments = distinct_rows(bits), Moments(len(bodies))
            moments.add(continuous.score(list(bodies.values()), bits[firsts]), counts)
            means.append(moments.means)
            errors.append(np.sqrt(moments.variances / max(1, len(bits) - 1)))
        found = zip(mean_of(self.mixture, means), error_of(self.mixture, errors), strict=True)
        return dict(zip(bodies, found, strict=True))


def _standard_errors(moments: Moments, tally: Tally) -> NDArray:
    """For the samples of one circuit."""
    shots, variances = tally.weights.sum(), moments.variances
    return np.sqrt(variances / (shots - 1)) if shots > 1 else np.full(len(variances), math.inf)


def _are_apart(means: NDArray, errors: NDArray, truth: NDArray) -> NDArray:
    return np.abs(means - truth) > _MOST_ERRORS * errors + 1e-12 * np.abs(truth)
