"""Fitting a run to its budget: its shots, its starts and the length of its schedules."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import count

from ..circuits.devices import device_name, is_local_simulator
from ..circuits.usage import Usage
from ..model.counts import whole
from ..runtime.budget import Budget
from ..runtime.shots import shots_at
from . import defaults
from .methods.annealing import Annealing
from .methods.interface import Method
from .methods.mixture import ColumnGeneration
from .methods.tail_descent import TailDescent
from .options import SCORE, Options
from .run import ProblemRun

#: What a run on a remote device may take by default: all that IBM's free plan gives in 28 days.
DEFAULT_QPU_SECONDS = 600.0

# Where jobs are scarce, a step gets _STEP_SHOTS over all its circuits, which take about a third as
# long as a job's overhead. A run of fewer than _USUAL_STEPS steps gets proportionally more.
_STEP_SHOTS, _USUAL_STEPS = 2000, 250
# max_shots is spread over at least this many steps: with hard constraints only, and otherwise.
_FEWEST_STEPS_FOR_A_SAMPLE, _FEWEST_STEPS_FOR_A_DISTRIBUTION = 100, 200
# A job for fewer shots than this is mostly overhead.
_LEAST_JOB_SHOTS = 100


def sized(options: Options, run: ProblemRun) -> ProblemRun:
    """The run with the shots, starts and schedules that the user left open fitted to its budget."""
    run = replace(run, step_batches=_step_batches(run))
    run = replace(run, final_shots=_final_shots(run))
    if defaults.given_shots(options) == "auto" and run.shots is not None:
        run = replace(run, shots=_circuit_shots(options, run))
    elif not callable(run.shots):
        run.runner.shot_limits.check(run.shots, device_name(run.device))
    _check(run)
    run = fitted = replace(run, starts=defaults.choose_starts(options, run))
    if run.budget == Budget() and not is_local_simulator(run.device):
        if options.max_iterations is None:
            run = fitted = _with_default_budget(run)
            _check_one_step(run)
        elif not callable(run.shots):
            # max_iterations lifts the default budget, but the method's schedules are still fitted
            # to it. Not with a shot schedule, which fitting would call past max_iterations.
            fitted = _with_default_budget(run)
    return replace(run, method=_hurried(fitted), threads=defaults.choose_threads(options, run))


def _hurried(run: ProblemRun) -> Method:
    """The method with its schedules shortened to fit the budget.

    They ignore ``max_iterations``, so that a run resumed with a higher one takes the same steps as
    a run that never stopped.
    """
    method = run.method
    if isinstance(method, TailDescent) and defaults.needs_proof(run.observables, run.device):
        method = replace(method, proof_shots=run.final_shots)
    is_capped = run.budget != Budget()
    steps = run.affordable_steps(method.max_iterations)[0] if is_capped else 0
    if isinstance(method, ColumnGeneration):
        return method.fitted(steps if is_capped else math.inf, run.final_shots)
    if not is_capped:
        return method
    if isinstance(method, TailDescent):
        return method.within(steps)
    if isinstance(method, Annealing) and run.budget.jobs < method.max_iterations:
        return replace(method, effort=method.effort.within(steps, run.observables.n_wires))
    return method


def _step_batches(run: ProblemRun) -> tuple[int, ...]:
    shifted = run.estimator().shifted_circuits(run.angles.generic(), shots_at(run.shots, 1))
    cost = run.method.cost
    return (1 + shifted,) * cost.linearizations + (1,) * cost.evaluations


def _check(run: ProblemRun) -> None:
    """Refuse now what the device would refuse in a step or in the final evaluation."""
    most_shots = max(shots_at(run.shots, k) or 0 for k in (1, run.max_iterations or 1))
    run.estimator().check(run.angles.generic(), most_shots or None)
    run.device_estimator(None).check_sampling(run.angles.generic(), run.final_shots)


def _final_shots(run: ProblemRun) -> int:
    """The final evaluation's shots: within a tenth of each cap, or else the device's minimum."""
    least = max(1, run.runner.shot_limits.least)
    smallest = run.final_usage(least)
    if not run.budget.covers(smallest):
        raise ValueError(
            f"The final evaluation alone takes {smallest.jobs} job(s) and {smallest.shots:,} "
            f"shot(s) on {device_name(run.device)}. Raise max_jobs or max_shots to that at least."
        )
    tenth = run.budget.share(10)
    # An exact run spends its shots on nothing else.
    shots = run.budget.shots if run.shots is None else tenth.shots
    allowed = Budget(max(tenth.jobs, smallest.jobs), max(shots, smallest.shots))
    return replace(run, final_shots=max(least, run.final_shots)).final_shots_within(allowed)


def _circuit_shots(options: Options, run: ProblemRun) -> int:
    """The shots of each circuit under ``shots="auto"``, refitted if jobs are scarce."""
    shots, limits = shots_at(run.shots, 1), run.runner.shot_limits
    assert shots is not None
    starts = 1 if options.starts is None else whole(options.starts, "starts")
    budget = run.training_budget.share(starts)
    steps = max(1, budget.holds(Usage(jobs=run.step_usage(1).jobs)))
    is_cut_short = steps < min(_USUAL_STEPS, run.method.max_iterations)
    are_jobs_scarce = is_cut_short or not is_local_simulator(run.device)
    if are_jobs_scarce and options.optimizer is None:
        if run.gradient == SCORE:
            shots = defaults.most_score_shots(run.observables, _STEP_SHOTS)
        # The tail pools the samples of all shifted circuits, so each needs few.
        each = _step_shots(run, steps, budget) // sum(run.step_batches)
        shots = int(min(shots, max(1, each)))
    return max(limits.least, limits.at_most(shots))


def _step_shots(run: ProblemRun, steps: float, budget: Budget) -> float:
    """The total shots of one step, if a start's cap on jobs allows ``steps`` steps."""
    is_hard = run.observables.is_hard.all()
    fewest = _FEWEST_STEPS_FOR_A_SAMPLE if is_hard else _FEWEST_STEPS_FOR_A_DISTRIBUTION
    wanted = _STEP_SHOTS * _USUAL_STEPS / min(steps, _USUAL_STEPS)
    wanted = min(wanted, budget.shots / min(steps, fewest))
    return wanted if steps < math.inf else max(wanted, min(_LEAST_JOB_SHOTS, budget.shots))


def _with_default_budget(run: ProblemRun) -> ProblemRun:
    """Caps that admit as many steps as fit into the default QPU time."""
    run = replace(run, has_default_budget=True)
    spent = run.reserve
    # Counting on past max_iterations leaves room in the budget for retries.
    for k in count(1):
        more = spent + run.step_usage(min(k, run.max_iterations or 1)) * run.starts
        if more.qpu_seconds > DEFAULT_QPU_SECONDS:
            break
        spent = more
    return replace(run, budget=Budget(spent.jobs, spent.shots))


def _check_one_step(run: ProblemRun) -> None:
    if not run.affordable_steps(1)[0]:
        seconds = (run.step_usage(1) * run.starts + run.reserve).qpu_seconds
        raise ValueError(
            f"One step and the final evaluation take {seconds / 60:.1f} QPU minutes by IBM's rule, "
            f"past the {DEFAULT_QPU_SECONDS / 60:.0f} that a remote device gets by default. Use "
            "fewer shots or gradient='score', or set your own max_jobs or max_shots."
        )
