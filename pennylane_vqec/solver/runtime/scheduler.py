"""Running all starts, in turn or on an executor, and telling those who watch."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from concurrent import futures
from dataclasses import dataclass
from typing import Any

import numpy as np
from tqdm import tqdm

from ...circuits.devices import is_local_simulator
from ..methods.start import Start
from ..results.history import Record, Step, to_step
from ..status import Status
from .budget import allowances, plan
from .checkpoint import Checkpoint
from .job import Job
from .loop import Advance, Limits, steps, steps_for, stop_reason
from .progress import Progress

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
        """Why each start stopped. An error is raised once the checkpoint is written."""
        job, run = self.job, self.run
        shares = allowances(job, run.starts, run.other_shots)
        self._limits = [Limits(shots, self.deadline, self.callback is not None) for shots in shares]
        self._most_steps, self._is_stopping = plan(job).steps, False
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
            stream = steps(self.job, self.run.starts[number], self._limits[number])
            while self._goes_on(self.run.starts[number]):
                self._reserve(self.run.starts[number])
                try:
                    step = next(stream, None)
                except BaseException:
                    self.run.write_off(self.job, self.run.starts[number])
                    raise
                self._release(number)
                if step is not None:
                    self.run.accept(self.job, *step)
                    self._announce(*step)

    def _on(self, executor: Any, seconds: float) -> None:
        pending: dict[futures.Future, int] = {}

        def submit(start: Start) -> None:
            if self._goes_on(start):
                self._reserve(start)
                task = self.job, start, self._limits[start.number], seconds
                pending[executor.submit(steps_for, *task)] = start.number

        try:
            for start in self.run.starts:
                submit(start)
            while pending and not self._is_stopping:
                done, _ = futures.wait(pending, return_when=futures.FIRST_COMPLETED)
                for future in done:
                    number = pending.pop(future)
                    taken, error = self._collect(future, number)
                    for step in taken:
                        self._announce(*step)
                    if error is not None:
                        raise error
                    submit(self.run.starts[number])
        finally:
            # Tasks under way have spent shots, so their steps are waited for and kept.
            for future in [future for future in pending if not future.cancel()]:
                self._collect(future, pending[future])

    def _collect(
        self, future: futures.Future, number: int
    ) -> tuple[list[Advance], BaseException | None]:
        error = future.exception()
        taken, error = future.result() if error is None else ([], error)
        for step in taken:
            self.run.accept(self.job, *step)
        if error is not None:
            self.run.write_off(self.job, self.run.starts[number])
        self._limits[number] = self._limits[number].paced(self.run.starts[number])
        self._release(number)
        return taken, error

    def _reserve(self, start: Start) -> None:
        if self.checkpoint is not None:
            self.checkpoint.reserve(self.run, start)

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
            answer = self.callback(to_step(start.number, params, records[-1], self.job.observables))
            self._is_stopping = answer is True or answer is np.True_


def as_executor(executor: Any, job: Job) -> Any:
    """A ``concurrent.futures`` executor that can carry this job, from one or from a Dask client."""
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a Dask client, got {executor!r}."
        )
    if isinstance(executor, futures.ProcessPoolExecutor):
        try:
            pickle.dumps(job)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise ValueError(
                f"A process pool cannot carry this run ({error}). Define its functions at the top "
                "of a module instead of as lambdas and give the device by name, or use threads."
            ) from error
    return executor
