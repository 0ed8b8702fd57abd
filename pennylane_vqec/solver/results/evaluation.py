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
from ..methods.start import Sample
from .exact_check import Known
from .history import multipliers_by_name
from .result import ConstraintReport
from .tally import Tally, tally_samples, tally_table
from .verdicts import Verdicts

# A sampled mean is misleading if it lies this many standard errors from the true one.
_MOST_ERRORS = 4


@dataclass(frozen=True)
class Evaluation:
    """Fresh samples of the trained circuit, and its exact outcomes if the run was exact.

    Attributes:
        distribution: the exact table where the figures come from one, and else the samples.
        values, errors: [F_0, ..., F_M] and their standard errors.
        is_met: whether each row holds as an average or chance constraint.
    """

    problem: Problem
    bits: NDArray
    samples: Tally
    distribution: Tally
    values: NDArray
    errors: NDArray
    is_met: NDArray

    @classmethod
    def exact(cls, problem: Problem, bits: NDArray, exact: Outcomes) -> Evaluation:
        """Of an exact run. ``exact`` was scored by ``problem.observables``."""
        observables, values = problem.observables, exact.values
        distribution = samples = tally_samples(observables, bits)
        if exact.is_distribution:
            distribution = tally_table(observables, exact.weights)
        verdicts = Verdicts(observables)
        is_met = verdicts.are_met(values, None)
        is_met &= verdicts.hold_when_feasible(distribution, distribution is samples)
        return cls(problem, bits, samples, distribution, values, np.zeros(len(values)), is_met)

    @classmethod
    def sampled(cls, problem: Problem, bits: NDArray, known: Known) -> Evaluation:
        """Of a run with shots. What is ``known`` replaces the figures that would mislead."""
        observables = problem.observables
        distribution = samples = tally_samples(observables, bits)
        values, sizes = samples.scores.means, samples.sizes[1:]
        errors = _standard_errors(samples.scores.variances, len(bits))
        is_known = ~np.isnan(known.values)
        truth = np.where(is_known, known.values, values)
        verdicts = Verdicts(observables)
        is_met = verdicts.are_met(truth + ~is_known * verdicts.unseen(len(bits)), sizes)
        misleads = _are_apart(values, errors, truth)
        misleads[1:] |= is_known[1:] & (is_met != verdicts.are_met(values, sizes))
        finest = samples
        if known.probabilities is not None:
            finest = tally_table(observables, known.probabilities)
            body_errors = _standard_errors(samples.bodies.variances, len(bits))
            are_apart = _are_apart(samples.bodies.means, body_errors, finest.bodies.means)
            if misleads.any() or are_apart.any():
                distribution, misleads = finest, is_known
        is_met &= verdicts.hold_when_feasible(finest, finest is samples)
        values, errors = np.where(misleads, truth, values), np.where(misleads, 0.0, errors)
        return cls(problem, bits, samples, distribution, values, errors, is_met)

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
        satisfied = np.where(observables.is_hard, satisfied, self.is_met)
        body_errors = np.zeros(len(tally.bodies.means))
        if tally is self.samples:
            body_errors = _standard_errors(tally.bodies.variances, len(self.bits))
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


def _standard_errors(variances: NDArray, shots: int) -> NDArray:
    return np.sqrt(variances / (shots - 1)) if shots > 1 else np.full(len(variances), math.inf)


def _are_apart(means: NDArray, errors: NDArray, truth: NDArray) -> NDArray:
    return np.abs(means - truth) > _MOST_ERRORS * errors + 1e-12 * np.abs(truth)
