"""Running all starts, in turn or on an executor, and reporting their progress.

Starts get equal shares of a budget.

A worker never retries. It reports the failure with the results so far, and the scheduler charges
the try, writes the checkpoint and runs the step again; the ledger hands back what was already paid
for. So the caps hold across a kill with any executor.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from tqdm import tqdm

from ..backend.ledger import OverBudgetError
from ..backend.outages import back_off
from ..backend.retries import Failure, Retries
from ..backend.usage import Usage
from .allowances import allowances
from .checkpoint import Checkpoint
from .loop import Advance, Limits, exceeded_caps, one_blas_thread, steps, steps_for, stop_reason
from .progress import Progress, Record
from .run import Run, Start
from .status import Status

# A worker reports this often, which bounds what a crash loses and how long Ctrl-C waits.
_TASK_SECONDS, _THREAD_TASK_SECONDS = 1.0, 0.2


def check_watching(time_limit: Any, callback: Any) -> None:
    """Refuse a bad ``time_limit`` or ``callback``."""
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) >= 0):
        raise ValueError(f"time_limit must be a number of seconds, got {time_limit!r}.")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of one argument, got {callback!r}.")


@dataclass
class Scheduler:
    """Takes a run as far as its limits allow. ``callback`` stops it by returning True.

    Attributes:
        may_send: False once Ctrl-C has stopped a run on a remote device.
        exceeded: the fields of the budget that stopped a start.
    """

    run: Run
    progress: Progress
    deadline: float
    checkpoint: Checkpoint | None
    callback: Callable[[Any, Record], Any] | None
    shows_bar: bool | None
    may_send: bool = True
    exceeded: frozenset[str] = frozenset()

    def train(self, executor: Any) -> list[Status]:
        """Run all starts, and return why each stopped. The checkpoint is written even on errors."""
        run, progress = self.run, self.progress
        spent = [start.usage for start in progress.starts]
        is_open = [not start.outcome for start in progress.starts]
        shares = allowances(run.training_budget, spent, is_open, progress.other)
        self._limits = [Limits(share, self.deadline, self.callback is not None) for share in shares]
        self._retries = [Retries(run.retries) for _ in progress.starts]
        self._most_steps, self._is_stopping = run.affordable_steps(run.max_iterations)[0], False
        self._shown = list(map(self._steps_done, progress.starts))
        self._bar = tqdm(
            total=run.starts * self._most_steps,
            initial=sum(self._shown),
            unit="step",
            leave=False,
            disable=None if self.shows_bar is None else not self.shows_bar,
        )
        try:
            if executor is not None:
                # A task on a paid device is one step, which is all that is reserved for it.
                self._on(executor, 0.0 if run.is_remote else _TASK_SECONDS)
            elif run.threads and run.starts > 1 and self.callback is None:
                with futures.ThreadPoolExecutor(run.threads) as pool:
                    self._on(pool, _THREAD_TASK_SECONDS)
            else:
                self._in_turn()
        except KeyboardInterrupt:
            self._is_stopping, self.may_send = True, not run.is_remote
        finally:
            self._bar.close()
            if self.checkpoint is not None:
                self.checkpoint.settle(progress)
        tasks = list(map(self._task, range(run.starts)))
        reasons = [stop_reason(*task) for task in tasks]
        for task, reason in zip(tasks, reasons, strict=True):
            self.exceeded |= set(exceeded_caps(*task) if reason == Status.BUDGET else ())
        if self._is_stopping:
            return [Status.INTERRUPTED] * len(reasons)
        return [reason or Status.INTERRUPTED for reason in reasons]

    @contextmanager
    def guarded(self, best_so_far: Callable[[], Any]) -> Iterator[None]:
        """Around a whole run: settles the checkpoint, and attaches a result to an error."""
        with one_blas_thread():
            try:
                try:
                    yield
                finally:
                    if self.checkpoint is not None:
                        self.checkpoint.settle(self.progress)
            except Exception as error:
                # A function of the user's may be what failed, and would fail again here.
                with suppress(Exception):
                    error.result = best_so_far()  # type: ignore[attr-defined]
                    error.add_note("The best result so far is in this error's `result` attribute.")
                raise

    def _in_turn(self) -> None:
        for number in range(self.run.starts):
            stream: Iterator[Advance | Failure] = iter(())
            while self._goes_on(self.progress.starts[number]):
                try:
                    if (step := next(stream, None)) is None:
                        run, start, limits = self._task(number)
                        record = partial(self._reserve, number)
                        stream = steps(run, start, limits._replace(record=record))
                        step = next(stream, None)
                except BaseException as error:
                    step = self._unaccounted(error, number)
                self._react(number, self._take(number, [] if step is None else [step]))

    def _on(self, executor: Any, seconds: float) -> None:
        pending: dict[futures.Future, int] = {}

        def submit(number: int) -> None:
            if self._goes_on(self.progress.starts[number]):
                # A worker cannot write the checkpoint, so its whole step counts as sent.
                self._reserve(number, self._next_usage(number))
                pending[executor.submit(steps_for, *self._task(number), seconds)] = number

        try:
            for number in range(self.run.starts):
                submit(number)
            while pending and not self._is_stopping:
                done, _ = futures.wait(pending, return_when=futures.FIRST_COMPLETED)
                for future in done:
                    number = pending.pop(future)
                    self._react(number, self._collect(future, number))
                    submit(number)
        except KeyboardInterrupt:
            if self.run.is_remote:
                self.run.halt()
            raise
        finally:
            # Tasks under way have spent shots, so their steps are waited for and kept.
            for future in [future for future in pending if not future.cancel()]:
                self._collect(future, pending[future])

    def _task(self, number: int) -> tuple[Run, Start, Limits]:
        limits = self._limits[number]._replace(receipts=self._retries[number].receipts)
        return self.run, self.progress.starts[number], limits

    def _collect(self, future: futures.Future, number: int) -> list[Advance | Failure]:
        error = future.exception()
        taken = future.result() if error is None else [self._unaccounted(error, number)]
        self._take(number, taken)
        self._limits[number] = self._limits[number].paced(self.progress.starts[number])
        return taken

    def _unaccounted(self, error: BaseException, number: int) -> Failure:
        """A failure whose usage is unknown, and which is therefore charged as a full step."""
        return Failure(error, self._next_usage(number))

    def _next_usage(self, number: int) -> Usage:
        return self.run.step_usage(self.progress.starts[number].state.count + 1)

    def _take(self, number: int, taken: list[Advance | Failure]) -> list[Advance | Failure]:
        """Record steps in the run. Of a failed step, the usage and what it salvaged are kept."""
        for step in taken:
            if not isinstance(step, Failure):
                self.progress.accept(self.run, *step)
                self._retries[number] = Retries(self.run.retries)
                continue
            self.progress.charge(step.usage)
            limits = self._limits[number]
            self._limits[number] = limits._replace(budget=limits.budget.less(step.usage))
            if step.receipts and step.salvaged is not None:
                self.progress.accept(self.run, step.salvaged, [])
        if self.checkpoint is not None:
            self.checkpoint.release(number)
        return taken

    def _react(self, number: int, taken: list[Advance | Failure]) -> None:
        """Report finished steps. After a failure, wait for the next try or raise the error."""
        for step in taken:
            if not isinstance(step, Failure):
                self._announce(*step)
            elif isinstance(step.error, OverBudgetError):
                # The step took more than was foreseen, so those caps allow no other.
                limits, spent = self._limits[number], dict.fromkeys(step.error.args, -1)
                self._limits[number] = limits._replace(budget=limits.budget._replace(**spent))
            elif not self._retries[number].allow(step):
                raise step.error
            else:
                back_off(self._retries[number].failures)

    def _reserve(self, number: int, usage: Usage) -> None:
        if self.checkpoint is not None:
            self.checkpoint.reserve(self.progress, number, usage)

    def _goes_on(self, start: Start) -> bool:
        return not self._is_stopping and stop_reason(*self._task(start.number)) is None

    def _steps_done(self, start: Start) -> int:
        return self._most_steps if start.outcome else min(self._most_steps, start.state.count)

    def _announce(self, start: Start, records: list[Record]) -> None:
        self._bar.update(self._steps_done(start) - self._shown[start.number])
        self._shown[start.number] = self._steps_done(start)
        if self.checkpoint is not None:
            self.checkpoint.write_if_due(self.progress)
        if self.callback is not None and records and not self._is_stopping:
            answer = self.callback(start, records[-1])
            self._is_stopping = answer is True or answer is np.True_
