"""From a stopped run to its result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from numpy.typing import NDArray

from ...circuits.devices import device_name, is_noiseless
from ...circuits.outages import back_off
from ...circuits.usage import Usage
from ...model import Problem
from ..methods.start import Start
from ..results.assembly import assemble
from ..results.evaluation import Evaluation
from ..results.exact_check import known_exactly
from ..results.history import to_history
from ..results.result import Result
from ..status import Status
from .checkpoint import Checkpoint
from .job import FINAL, Job
from .progress import Progress
from .retries import Failure, Retries


def close(
    problem: Problem, job: Job, run: Progress, reasons: Sequence[Status], store: Checkpoint | None
) -> Result:
    """Pick the best start, evaluate its circuit afresh, and report."""
    winner = _winner(job, run, [reason == Status.BUDGET for reason in reasons])
    status = next(
        (reason for reason in (Status.INTERRUPTED, Status.BUDGET) if reason in reasons),
        reasons[winner.number],
    )
    if run.result is not None:
        # No step was taken since it was paid for.
        return run.result if status == Status.CONVERGED else replace(run.result, status=status)
    try:
        evaluation = _evaluate(problem, job, run, _params(job, winner), store)
    except KeyboardInterrupt:
        return _report(problem, job, run, winner, Status.INTERRUPTED, None)
    if evaluation is None:
        status = status if status == Status.INTERRUPTED else Status.BUDGET
        return _report(problem, job, run, winner, status, None)
    run.result = _report(problem, job, run, winner, status, evaluation)
    run.least_infeasible = evaluation.samples.least_infeasible
    return run.result


def best_so_far(problem: Problem, job: Job, run: Progress) -> Result:
    """The result of a run that an error has ended. It executes nothing."""
    if run.result is not None:
        return replace(run.result, status=Status.INTERRUPTED)
    winner = _winner(job, run, [not start.outcome for start in run.starts])
    return _report(problem, job, run, winner, Status.INTERRUPTED, None)


def _winner(job: Job, run: Progress, is_cut_off: Sequence[bool]) -> Start:
    starts = [
        job.method.conclude(start) if cut_off else start
        for start, cut_off in zip(run.starts, is_cut_off, strict=True)
    ]
    return min(starts, key=lambda start: (start.candidate.rank, start.number))


def _params(job: Job, winner: Start) -> NDArray:
    return winner.candidate.params.reshape(job.angles.shape).copy()


def _report(
    problem: Problem,
    job: Job,
    run: Progress,
    winner: Start,
    status: Status,
    evaluation: Evaluation | None,
) -> Result:
    # The winner's come first, so that among equals the answer is one that its circuit gives.
    samples = [s for start in (winner, *run.starts) for s in start.samples]
    usage = run.in_steps + run.other_in_this_call
    return assemble(
        problem,
        status,
        samples,
        evaluation,
        winner.candidate.duals.copy(),
        params=_params(job, winner),
        histories=[to_history(run.records_of(start), job.observables) for start in run.starts],
        best_start=winner.number,
        n_jobs=usage.jobs,
        n_circuits=usage.circuits,
        n_shots=usage.shots,
        device=device_name(job.device),
        optimizer=job.optimizer_name,
        method=job.method.name,
        gradient=job.gradient,
        seed=job.entropy,
        ansatz=job.ansatz,
    )


def _evaluate(
    problem: Problem, job: Job, run: Progress, params: NDArray, store: Checkpoint | None
) -> Evaluation | None:
    """None if earlier calls have left nothing of the budget."""

    def affordable_shots() -> int:
        return job.final_shots_within(job.budget.less(run.in_steps + run.other))

    is_exact, retries = job.shots is None, Retries(job.retries)
    while shots := affordable_shots():
        estimator = job.device_estimator(problem.observables if is_exact else None)
        estimator.ledger.begin(retries.receipts)
        rng, failure = job.rng(FINAL), None
        if store is not None:
            store.reserve(run, None, job.final_usage(shots))
        try:
            bits = estimator.sample(params, shots, rng)
            exact = estimator.measure(params, None, rng) if is_exact else None
        except Exception as error:
            failure = Failure.of(error, estimator.ledger, Usage())
        finally:
            run.charge(estimator.ledger.usage)
            if store is not None:
                store.release(None)
        if failure is None and exact is not None:
            return Evaluation.exact(problem, bits, exact)
        if failure is None:
            known = known_exactly(problem.observables, job.ansatz, params, is_noiseless(job.device))
            return Evaluation.sampled(problem, bits, known)
        if not (retries.allow(failure) and affordable_shots()):
            raise failure.error
        back_off(retries.failures)
    return None
