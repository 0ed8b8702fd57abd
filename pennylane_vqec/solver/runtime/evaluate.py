"""Running the final evaluation, within what is left of the budget."""

from __future__ import annotations

from dataclasses import replace

from ...circuits.devices import is_noiseless
from ...circuits.estimator import Outcomes
from ...circuits.outages import back_off
from ...circuits.usage import Usage
from ...model import Problem
from ..methods.angles import only_sample
from ..results.evaluation import Evaluation
from ..results.exact_check import known_exactly
from ..results.mixture import Mixture
from .checkpoint import Checkpoint
from .job import FINAL, Job
from .progress import Progress
from .retries import Failure, Retries


def evaluate(
    problem: Problem, job: Job, run: Progress, mixture: Mixture, store: Checkpoint | None
) -> Evaluation | None:
    """Run the final evaluation of ``mixture``. None if no budget is left for it."""
    job, circuits = replace(job, most_circuits=len(mixture)), [params for _, params in mixture]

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
        if failure is None and job.reduction is not None:
            bits = job.reduction.complete(job.angles.nearest_bits(circuits[0]))
            mixture = [(1.0, job.on_all_wires(circuits[0]))]
            draws = [job.reduction.widen(draws[0], bits)]
        if failure is None:
            known = known_exactly(
                problem.observables, job.ansatz, mixture, is_noiseless(job.device)
            )
            return Evaluation.sampled(problem, mixture, draws, known)
        if not (retries.allow(failure) and affordable_shots()):
            raise failure.error
        back_off(retries.failures)
    return None


def without_running(problem: Problem, job: Job, mixture: Mixture) -> Evaluation | None:
    """Evaluate circuits that are set on samples by scoring those samples, with no device call.

    None if the device may be noisy, or if some circuit is not set on a sample.
    """
    strings = [only_sample(job.ansatz, params) for _, params in mixture]
    draws = [bits[None] for bits in strings if bits is not None]
    if len(draws) < len(mixture) or not is_noiseless(job.device):
        return None
    outcomes = [Outcomes.of_samples(problem.observables, bits) for bits in draws]
    return Evaluation.exact(problem, mixture, draws, outcomes)
