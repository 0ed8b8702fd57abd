"""From a stopped run to its result."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from numpy.typing import NDArray

from ...circuits.devices import device_name, is_noiseless
from ...model import Problem
from ..results.assembly import assemble
from ..results.evaluation import Evaluation
from ..results.exact_check import known_exactly
from ..results.history import to_history
from ..results.result import Result
from ..status import Status
from .job import FINAL, Job
from .progress import Progress


def close(problem: Problem, job: Job, run: Progress, reasons: Sequence[Status]) -> Result:
    """Pick the best start, evaluate its circuit afresh, and report."""
    starts = [
        job.method.conclude(start) if reason == Status.BUDGET else start
        for start, reason in zip(run.starts, reasons, strict=True)
    ]
    winner = min(starts, key=lambda start: (start.candidate.rank, start.number))
    _, flat, duals = winner.candidate
    params = flat.reshape(job.angles.shape).copy()
    status = next(
        (reason for reason in (Status.INTERRUPTED, Status.BUDGET) if reason in reasons),
        reasons[winner.number],
    )
    if run.result is not None:
        # No step was taken since it was paid for.
        return run.result if status == Status.CONVERGED else replace(run.result, status=status)
    n_circuits, n_shots = run.step_circuits, run.step_shots
    evaluation = None
    try:
        shots = min(job.final_shots, (job.max_shots or math.inf) - n_shots - run.other_shots)
        if shots > 0:
            circuits = 2 if job.shots is None else 1
            n_circuits, n_shots = n_circuits + circuits, n_shots + int(shots)
            run.other_circuits += circuits
            run.other_shots += int(shots)
            evaluation = _evaluate(problem, job, params, int(shots))
    except KeyboardInterrupt:
        status = Status.INTERRUPTED
    # The winner's come first, so that among equals the answer is one that its circuit gives.
    samples = [s for start in (winner, *run.starts) for s in start.samples]
    result = assemble(
        problem,
        status,
        samples,
        evaluation,
        duals.copy(),
        params=params,
        histories=[to_history(run.records_of(start), job.observables) for start in run.starts],
        best_start=winner.number,
        n_circuits=n_circuits,
        n_shots=n_shots,
        device=device_name(job.device),
        optimizer=job.optimizer_name,
        method=job.method.name,
        gradient=job.gradient,
        seed=job.entropy,
        ansatz=job.ansatz,
    )
    if evaluation is not None:
        run.result, run.least_infeasible = result, evaluation.samples.least_infeasible
    return result


def _evaluate(problem: Problem, job: Job, params: NDArray, shots: int) -> Evaluation:
    rng = job.rng(FINAL)
    bits = job.device_estimator(None).sample(params, shots, rng)
    if job.shots is None:
        exact = job.device_estimator(problem.observables).measure(params, None, rng)
        return Evaluation.exact(problem, bits, exact)
    known = known_exactly(problem.observables, job.ansatz, params, is_noiseless(job.device))
    return Evaluation.sampled(problem, bits, known)
