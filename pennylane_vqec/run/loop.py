"""The one training loop. It runs a start in this process or in an executor's worker."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from ..backend.account import charged_to
from ..backend.budget import Budget, Usage
from .progress import Record
from .run import STEP, DivergedError, Horizon, Measurement, Run, Start, Stepper
from .shots import shots_at
from .status import Status

# The pace (steps per second) is trusted once it has been timed for this share of the time left.
_WATCHED_SHARE = 0.02
# Schedules aim to end this share of the time before the deadline, since the pace varies.
_SPARE_SHARE = 0.03

#: A start after some steps, and the records of those steps; none if it diverged.
Advance = tuple[Start, list[Record]]


class Failure(NamedTuple):
    """A step that an error cut short: what it sent, and its start with what that has added."""

    error: BaseException
    usage: Usage
    salvaged: Start | None = None


class Limits(NamedTuple):
    """What bounds a start.

    Attributes:
        budget: what it may have spent in all.
        deadline: the ``time.time()`` after which it begins no step.
        one_by_one: whether each step must be reported.
        paced_from: the time and the step count from which its pace is measured. Its first step is
            left out, since that may compile or connect.
        record: told what the step under way has sent, just before each part of that is sent.
    """

    budget: Budget
    deadline: float
    one_by_one: bool = False
    paced_from: tuple[float, int] | None = None
    record: Callable[[Usage], None] | None = None

    def paced(self, start: Start) -> Limits:
        """The same, with the pace measured from now on unless it already is."""
        return (
            self if self.paced_from else self._replace(paced_from=(time.time(), start.state.count))
        )


def stop_reason(run: Run, start: Start, limits: Limits) -> Status | None:
    """Why this start takes no further step, or None if it does."""
    if start.outcome:
        return Status(start.outcome)
    if start.state.count >= run.max_iterations:
        return Status.ITERATION_LIMIT
    is_past = exceeded_caps(run, start, limits) or time.time() >= limits.deadline
    return Status.BUDGET if is_past else None


def exceeded_caps(run: Run, start: Start, limits: Limits) -> list[str]:
    """The fields of the budget that this start's next step would pass."""
    return limits.budget.exceeded_by(start.usage + run.step_usage(start.state.count + 1))


def steps(run: Run, start: Start, limits: Limits) -> Iterator[Advance | Failure]:
    """The start after each call of its method, until it stops or a step fails."""
    stepper = run.stepper()
    while stop_reason(run, start, limits) is None:
        count, used = start.state.count, start.usage
        account = run.account(limits.budget.less(used), limits.record)
        try:
            with charged_to(account):
                moved, measured = _advance(run, stepper, start, limits)
        except (Exception, KeyboardInterrupt) as error:
            yield Failure(error, account.usage, stepper.salvage(start))
            return
        spent, taken = account.usage, moved.state.count - count
        records = [
            Record(
                k,
                values,
                duals,
                used.circuits + spent.circuits * (k - count) // taken,
                used.shots + spent.shots * (k - count) // taken,
            )
            for k, values, duals in measured
        ]
        start = moved._replace(usage=used + spent)
        limits = limits.paced(start)
        yield start, records


def _advance(
    run: Run, stepper: Stepper, start: Start, limits: Limits
) -> tuple[Start, list[Measurement]]:
    k = start.state.count + 1
    shots, rng = shots_at(run.shots, k), run.rng(STEP, start.number, k)
    with suppress(DivergedError), np.errstate(over="ignore", invalid="ignore"):
        moved, measured = stepper.advance(start, shots, rng, _horizon(run, start, limits))
        if np.isfinite(moved.state.params).all() and np.isfinite(moved.state.duals).all():
            return moved, measured
    return (stepper.salvage(start) or start).ended(Status.DIVERGED), []


def _horizon(run: Run, start: Start, limits: Limits) -> Horizon:
    count = start.state.count
    in_budget = limits.budget.less(start.usage).holds(run.step_usage(count + 1))
    most = 1 if limits.one_by_one or callable(run.shots) else run.max_iterations - count
    in_time, now = math.inf, time.time()
    if limits.paced_from is not None and math.isfinite(limits.deadline):
        since, counted = limits.paced_from
        seconds = limits.deadline - _SPARE_SHARE * (limits.deadline - since) - now
        if count > counted and now - since > max(0.0, _WATCHED_SHARE * seconds):
            in_time = max(1.0, seconds * (count - counted) // (now - since))
    return Horizon(int(min(most, in_budget)), in_budget, in_time, run.stride(count))


def steps_for(run: Run, start: Start, limits: Limits, seconds: float) -> list[Advance | Failure]:
    """A worker's task: steps for about ``seconds``, and the failure that ended them, if any."""
    taken, until = [], time.monotonic() + seconds
    try:
        with one_blas_thread():
            for step in steps(run, start, limits):
                taken.append(step)
                if time.monotonic() >= until:
                    break
    except (Exception, KeyboardInterrupt) as error:
        taken.append(Failure(error, Usage()))
    return taken


def one_blas_thread() -> AbstractContextManager[Any]:
    """Threaded sums round differently, which would make a result depend on where it ran."""
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
