"""Running all starts, in turn or on an executor, and reporting their progress."""

from __future__ import annotations

from concurrent import futures
from functools import partial
from typing import Any

import numpy as np
from tqdm import tqdm

from ..backend.account import OverBudgetError
from .checkpoint import Checkpoint
from .history import to_step
from .loop import Advance, Failure, Limits, exceeded_caps, steps, steps_for, stop_reason
from .options import RunOptions
from .progress import Progress
from .run import Run, Start
from .status import Status

# A worker reports this often, which bounds what a crash loses and how long Ctrl-C waits.
_TASK_SECONDS, _THREAD_TASK_SECONDS = 1.0, 0.2


class Scheduler:
    """Takes the starts as far as their limits allow. The callback stops it by returning True.

    Attributes:
        may_send: False once Ctrl-C has stopped a run on a remote device.
        exceeded: the fields of the budget that stopped a start.
    """

    def __init__(
        self, progress: Progress, deadline: float, checkpoint: Checkpoint, options: RunOptions
    ) -> None:
        self._progress, self._deadline, self._checkpoint = progress, deadline, checkpoint
        self._callback, self._shows_bar = options.callback, options.progress
        self.may_send, self._is_stopping = True, False
        self.exceeded: set[str] = set()

    def train(self, executor: Any) -> list[Status]:
        """Run all starts, and return why each stopped."""
        progress, run, is_watched = self._progress, self._progress.run, self._callback is not None
        self._limits = [Limits(share, self._deadline, is_watched) for share in progress.shares()]
        self._most_steps = run.affordable_steps(run.max_iterations)[0]
        self._shown = list(map(self._steps_done, progress.starts))
        self._bar = tqdm(
            total=run.starts * self._most_steps,
            initial=sum(self._shown),
            unit="step",
            leave=False,
            disable=None if self._shows_bar is None else not self._shows_bar,
        )
        try:
            if executor is not None:
                # A task on a paid device is one step, which is all that is reserved for it.
                self._on(executor, 0.0 if run.is_remote else _TASK_SECONDS)
            elif run.threads and run.starts > 1 and not is_watched:
                with futures.ThreadPoolExecutor(run.threads) as pool:
                    self._on(pool, _THREAD_TASK_SECONDS)
            else:
                self._in_turn()
        except KeyboardInterrupt:
            self._is_stopping, self.may_send = True, not run.is_remote
        finally:
            self._bar.close()
            progress.write_off(*progress.under_way)
            self._checkpoint.write(progress)
        tasks = list(map(self._task, range(run.starts)))
        reasons = [stop_reason(*task) for task in tasks]
        for task, reason in zip(tasks, reasons, strict=True):
            self.exceeded.update(exceeded_caps(*task) if reason == Status.BUDGET else ())
        return [Status.INTERRUPTED if self._is_stopping or not own else own for own in reasons]

    def _in_turn(self) -> None:
        for number in filter(self._goes_on, range(len(self._limits))):
            run, start, limits = self._task(number)
            record = partial(self._checkpoint.record, self._progress, number)
            for step in steps(run, start, limits._replace(record=record)):
                self._take(number, step)
                self._react(number, step)
                if self._is_stopping:
                    return

    def _on(self, executor: Any, seconds: float) -> None:
        progress, pending = self._progress, dict[futures.Future, int]()

        def submit(number: int) -> None:
            if self._goes_on(number):
                # A worker cannot write the checkpoint, so all that its step may send counts.
                run, start, limits = task = self._task(number)
                most = run.step_usage(start.state.count + 1) * (1 + run.retries * run.is_remote)
                self._checkpoint.record(progress, number, limits.budget.less(start.usage).cut(most))
                pending[executor.submit(steps_for, *task, seconds)] = number

        def collect(future: futures.Future) -> list[Advance | Failure]:
            number, error = pending.pop(future), future.exception()
            taken = [Failure(error, progress.under_way[number])] if error else future.result()
            del progress.under_way[number]
            for step in taken:
                self._take(number, step)
            self._limits[number] = self._limits[number].paced(progress.starts[number])
            return taken

        try:
            for number in range(len(self._limits)):
                submit(number)
            while pending and not self._is_stopping:
                for future in futures.wait(pending, return_when=futures.FIRST_COMPLETED).done:
                    number = pending[future]
                    for step in collect(future):
                        self._react(number, step)
                    submit(number)
        except KeyboardInterrupt:
            if progress.run.is_remote:
                progress.run.halt()
            raise
        finally:
            for future in [future for future in pending if future.cancel()]:
                del progress.under_way[pending.pop(future)]
            # Tasks under way have spent shots, so their steps are waited for and kept.
            for future in list(pending):
                collect(future)

    def _task(self, number: int) -> tuple[Run, Start, Limits]:
        return self._progress.run, self._progress.starts[number], self._limits[number]

    def _take(self, number: int, step: Advance | Failure) -> None:
        """Record a step in the run. Of a failed one, the usage and what it salvaged are kept."""
        if not isinstance(step, Failure):
            return self._progress.accept(*step)
        self._progress.under_way[number] = step.usage
        self._progress.write_off(number)
        if step.salvaged is not None:
            self._progress.accept(step.salvaged, [])

    def _react(self, number: int, step: Advance | Failure) -> None:
        """Report a finished step, or raise the error of a failed one."""
        if isinstance(step, Failure):
            if not isinstance(step.error, OverBudgetError):
                raise step.error
            # The step took more than was foreseen, so those caps allow no other.
            limits, spent = self._limits[number], dict.fromkeys(step.error.caps, -1)
            self._limits[number] = limits._replace(budget=limits.budget._replace(**spent))
            return
        (start, records), run = step, self._progress.run
        self._bar.update(self._steps_done(start) - self._shown[number])
        self._shown[number] = self._steps_done(start)
        self._checkpoint.write_if_due(self._progress)
        if self._callback is not None and records and not self._is_stopping:
            params = run.shown(start.state.params)
            answer = self._callback(to_step(number, params, records[-1], run.rows))
            self._is_stopping = answer is True or answer is np.True_

    def _goes_on(self, number: int) -> bool:
        return not self._is_stopping and stop_reason(*self._task(number)) is None

    def _steps_done(self, start: Start) -> int:
        return self._most_steps if start.outcome else min(self._most_steps, start.state.count)
