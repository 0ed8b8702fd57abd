"""The one training loop. It runs a start in this process or in an executor's worker."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from ..methods.device_oracle import DeviceOracle, DivergedError
from ..methods.interface import Horizon
from ..methods.start import Start
from ..results.history import Record
from ..status import Status
from .job import STEP, Job
from .shots import shots_at

# The pace counts as known once it has been watched for this share of the time that is left.
_WATCHED_SHARE = 0.02
# Schedules aim to end this share of the time before the deadline, since the pace varies.
_SPARE_SHARE = 0.03

#: A start after some steps, and the records of those steps; none if it diverged.
Advance = tuple[Start, list[Record]]


class Limits(NamedTuple):
    """What bounds a start.

    Attributes:
        shots: what it may have spent in all.
        deadline: the ``time.time()`` after which it begins no step.
        one_by_one: whether each step must be reported.
        paced_from: the time and its step count when its pace began to be measured. Its first
            step is left out, since that may compile or connect.
    """

    shots: float
    deadline: float
    one_by_one: bool = False
    paced_from: tuple[float, int] | None = None

    def paced(self, start: Start) -> Limits:
        """The same, with the pace measured from now on unless it already is."""
        return (
            self if self.paced_from else self._replace(paced_from=(time.time(), start.state.count))
        )


def stop_reason(job: Job, start: Start, limits: Limits) -> Status | None:
    """Why this start takes no further step, or None if it does."""
    if start.outcome:
        return Status(start.outcome)
    if start.state.count >= job.max_iterations:
        return Status.ITERATION_LIMIT
    if start.n_shots + job.step_shots(start.state.count + 1) > limits.shots:
        return Status.BUDGET
    return Status.BUDGET if time.time() >= limits.deadline else None


def steps(job: Job, start: Start, limits: Limits) -> Iterator[Advance]:
    """The start after each call of its method."""
    estimator = job.estimator()
    while stop_reason(job, start, limits) is None:
        count, before = start.state.count, (estimator.n_circuits, estimator.n_shots)
        rng, shots = job.rng(STEP, start.number, count + 1), shots_at(job.shots, count + 1)
        device = DeviceOracle(
            estimator, job.observables, job.angles.shape, shots, rng, start.samples
        )
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                moved, measured = job.method.advance(device, start, _horizon(job, start, limits))
            if not (np.isfinite(moved.state.params).all() and np.isfinite(moved.state.duals).all()):
                raise DivergedError
        except DivergedError:
            moved = start._replace(samples=device.samples, outcome=Status.DIVERGED.value)
            measured = []
        circuits, spent = estimator.n_circuits - before[0], estimator.n_shots - before[1]
        taken = moved.state.count - count
        records = [
            Record(
                k,
                values,
                duals,
                start.n_circuits + circuits * (k - count) // taken,
                start.n_shots + spent * (k - count) // taken,
            )
            for k, values, duals in measured
        ]
        start = moved._replace(
            n_circuits=start.n_circuits + circuits, n_shots=start.n_shots + spent
        )
        limits = limits.paced(start)
        yield start, records


def _horizon(job: Job, start: Start, limits: Limits) -> Horizon:
    count, each = start.state.count, job.step_shots(start.state.count + 1)
    has_budget = each and math.isfinite(limits.shots)
    in_shots = (limits.shots - start.n_shots) // each if has_budget else math.inf
    most = 1 if limits.one_by_one or callable(job.shots) else job.max_iterations - count
    in_time, now = math.inf, time.time()
    if limits.paced_from is not None and math.isfinite(limits.deadline):
        since, counted = limits.paced_from
        left = limits.deadline - _SPARE_SHARE * (limits.deadline - since) - now
        if count > counted and now - since > max(0.0, _WATCHED_SHARE * left):
            in_time = max(1.0, left * (count - counted) // (now - since))
    return Horizon(int(min(most, in_shots)), in_shots, in_time, job.stride(count))


def steps_for(
    job: Job, start: Start, limits: Limits, seconds: float
) -> tuple[list[Advance], BaseException | None]:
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
