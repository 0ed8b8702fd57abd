"""``solve`` and ``dry_run``."""

from __future__ import annotations

import inspect
import math
import os
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import fields
from numbers import Real
from typing import Any

from ..circuits import Ansatz
from ..model import Problem
from ..optimize import ConstrainedOptimizer
from .options import Options
from .results.history import Step
from .results.result import Result
from .runtime.budget import Plan, plan
from .runtime.checkpoint import Checkpoint
from .runtime.finish import close
from .runtime.loop import one_blas_thread
from .runtime.progress import Progress
from .runtime.scheduler import Scheduler, as_executor
from .runtime.shots import Shots
from .settling import settle


def solve(
    problem: Problem,
    *,
    device: Any = None,
    shots: Shots | str = "auto",
    ansatz: Ansatz | None = None,
    depth: int | None = None,
    init: Any = None,
    optimizer: ConstrainedOptimizer | None = None,
    cvar: float | None = None,
    starts: int | None = None,
    max_iterations: int | None = None,
    tol: float = 1e-5,
    max_shots: int | None = None,
    time_limit: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike | None = None,
    callback: Callable[[Step], Any] | None = None,
    progress: bool | None = None,
) -> Result:
    """Train a circuit whose samples solve ``problem``. Ctrl-C returns the best so far.

    Args:
        problem: what to solve.
        device: a name or a device. By default "vqec.mps" if it can run the ansatz, and otherwise
            "lightning.qubit".
        shots: for each circuit: a number, a function of the step count, None for exact values,
            or "auto".
        ansatz: any function ``(params, wires)``; by default ``TwoLocal``. Its parameters have the
            shape of ``init``, or else that of its ``shape`` method, or else (depth, n).
        depth: the number of RY layers.
        init: where to start: angles, a known assignment as a dict or a bit string, or an earlier
            ``Result`` to fine-tune.
        optimizer: run just this on the paper's formulation, unscaled, instead of the self-tuning
            default. The object is not changed.
        cvar: train on this best share of the samples, in place of the default's own schedule.
        starts: how many independent runs to keep the best of. By default several on a known
            local simulator, and one on any other device or with ``optimizer`` or ``init``.
        max_iterations: the most steps of each start, counting those in a checkpoint.
        tol: stop when the angles change by less than this share and the constraints are met.
            With 0, every start takes ``max_iterations`` steps.
        max_shots: the most shots in all: every start, the final evaluation, and earlier calls
            with the same checkpoint.
        time_limit: seconds after which no further step begins.
        seed: the same seed gives the same result on a simulator, with any executor.
        executor: a ``concurrent.futures`` executor, or a Dask client, to run the starts on.
        checkpoint: a file to keep the run in, and to resume from if it exists.
        callback: called with a :class:`Step` after each step. Returning True stops the run.
        progress: whether to show a bar on stderr. By default, only in a terminal.

    >>> x = vqec.binaries("x", 4)
    >>> problem = vqec.Problem(maximize=[5, 4, 3, 2] @ x, subject_to=[[4, 3, 2, 2] @ x <= 5])
    >>> result = vqec.solve(problem, starts=2, seed=0)
    >>> result.bitstring, result.objective, result.probability > 0.9
    ('0110', 7.0, True)
    """
    began = time.time()
    job = settle(problem, _options(locals()))
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit >= 0):
        raise ValueError(f"time_limit must be a number of seconds, got {time_limit!r}.")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of one argument, got {callback!r}.")
    executor = as_executor(executor, job)
    store = None
    if checkpoint is not None:
        store = Checkpoint(checkpoint, problem, job, seed is not None, starts is not None)
    job, run = (job, Progress.begin(job)) if store is None else (store.job, store.run)
    deadline = math.inf if time_limit is None else began + time_limit
    return finish(problem, Scheduler(job, run, deadline, store, callback, progress), executor)


def finish(problem: Problem, scheduler: Scheduler, executor: Executor | None = None) -> Result:
    """Train to the end, and evaluate."""
    with one_blas_thread():
        reasons = scheduler.train(executor)
        try:
            if scheduler.checkpoint is not None and scheduler.run.result is None:
                scheduler.checkpoint.reserve(scheduler.run, None)
            return close(problem, scheduler.job, scheduler.run, reasons)
        finally:
            if scheduler.checkpoint is not None:
                scheduler.checkpoint.settle(scheduler.run)


def dry_run(problem: Problem, **options: Any) -> Plan:
    """The most circuits and shots that ``solve`` would take with these options. Executes none.

    >>> problem = vqec.Problem(minimize=vqec.binaries("x", 4).sum())
    >>> vqec.dry_run(problem, shots=100, max_shots=50_000).n_shots
    48500
    """
    arguments = inspect.signature(solve).bind(problem, **options).arguments
    return plan(settle(problem, _options(arguments)))


def _options(arguments: dict[str, Any]) -> Options:
    return Options(**{f.name: arguments[f.name] for f in fields(Options) if f.name in arguments})
