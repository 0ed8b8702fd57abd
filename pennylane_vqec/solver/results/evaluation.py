"""Measuring the trained circuit afresh, on shots that training and selection never saw."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...circuits.estimator import Outcomes
from ...model import Problem
from ...model.atoms import bits_to_index
from ...model.simplex import SimplexLP
from ..methods.scaling import row_scales, soft_misses
from ..methods.start import Sample
from .history import multipliers_by_name
from .result import ConstraintReport
from .tally import Tally, tally_samples, tally_table

# Sampling noise excuses a miss of two standard errors, but no more than this share of the scale.
_MOST_EXCUSED = 0.01


@dataclass(frozen=True)
class Evaluation:
    """Fresh samples of the trained circuit, and its exact outcomes if the run was exact.

    ``distribution`` is the exact table where there is one, and else the samples.
    """

    problem: Problem
    bits: NDArray
    exact: Outcomes | None
    samples: Tally
    distribution: Tally

    @classmethod
    def of(cls, problem: Problem, bits: NDArray, exact: Outcomes | None) -> Evaluation:
        """``exact`` was scored by ``problem.observables``."""
        distribution = samples = tally_samples(problem.observables, bits)
        if exact is not None and exact.is_distribution:
            distribution = tally_table(problem.observables, exact.weights)
        return cls(problem, bits, exact, samples, distribution)

    @property
    def values(self) -> NDArray:
        """[F_0, ..., F_M]."""
        return self.samples.scores.means if self.exact is None else self.exact.values

    @property
    def errors(self) -> NDArray:
        """The standard errors of ``values``."""
        if self.exact is not None:
            return np.zeros(len(self.values))
        return self._standard_errors(self.samples.scores.variances)

    def _standard_errors(self, variances: NDArray) -> NDArray:
        if len(self.bits) < 2:
            return np.full(len(variances), math.inf)
        return np.sqrt(variances / (len(self.bits) - 1))

    @property
    def feasible_probability(self) -> float:
        """How often a sample meets every hard constraint."""
        return self.distribution.share(self.distribution.is_feasible)

    def probability_of(self, sample: Sample) -> float:
        """How often a sample is as good as this one."""
        tally, tolerance = self.distribution, self.problem.observables.tolerances[0]
        accepted = tally.is_feasible if sample.breaks_soft else tally.meets_all
        return tally.share(accepted & (tally.costs <= sample.cost + tolerance))

    @property
    def simplex_point(self) -> NDArray | None:
        """The solution of a simplex LP."""
        if not isinstance(self.problem, SimplexLP):
            return None
        if self.distribution is not self.samples:
            return self.problem.fold(self.distribution.weights)
        counts = np.bincount(bits_to_index(self.bits), minlength=2**self.problem.n_qubits)
        return self.problem.fold(counts / len(self.bits))

    def reports(self, duals: NDArray, has_answer: bool) -> dict[str, ConstraintReport]:
        """Each constraint under the trained circuit."""
        observables, tally = self.problem.observables, self.distribution
        values, errors = self.values, self.errors
        multipliers = multipliers_by_name(duals, observables)
        satisfied = has_answer | (
            observables.score(self.samples.least_infeasible[None])[1:, 0] == 0
        )
        if not observables.is_hard.all():
            scales = row_scales(observables)
            misses = soft_misses(values[1:], observables, scales, self.exact is None)
            excused = np.minimum(2 * errors[1:] / scales[1:], _MOST_EXCUSED)
            satisfied = np.where(observables.is_hard, satisfied, misses <= excused)
        body_errors = np.zeros(len(tally.bodies.means))
        if tally is self.samples:
            body_errors = self._standard_errors(tally.bodies.variances)
        reports: dict[str, ConstraintReport] = {}
        for m, row in enumerate(observables.rows):
            share, is_satisfied = float(tally.met[m]), bool(satisfied[m])
            value, bound, error = share, row.bound, errors[1 + m]
            if row.kind == "hard" and len(row.bodies) == 1:
                value, error = tally.bodies.means[row.bodies[0]], body_errors[row.bodies[0]]
                (condition,) = self.problem.constraints[row.name].conditions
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
