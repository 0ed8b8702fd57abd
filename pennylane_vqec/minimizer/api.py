"""``minimize``."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any

from ..autodiff.parameters import Parameters
from ..optimize.base import ConstrainedOptimizer
from ..run.history import Step
from ..run.options import RunOptions
from ..warning import warn
from .checkpoint import MinimizeCheckpoint
from .driver import MinimizeDriver
from .plan import plan
from .qnode_source import source_of
from .result import Minimum, circuits_of
from .rows import rows_of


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
    began, options = time.time(), RunOptions.among(locals())
    earlier = _as_earlier(orthogonal_to)
    args = args if isinstance(args, tuple) else (args,)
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
    origin = {"_fn": fn, "_args": args, "_earlier": earlier}
    result = MinimizeDriver(origin, run, options, MinimizeCheckpoint(checkpoint), began).drive()
    for hint in result.hints:
        warn(hint)
    return result


def _as_earlier(given: Any) -> list[Minimum]:
    earlier = [given] if isinstance(given, Minimum) else [] if given is None else given
    if not isinstance(earlier, Sequence) or not all(isinstance(r, Minimum) for r in earlier):
        raise TypeError(f"orthogonal_to takes a list of results of minimize, got {given!r}.")
    return list(earlier)
