"""From ``minimize``'s options to a run: the rule, the starts, and where the shots go."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np

from ..backend.billing import FREE
from ..backend.budget import Budget, Usage
from ..backend.devices import device_name
from ..measure.planned_device import Batches, ShotPlan
from ..optimize.adaptive import AdaptivePPDOptimizer
from ..optimize.base import check_lent
from ..optimize.quasi_newton import QuasiNewton
from ..optimize.schedules import for_parameters, harmonic
from ..run.options import RunOptions
from .exact import ExactTrainer
from .folding import Folding
from .function_source import FunctionSource
from .noisy import NoisyTrainer
from .rows import AVERAGE, Quantity, Rows
from .run import COPIES, MinimizeRun, Reading
from .source import Source
from .spending import USUAL_STEPS, fitted, with_own_shots

_MOST_STEPS = 1000
# With noise, about the most that an angle moves in the first step.
_FIRST_STEP = 0.4
# The steps onto the constraints after training: with noise in the values, and with none.
_NOISY_CLOSINGS, _EXACT_CLOSINGS = 2, 10
# The shots of a circuit on a device that needs some, if nothing else says how many.
_USUAL_SHOTS = 1000
_NO_CAP = {None, math.inf}


def plan(source: Source, rows: Rows, options: RunOptions) -> MinimizeRun:
    """The run. No circuit of a QNode is executed for it."""
    _check(source, options)
    limits = options.limits(source.billing, source.account, _MOST_STEPS)
    if isinstance(source, FunctionSource):
        # Shots and circuits then run out together.
        _, in_all, circuits, _ = limits["budget"].within(source.billing.cap)
        source.spare_shots = int(min(_USUAL_SHOTS, in_all / np.clip(circuits, 1, 100)) or 1)
    shots, chooses_shots = _shots(source, options)
    is_noisy = source.is_noisy or shots is not None
    optimizer = options.optimizer or AdaptivePPDOptimizer()
    rule = for_parameters(optimizer.rule, source.parameters.shapes)
    if options.optimizer is None and not is_noisy:
        # The rule need not watch for noise, and would mistake a narrow valley for it.
        newton = QuasiNewton(smooth=math.inf, rough=math.inf)
        rule = replace(
            rule, quasi_newton=None if Folding(rows, source.parameters).only_clips else newton
        )
    duals = optimizer.initial_state([], rows.is_equality[: rows.n_means]).duals
    is_trained = ~np.array([False, *source.conserved(rows.quantities[1:], shots is not None)])
    kind = NoisyTrainer if is_noisy else ExactTrainer
    trainer = kind(source, rows, rule, options.tol, duals, is_trained[rows.columns])
    plan = ShotPlan(np.random.default_rng(0), shots, shots, chooses_shots)
    closed = [each for each in compress(rows.quantities, is_trained) if each.kind == AVERAGE][1:]
    if shots is not None:
        closed += [rows.quantities[k] for k in rows.columns[trainer.coupled]]
    reported = _reported(source, rows)
    closing = Reading(closed, _batches(source, closed, plan, has_gradient=False))
    has_exact_values = not shots if source.dispatcher else not is_noisy
    n_closings = bool(closed) * (_EXACT_CLOSINGS if has_exact_values else _NOISY_CLOSINGS)
    run = MinimizeRun(
        trainer=trainer,
        optimizer_name=type(optimizer).__name__ if options.optimizer else "default",
        batches=_batches(source, rows.quantities, plan),
        final=Reading(reported, _batches(source, reported, plan, has_gradient=False)),
        closings=(closing,) * n_closings,
        shares_shots=chooses_shots,
        shots=shots,
        devices=tuple(dict.fromkeys(map(device_name, source.devices))),
        **limits,
    )
    if is_noisy:
        run = _with_schedule(run, options)
    run.check_one_step(Budget._fields, "Give higher caps, or use fewer shots or parameters.")
    return run


def _check(source: Source, options: RunOptions) -> None:
    check_lent(options.optimizer, "Return them from fn, and name them in subject_to.")
    if not isinstance(options.tol, Real) or not 0 <= float(options.tol) < 1:
        raise ValueError(f"tol must be a number from 0 to below 1, got {options.tol!r}.")
    caps = options.max_shots, options.max_jobs, options.max_circuits
    is_exact = source.dispatcher is None and not source.is_noisy and source.billing == FREE
    if (not source.devices and set(caps) - _NO_CAP) or (is_exact and caps[0] not in _NO_CAP):
        raise TypeError(
            "minimize sees no circuits or shots in fn to cap: a compiled function hides them, and "
            "a function's QNodes keep their own shots. Pass the QNode itself, or give no cap."
        )


def _shots(source: Source, options: RunOptions) -> tuple[int | None, bool]:
    """The QNode's own shots or a stand-in, and whether the run is to choose them."""
    if (dispatcher := source.dispatcher) is None:
        return None, False
    own = source.fn.shots.total_shots
    chooses_shots = options.max_shots not in _NO_CAP or dispatcher.lacks_shots(own)
    if own is None and not chooses_shots:
        return None, False
    if (method := source.fn.diff_method) in ("backprop", "adjoint"):
        raise ValueError(
            f"diff_method={method!r} takes no shots, and this run has some. Use "
            "'parameter-shift', or leave out max_shots."
        )
    if chooses_shots:
        return _USUAL_SHOTS, True
    dispatcher.shot_limits.check(own, device_name(dispatcher.device))
    return own, False


def _reported(source: Source, rows: Rows) -> list[Quantity]:
    """The rows' quantities, then every entry of every output, then the suspects."""
    return [*rows.quantities, *source.entries(), *source.suspects(rows.quantities)]


def _batches(
    source: Source, quantities: list[Quantity], plan: ShotPlan, has_gradient: bool = True
) -> Batches:
    """The circuits that a call would send, from a rehearsal that sends none."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        plan = plan._replace(is_reported=not has_gradient)
        return source.batches(quantities, plan, has_gradient) if quantities else Batches([], [])


def _with_schedule(run: MinimizeRun, options: RunOptions) -> MinimizeRun:
    """A noisy run with its shots and its step sizes fitted to its budget."""
    most = USUAL_STEPS if options.max_iterations is None else run.max_iterations
    trainer: Any = run.trainer
    if run.shares_shots and run.budget.holds(Usage(shots=1)) < math.inf:
        # A run that the user has cut short does not put the default's whole time into a few steps.
        is_cut_short = options.max_iterations is not None or "jobs" not in run.default_caps
        is_modest = is_cut_short and "qpu_microseconds" in run.default_caps
        run, steps = fitted(run, most, _USUAL_SHOTS if is_modest else math.inf)
        trainer = replace(trainer, fewest_steps=math.inf)
    else:
        if run.source.dispatcher is None:
            calls = run.budget.share(10).holds(run.reading_usage(run.final))
            run = replace(run, repeats=int(max(2, min(COPIES, calls))))
        else:
            run = with_own_shots(run)
        steps = run.affordable_steps(min(most, USUAL_STEPS))[0]
    if options.optimizer is None:
        # Averaging cancels the jitter of long steps, which cross plateaus sooner.
        halved_at = 5 + 0.3 * steps
        rule = AdaptivePPDOptimizer(harmonic(_FIRST_STEP * halved_at, halved_at - 1)).rule
        trainer = replace(trainer, rule=rule)
    return replace(run, trainer=trainer)
