"""From a stopped run to its result."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

from ...circuits.devices import device_name, is_noiseless
from ...circuits.wire_labels import LabelledAnsatz
from ...model import Problem
from ..methods.start import Sample, Start
from ..results.assembly import assemble
from ..results.evaluation import Evaluation
from ..results.history import to_history
from ..results.mixture import Mixture
from ..results.result import Result
from ..status import Status
from .checkpoint import Checkpoint
from .evaluate import evaluate, without_running
from .job import Job
from .progress import Progress

# A circuit set on the best sample replaces the trained one if that sample beats the trained mean by
# two standard errors plus this share of the cost's standard deviation over uniform bits.
_LEAST_LEAD = 1e-3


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
        # No step was taken since the stored result was evaluated, so it still holds.
        return run.result if status == Status.CONVERGED else run.result._with(status=status)
    try:
        evaluation = evaluate(problem, job, run, _mixture(job, winner), store)
    except KeyboardInterrupt:
        return _unevaluated(problem, job, run, winner, Status.INTERRUPTED)
    if evaluation is None:
        status = status if status == Status.INTERRUPTED else Status.BUDGET
        return _unevaluated(problem, job, run, winner, status)
    run.result = _report(problem, job, run, winner, status, evaluation)
    run.least_infeasible = evaluation.samples.least_infeasible
    if not job.may_hold_sample:
        return run.result
    winner = winner._replace(samples=winner.samples + evaluation.samples.best)
    if (safe := _safe_circuit(job, run, winner)) and _is_outdone(job, run.result):
        with suppress(KeyboardInterrupt):
            other = without_running(problem, job, safe) or evaluate(problem, job, run, safe, store)
            evaluation = other if other and other.is_met.all() else evaluation
        run.result = _report(problem, job, run, winner, run.result.status, evaluation)
    return run.result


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
    if job.reduction is not None:
        # The omitted wires get fixed values, which are right for only one string of the others.
        best = winner.best
        params = job.angles.holding(best.bits if best else job.angles.nearest_bits(params))
    circuits = params.reshape(-1, *job.angles.shape).copy()
    return list(zip([1.0] if weights is None else weights.tolist(), circuits, strict=True))


def _samples(run: Progress, winner: Start) -> list[Sample]:
    # The winner's come first, so that among equals the answer is one that its circuit gives.
    return [sample for start in (winner, *run.starts) for sample in start.samples]


def _safe_circuit(job: Job, run: Progress, winner: Start) -> Mixture | None:
    """The circuit set on the best sample that meets every constraint on its own, if any."""
    safe = [sample for sample in _samples(run, winner) if not sample.breaks_soft]
    # With no step taken, the user wants the given angles evaluated.
    if safe and job.may_hold_sample and any(start.state.count for start in run.starts):
        bits = min(safe, key=lambda sample: sample.cost).bits
        return [(1.0, job.angles.exactly(bits).reshape(job.angles.shape))]
    return None


def _is_outdone(job: Job, result: Result) -> bool:
    """Whether the trained circuit misses a constraint, or ended worse than the best sample."""
    if not result.feasible:
        return True
    is_paused = job.max_iterations < job.method.max_iterations and result.status != Status.CONVERGED
    if is_paused or result.status == Status.INTERRUPTED or not is_noiseless(job.device):
        return False
    assert result.objective is not None
    lead = job.observables.sign * (result.expected_objective - result.objective)
    return lead > 2 * result.standard_error + _LEAST_LEAD * job.observables.spreads[0]


def _unevaluated(
    problem: Problem, job: Job, run: Progress, winner: Start, status: Status
) -> Result:
    """A result with no final evaluation. It can still be feasible through ``without_running``."""
    choices = (
        [_mixture(job, winner), _safe_circuit(job, run, winner)] if job.may_hold_sample else []
    )
    known = (without_running(problem, job, mixture) for mixture in choices if mixture)
    evaluation = next((each for each in known if each and each.is_met.all()), None)
    return _report(problem, job, run, winner, status, evaluation)


def _report(
    problem: Problem,
    job: Job,
    run: Progress,
    winner: Start,
    status: Status,
    evaluation: Evaluation | None,
) -> Result:
    mixture = [(weight, job.on_all_wires(params)) for weight, params in _mixture(job, winner)]
    mixture = mixture if evaluation is None else evaluation.mixture
    samples = _samples(run, winner)
    if job.reduction is not None:
        samples = [sample._replace(bits=job.reduction.complete(sample.bits)) for sample in samples]
    usage = run.in_steps + run.other_in_this_call
    return assemble(
        problem,
        status,
        samples,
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
        ansatz=job.own_ansatz,
        wires=job.ansatz.labels if isinstance(job.ansatz, LabelledAnsatz) else None,
        n_searched_qubits=min(problem.n_qubits, job.observables.n_wires),
    )
