"""Fitting a job to its budget: its shots, its starts and the length of its schedules."""

from __future__ import annotations

import math
from dataclasses import replace

from ..circuits.devices import device_name, is_local_simulator
from . import defaults
from .methods.tail_descent import TailDescent
from .options import Options
from .runtime.budget import Budget
from .runtime.job import SCORE, Job
from .runtime.plan import affordable_steps
from .runtime.shots import shots_at

#: What a run on a remote device may take by default: all that IBM's free plan gives in 28 days.
DEFAULT_QPU_SECONDS = 600.0

# Where jobs are scarce: the shots of all of a step's circuits, in the search for one best sample
# and for a distribution, and the least that a step by the score function is worth a job for.
_SAMPLE_STEP_SHOTS, _DISTRIBUTION_STEP_SHOTS, _LEAST_SCORE_SHOTS = 2000, 6000, 100
# The tail pools the samples of all shifted circuits, so each needs few.
_LEAST_SHIFT_SHOTS = 1


def sized(options: Options, job: Job) -> Job:
    """With a step's circuits counted, and everything that the user left open fitted to them."""
    job = replace(job, step_batches=_step_batches(job))
    job = replace(job, final_shots=_final_shots(job))
    if defaults.given_shots(options) == "auto" and job.shots is not None:
        job = replace(job, shots=_step_shots(options, job))
    elif not callable(job.shots):
        job.runner.shot_limits.check(job.shots, device_name(job.device))
    _check(job)
    job = fitted = replace(job, starts=defaults.choose_starts(options, job))
    if job.budget == Budget() and not is_local_simulator(job.device):
        fitted = _with_default_budget(job)
        if options.max_iterations is None:
            job = _check_one_step(fitted)
    if isinstance(job.method, TailDescent) and fitted.budget != Budget():
        # Never to max_iterations: a run that is resumed must go as one that never stopped.
        steps, _ = affordable_steps(fitted, job.method.max_iterations)
        job = replace(job, method=job.method.within(steps))
    return replace(job, threads=defaults.choose_threads(options, job))


def _step_batches(job: Job) -> tuple[int, ...]:
    shifted = job.estimator().shifted_circuits(job.angles.generic(), shots_at(job.shots, 1))
    cost = job.method.cost
    return (1 + shifted,) * cost.linearizations + (1,) * cost.evaluations


def _check(job: Job) -> None:
    """Refuse now what the device would refuse in a step or in the final evaluation."""
    most_shots = max(shots_at(job.shots, k) or 0 for k in (1, job.max_iterations or 1))
    job.estimator().check(job.angles.generic(), most_shots or None)
    job.device_estimator(None).check_sampling(job.angles.generic(), job.final_shots)


def _final_shots(job: Job) -> int:
    """At most a tenth of each cap, unless the device takes nothing so small."""
    least = max(1, job.runner.shot_limits.least)
    smallest = job.final_usage(least)
    if not job.budget.covers(smallest):
        raise ValueError(
            f"The final evaluation alone takes {smallest.jobs} job(s) and {smallest.shots:,} "
            f"shot(s) on {device_name(job.device)}. Raise max_jobs or max_shots to that at least."
        )
    tenth = job.budget.share(10)
    # An exact run spends its shots on nothing else.
    shots = job.budget.shots if job.shots is None else tenth.shots
    allowed = Budget(max(tenth.jobs, smallest.jobs), max(shots, smallest.shots))
    return replace(job, final_shots=max(least, job.final_shots)).final_shots_within(allowed)


def _step_shots(options: Options, job: Job) -> int:
    """The shots of each circuit, from those that suit a simulator."""
    shots, limits = shots_at(job.shots, 1), job.runner.shot_limits
    assert shots is not None
    budget = job.training_budget.share(options.starts or 1)
    circuits, is_hard = sum(job.step_batches), job.observables.is_hard.all()
    steps = min(job.method.max_iterations, budget.holds(replace(job.step_usage(1), shots=0)))
    are_jobs_scarce = steps < job.method.max_iterations or not is_local_simulator(job.device)
    if options.optimizer is None and are_jobs_scarce:
        wanted = _SAMPLE_STEP_SHOTS if is_hard else _DISTRIBUTION_STEP_SHOTS
        least = _LEAST_SCORE_SHOTS if job.gradient == SCORE else _LEAST_SHIFT_SHOTS
        if budget.shots < math.inf:
            wanted = min(wanted, int(budget.shots // max(1, steps)))
        most = wanted if job.gradient == SCORE else shots
        shots = max(least, min(most, wanted // circuits))
    return max(limits.least, limits.at_most(shots))


def _with_default_budget(job: Job) -> Job:
    """Caps that admit as many steps as fit into the default QPU time."""
    job = replace(job, has_default_budget=True)
    spent, steps = job.reserve, 0
    while (
        more := spent + job.step_usage(steps + 1) * job.starts
    ).qpu_seconds <= DEFAULT_QPU_SECONDS:
        spent, steps = more, steps + 1
    return replace(job, budget=Budget(spent.jobs, spent.shots))


def _check_one_step(job: Job) -> Job:
    if not affordable_steps(job, 1)[0]:
        seconds = (job.step_usage(1) * job.starts + job.reserve).qpu_seconds
        raise ValueError(
            f"One step and the final evaluation take {seconds / 60:.1f} QPU minutes by IBM's rule, "
            f"past the {DEFAULT_QPU_SECONDS / 60:.0f} that a remote device gets by default. Use "
            "fewer shots or gradient='score', or set your own max_jobs or max_shots."
        )
    return job
