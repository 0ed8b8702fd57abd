"""``minimize``."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..autodiff.parameters import Parameters
from ..backend.devices import device_name
from ..optimize.base import ConstrainedOptimizer
from ..run import storage
from ..run.caps import announce
from ..run.executors import as_executor
from ..run.history import Step, to_step
from ..run.progress import Progress, Record
from ..run.scheduler import Scheduler, check_watching
from ..run.status import Status
from ..warning import warn
from .checkpoint import MinimizeCheckpoint
from .finish import best_so_far, close
from .plan import Options, plan
from .qnode_source import source_of
from .restarts import further_starts
from .result import Minimum, circuits_of
from .rows import rows_of
from .run import MinimizeRun
from .trainer import Start


def minimize(
    fn: Callable[..., Any],
    params: Any,
    *,
    cost: Hashable | None = None,
    subject_to: Mapping[Any, Any] | None = None,
    orthogonal_to: Sequence[Minimum] = (),
    args: tuple[Any, ...] = (),
    bounds: Any = None,
    optimizer: ConstrainedOptimizer | None = None,
    starts: int | None = None,
    tol: float = 1e-5,
    max_iterations: int | None = None,
    max_shots: float | None = None,
    max_jobs: float | None = None,
    max_circuits: float | None = None,
    time_limit: float | None = None,
    retries: int = 3,
    seed: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike | None = None,
    callback: Callable[[Step], Any] | None = None,
    progress: bool | None = None,
) -> Minimum:
    """Minimise one output of a QNode, subject to limits on the others.

    It runs on the QNode's own device, with its transforms and its ``diff_method``. A remote device
    gets two jobs a step, as through :func:`batched`, and the default cap that it has in
    :func:`solve`. Ctrl-C returns the best result so far; a remote device is sent nothing more. If
    an error ends the run, that result is attached to the exception as ``error.result``.

    Args:
        fn: ``fn(params, *args)`` returns a dict or a sequence. It is a QNode, or any function that
            autograd, JAX or PyTorch can differentiate. What it executes is counted and capped.
            Only a QNode itself can have :func:`eigenvalue` or ``orthogonal_to``.
        params: where to start: an array of NumPy, JAX or PyTorch, or a dict, list or tuple of them.
        cost: the key or position of the output to minimise; by default the first.
        subject_to: limits, by key or position: ``(lower, upper)`` with None for no side, a number
            that the mean must equal, or ``vqec.eigenvalue(c)``. An array is limited entry by entry.
            Outputs that are not named are only reported.
        orthogonal_to: earlier results, whose states this one must not overlap.
        args: fixed further arguments of ``fn``.
        bounds: a box for the parameters: a tuple ``(lower, upper)`` of numbers, arrays or None, or
            a list with one such tuple for each parameter. ``fn`` is called only inside it.
        optimizer: one such as ``PPDOptimizer``, whose rule takes the steps in place of
            ``AdaptivePPDOptimizer``'s. The object is not changed.
        starts: the number of independent runs, of which the best is kept. The first begins at
            ``params`` and the others at random. By default there are up to 8, as far as they are
            cheap. There is one with noise, a cap, a remote device or ``optimizer``.
        tol: on exact values, a start ends once the Lagrangian's gradient is below this share of
            the cost's scale, each mean is within a tenth of that of its own, and each leakage is
            below ``tol``. With 0, each start takes ``max_iterations`` steps.
        max_iterations: the most steps of each start, counting those in a checkpoint; by default
            1,000.
        max_shots: the total shots to spend, earlier calls with the same checkpoint included. For a
            QNode it then chooses each circuit's shots, whatever the QNode's own are. As in
            :func:`solve`, each of the three caps replaces only the default of its own quantity,
            and ``math.inf`` lifts it.
        max_jobs: a cap on the jobs (batches of circuits), counted in the same way.
        max_circuits: a cap on the circuits, counted in the same way.
        time_limit: seconds after which no further step begins.
        retries: how often a batch is sent again after a connection error or a time-out.
        seed: the same seed gives the same result for a QNode on a simulator, with any executor.
        executor: a ``concurrent.futures`` executor, or a Dask client, to run the starts on.
        checkpoint: a file to keep the run in, and to resume from if it exists.
        callback: called with a :class:`Step` after each step. Returning True stops the run.
        progress: whether to show a bar on stderr. By default, only in a terminal.

    >>> @qml.qnode(qml.device("default.qubit"))
    ... def circuit(angle):
    ...     qml.RY(angle, 0)
    ...     return {"z": qml.expval(qml.Z(0)), "x": qml.expval(qml.X(0))}
    >>> result = vqec.minimize(circuit, 1.0, subject_to={"x": (0.6, None)}, seed=0)
    >>> print(f"{result.objective:.4f} {result.constraints['x'].multiplier:.4f} {result.feasible}")
    -0.8000 0.7500 True
    """
    began = time.time()
    caps = max_shots, max_jobs, max_circuits
    options = Options(optimizer, starts, tol, max_iterations, *caps, retries, seed)
    earlier = _as_earlier(orthogonal_to)
    args = args if isinstance(args, tuple) else (args,)
    check_watching(time_limit, callback)
    if not callable(fn):
        raise TypeError(
            f"minimize takes a QNode or a function, got {type(fn).__name__}. For a vqec.Problem, "
            "call vqec.solve."
        )
    source = source_of(fn, Parameters(params, bounds), args)
    rows = rows_of(source.shapes, cost, subject_to, len(earlier))
    source.prepare(rows.quantities, circuits_of(earlier, fn, args))
    run = plan(source, rows, options)
    if isinstance(executor, ProcessPoolExecutor):
        source.send_by_name()
    executor = as_executor(executor, run)
    store = None if checkpoint is None else MinimizeCheckpoint(checkpoint, run)
    if store and checkpoint and Path(checkpoint).exists():
        done = store.resume(
            storage.read(checkpoint, store.kind), seed is not None, starts is not None
        )
        run = store.run
    else:
        done = Progress(list(map(run.begin, range(run.starts))), [[] for _ in range(run.starts)])
        if store:
            # Before any shot is spent, so that a path that cannot be written costs nothing.
            store.write(done)
    done.charge(source.spent)
    if run.is_remote:
        steps, each_start = run.affordable_steps(run.max_iterations)
        usage = each_start * run.starts + run.reserve
        announce(run, device_name(source.devices[0]), source.account is not None, steps, usage)

    def report(start: Start, record: Record) -> Any:
        assert callback is not None
        params = source.parameters.rebuild(start.state.params)
        return callback(to_step(start.number, params, record, rows))

    def complete(result: Minimum) -> Minimum:
        params = source.parameters.restored(result.params)
        return replace(result, params=params, _fn=fn, _args=args, _earlier=earlier)

    deadline = math.inf if time_limit is None else began + time_limit
    scheduler = Scheduler(run, done, deadline, store, callback and report, progress)
    with scheduler.guarded(lambda: complete(best_so_far(scheduler))):
        result = complete(close(scheduler, _train(scheduler, executor, starts is None)))
    for hint in result.hints:
        warn(hint)
    return result


def _train(scheduler: Scheduler, executor: Any, may_restart: bool) -> list[Status]:
    """Why each start has stopped, including those that were added while that was cheap."""
    while True:
        reasons, run, done = scheduler.train(executor), scheduler.run, scheduler.progress
        assert isinstance(run, MinimizeRun)
        is_cut = Status.INTERRUPTED in reasons or time.time() >= scheduler.deadline
        if is_cut or not may_restart or not (more := further_starts(run, done)):
            return reasons
        scheduler.run = run = replace(run, starts=run.starts + more)
        done.records += [[] for _ in range(more)]
        done.starts += map(run.begin, range(run.starts - more, run.starts))
        if scheduler.checkpoint is not None:
            scheduler.checkpoint.run = run


def _as_earlier(given: Any) -> list[Minimum]:
    earlier = [given] if isinstance(given, Minimum) else [] if given is None else given
    if not isinstance(earlier, Sequence) or not all(isinstance(r, Minimum) for r in earlier):
        raise TypeError(f"orthogonal_to takes a list of results of minimize, got {given!r}.")
    return list(earlier)
