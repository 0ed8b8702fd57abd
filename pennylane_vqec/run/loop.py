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

from ..backend.budget import Budget
from ..backend.ledger import Receipt
from ..backend.retries import Failure, paid_for
from ..backend.usage import Usage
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


class Limits(NamedTuple):
    """What bounds a start.

    Attributes:
        budget: what it may have spent in all.
        deadline: the ``time.time()`` after which it begins no step.
        one_by_one: whether each step must be reported.
        receipts: the results that an earlier try of its next step has paid for.
        paced_from: the time and the step count from which its pace is measured. Its first step is
            left out, since that may compile or connect.
        record: told what the step under way has sent, just before each part of that is sent.
    """

    budget: Budget
    deadline: float
    one_by_one: bool = False
    receipts: tuple[Receipt, ...] = ()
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
    unpaid = run.step_usage(start.state.count + 1) - paid_for(limits.receipts)
    return limits.budget.exceeded_by(start.usage + unpaid)


def steps(run: Run, start: Start, limits: Limits) -> Iterator[Advance | Failure]:
    """The start after each call of its method, until it stops or a step fails."""
    stepper = run.stepper()
    ledger = stepper.ledger
    while stop_reason(run, start, limits) is None:
        count, before = start.state.count, ledger.usage
        shots = shots_at(run.shots, count + 1)
        ledger.begin(limits.receipts, limits.budget.less(start.usage), limits.record)
        try:
            moved, measured = _advance(run, stepper, start, shots, limits)
        except (Exception, KeyboardInterrupt) as error:
            yield Failure.of(error, ledger, before)._replace(salvaged=stepper.salvage(start))
            return
        used, spent, taken = start.usage, ledger.usage - before, moved.state.count - count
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
        start = moved.having_used(used + spent)
        limits = limits.paced(start)._replace(receipts=())
        yield start, records


def _advance(
    run: Run, stepper: Stepper, start: Start, shots: int | None, limits: Limits
) -> tuple[Start, list[Measurement]]:
    rng = run.rng(STEP, start.number, start.state.count + 1)
    with suppress(DivergedError), np.errstate(over="ignore", invalid="ignore"):
        moved, measured = stepper.advance(start, shots, rng, _horizon(run, start, limits))
        if np.isfinite(moved.state.params).all() and np.isfinite(moved.state.duals).all():
            return moved, measured
    return stepper.salvage(start).ended(Status.DIVERGED), []


def _horizon(run: Run, start: Start, limits: Limits) -> Horizon:
    count = start.state.count
    left = limits.budget.less(start.usage - paid_for(limits.receipts))
    in_budget = left.holds(run.step_usage(count + 1))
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
