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

from ..ansatz.wire_labels import LabelledAnsatz
from ..backend.devices import device_name, is_noiseless
from ..methods.interface import LP, SET_ON_BEST_SAMPLE, in_order
from ..methods.start import Sample, Start
from ..model import Problem
from ..run.caps import cap_reached
from ..run.history import to_history
from ..run.scheduler import Scheduler
from ..run.status import Status
from .evaluate import evaluate, without_running
from .results.assembly import assemble
from .results.evaluation import Evaluation
from .results.mixture import Mixture
from .results.result import Result
from .run import ProblemProgress, ProblemRun

# A circuit set on the best sample replaces the trained one if that sample beats the trained mean by
# two standard errors plus this share of the cost's standard deviation over uniform bits.
_LEAST_LEAD = 1e-3


class Ending:
    """Makes the result of the run that ``scheduler`` takes on ``problem``."""

    def __init__(self, problem: Problem, scheduler: Scheduler) -> None:
        run, progress = scheduler.run, scheduler.progress
        assert isinstance(run, ProblemRun) and isinstance(progress, ProblemProgress)
        self._problem, self._scheduler, self._run, self._done = problem, scheduler, run, progress

    def close(self, reasons: Sequence[Status]) -> Result:
        """Pick the best start, evaluate its circuit afresh if any may be sent, and report."""
        problem, run, done, scheduler = self._problem, self._run, self._done, self._scheduler
        winner = self._winner([reason == Status.BUDGET for reason in reasons])
        status = next(
            (reason for reason in (Status.INTERRUPTED, Status.BUDGET) if reason in reasons),
            reasons[winner.number],
        )
        if done.result is not None:
            # No step was taken since the stored result was evaluated, so it still holds.
            return done.result if status == Status.CONVERGED else done.result._with(status=status)
        if not scheduler.may_send:
            return self._unevaluated(winner, status)
        try:
            evaluation = evaluate(problem, run, _mixture(run, winner), scheduler)
        except KeyboardInterrupt:
            return self._unevaluated(winner, Status.INTERRUPTED)
        if evaluation is None:
            status = status if status == Status.INTERRUPTED else Status.BUDGET
            return self._unevaluated(winner, status)
        done.result = self._report(winner, status, evaluation)
        done.least_infeasible = evaluation.samples.least_infeasible
        winner = winner._replace(samples=winner.samples + evaluation.samples.best)
        if (safe := self._safe_circuit(winner)) and _is_outdone(run, done.result):
            is_set = False
            with suppress(KeyboardInterrupt):
                other = without_running(problem, run, safe)
                other = other or evaluate(problem, run, safe, scheduler)
                if other and other.is_met.all():
                    evaluation, is_set = other, True
            done.result = self._report(winner, done.result.status, evaluation, is_set)
        return done.result

    def with_cap(self, result: Result) -> Result:
        """The result with the name of the limit that ended the run, if one did."""
        if result.status != Status.BUDGET:
            return result
        smallest = self._run.final_usage(max(1, self._run.runner.shot_limits.least))
        return result._with(cap=cap_reached(self._scheduler, smallest))

    def best_so_far(self) -> Result:
        """The result of a run that an error has ended. It executes nothing."""
        if self._done.result is not None:
            return self._done.result._with(status=Status.INTERRUPTED)
        winner = self._winner([not start.outcome for start in self._done.starts])
        return self._unevaluated(winner, Status.INTERRUPTED)

    def _winner(self, is_cut_off: Sequence[bool]) -> Start:
        starts = [
            self._run.method.conclude(start) if cut_off or start.mixing else start
            for start, cut_off in zip(self._done.starts, is_cut_off, strict=True)
        ]
        return min(starts, key=lambda start: (start.candidate.rank, start.number))

    def _samples(self, winner: Start) -> list[Sample]:
        # The winner's come first, so that among equals the answer is one that its circuit gives.
        return [sample for start in (winner, *self._done.starts) for sample in start.samples]

    def _safe_circuit(self, winner: Start) -> Mixture | None:
        """The circuit set on the best sample that meets every constraint on its own, if any."""
        safe = [sample for sample in self._samples(winner) if not sample.breaks_soft]
        # With no step taken, the user wants the given angles evaluated.
        if safe and self._run.may_hold_sample and any(s.state.count for s in self._done.starts):
            bits = min(safe, key=lambda sample: sample.cost).bits
            return [(1.0, self._run.angles.exactly(bits).reshape(self._run.angles.shape))]
        return None

    def _unevaluated(self, winner: Start, status: Status) -> Result:
        """A result with no final evaluation. ``without_running`` can still show it feasible."""
        run = self._run
        choices = [_mixture(run, winner), self._safe_circuit(winner)] if run.may_hold_sample else []
        known = (without_running(self._problem, run, mixture) for mixture in choices if mixture)
        evaluation = next((each for each in known if each and each.is_met.all()), None)
        return self._report(winner, status, evaluation, evaluation is not None)

    def _report(
        self, winner: Start, status: Status, evaluation: Evaluation | None, is_set: bool = False
    ) -> Result:
        problem, run, done = self._problem, self._run, self._done
        helpers = set(done.classical_help)
        if is_set or winner.candidate.is_from_sample or run.reduction is not None:
            helpers.add(SET_ON_BEST_SAMPLE)
        if problem.observables.lp:
            helpers.add(LP)
        mixture = [(weight, run.on_all_wires(params)) for weight, params in _mixture(run, winner)]
        mixture = mixture if evaluation is None else evaluation.mixture
        samples = self._samples(winner)
        if run.reduction is not None:
            samples = [each._replace(bits=run.reduction.complete(each.bits)) for each in samples]
        usage = done.sent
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
            histories=[to_history(done.records_of(each), run.observables) for each in done.starts],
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


def _mixture(run: ProblemRun, winner: Start) -> Mixture:
    params, weights = winner.candidate.params, winner.candidate.weights
    if run.reduction is not None:
        # The omitted wires get fixed values, which are right for only one string of the others.
        best = winner.best
        params = run.angles.holding(best.bits if best else run.angles.nearest_bits(params))
    circuits = params.reshape(-1, *run.angles.shape).copy()
    return list(zip([1.0] if weights is None else weights.tolist(), circuits, strict=True))


def _is_outdone(run: ProblemRun, result: Result) -> bool:
    """Whether the trained circuit misses a constraint, or ended worse than the best sample."""
    if not result.feasible:
        return True
    is_paused = run.max_iterations < run.method.max_iterations and result.status != Status.CONVERGED
    if is_paused or result.status == Status.INTERRUPTED or not is_noiseless(run.device):
        return False
    lead = run.observables.sign * (result.expected_objective - result.solutions[0].objective)
    return lead > 2 * result.standard_error + _LEAST_LEAD * run.observables.spreads[0]
