"""Fitting a method's proposal to the device and the budget: shots, starts and schedules.

On vqec.mps annealing takes four starts (two past 2000 qubits), and the CVaR searches up to eight,
fewer as the problem widens. Other local simulators get two. A mixture takes two if it anneals, and
else one. A small budget lowers these numbers.

Where jobs are scarce (a remote device, or ``max_jobs`` that cuts a start to under 250 steps), a
step gets about 2,000 shots in all, and the tail pools those of its circuits. A very short run gets
more, up to the usual number a circuit. ``max_shots`` is spread over 100 steps, or 200 with average
or chance constraints. Where each shot is billed, a step is sized for the default cap unless
``max_shots`` is given.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..backend.billing import BY_SHOT
from ..backend.budget import Budget, Usage
from ..backend.devices import is_noiseless, n_cores
from ..methods.interface import PARAMETER_SHIFT, Allowance, Method, Options, Request
from ..methods.sampling import most_score_shots
from ..run.shots import shots_at
from .results.evaluation import is_tabulated
from .run import ProblemRun

# Where jobs are scarce, a step gets _STEP_SHOTS over all its circuits, which take about a third as
# long as a job's overhead. A run of fewer than _USUAL_STEPS steps gets proportionally more.
_STEP_SHOTS, _USUAL_STEPS = 2000, 250
# max_shots is spread over at least this many steps: with hard constraints only, and otherwise.
_FEWEST_STEPS_FOR_A_SAMPLE, _FEWEST_STEPS_FOR_A_DISTRIBUTION = 100, 200
# A job for fewer shots than this is mostly overhead.
_LEAST_JOB_SHOTS = 100
# The nanoseconds allowed for the final evaluation's LPs, assuming one LP for every shot.
_FINAL_LP_WORK = 2e9


def sized(run: ProblemRun, request: Request, proposed_starts: int) -> ProblemRun:
    """The run, with all that the user left open fitted to its budget."""
    options, budget = request.options, run.budget
    run = replace(run, budget=_sizing_budget(run))
    run = replace(run, step_batches=_step_batches(run))
    run = replace(run, final_shots=_final_shots(run))
    if request.shots == "auto" and run.shots is not None:
        run = replace(run, shots=_circuit_shots(options, run))
    elif not callable(run.shots):
        run.runner.shot_limits.check(run.shots, run.runner.name)
    _check(run)
    run = replace(run, budget=budget, starts=_starts(options, run, proposed_starts))
    remedy = f"Use fewer shots or gradient='score'. {run.billing.remedy}"
    run.check_one_step(run.default_caps, remedy)
    return replace(run, method=_hurried(run), threads=_threads(request, run))


def _sizing_budget(run: ProblemRun) -> Budget:
    """The budget that shots are chosen for.

    Where each shot and task is billed, a cap that is lifted does not enlarge a step.
    """
    budget, default = run.budget, BY_SHOT.cap
    if run.billing != BY_SHOT:
        return budget._replace(qpu_microseconds=math.inf)
    shots = budget.shots if budget.shots < math.inf else default.shots
    circuits = default.circuits * max(1, shots // default.shots)
    circuits = budget.circuits if budget.circuits < math.inf else circuits
    return budget._replace(shots=shots, circuits=circuits)


def _hurried(run: ProblemRun) -> Method:
    """The method with its schedules shortened to fit the budget.

    They ignore ``max_iterations``, so that a run resumed with a higher one takes the same steps as
    a run that never stopped. A schedule of shots is not read past that, though.
    """
    steps, most = math.inf, run.method.max_iterations
    is_cut = callable(run.shots) and run.max_iterations < most
    if run.budget != Budget():
        steps = run.affordable_steps(run.max_iterations if is_cut else most)[0]
    if is_cut and steps == run.max_iterations:
        steps = math.inf
    proof_shots = run.final_shots if _needs_proof(run) else math.inf
    jobs = run.budget.holds(Usage(jobs=1, circuits=1))
    return run.method.within(Allowance(steps, jobs, run.final_shots, proof_shots))


def _starts(options: Options, run: ProblemRun, proposed: int) -> int:
    """More starts where they are cheap, and one where they may cost money.

    The number of cores plays no part, so that it cannot change what a seed gives.
    """
    if options.starts is not None:
        return run.starts
    if options.init is not None or run.is_remote or run.observables.lp:
        return 1
    if run.budget == Budget() or proposed == 1:
        return proposed
    # One start that finishes is worth more than several that do not.
    usual = run.method.usual_steps
    one = run.step_usage(1) * usual
    if callable(run.shots):
        one = sum(map(run.step_usage, range(1, usual + 1)), Usage())
    return int(min(proposed, max(1, run.training_budget.holds(one))))


def _threads(request: Request, run: ProblemRun) -> int:
    """One for each core on ``vqec.mps``; 0 if starts call the user's code or gain nothing."""
    calls_user = callable(run.shots) or request.options.optimizer is not None
    calls_user = calls_user or run.observables.bodies.has_functions
    is_mps = request.is_on_plain_mps and run.runner.name == "vqec.mps"
    is_narrow = run.observables.n_wires < run.method.threaded_from_wires
    if not is_mps or run.device.tracker.active or calls_user or is_narrow:
        return 0
    return n_cores()


def _needs_proof(run: ProblemRun) -> bool:
    """Whether chance constraints must be verified from shots, for lack of exact probabilities."""
    is_computed = is_noiseless(run.device) and is_tabulated(run.observables)
    return bool(run.observables.is_chance.any()) and not is_computed


def _wanted_final_shots(run: ProblemRun) -> int:
    observables, circuits = run.observables, run.most_circuits
    wanted = 1000 if run.shots is None or observables.is_hard.all() else 10_000
    if observables.lp:
        return int(np.clip(_FINAL_LP_WORK / observables.lp.work / circuits, 100, wanted))
    in_all = max(wanted, most_score_shots(observables, 4 * wanted))
    if circuits > 1:
        return max(1, min(wanted, in_all // circuits))
    # More shots narrow the confidence bound, so a chance constraint needs less margin.
    return in_all if run.shots is not None and _needs_proof(run) and not run.is_remote else wanted


def _is_shifted(run: ProblemRun) -> bool:
    return bool(run.method.cost.linearizations) and run.score is None


def _step_batches(run: ProblemRun) -> tuple[int, ...]:
    cost, params, shifted = run.method.cost, run.angles.generic(), 0
    if _is_shifted(run):
        shifted = run.estimator(run.scored).shifted_circuits(params, shots_at(run.shots, 1))
    return (1 + shifted,) * cost.linearizations + (1,) * cost.evaluations


def _check(run: ProblemRun) -> None:
    """Refuse now what the device would refuse in a step or in the final evaluation."""
    most_shots = max(shots_at(run.shots, k) or 0 for k in (1, run.max_iterations or 1)) or None
    if run.score:
        run.score.check(run.angles.shape, most_shots)
    run.estimator(run.scored).check(params := run.angles.generic(), most_shots, _is_shifted(run))
    run.estimator(None).check(params, run.final_shots, is_shifted=False)


def _final_shots(run: ProblemRun) -> int:
    """The final evaluation's shots: within a tenth of each cap, or else the device's minimum."""
    least = max(1, run.runner.shot_limits.least)
    smallest = run.final_usage(least)
    if not run.budget.covers(smallest):
        raise ValueError(
            f"The final evaluation alone takes {smallest.jobs} job(s) and {smallest.shots:,} "
            f"shot(s) on {run.runner.name}. Raise the caps to that at least."
        )
    tenth = run.budget.share(10)
    if run.shots is None:  # An exact run spends its shots on nothing else.
        tenth = tenth._replace(shots=run.budget.shots)
    allowed = Budget(*map(max, tenth, Budget.exactly(smallest)))
    wanted = max(least, _wanted_final_shots(run))
    return replace(run, final_shots=wanted).final_shots_within(allowed)


def _circuit_shots(options: Options, run: ProblemRun) -> int:
    """The shots of each circuit under ``shots="auto"``, refitted if jobs are scarce."""
    shots, limits = shots_at(run.shots, 1), run.runner.shot_limits
    assert shots is not None
    budget = run.training_budget.share(run.starts)
    steps = max(1, budget.holds(replace(run.step_usage(1), shots=0)))
    is_cut_short = steps < min(_USUAL_STEPS, run.method.max_iterations)
    are_jobs_scarce = is_cut_short or run.is_remote
    if are_jobs_scarce and options.optimizer is None:
        if run.gradient != PARAMETER_SHIFT:
            shots = most_score_shots(run.observables, _STEP_SHOTS)
        # The tail pools the samples of all shifted circuits, so each needs few.
        each = _step_shots(run, steps, budget) // sum(run.step_batches)
        shots = int(min(shots, max(1, each)))
    return max(limits.least, limits.at_most(shots))


def _step_shots(run: ProblemRun, steps: float, budget: Budget) -> float:
    """The total shots of one step, if a start's caps on jobs and circuits allow ``steps`` steps."""
    is_hard = run.observables.is_hard.all()
    fewest = _FEWEST_STEPS_FOR_A_SAMPLE if is_hard else _FEWEST_STEPS_FOR_A_DISTRIBUTION
    wanted = _STEP_SHOTS * _USUAL_STEPS / min(steps, _USUAL_STEPS)
    wanted = min(wanted, budget.shots / min(steps, fewest))
    return wanted if steps < math.inf else max(wanted, min(_LEAST_JOB_SHOTS, budget.shots))
