"""The one training loop. It runs a start in this process or in an executor's worker."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from ..methods.device_oracle import DeviceOracle, DivergedError
from ..methods.start import Start
from ..results.history import Record
from ..status import Status
from .job import STEP, Job
from .shots import shots_at


class Limits(NamedTuple):
    """The shots that a start may have spent, and the ``time.time()`` after which it stops."""

    shots: float
    deadline: float


def stop_reason(job: Job, start: Start, limits: Limits) -> Status | None:
    """Why this start takes no further step, or None if it does."""
    if start.outcome:
        return Status(start.outcome)
    if start.state.count >= job.max_iterations:
        return Status.ITERATION_LIMIT
    if start.n_shots + job.step_shots(start.state.count + 1) > limits.shots:
        return Status.BUDGET
    return Status.BUDGET if time.time() >= limits.deadline else None


def steps(job: Job, start: Start, limits: Limits) -> Iterator[tuple[Start, Record | None]]:
    """The start after each step, with that step's record unless it diverged."""
    estimator, spent = job.estimator(), (start.n_circuits, start.n_shots)
    while stop_reason(job, start, limits) is None:
        k = start.state.count + 1
        rng, shots = job.rng(STEP, start.number, k), shots_at(job.shots, k)
        device = DeviceOracle(estimator, job.observables, job.angles.shape, shots, rng, start.best)
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                moved, values = job.method.step(device, start)
            if not (np.isfinite(moved.state.params).all() and np.isfinite(moved.state.duals).all()):
                raise DivergedError
        except DivergedError:
            moved, values = start._replace(outcome=Status.DIVERGED.value), None
        n_circuits, n_shots = spent[0] + estimator.n_circuits, spent[1] + estimator.n_shots
        start = moved._replace(best=device.best, n_circuits=n_circuits, n_shots=n_shots)
        record = None if values is None else Record(values, start.state.duals, n_circuits, n_shots)
        yield start, record


def steps_for(
    job: Job, start: Start, limits: Limits, seconds: float
) -> tuple[list[tuple[Start, Record | None]], BaseException | None]:
    """A worker's task: steps for about ``seconds``, and the error that ended them, if any."""
    taken, until = [], time.monotonic() + seconds
    try:
        with one_blas_thread():
            for step in steps(job, start, limits):
                taken.append(step)
                if time.monotonic() >= until:
                    break
    except (Exception, KeyboardInterrupt) as error:
        return taken, error
    return taken, None


def one_blas_thread() -> AbstractContextManager[Any]:
    """Threaded sums round differently, which would make a result depend on where it ran."""
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
