"""From ``minimize``'s options to a run: the rule, the starts, and where the shots go."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from ..circuits.billing import FREE, billing_of
from ..circuits.budget import Budget
from ..circuits.devices import default_shots, device_name
from ..circuits.metered_device import Load, Meter
from ..circuits.usage import Usage
from ..model.counts import whole
from ..optimize import AdaptivePPDOptimizer, ConstrainedOptimizer, harmonic
from ..optimize.outputs import qnodes_behind
from ..optimize.quasi_newton import QuasiNewton
from ..optimize.schedules import for_parameters
from ..runtime.caps import limits_of
from ..runtime.run import MAX_STARTS, entropy_of
from .exact import ExactTrainer
from .noisy import NoisyTrainer
from .rows import AVERAGE, Quantity, Rows
from .run import MinimizeRun, Reading
from .source import Source

_MOST_STEPS = 1000
_MOST_STARTS = 8
# The shots of a circuit on a device that needs some, if nothing else says how many.
_USUAL_SHOTS = 1000


@dataclass(frozen=True)
class Options:
    """The arguments of :func:`minimize` that shape the run."""

    optimizer: Any = None
    starts: int | None = None
    tol: float = 1e-5
    max_iterations: int | None = None
    max_shots: int | None = None
    max_jobs: int | None = None
    retries: int = 3
    seed: int | None = None


@dataclass(frozen=True)
class Spending:
    """How a budget of shots is divided.

    Attributes:
        most_steps: the steps of a start, if the budget allows.
        least_shots: what a gradient's circuit should get on average.
        growth: the shots of the last step over those of the first.
        value_share: the share of a step's shots that goes to the values.
        closing_shares, final_share: the shares of the whole for the steps onto the constraints,
            and for the result's own measurement.
    """

    most_steps: int = 200
    least_shots: int = 20
    growth: float = 8.0
    value_share: float = 0.25
    closing_shares: tuple[float, ...] = (0.07, 0.28)
    final_share: float = 0.08
    stepsize: float = 0.2
    halving: float = 0.1
    dual_stepsize: float = 0.2
    dual_perturbation: float = 2.0


SPENDING = Spending()


@dataclass(frozen=True)
class _Staged:
    """Shots that grow geometrically over ``steps``, in eight stages."""

    mean: float
    growth: float
    steps: int

    def __call__(self, k: int) -> int:
        factors = np.geomspace(1, self.growth, 8)
        stage = min(7, 8 * (k - 1) // self.steps)
        return max(1, int(self.mean * factors[stage] / factors.mean()))


def plan(source: Source, rows: Rows, options: Options) -> MinimizeRun:
    """The run. No circuit of a QNode is executed for it."""
    _check(source, options)
    limits = limits_of(source.dispatcher, options)
    shots, chooses_shots = _shots(source, options, limits["budget"])
    is_noisy = source.is_noisy or shots is not None
    optimizer = options.optimizer or AdaptivePPDOptimizer()
    rule = for_parameters(optimizer.rule, source.parameters.shapes)
    if options.optimizer is None and not is_noisy:
        # The rule need not watch for noise, and would mistake a narrow valley for it.
        rule = replace(rule, quasi_newton=QuasiNewton(smooth=math.inf, rough=math.inf))
    duals = optimizer.initial_state([], rows.is_equality[: rows.means.stop - 1]).duals
    trainer = (NoisyTrainer if is_noisy else ExactTrainer)(source, rows, rule, options.tol, duals)
    meter = Meter(None, np.random.default_rng(0), shots, shots, chooses_shots)
    means = [each for each in rows.quantities[1:] if each.kind == AVERAGE]
    reported = _reported(source, rows)
    steps = _MOST_STEPS if options.max_iterations is None else options.max_iterations
    run = MinimizeRun(
        trainer=trainer,
        optimizer_name=type(optimizer).__name__ if options.optimizer else "default",
        load=_load(source, rows.quantities, meter),
        final=Reading(reported, _load(source, reported, meter, has_gradient=False)),
        closings=(Reading(means, _load(source, means, meter, has_gradient=False)),)
        * 2
        * bool(means),
        shares_shots=chooses_shots,
        shots=shots,
        starts=1,
        max_iterations=whole(steps, "max_iterations", least=0),
        entropy=entropy_of(options.seed),
        **limits,
    )
    run = replace(run, starts=_starts(run, options))
    if is_noisy:
        run = _with_schedule(run, options)
    if run.max_iterations and not run.affordable_steps(1)[0]:
        _refuse_budget(run)
    return run


def _check(source: Source, options: Options) -> None:
    optimizer = options.optimizer
    if optimizer is not None and not isinstance(optimizer, ConstrainedOptimizer):
        raise TypeError(
            f"optimizer must be one of this package's, such as vqec.PPDOptimizer(), got "
            f"{optimizer!r}. Others have no multipliers and would ignore the constraints."
        )
    if optimizer is not None and optimizer.constraints:
        raise ValueError(
            "minimize would ignore the optimizer's constraints=. Return them from fn, and name "
            "them in subject_to."
        )
    if not isinstance(options.tol, Real) or not 0 <= float(options.tol) < 1:
        raise ValueError(f"tol must be a number from 0 to below 1, got {options.tol!r}.")
    if source.dispatcher is None and (options.max_shots, options.max_jobs) != (None, None):
        raise TypeError(
            "max_shots and max_jobs need fn to be the QNode itself, since minimize cannot see or "
            "choose what a function sends. Put its QNodes on vqec.batched(device, max_shots=...)."
        )


def check_calls(fn: Any, max_iterations: Any) -> None:
    """Refuse a function that would send to a remote device with no cap at all."""
    for qnode in qnodes_behind(fn) if max_iterations is None else ():
        if billing_of(qnode.device) != FREE and not hasattr(qnode.device, "account"):
            raise ValueError(
                f"fn calls a QNode on {device_name(qnode.device)}, which may cost money, and "
                "minimize cannot cap what a function sends. Pass the QNode itself, put it on "
                "vqec.batched(device), or give max_iterations."
            )


def _shots(source: Source, options: Options, budget: Budget) -> tuple[int | None, bool]:
    """The QNode's own shots or a stand-in, and whether the run is to choose them."""
    if (dispatcher := source.dispatcher) is None:
        return None, False
    own, device = source.fn.shots.total_shots, dispatcher.device
    if own == device.shots.total_shots:
        own = default_shots(device)
        needs_shots = bool(device.shots) or not dispatcher.can_be_exact
    else:
        needs_shots = own is not None or not dispatcher.can_be_exact
    if options.max_shots is None and not needs_shots:
        return None, False
    if (method := source.fn.diff_method) in ("backprop", "adjoint"):
        raise ValueError(
            f"diff_method={method!r} takes no shots, and this run has some. Use "
            "'parameter-shift', or leave out max_shots."
        )
    if own is not None and options.max_shots is None:
        dispatcher.shot_limits.check(own, device_name(device))
        return own, False
    return _USUAL_SHOTS, True


def _reported(source: Source, rows: Rows) -> list[Quantity]:
    """The rows' quantities, then every entry of every output, then the suspects."""
    entries = [
        Quantity(key, AVERAGE, key, entry)
        for key, shape in source.shapes.items()
        for entry in range(math.prod(shape))
    ]
    return [*rows.quantities, *entries, *source.suspects(rows.quantities)]


def _load(
    source: Source, quantities: list[Quantity], meter: Meter, has_gradient: bool = True
) -> Load:
    """The circuits that a call would send, from a rehearsal that sends none."""
    if source.dispatcher is None or not quantities:
        return Load([], [])
    first = source.parameters.first
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        if has_gradient:
            return source.linearize(quantities, first, meter)[2]
        params = source.parameters.fixed(first)
        return source.metered(source.places(quantities)[0], params, meter)[1]


def _starts(run: MinimizeRun, options: Options) -> int:
    if options.starts is not None:
        if whole(options.starts, "starts") > MAX_STARTS:
            raise ValueError(f"starts={options.starts} is past the limit of {MAX_STARTS:,}.")
        return int(options.starts)
    source = run.source
    is_paid = any(billing_of(qnode.device) != FREE for qnode in qnodes_behind(source.fn))
    if is_paid or run.budget != Budget() or options.optimizer or not run.max_iterations:
        return 1
    if isinstance(run.trainer, NoisyTrainer):
        return 1
    return _MOST_STARTS


def _with_schedule(run: MinimizeRun, options: Options) -> MinimizeRun:
    """The run with its steps, its step sizes and all its shots fitted to the budget."""
    spending, trainer = SPENDING, run.trainer
    assert isinstance(trainer, NoisyTrainer)
    most = min(run.max_iterations, options.max_iterations or spending.most_steps)
    is_fitted = run.shares_shots and run.budget.holds(Usage(shots=1)) < math.inf
    if is_fitted:
        steps = _steps_in_budget(run, most)
        run = _largest_within_budget(run, steps)
        trainer = replace(trainer, fewest_steps=steps)
    else:
        run = _with_own_shots(run)
        steps = max(1, run.affordable_steps(most)[0])
        trainer = replace(trainer, fewest_steps=min(steps, spending.most_steps // 2))
    if options.optimizer is None:
        half = 5 + spending.halving * min(steps, spending.most_steps)
        rule = replace(
            trainer.rule,
            stepsize=harmonic(spending.stepsize * half, half - 1),
            quasi_newton=None,
            dual_stepsize=spending.dual_stepsize,
            dual_perturbation=spending.dual_perturbation,
        )  # type: ignore[type-var]
        trainer = replace(trainer, rule=rule)
    return replace(run, trainer=trainer)


def _n_circuits(batches: list[Any]) -> int:
    return max(1, sum(map(len, batches)))


def _with_own_shots(run: MinimizeRun) -> MinimizeRun:
    """Each reading after training gets as many shots in all as a step."""
    if run.shots is None:
        return run
    total = run.step_usage(1).shots
    closings, (final,) = (
        tuple(replace(each, shots=total // _n_circuits(each.load.for_values)) for each in own)
        for own in (run.closings, [run.final])
    )
    return replace(run, closings=closings, final=final)


def _steps_in_budget(run: MinimizeRun, most: int) -> int:
    """As many as leave each circuit its least shots, and cost no more in jobs than in shots."""
    spending = SPENDING
    smallest = replace(run, shots=spending.least_shots)
    step, budget = smallest.step_usage(1), run.budget.less(run.reserve).share(run.starts)
    in_training = 1 - spending.final_share - sum(spending.closing_shares) * bool(run.closings)
    shots = step.shots / (1 - spending.value_share) / in_training
    in_jobs = budget._replace(qpu_microseconds=budget.qpu_microseconds / 2.5).holds(
        Usage(step.jobs)
    )
    return int(max(1, min(most, in_jobs, budget.holds(replace(step, shots=int(shots))))))


def _largest_within_budget(run: MinimizeRun, steps: int) -> MinimizeRun:
    def fits(shots: float) -> bool:
        return (trial := _spending(run, steps, shots)).affordable_steps(steps)[0] == steps and (
            trial.budget.covers(trial.reserve)
        )

    low, high = 1.0, 2.0 * run.budget.holds(Usage(shots=1))
    while high > 1.002 * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if fits(middle) else (low, middle)
    return _spending(run, steps, low)


def _spending(run: MinimizeRun, steps: int, total: float) -> MinimizeRun:
    """The run that spends about ``total`` shots."""
    spending, cost = SPENDING, run.trainer.rule.cost

    def given(reading: Reading, share: float) -> Reading:
        return replace(
            reading, shots=max(2, int(share * total / _n_circuits(reading.load.for_values)))
        )

    closings = tuple(map(given, run.closings, spending.closing_shares))
    in_training = 1 - spending.final_share - sum(spending.closing_shares[: len(closings)])
    each_step = in_training * total / (steps * run.starts)
    value_share = spending.value_share if run.trainer.rows.rows else 0.05
    for_values = value_share * each_step / (_n_circuits(run.load.for_values) * sum(cost))
    for_gradient = (
        (1 - value_share) * each_step / (_n_circuits(run.load.for_gradient) * cost.linearizations)
    )
    return replace(
        run,
        shots=_Staged(for_gradient, spending.growth, steps),
        value_factor=max(1.0, for_values / for_gradient),
        closings=closings,
        final=given(run.final, spending.final_share),
    )


def _refuse_budget(run: MinimizeRun) -> None:
    needed = run.step_usage(1) * run.starts + run.reserve
    exceeded = run.budget.exceeded_by(needed)
    given = run.given_caps.intersection(exceeded)
    caps = run.billing.name_caps(given or exceeded, run.has_default_budget and not given)
    raise ValueError(
        f"One step of each start and the final measurements take {needed}, which is past {caps}. "
        "Nothing was sent. Give higher max_shots and max_jobs, or use fewer shots or parameters."
    )
