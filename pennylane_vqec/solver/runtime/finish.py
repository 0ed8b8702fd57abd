"""From a stopped run to its result."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from ...circuits.devices import device_name
from ...model import Problem
from ..methods.start import Sample, best_sample
from ..results.evaluation import Evaluation
from ..results.history import multipliers_by_name, to_history
from ..results.result import ConstraintReport, Result
from ..status import Status
from .job import FINAL, Job
from .progress import Progress


def close(problem: Problem, job: Job, run: Progress, reasons: Sequence[Status]) -> Result:
    """Pick the best start, evaluate its circuit afresh, and report."""
    winner = min(run.starts, key=lambda start: (start.candidate.merit, start.number))
    _, flat, duals = winner.candidate
    params = flat.reshape(job.angles.shape).copy()
    status = next(
        (reason for reason in (Status.INTERRUPTED, Status.BUDGET) if reason in reasons),
        reasons[winner.number],
    )
    if run.result is not None:
        # No step was taken since it was paid for.
        return run.result if status == Status.CONVERGED else replace(run.result, status=status)
    found = [start.best for start in run.starts if start.best is not None]
    best = min(found, key=lambda sample: sample.rank, default=None)
    n_circuits, n_shots = run.step_circuits, run.step_shots
    evaluation = None
    try:
        shots = min(job.final_shots, (job.max_shots or math.inf) - n_shots - run.other_shots)
        if shots > 0:
            circuits = 2 if job.shots is None else 1
            n_circuits, n_shots = n_circuits + circuits, n_shots + int(shots)
            run.other_circuits += circuits
            run.other_shots += int(shots)
            estimator, rng = job.estimator(problem.observables), job.rng(FINAL)
            evaluation = Evaluation.measure(
                problem, estimator, params, int(shots), job.shots is None, rng
            )
            best = best_sample(best, evaluation.samples, problem.observables)
    except KeyboardInterrupt:
        status = Status.INTERRUPTED
    measured = (
        _measured(evaluation, best, duals) if evaluation else _unmeasured(problem, best, duals)
    )
    reports: dict[str, ConstraintReport] = measured["constraints"]
    violated = [name for name, report in reports.items() if not report.satisfied]
    if violated and best is not None and best.breaks_soft:
        best, measured["probability"] = None, 0.0
    if status == Status.CONVERGED and (violated or best is None):
        status = Status.ITERATION_LIMIT
    bits = None if best is None else best.bits[: problem.n_qubits]
    result = Result(
        status=status,
        feasible=best is not None and not violated,
        sense=problem.sense,
        assignment=None if bits is None else problem.decode(bits),
        bitstring=None if bits is None else "".join(map(str, bits)),
        objective=None if bits is None else problem.evaluate(bits),
        violated=sorted(violated, key=lambda name: reports[name].probability),
        params=params,
        duals=duals.copy(),
        histories=[to_history(run.records_of(start), job.observables) for start in run.starts],
        best_start=winner.number,
        n_qubits=problem.n_qubits,
        n_circuits=n_circuits,
        n_shots=n_shots,
        device=device_name(job.device),
        optimizer=job.method_name,
        seed=job.entropy,
        ansatz=job.ansatz,
        **measured,
    )
    run.result = result if evaluation else None
    return result


def _measured(evaluation: Evaluation, best: Sample | None, duals: NDArray) -> dict[str, Any]:
    return {
        "probability": 0.0 if best is None else evaluation.probability_of(best),
        "feasible_probability": evaluation.feasible_probability,
        "expected_objective": evaluation.problem.observables.sign * float(evaluation.values[0]),
        "standard_error": float(evaluation.errors[0]),
        "constraints": evaluation.reports(duals, has_answer=best is not None),
        "distribution": evaluation.simplex_point,
    }


def _unmeasured(problem: Problem, best: Sample | None, duals: NDArray) -> dict[str, Any]:
    """Without a final evaluation nothing is claimed about the circuit."""
    nan, multipliers = math.nan, multipliers_by_name(duals, problem.observables)
    reports = {}
    for row in problem.observables.rows:
        satisfied, multiplier = row.kind == "hard" and best is not None, multipliers[row.name]
        reports[row.name] = ConstraintReport(row.kind, nan, nan, multiplier, satisfied, nan, nan)
    unknown = "probability", "feasible_probability", "expected_objective", "standard_error"
    return dict.fromkeys(unknown, nan) | {"constraints": reports, "distribution": None}
