"""Running all starts, in turn or on an executor, and reporting their progress."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent import futures
from dataclasses import dataclass
from typing import Any

import numpy as np
from tqdm import tqdm

from ...circuits.devices import is_local_simulator
from ...circuits.ledger import Receipt
from ...circuits.outages import back_off
from ..methods.start import Start
from ..results.history import Record, Step, to_step
from ..status import Status
from .budget import allowances
from .checkpoint import Checkpoint
from .job import Job
from .loop import Advance, Limits, steps, steps_for, stop_reason
from .plan import affordable_steps
from .progress import Progress
from .retries import Failure, Retries

# A worker reports this often, which bounds what a crash loses and how long Ctrl-C waits.
_TASK_SECONDS, _THREAD_TASK_SECONDS = 1.0, 0.2


@dataclass
class Scheduler:
    """Takes a run as far as its limits allow."""

    job: Job
    run: Progress
    deadline: float
    checkpoint: Checkpoint | None
    callback: Callable[[Step], Any] | None
    progress: bool | None

    def train(self, executor: Any) -> list[Status]:
        """Run all starts, and return why each stopped. The checkpoint is written even on errors."""
        job, run = self.job, self.run
        spent, is_open = [s.usage for s in run.starts], [not s.outcome for s in run.starts]
        shares = allowances(job.training_budget, spent, is_open, run.other)
        self._limits = [Limits(share, self.deadline, self.callback is not None) for share in shares]
        self._retries = [Retries(job.retries) for _ in run.starts]
        self._most_steps, self._is_stopping = affordable_steps(job, job.max_iterations)[0], False
        self._shown = list(map(self._steps_done, run.starts))
        self._bar = tqdm(
            total=job.starts * self._most_steps,
            initial=sum(self._shown),
            unit="step",
            leave=False,
            disable=None if self.progress is None else not self.progress,
        )
        try:
            if executor is not None:
                # A task on a paid device is one step, which is all that is reserved for it.
                self._on(executor, _TASK_SECONDS if is_local_simulator(job.device) else 0.0)
            elif job.threads and job.starts > 1 and self.callback is None:
                with futures.ThreadPoolExecutor(job.threads) as pool:
                    self._on(pool, _THREAD_TASK_SECONDS)
            else:
                self._in_turn()
        except KeyboardInterrupt:
            self._is_stopping = True
        finally:
            self._bar.close()
            if self.checkpoint is not None:
                self.checkpoint.settle(run)
        reasons = [stop_reason(job, start, self._limits[start.number]) for start in run.starts]
        if self._is_stopping:
            return [Status.INTERRUPTED] * len(reasons)
        return [reason or Status.INTERRUPTED for reason in reasons]

    def _in_turn(self) -> None:
        for number in range(self.job.starts):
            stream: Iterator[Advance | Failure] = iter(())
            while self._goes_on(start := self.run.starts[number]):
                self._reserve(start)
                try:
                    if (step := next(stream, None)) is None:
                        stream = steps(*self._task(number))
                        step = next(stream, None)
                except BaseException as error:
                    step = self._unaccounted(error, number)
                self._react(number, self._take(number, [] if step is None else [step]))

    def _on(self, executor: Any, seconds: float) -> None:
        pending: dict[futures.Future, int] = {}

        def submit(number: int) -> None:
            if self._goes_on(self.run.starts[number]):
                self._reserve(self.run.starts[number])
                pending[executor.submit(steps_for, *self._task(number), seconds)] = number

        try:
            for number in range(self.job.starts):
                submit(number)
            while pending and not self._is_stopping:
                done, _ = futures.wait(pending, return_when=futures.FIRST_COMPLETED)
                for future in done:
                    number = pending.pop(future)
                    self._react(number, self._collect(future, number))
                    submit(number)
        finally:
            # Tasks under way have spent shots, so their steps are waited for and kept.
            for future in [future for future in pending if not future.cancel()]:
                self._collect(future, pending[future])

    def _task(self, number: int) -> tuple[Job, Start, Limits, tuple[Receipt, ...]]:
        start, receipts = self.run.starts[number], self._retries[number].receipts
        return self.job, start, self._limits[number], receipts

    def _collect(self, future: futures.Future, number: int) -> list[Advance | Failure]:
        error = future.exception()
        taken = future.result() if error is None else [self._unaccounted(error, number)]
        self._take(number, taken)
        self._limits[number] = self._limits[number].paced(self.run.starts[number])
        return taken

    def _unaccounted(self, error: BaseException, number: int) -> Failure:
        """A failure whose usage is unknown, and which is therefore charged as a full step."""
        return Failure(error, self.job.step_usage(self.run.starts[number].state.count + 1))

    def _take(self, number: int, taken: list[Advance | Failure]) -> list[Advance | Failure]:
        """Record steps in the run. Of a failed step, the usage and the samples are kept."""
        for step in taken:
            if not isinstance(step, Failure):
                self.run.accept(self.job, *step)
                self._retries[number] = Retries(self.job.retries)
                continue
            self.run.charge(step.usage)
            limits, start = self._limits[number], self.run.starts[number]
            self._limits[number] = limits._replace(budget=limits.budget.less(step.usage))
            if step.receipts:
                self.run.accept(self.job, start._replace(samples=step.samples), [])
        self._release(number)
        return taken

    def _react(self, number: int, taken: list[Advance | Failure]) -> None:
        """Report finished steps. After a failure, wait for the next try or raise the error."""
        for step in taken:
            if not isinstance(step, Failure):
                self._announce(*step)
            elif not self._retries[number].allow(step):
                raise step.error
            else:
                back_off(self._retries[number].failures)

    def _reserve(self, start: Start) -> None:
        if self.checkpoint is not None:
            usage = self.job.step_usage(start.state.count + 1)
            self.checkpoint.reserve(self.run, start.number, usage)

    def _release(self, number: int) -> None:
        if self.checkpoint is not None:
            self.checkpoint.release(number)

    def _goes_on(self, start: Start) -> bool:
        limits = self._limits[start.number]
        return not self._is_stopping and stop_reason(self.job, start, limits) is None

    def _steps_done(self, start: Start) -> int:
        return self._most_steps if start.outcome else min(self._most_steps, start.state.count)

    def _announce(self, start: Start, records: list[Record]) -> None:
        self._bar.update(self._steps_done(start) - self._shown[start.number])
        self._shown[start.number] = self._steps_done(start)
        if self.checkpoint is not None:
            self.checkpoint.write_if_due(self.run)
        if self.callback is not None and records and not self._is_stopping:
            params = start.state.params.reshape(self.job.angles.shape)
            answer = self.callback(
                to_step(
                    start.number, self.job.on_all_wires(params), records[-1], self.job.observables
                )
            )
            self._is_stopping = answer is True or answer is np.True_
