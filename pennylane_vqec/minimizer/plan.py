"""From ``minimize``'s options to a run: the rule, the starts, and where the shots go."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from ..circuits.billing import FREE, billing_of
from ..circuits.devices import default_shots, device_name
from ..circuits.metered_device import Load, Meter
from ..circuits.usage import Usage
from ..model.counts import whole
from ..optimize.adaptive import AdaptivePPDOptimizer
from ..optimize.base import check_lent
from ..optimize.outputs import qnodes_behind
from ..optimize.quasi_newton import QuasiNewton
from ..optimize.schedules import for_parameters, harmonic
from ..runtime.caps import limits_of
from ..runtime.run import MAX_STARTS, entropy_of
from .exact import ExactTrainer
from .folding import Folding
from .noisy import NoisyTrainer
from .rows import AVERAGE, Quantity, Rows
from .run import MinimizeRun, Reading
from .source import Source
from .spending import USUAL_STEPS, fitted, with_own_shots

_MOST_STEPS = 1000
# With noise, about the most that an angle moves in the first step.
_FIRST_STEP = 0.4
# The steps onto the constraints after training: with noise in the values, and with none.
_NOISY_CLOSINGS, _EXACT_CLOSINGS = 2, 10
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


def plan(source: Source, rows: Rows, options: Options) -> MinimizeRun:
    """The run. No circuit of a QNode is executed for it."""
    _check(source, options)
    limits = limits_of(source.dispatcher, options)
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
    trainer = (NoisyTrainer if is_noisy else ExactTrainer)(source, rows, rule, options.tol, duals)
    meter = Meter(None, np.random.default_rng(0), shots, shots, chooses_shots)
    means = [each for each in rows.quantities[1:] if each.kind == AVERAGE]
    reported = _reported(source, rows)
    steps = _MOST_STEPS if options.max_iterations is None else options.max_iterations
    if (starts := whole(1 if options.starts is None else options.starts, "starts")) > MAX_STARTS:
        raise ValueError(f"starts={starts:,} is past the limit of {MAX_STARTS:,}.")
    closing = Reading(means, _load(source, means, meter, has_gradient=False))
    has_exact_values = not shots if source.dispatcher else not is_noisy
    n_closings = bool(means) * (_EXACT_CLOSINGS if has_exact_values else _NOISY_CLOSINGS)
    run = MinimizeRun(
        trainer=trainer,
        optimizer_name=type(optimizer).__name__ if options.optimizer else "default",
        load=_load(source, rows.quantities, meter),
        final=Reading(reported, _load(source, reported, meter, has_gradient=False)),
        closings=(closing,) * n_closings,
        shares_shots=chooses_shots,
        shots=shots,
        starts=starts,
        max_iterations=whole(steps, "max_iterations", least=0),
        entropy=entropy_of(options.seed),
        **limits,
    )
    if is_noisy:
        run = _with_schedule(run, options)
    if run.max_iterations and not run.affordable_steps(1)[0]:
        _refuse_budget(run)
    return run


def _check(source: Source, options: Options) -> None:
    check_lent(options.optimizer, "Return them from fn, and name them in subject_to.")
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


def _shots(source: Source, options: Options) -> tuple[int | None, bool]:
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


def _with_schedule(run: MinimizeRun, options: Options) -> MinimizeRun:
    """A noisy run with its shots and its step sizes fitted to its budget."""
    most = USUAL_STEPS if options.max_iterations is None else run.max_iterations
    trainer: Any = run.trainer
    if run.shares_shots and run.budget.holds(Usage(shots=1)) < math.inf:
        run, steps = fitted(run, most)
        trainer = replace(trainer, fewest_steps=math.inf)
    else:
        run = with_own_shots(run)
        steps = run.affordable_steps(min(most, USUAL_STEPS))[0]
    if options.optimizer is None:
        # Averaging cancels the jitter of long steps, which cross plateaus sooner.
        halved_at = 5 + 0.3 * steps
        rule = AdaptivePPDOptimizer(harmonic(_FIRST_STEP * halved_at, halved_at - 1)).rule
        trainer = replace(trainer, rule=rule)
    return replace(run, trainer=trainer)


def _refuse_budget(run: MinimizeRun) -> None:
    needed = run.step_usage(1) * run.starts + run.reserve
    caps = run.name_caps(run.budget.exceeded_by(needed))
    raise ValueError(
        f"One step of each start and the final measurements take {needed}, which is past {caps}. "
        "Nothing was sent. Give higher max_shots and max_jobs, or use fewer shots or parameters."
    )
