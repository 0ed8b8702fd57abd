"""From a stopped run to its result.

A circuit that misses a constraint is set on the best sample that meets them all. On a noiseless
simulator, that also replaces a circuit that has trained to the end and is worse on average. With a
user's ansatz, or on a device that may be noisy, the new circuit gets an evaluation of its own,
which the budget holds back unless it is under four evaluations. The trained circuit stays if that
one fails too: noise can break any constraint, and no shots rule out a huge outlier.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

from ..circuits.devices import device_name, is_noiseless
from ..circuits.wire_labels import LabelledAnsatz
from ..model import Problem
from ..runtime.caps import cap_reached
from ..runtime.checkpoint import Checkpoint
from ..runtime.history import to_history
from ..runtime.scheduler import Scheduler
from ..runtime.status import Status
from .classical_help import LP, SET_ON_BEST_SAMPLE, in_order
from .evaluate import evaluate, without_running
from .methods.start import Sample, Start
from .results.assembly import assemble
from .results.evaluation import Evaluation
from .results.mixture import Mixture
from .results.result import Result
from .run import ProblemProgress, ProblemRun

# A circuit set on the best sample replaces the trained one if that sample beats the trained mean by
# two standard errors plus this share of the cost's standard deviation over uniform bits.
_LEAST_LEAD = 1e-3


def close(
    problem: Problem,
    run: ProblemRun,
    progress: ProblemProgress,
    reasons: Sequence[Status],
    store: Checkpoint | None,
    may_send: bool,
) -> Result:
    """Pick the best start, evaluate its circuit afresh if ``may_send``, and report."""
    winner = _winner(run, progress, [reason == Status.BUDGET for reason in reasons])
    status = next(
        (reason for reason in (Status.INTERRUPTED, Status.BUDGET) if reason in reasons),
        reasons[winner.number],
    )
    if progress.result is not None:
        # No step was taken since the stored result was evaluated, so it still holds.
        return (
            progress.result if status == Status.CONVERGED else progress.result._with(status=status)
        )
    if not may_send:
        return _unevaluated(problem, run, progress, winner, status)
    try:
        evaluation = evaluate(problem, run, progress, _mixture(run, winner), store)
    except KeyboardInterrupt:
        return _unevaluated(problem, run, progress, winner, Status.INTERRUPTED)
    if evaluation is None:
        status = status if status == Status.INTERRUPTED else Status.BUDGET
        return _unevaluated(problem, run, progress, winner, status)
    progress.result = _report(problem, run, progress, winner, status, evaluation)
    progress.least_infeasible = evaluation.samples.least_infeasible
    if not run.may_hold_sample:
        return progress.result
    winner = winner._replace(samples=winner.samples + evaluation.samples.best)
    if (safe := _safe_circuit(run, progress, winner)) and _is_outdone(run, progress.result):
        is_set = False
        with suppress(KeyboardInterrupt):
            other = without_running(problem, run, safe) or evaluate(
                problem, run, progress, safe, store
            )
            if other and other.is_met.all():
                evaluation, is_set = other, True
        progress.result = _report(
            problem, run, progress, winner, progress.result.status, evaluation, is_set
        )
    return progress.result


def with_cap(result: Result, scheduler: Scheduler) -> Result:
    """The result with the name of the limit that ended the run, if one did."""
    run = scheduler.run
    assert isinstance(run, ProblemRun)
    if result.status != Status.BUDGET:
        return result
    smallest = run.final_usage(max(1, run.runner.shot_limits.least))
    return result._with(cap=cap_reached(scheduler, smallest))


def best_so_far(problem: Problem, run: ProblemRun, progress: ProblemProgress) -> Result:
    """The result of a run that an error has ended. It executes nothing."""
    if progress.result is not None:
        return progress.result._with(status=Status.INTERRUPTED)
    winner = _winner(run, progress, [not start.outcome for start in progress.starts])
    return _unevaluated(problem, run, progress, winner, Status.INTERRUPTED)


def _winner(run: ProblemRun, progress: ProblemProgress, is_cut_off: Sequence[bool]) -> Start:
    starts = [
        run.method.conclude(start) if cut_off or start.mixing else start
        for start, cut_off in zip(progress.starts, is_cut_off, strict=True)
    ]
    return min(starts, key=lambda start: (start.candidate.rank, start.number))


def _mixture(run: ProblemRun, winner: Start) -> Mixture:
    params, weights = winner.candidate.params, winner.candidate.weights
    if run.reduction is not None:
        # The omitted wires get fixed values, which are right for only one string of the others.
        best = winner.best
        params = run.angles.holding(best.bits if best else run.angles.nearest_bits(params))
    circuits = params.reshape(-1, *run.angles.shape).copy()
    return list(zip([1.0] if weights is None else weights.tolist(), circuits, strict=True))


def _samples(progress: ProblemProgress, winner: Start) -> list[Sample]:
    # The winner's come first, so that among equals the answer is one that its circuit gives.
    return [sample for start in (winner, *progress.starts) for sample in start.samples]


def _safe_circuit(run: ProblemRun, progress: ProblemProgress, winner: Start) -> Mixture | None:
    """The circuit set on the best sample that meets every constraint on its own, if any."""
    safe = [sample for sample in _samples(progress, winner) if not sample.breaks_soft]
    # With no step taken, the user wants the given angles evaluated.
    if safe and run.may_hold_sample and any(start.state.count for start in progress.starts):
        bits = min(safe, key=lambda sample: sample.cost).bits
        return [(1.0, run.angles.exactly(bits).reshape(run.angles.shape))]
    return None


def _is_outdone(run: ProblemRun, result: Result) -> bool:
    """Whether the trained circuit misses a constraint, or ended worse than the best sample."""
    if not result.feasible:
        return True
    is_paused = run.max_iterations < run.method.max_iterations and result.status != Status.CONVERGED
    if is_paused or result.status == Status.INTERRUPTED or not is_noiseless(run.device):
        return False
    lead = run.observables.sign * (result.expected_objective - result.solutions[0].objective)
    return lead > 2 * result.standard_error + _LEAST_LEAD * run.observables.spreads[0]


def _unevaluated(
    problem: Problem, run: ProblemRun, progress: ProblemProgress, winner: Start, status: Status
) -> Result:
    """A result with no final evaluation. It can still be feasible through ``without_running``."""
    choices = (
        [_mixture(run, winner), _safe_circuit(run, progress, winner)] if run.may_hold_sample else []
    )
    known = (without_running(problem, run, mixture) for mixture in choices if mixture)
    evaluation = next((each for each in known if each and each.is_met.all()), None)
    return _report(problem, run, progress, winner, status, evaluation, evaluation is not None)


def _report(
    problem: Problem,
    run: ProblemRun,
    progress: ProblemProgress,
    winner: Start,
    status: Status,
    evaluation: Evaluation | None,
    is_set_on_sample: bool = False,
) -> Result:
    helpers = set(progress.classical_help)
    if is_set_on_sample or winner.candidate.is_from_sample or run.reduction is not None:
        helpers.add(SET_ON_BEST_SAMPLE)
    if problem.observables.lp:
        helpers.add(LP)
    mixture = [(weight, run.on_all_wires(params)) for weight, params in _mixture(run, winner)]
    mixture = mixture if evaluation is None else evaluation.mixture
    samples = _samples(progress, winner)
    if run.reduction is not None:
        samples = [sample._replace(bits=run.reduction.complete(sample.bits)) for sample in samples]
    usage = progress.sent
    ansatz, params = run.reported(mixture[0][1])
    mixture = [(mixture[0][0], params), *mixture[1:]]
    return assemble(
        problem,
        status,
        samples,
        evaluation,
        winner.candidate.duals.copy(),
        params=params if len(mixture) == 1 else None,
        mixture=mixture if run.is_mixture else None,
        histories=[
            to_history(progress.records_of(start), run.observables) for start in progress.starts
        ],
        best_start=winner.number,
        n_jobs=usage.jobs,
        n_circuits=usage.circuits,
        n_shots=usage.shots,
        device=device_name(run.device),
        optimizer=run.optimizer_name,
        method=run.method.name,
        method_reason=run.reason,
        classical_help=in_order(helpers),
        gradient=run.gradient_taken,
        seed=run.entropy,
        ansatz=ansatz,
        wires=run.ansatz.labels if isinstance(run.ansatz, LabelledAnsatz) else None,
        n_searched_qubits=min(problem.n_qubits, run.observables.n_wires),
    )
