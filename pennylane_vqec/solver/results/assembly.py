"""A result from a run's best samples and the final evaluation of its circuit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...methods.start import MOST_SAMPLES, Sample, rescored
from ...model import Problem
from ...model.simplex import SimplexLP
from ...run.history import multipliers_by_name
from ...run.result import ConstraintReport
from ...run.status import Status
from .evaluation import Evaluation
from .result import Result, Solution


def assemble(
    problem: Problem,
    status: Status,
    samples: Sequence[Sample],
    evaluation: Evaluation | None,
    duals: NDArray,
    **facts: Any,
) -> Result:
    """``facts`` are the fields of ``Result`` that neither the samples nor the evaluation decide."""
    drawn = [*samples, *(evaluation.samples.best if evaluation else ())]
    ranked = rescored([sample.bits for sample in drawn], problem.observables)
    best = ranked[0] if ranked else None
    measured = evaluation.figures(best, duals) if evaluation else _unmeasured(problem, best, duals)
    reports: dict[str, ConstraintReport] = measured["constraints"]
    violated = [name for name, report in reports.items() if not report.satisfied]
    if violated and best is not None and best.breaks_soft:
        best, measured["probability"] = None, 0.0
    if status == Status.CONVERGED and (violated or best is None):
        status = Status.ITERATION_LIMIT
    solutions = [] if best is None else _solutions(problem, ranked)
    answer = vars(solutions[0]) if solutions else {part.name: None for part in fields(Solution)}
    if isinstance(problem, SimplexLP):
        answer = answer | {"objective": measured["expected_objective"] if evaluation else None}
    return Result(
        status=status,
        feasible=best is not None and not violated,
        sense=problem.sense,
        solutions=solutions,
        duals=duals,
        n_qubits=problem.n_qubits,
        continuous_by=continuous.method if (continuous := problem.observables.continuous) else None,
        **answer,
        **measured,
        **facts,
    )


def to_solution(problem: Problem, bits: NDArray) -> Solution:
    """A sample in the user's sense and names."""
    own = np.asarray(bits[: problem.n_qubits])
    return Solution(problem.evaluate(own), problem.decode(own), "".join(map(str, own.tolist())))


def _solutions(problem: Problem, ranked: Sequence[Sample]) -> list[Solution]:
    solutions: list[Solution] = []
    for sample in ranked:
        if len(solutions) == MOST_SAMPLES or sample.breaks_soft != ranked[0].breaks_soft:
            break
        solution = to_solution(problem, sample.bits)
        # Several bit patterns can stand for one value of an integer.
        if all(solution.assignment != other.assignment for other in solutions):
            solutions.append(solution)
    return solutions


def _unmeasured(problem: Problem, best: Sample | None, duals: NDArray) -> dict[str, Any]:
    """Without a final evaluation nothing is claimed about the circuit."""
    nan, multipliers = math.nan, multipliers_by_name(duals, problem.observables)
    reports = {}
    for row in problem.observables.rows:
        satisfied, multiplier = row.kind == "hard" and best is not None, multipliers[row.name]
        reports[row.name] = ConstraintReport(row.kind, nan, nan, multiplier, satisfied, nan, nan)
    unknown = "probability", "feasible_probability", "expected_objective", "standard_error"
    return dict.fromkeys(unknown, nan) | {"constraints": reports, "distribution": None}
