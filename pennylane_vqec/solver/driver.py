"""From a stopped run of ``solve`` to its result.

The final evaluation usually takes 1,000 shots. A sampled run with average or chance constraints
takes 10,000, and on a local simulator 40,000 if only shots can show that a chance holds. An LP
lowers the number, down to 100. It is at most a tenth of ``max_shots``, if the device takes so few.
An exact run evaluates exactly, and draws 1,000 samples for the answer, never taken from a table.

A circuit that misses a constraint is set on the best sample that meets them all. On a noiseless
simulator, that also replaces a circuit that has trained to the end and is worse on average. With a
user's ansatz, or on a device that may be noisy, the new circuit gets an evaluation of its own,
which the budget holds back unless it is under four evaluations. The trained circuit stays if that
one fails too: noise can break any constraint, and no shots rule out a huge outlier.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..backend.budget import Usage
from ..backend.devices import is_noiseless
from ..measure.estimator import Outcomes
from ..measure.runner import LabelledAnsatz
from ..methods.angles import only_sample
from ..methods.interface import LP, POLISHED, SET_ON_BEST_SAMPLE, in_order
from ..methods.polish import Polish
from ..methods.start import MOST_SAMPLES, Sample, Start, rescored
from ..model import Problem
from ..model.simplex import SimplexLP
from ..run.driver import Driver
from ..run.loop import one_blas_thread
from ..run.run import FINAL, POLISH
from ..run.status import Status
from .results.evaluation import Evaluation, known_exactly, unmeasured
from .results.result import Mixture, Result, Solution
from .run import ProblemRun

# A circuit set on the best sample replaces the trained one if that sample beats the trained mean by
# two standard errors plus this share of the cost's standard deviation over uniform bits.
_LEAST_LEAD = 1e-3


class ProblemDriver(Driver[ProblemRun, Result]):
    def __init__(self, problem: Problem, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._problem = problem

    @property
    def least_final(self) -> Usage:
        return self.run.final_usage(max(1, self.run.runner.shot_limits.least))

    def close(self, reasons: list[Status]) -> Result:
        """Pick the best start, evaluate its circuit afresh if any may be sent, and report."""
        run, done = self.run, self.progress
        winner = self._winner([reason == Status.BUDGET for reason in reasons])
        status = next(
            (reason for reason in (Status.INTERRUPTED, Status.BUDGET) if reason in reasons),
            reasons[winner.number],
        )
        if done.result is not None:
            # No step was taken since the stored result was evaluated, so it still holds.
            return done.result if status == Status.CONVERGED else done.result._with(status=status)
        if not self.scheduler.may_send:
            return self._unevaluated(winner, status)
        try:
            evaluation = self._evaluate(_mixture(run, winner))
        except KeyboardInterrupt:
            return self._unevaluated(winner, Status.INTERRUPTED)
        if evaluation is None:
            status = status if status == Status.INTERRUPTED else Status.BUDGET
            return self._unevaluated(winner, status)
        done.result = self._report(winner, status, evaluation)
        done.notes["least_infeasible"] = evaluation.samples.least_infeasible
        winner = winner._replace(samples=winner.samples + evaluation.samples.best)
        if (safe := self._safe_circuit(winner)) and _is_outdone(run, done.result):
            is_set = False
            with suppress(KeyboardInterrupt):
                other = self._without_running(safe) or self._evaluate(safe)
                if other and other.is_met.all():
                    evaluation, is_set = other, True
            done.result = self._report(winner, done.result.status, evaluation, is_set)
        return done.result

    def best_so_far(self) -> Result:
        if self.progress.result is not None:
            return self.progress.result._with(status=Status.INTERRUPTED)
        winner = self._winner([not start.outcome for start in self.progress.starts])
        return self._unevaluated(winner, Status.INTERRUPTED)

    def polished(self, result: Result) -> Result:
        """With a local search from the best samples, or else from the least infeasible one."""
        problem, reduction, notes = self._problem, self.run.reduction, self.progress.notes
        n_wires, observables = problem.observables.n_wires, (reduction or problem).observables
        starts = [np.resize(problem.encode(each.bitstring), n_wires) for each in result.solutions]
        if not starts and notes.get("least_infeasible") is not None:
            starts = [notes["least_infeasible"]]
        starts = [bits[reduction.searched] for bits in starts] if reduction else starts
        with suppress(KeyboardInterrupt), one_blas_thread():
            if starts and (best := Polish()(observables, starts, self.run.rng(POLISH))):
                bits = reduction.complete(best.bits) if reduction else best.bits
                helpers = *result.classical_help, POLISHED
                return result._with(polished=_solution(problem, bits), classical_help=helpers)
        return result

    def _evaluate(self, mixture: Mixture) -> Evaluation | None:
        """The final evaluation of ``mixture``. None if no budget is left for it."""
        problem, run = self._problem, replace(self.run, most_circuits=len(mixture))
        circuits, is_exact = [params for _, params in mixture], run.shots is None
        sampler, estimator = run.estimator(None), run.estimator(problem.observables)
        shots = run.final_shots_within(self.progress.left)

        def send() -> tuple[list, list[Outcomes]]:
            draws = sampler.sample_each(circuits, shots, rng := run.rng(FINAL))
            return draws, [estimator.measure(params, None, rng) for params in circuits if is_exact]

        if not shots or not (sent := self.measure(send)):
            return None
        draws, exact = sent
        if is_exact:
            return Evaluation(problem, mixture, draws, exact, is_exact=True)
        if run.reduction is not None:
            bits = run.reduction.complete(run.angles.nearest_bits(circuits[0]))
            mixture = [(1.0, run.on_all_wires(circuits[0]))]
            draws = [run.reduction.widen(draws[0], bits)]
        is_known = is_noiseless(run.device)
        exact = [known_exactly(problem.observables, run.ansatz, p, is_known) for _, p in mixture]
        return Evaluation(problem, mixture, draws, exact, is_exact=False)

    def _without_running(self, mixture: Mixture) -> Evaluation | None:
        """Evaluate circuits that are set on samples by scoring those samples, with no device call.

        None if the device may be noisy, or if some circuit is not set on a sample.
        """
        strings = [only_sample(self.run.ansatz, params) for _, params in mixture]
        draws = [bits[None] for bits in strings if bits is not None]
        if len(draws) < len(mixture) or not is_noiseless(self.run.device):
            return None
        outcomes = [Outcomes.of_samples(self._problem.observables, bits) for bits in draws]
        return Evaluation(self._problem, mixture, draws, outcomes, is_exact=True)

    def _winner(self, is_cut_off: Sequence[bool]) -> Start:
        starts = map(self.run.method.conclude, self.progress.starts, is_cut_off)
        return min(starts, key=lambda start: (start.candidate.rank, start.number))

    def _samples(self, winner: Start) -> list[Sample]:
        # The winner's come first, so that among equals the answer is one that its circuit gives.
        return [sample for start in (winner, *self.progress.starts) for sample in start.samples]

    def _safe_circuit(self, winner: Start) -> Mixture | None:
        """The circuit set on the best sample that meets every constraint on its own, if any."""
        safe = [sample for sample in self._samples(winner) if not sample.breaks_soft]
        # With no step taken, the user wants the given angles evaluated.
        if safe and self.run.may_hold_sample and any(s.state.count for s in self.progress.starts):
            bits = min(safe, key=lambda sample: sample.cost).bits
            return [(1.0, self.run.angles.exactly(bits).reshape(self.run.angles.shape))]
        return None

    def _unevaluated(self, winner: Start, status: Status) -> Result:
        """A result with no final evaluation. Its samples can still show it feasible."""
        run = self.run
        choices = [_mixture(run, winner), self._safe_circuit(winner)] if run.may_hold_sample else []
        known = (self._without_running(mixture) for mixture in choices if mixture)
        evaluation = next((each for each in known if each and each.is_met.all()), None)
        return self._report(winner, status, evaluation, evaluation is not None)

    def _report(
        self, winner: Start, status: Status, evaluation: Evaluation | None, is_set: bool = False
    ) -> Result:
        problem, run = self._problem, self.run
        helpers = set(run.classical_help)
        if is_set or winner.candidate.is_from_sample or run.reduction is not None:
            helpers.add(SET_ON_BEST_SAMPLE)
        if problem.observables.lp:
            helpers.add(LP)
        mixture = [(weight, run.on_all_wires(params)) for weight, params in _mixture(run, winner)]
        mixture = mixture if evaluation is None else evaluation.mixture
        ansatz, params = run.reported(mixture[0][1])
        mixture = [(mixture[0][0], params), *mixture[1:]]
        answer = self._answer(winner, evaluation)
        if status == Status.CONVERGED and not answer["feasible"]:
            status = Status.ITERATION_LIMIT
        continuous = problem.observables.continuous
        return Result(
            status=status,
            sense=problem.sense,
            n_qubits=problem.n_qubits,
            continuous_by=continuous.method if continuous else None,
            params=params if len(mixture) == 1 else None,
            mixture=mixture if run.is_mixture else None,
            optimizer=run.optimizer_name,
            method=run.method.name,
            method_reason=run.reason,
            classical_help=in_order(helpers),
            gradient=run.gradient_taken,
            ansatz=ansatz,
            wires=run.ansatz.labels if isinstance(run.ansatz, LabelledAnsatz) else None,
            n_searched_qubits=min(problem.n_qubits, run.observables.n_wires),
            **answer,
            **self.facts(winner.number),
        )

    def _answer(self, winner: Start, evaluation: Evaluation | None) -> dict[str, Any]:
        """The fields of the result that the best samples and the evaluation decide."""
        problem, reduction, duals = self._problem, self.run.reduction, winner.candidate.duals.copy()
        drawn = [reduction.complete(s.bits) if reduction else s.bits for s in self._samples(winner)]
        drawn += [sample.bits for sample in evaluation.samples.best] if evaluation else []
        ranked = rescored(drawn, problem.observables)
        best = ranked[0] if ranked else None
        found = evaluation.figures(best, duals) if evaluation else unmeasured(problem, best, duals)
        is_met = all(report.satisfied for report in found["constraints"].values())
        if not is_met and best is not None and best.breaks_soft:
            best, found["probability"] = None, 0.0
        solutions = [] if best is None else _solutions(problem, ranked)
        found |= vars(solutions[0]) if solutions else {part.name: None for part in fields(Solution)}
        if isinstance(problem, SimplexLP):
            found["objective"] = found["expected_objective"] if evaluation else None
        return found | {"feasible": is_met and bool(best), "solutions": solutions, "duals": duals}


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


def _solution(problem: Problem, bits: NDArray) -> Solution:
    """A sample in the user's sense and names."""
    own = np.asarray(bits[: problem.n_qubits])
    return Solution(problem.evaluate(own), problem.decode(own), "".join(map(str, own.tolist())))


def _solutions(problem: Problem, ranked: Sequence[Sample]) -> list[Solution]:
    solutions: list[Solution] = []
    for sample in ranked:
        if len(solutions) == MOST_SAMPLES or sample.breaks_soft != ranked[0].breaks_soft:
            break
        solution = _solution(problem, sample.bits)
        # Several bit patterns can stand for one value of an integer.
        if all(solution.assignment != other.assignment for other in solutions):
            solutions.append(solution)
    return solutions
