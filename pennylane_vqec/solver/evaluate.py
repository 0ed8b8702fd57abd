"""Running the final evaluation, within what is left of the budget.

It usually takes 1,000 shots. A sampled run with average or chance constraints takes 10,000, and on
a local simulator 40,000 if only shots can show that a chance holds. An LP lowers the number, down
to 100. It is at most a tenth of ``max_shots``, if the device takes so few. An exact run evaluates
exactly, and draws 1,000 samples for the answer, which never comes from a table.
"""

from __future__ import annotations

from dataclasses import replace

from numpy.typing import NDArray

from ..backend.budget import Budget
from ..backend.devices import is_noiseless
from ..measure.estimator import Outcomes
from ..methods.angles import only_sample
from ..model import Problem
from ..run.final import Attempt, send_final
from ..run.run import FINAL
from ..run.scheduler import Scheduler
from .results.evaluation import Evaluation
from .results.exact_check import known_exactly
from .results.mixture import Mixture
from .run import ProblemRun


def evaluate(
    problem: Problem, run: ProblemRun, mixture: Mixture, scheduler: Scheduler
) -> Evaluation | None:
    """Run the final evaluation of ``mixture``. None if no budget is left for it."""
    run, circuits = replace(run, most_circuits=len(mixture)), [params for _, params in mixture]

    is_exact = run.shots is None

    def prepare(left: Budget) -> Attempt[tuple[list[NDArray], list[Outcomes]]] | None:
        if not (shots := run.final_shots_within(left)):
            return None
        estimator = run.device_estimator(problem.observables if is_exact else None)

        def call() -> tuple[list[NDArray], list[Outcomes]]:
            draws = estimator.sample_each(circuits, shots, rng := run.rng(FINAL))
            return draws, [estimator.measure(params, None, rng) for params in circuits if is_exact]

        return estimator.ledger, call

    if (sent := send_final(run, scheduler.progress, scheduler.checkpoint, prepare)) is None:
        return None
    draws, exact = sent
    if is_exact:
        return Evaluation.exact(problem, mixture, draws, exact)
    if run.reduction is not None:
        bits = run.reduction.complete(run.angles.nearest_bits(circuits[0]))
        mixture = [(1.0, run.on_all_wires(circuits[0]))]
        draws = [run.reduction.widen(draws[0], bits)]
    known = known_exactly(problem.observables, run.ansatz, mixture, is_noiseless(run.device))
    return Evaluation.sampled(problem, mixture, draws, known)


def without_running(problem: Problem, run: ProblemRun, mixture: Mixture) -> Evaluation | None:
    """Evaluate circuits that are set on samples by scoring those samples, with no device call.

    None if the device may be noisy, or if some circuit is not set on a sample.
    """
    strings = [only_sample(run.ansatz, params) for _, params in mixture]
    draws = [bits[None] for bits in strings if bits is not None]
    if len(draws) < len(mixture) or not is_noiseless(run.device):
        return None
    outcomes = [Outcomes.of_samples(problem.observables, bits) for bits in draws]
    return Evaluation.exact(problem, mixture, draws, outcomes)
