"""From a stopped run to its result."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from numpy.typing import NDArray

from ...circuits.devices import device_name, is_noiseless
from ...circuits.estimator import Outcomes
from ...circuits.outages import back_off
from ...circuits.usage import Usage
from ...model import Problem
from ..methods.start import Sample, Start
from ..results.assembly import assemble
from ..results.evaluation import Evaluation
from ..results.exact_check import known_exactly
from ..results.history import to_history
from ..results.mixture import Mixture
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
        return run.result if status == Status.CONVERGED else run.result._with(status=status)
    try:
        evaluation = _evaluate(problem, job, run, _mixture(job, winner), store)
    except KeyboardInterrupt:
        return _unevaluated(problem, job, run, winner, Status.INTERRUPTED)
    if evaluation is None:
        status = status if status == Status.INTERRUPTED else Status.BUDGET
        return _unevaluated(problem, job, run, winner, status)
    result = _report(problem, job, run, winner, status, evaluation)
    run.least_infeasible = evaluation.samples.least_infeasible
    winner = winner._replace(samples=winner.samples + evaluation.samples.best)
    if (bits := _safe_sample(job, run, winner)) is not None and _is_outdone(job, result):
        with suppress(KeyboardInterrupt):
            held = _evaluate_held(problem, job, run, bits, store)
            # The first report is made again, to count what the second evaluation has cost.
            is_met = held is not None and held.is_met.all()
            status = result.status if is_met else status
            result = _report(problem, job, run, winner, status, held if is_met else evaluation)
    run.result = result
    return result


def best_so_far(problem: Problem, job: Job, run: Progress) -> Result:
    """The result of a run that an error has ended. It executes nothing."""
    if run.result is not None:
        return run.result._with(status=Status.INTERRUPTED)
    winner = _winner(job, run, [not start.outcome for start in run.starts])
    return _unevaluated(problem, job, run, winner, Status.INTERRUPTED)


def _winner(job: Job, run: Progress, is_cut_off: Sequence[bool]) -> Start:
    starts = [
        job.method.conclude(start) if cut_off or start.mixing else start
        for start, cut_off in zip(run.starts, is_cut_off, strict=True)
    ]
    return min(starts, key=lambda start: (start.candidate.rank, start.number))


def _mixture(job: Job, winner: Start) -> Mixture:
    _, params, _, weights = winner.candidate
    circuits = params.reshape(-1, *job.angles.shape).copy()
    return list(zip([1.0] if weights is None else weights.tolist(), circuits, strict=True))


def _samples(run: Progress, winner: Start) -> list[Sample]:
    # The winner's come first, so that among equals the answer is one that its circuit gives.
    return [sample for start in (winner, *run.starts) for sample in start.samples]


def _safe_sample(job: Job, run: Progress, winner: Start) -> NDArray | None:
    """The best sample that meets every constraint on its own, if a circuit may be set on it."""
    safe = [sample for sample in _samples(run, winner) if not sample.breaks_soft]
    # With no step taken, the user wants the given angles evaluated.
    if safe and job.may_hold_sample and any(start.state.count for start in run.starts):
        return min(safe, key=lambda sample: sample.cost).bits
    return None


def _is_outdone(job: Job, result: Result) -> bool:
    """Whether the circuit misses a constraint, or has ended worse than its own best sample."""
    if not result.feasible:
        return True
    is_paused = job.max_iterations < job.method.max_iterations and result.status != Status.CONVERGED
    if is_paused or result.status == Status.INTERRUPTED or not is_noiseless(job.device):
        return False
    assert result.objective is not None
    lead = job.observables.sign * (result.expected_objective - result.objective)
    return lead > 2 * result.standard_error + 1e-3 * job.observables.spreads[0]


def _evaluate_held(
    problem: Problem, job: Job, run: Progress, bits: NDArray, store: Checkpoint | None
) -> Evaluation | None:
    """Of the circuit that is set on ``bits``. On a noiseless device it need not run."""
    held = [(1.0, job.angles.exactly(bits).reshape(job.angles.shape))]
    if not is_noiseless(job.device):
        return _evaluate(problem, replace(job, most_circuits=1), run, held, store)
    outcomes = Outcomes.of_samples(problem.observables, bits[None])
    return Evaluation.exact(problem, held, [bits[None]], [outcomes])


def _unevaluated(
    problem: Problem, job: Job, run: Progress, winner: Start, status: Status
) -> Result:
    bits = _safe_sample(job, run, winner) if is_noiseless(job.device) else None
    held = None if bits is None else _evaluate_held(problem, job, run, bits, None)
    return _report(problem, job, run, winner, status, held)


def _report(
    problem: Problem,
    job: Job,
    run: Progress,
    winner: Start,
    status: Status,
    evaluation: Evaluation | None,
) -> Result:
    mixture = _mixture(job, winner) if evaluation is None else evaluation.mixture
    usage = run.in_steps + run.other_in_this_call
    return assemble(
        problem,
        status,
        _samples(run, winner),
        evaluation,
        winner.candidate.duals.copy(),
        params=mixture[0][1] if len(mixture) == 1 else None,
        mixture=mixture if job.is_mixture else None,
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
    problem: Problem, job: Job, run: Progress, mixture: Mixture, store: Checkpoint | None
) -> Evaluation | None:
    """None if earlier calls have left nothing of the budget."""

    def affordable_shots() -> int:
        return job.final_shots_within(job.budget.less(run.in_steps + run.other))

    circuits = [params for _, params in mixture]
    is_exact, retries = job.shots is None, Retries(job.retries)
    while shots := affordable_shots():
        estimator = job.device_estimator(problem.observables if is_exact else None)
        estimator.ledger.begin(retries.receipts)
        rng, failure = job.rng(FINAL), None
        if store is not None:
            store.reserve(run, None, job.final_usage(shots))
        try:
            draws = estimator.sample_each(circuits, shots, rng)
            exact = [estimator.measure(params, None, rng) for params in circuits if is_exact]
        except Exception as error:
            failure = Failure.of(error, estimator.ledger, Usage())
        finally:
            run.charge(estimator.ledger.usage)
            if store is not None:
                store.release(None)
        if failure is None and is_exact:
            return Evaluation.exact(problem, mixture, draws, exact)
        if failure is None:
            known = known_exactly(
                problem.observables, job.ansatz, mixture, is_noiseless(job.device)
            )
            return Evaluation.sampled(problem, mixture, draws, known)
        if not (retries.allow(failure) and affordable_shots()):
            raise failure.error
        back_off(retries.failures)
    return None
