"""Measuring the trained circuit afresh, on shots that training and selection never saw."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...circuits.estimator import Estimator, Outcomes
from ...model import Problem
from ...model.atoms import bits_to_index
from ...model.scorer import tabulate
from ...model.simplex import SimplexLP
from ..methods.scaling import row_scales, soft_misses
from ..methods.start import Sample
from .history import multipliers_by_name
from .result import ConstraintReport

# Sampling noise excuses a miss of two standard errors, but no more than this share of the scale.
_MOST_EXCUSED = 0.01


@dataclass(frozen=True)
class Evaluation:
    """Fresh samples of the trained circuit, and its exact outcomes if the run was exact."""

    problem: Problem
    samples: Outcomes
    exact: Outcomes | None

    @classmethod
    def measure(
        cls,
        problem: Problem,
        estimator: Estimator,
        params: NDArray,
        shots: int,
        is_exact: bool,
        rng: np.random.Generator,
    ) -> Evaluation:
        """Run the circuit; ``estimator`` scores ``problem.observables``."""
        exact = estimator.measure(params, None, rng) if is_exact else None
        return cls(problem, estimator.measure(params, shots, rng), exact)

    @property
    def _distribution(self) -> Outcomes:
        return self.exact if self.exact and self.exact.is_distribution else self.samples

    @property
    def values(self) -> NDArray:
        """[F_0, ..., F_M]."""
        return (self.exact or self.samples).values

    @property
    def errors(self) -> NDArray:
        """The standard errors of ``values``."""
        if self.exact is not None:
            return np.zeros(len(self.values))
        return _standard_error(self.samples.scores)

    @property
    def feasible_probability(self) -> float:
        """How often a sample meets every hard constraint."""
        return self._share(self.problem.observables.feasible(self._distribution.scores))

    def probability_of(self, sample: Sample) -> float:
        """How often a sample is as good as this one."""
        observables, scores = self.problem.observables, self._distribution.scores
        accepts = observables.feasible if sample.breaks_soft else observables.meets_all
        return self._share(accepts(scores) & (scores[0] <= sample.cost + observables.tolerances[0]))

    def _share(self, chosen: NDArray) -> float:
        weights = self._distribution.weights
        return float(weights[chosen].sum() / weights.sum())

    @property
    def simplex_point(self) -> NDArray | None:
        """The solution of a simplex LP."""
        if not isinstance(self.problem, SimplexLP):
            return None
        weights, bits = self._distribution.weights, self._distribution.bits
        if bits is not None:
            weights = np.bincount(bits_to_index(bits), weights, 2**self.problem.n_qubits)
        return self.problem.fold(weights)

    def reports(self, duals: NDArray, has_answer: bool) -> dict[str, ConstraintReport]:
        """Each constraint under the trained circuit."""
        observables = self.problem.observables
        scales, values, errors = row_scales(observables), self.values, self.errors
        misses = soft_misses(values[1:], observables, scales, self.exact is None)
        multipliers = multipliers_by_name(duals, observables)
        bodies, weights = self._bodies(), self._distribution.weights
        met, is_sampled = observables.conditions_met(bodies), self._distribution is self.samples
        hard_scores = self.samples.scores[1:] * observables.is_hard[:, None]
        least_infeasible = hard_scores[:, np.argmin(hard_scores.sum(axis=0))]
        reports: dict[str, ConstraintReport] = {}
        for m, row in enumerate(observables.rows, 1):
            share = self._share(np.logical_and.reduce(met[list(row.bodies)]))
            value, bound, error = share, row.bound, errors[m]
            if row.kind == "hard":
                satisfied = has_answer or not least_infeasible[m - 1]
                if len(row.bodies) == 1:
                    body = bodies[row.bodies[0]]
                    value, error = body @ weights, is_sampled * _standard_error(body)
                    (condition,) = self.problem.constraints[row.name].conditions
                    bound = min(condition.lower, condition.upper, key=lambda b: abs(b - value))
            else:
                satisfied = misses[m - 1] <= min(2 * error / scales[m], _MOST_EXCUSED)
                if row.kind == "average":
                    value = row.bound + row.sign * values[m]
            if (other := reports.get(row.name)) is not None:
                satisfied &= other.satisfied
                bound = min(other.bound, bound, key=lambda b: abs(b - value))
            reports[row.name] = ConstraintReport(
                row.kind,
                float(value),
                float(bound),
                float(multipliers[row.name]),
                bool(satisfied),
                share,
                float(error),
            )
        return reports

    def _bodies(self) -> NDArray:
        observables, bits = self.problem.observables, self._distribution.bits
        if bits is not None:
            return observables.bodies(bits)
        return tabulate(observables.bodies, len(observables.tolerances), observables.n_wires)


def _standard_error(samples: NDArray) -> NDArray:
    count = samples.shape[-1]
    if count < 2:
        return np.full(samples.shape[:-1], math.inf)
    return samples.std(axis=-1, ddof=1) / math.sqrt(count)
