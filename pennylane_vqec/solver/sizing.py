"""Fitting a job to its budget: its shots, its starts and the length of its schedules."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import count

from ..circuits.devices import device_name, is_local_simulator
from ..circuits.usage import Usage
from ..model.counts import whole
from . import defaults
from .methods.annealing import Annealing
from .methods.interface import Method
from .methods.mixture import ColumnGeneration
from .methods.tail_descent import TailDescent
from .options import Options
from .runtime.budget import Budget
from .runtime.job import SCORE, Job
from .runtime.plan import affordable_steps
from .runtime.shots import shots_at

#: What a run on a remote device may take by default: all that IBM's free plan gives in 28 days.
DEFAULT_QPU_SECONDS = 600.0

# Where jobs are scarce, a step gets _STEP_SHOTS over all its circuits, which take about a third as
# long as a job's overhead. A run of fewer than _USUAL_STEPS steps gets proportionally more.
_STEP_SHOTS, _USUAL_STEPS = 2000, 250
# max_shots is spread over at least this many steps: with hard constraints only, and otherwise.
_FEWEST_STEPS_FOR_A_SAMPLE, _FEWEST_STEPS_FOR_A_DISTRIBUTION = 100, 200
# A job for fewer shots than this is mostly overhead.
_LEAST_JOB_SHOTS = 100


def sized(options: Options, job: Job) -> Job:
    """The job with the shots, starts and schedules that the user left open fitted to its budget."""
    job = replace(job, step_batches=_step_batches(job))
    job = replace(job, final_shots=_final_shots(job))
    if defaults.given_shots(options) == "auto" and job.shots is not None:
        job = replace(job, shots=_circuit_shots(options, job))
    elif not callable(job.shots):
        job.runner.shot_limits.check(job.shots, device_name(job.device))
    _check(job)
    job = fitted = replace(job, starts=defaults.choose_starts(options, job))
    if job.budget == Budget() and not is_local_simulator(job.device):
        if options.max_iterations is None:
            job = fitted = _with_default_budget(job)
            _check_one_step(job)
        elif not callable(job.shots):
            # max_iterations lifts the default budget, but the method's schedules are still fitted
            # to it. Not with a shot schedule, which fitting would call past max_iterations.
            fitted = _with_default_budget(job)
    return replace(job, method=_hurried(fitted), threads=defaults.choose_threads(options, job))


def _hurried(job: Job) -> Method:
    """The method with its schedules shortened to fit the budget.

    They ignore ``max_iterations``, so that a run resumed with a higher one takes the same steps as
    a run that never stopped.
    """
    method = job.method
    if isinstance(method, TailDescent) and defaults.needs_proof(job.observables, job.device):
        method = replace(method, proof_shots=job.final_shots)
    is_capped = job.budget != Budget()
    steps = affordable_steps(job, method.max_iterations)[0] if is_capped else 0
    if isinstance(method, ColumnGeneration):
        return method.fitted(steps if is_capped else math.inf, job.final_shots)
    if not is_capped:
        return method
    if isinstance(method, TailDescent):
        return method.within(steps)
    if isinstance(method, Annealing) and job.budget.jobs < method.max_iterations:
        return replace(method, effort=method.effort.within(steps, job.observables.n_wires))
    return method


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
    """The final evaluation's shots: within a tenth of each cap, or else the device's minimum."""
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


def _circuit_shots(options: Options, job: Job) -> int:
    """The shots of each circuit under ``shots="auto"``, refitted if jobs are scarce."""
    shots, limits = shots_at(job.shots, 1), job.runner.shot_limits
    assert shots is not None
    starts = 1 if options.starts is None else whole(options.starts, "starts")
    budget = job.training_budget.share(starts)
    steps = max(1, budget.holds(Usage(jobs=job.step_usage(1).jobs)))
    is_cut_short = steps < min(_USUAL_STEPS, job.method.max_iterations)
    are_jobs_scarce = is_cut_short or not is_local_simulator(job.device)
    if are_jobs_scarce and options.optimizer is None:
        if job.gradient == SCORE:
            shots = defaults.most_score_shots(job.observables, _STEP_SHOTS)
        # The tail pools the samples of all shifted circuits, so each needs few.
        each = _step_shots(job, steps, budget) // sum(job.step_batches)
        shots = int(min(shots, max(1, each)))
    return max(limits.least, limits.at_most(shots))


def _step_shots(job: Job, steps: float, budget: Budget) -> float:
    """The total shots of one step, if a start's cap on jobs allows ``steps`` steps."""
    is_hard = job.observables.is_hard.all()
    fewest = _FEWEST_STEPS_FOR_A_SAMPLE if is_hard else _FEWEST_STEPS_FOR_A_DISTRIBUTION
    wanted = _STEP_SHOTS * _USUAL_STEPS / min(steps, _USUAL_STEPS)
    wanted = min(wanted, budget.shots / min(steps, fewest))
    return wanted if steps < math.inf else max(wanted, min(_LEAST_JOB_SHOTS, budget.shots))


def _with_default_budget(job: Job) -> Job:
    """Caps that admit as many steps as fit into the default QPU time."""
    job = replace(job, has_default_budget=True)
    spent = job.reserve
    # Counting on past max_iterations leaves room in the budget for retries.
    for k in count(1):
        more = spent + job.step_usage(min(k, job.max_iterations or 1)) * job.starts
        if more.qpu_seconds > DEFAULT_QPU_SECONDS:
            break
        spent = more
    return replace(job, budget=Budget(spent.jobs, spent.shots))


def _check_one_step(job: Job) -> None:
    if not affordable_steps(job, 1)[0]:
        seconds = (job.step_usage(1) * job.starts + job.reserve).qpu_seconds
        raise ValueError(
            f"One step and the final evaluation take {seconds / 60:.1f} QPU minutes by IBM's rule, "
            f"past the {DEFAULT_QPU_SECONDS / 60:.0f} that a remote device gets by default. Use "
            "fewer shots or gradient='score', or set your own max_jobs or max_shots."
        )
