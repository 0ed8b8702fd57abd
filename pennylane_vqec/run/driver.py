"""The one driver: from a settled run, through its checkpoint and its steps, to its result."""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Generic, TypeVar

from ..backend.account import OverBudgetError, charged_to
from ..backend.budget import Usage
from .checkpoint import Checkpoint
from .executors import as_executor
from .history import to_history
from .loop import one_blas_thread
from .options import RunOptions
from .progress import Progress, R
from .result import BaseResult
from .scheduler import Scheduler
from .status import Status

T = TypeVar("T")
Result = TypeVar("Result", bound=BaseResult)


class Driver(ABC, Generic[R, Result]):
    """Takes a run as far as its limits allow. A subclass makes the result from the starts.

    ``began`` is the ``time.time()`` from which the time limit counts.
    """

    def __init__(self, run: R, options: RunOptions, checkpoint: Checkpoint, began: float) -> None:
        self._executor, self._checkpoint = as_executor(options.executor, run), checkpoint
        self.options, self.progress = options, checkpoint.open(run, options)
        self.deadline = began + (math.inf if options.time_limit is None else options.time_limit)
        self.scheduler = Scheduler(self.progress, self.deadline, checkpoint, options)

    progress: Progress[R]

    @property
    def run(self) -> R:
        return self.progress.run

    @abstractmethod
    def close(self, reasons: list[Status]) -> Result:
        """The result of a run whose starts have stopped for these reasons."""

    @abstractmethod
    def best_so_far(self) -> Result:
        """The result of a run that an error has ended. It executes nothing."""

    @property
    @abstractmethod
    def least_final(self) -> Usage:
        """What the smallest final measurement sends."""

    def further_starts(self) -> int:
        """How many starts to add, now that the present ones have stopped."""
        return 0

    def drive(self) -> Result:
        """The checkpoint is written whatever happens, and an error carries the best result."""
        self.run.announce()
        with one_blas_thread():
            try:
                try:
                    result = self.close(self._train())
                finally:
                    self.progress.write_off(*self.progress.under_way)
                    self._checkpoint.write(self.progress)
            except Exception as error:
                # A function of the user's may be what failed, and would fail again here.
                with suppress(Exception):
                    error.result = self.best_so_far()  # type: ignore[attr-defined]
                    error.add_note("The best result so far is in this error's `result` attribute.")
                raise
        return result._with(cap=self._cap_reached() if result.status == Status.BUDGET else None)

    def measure(self, call: Callable[[], T]) -> T | None:
        """The result of a call that sends circuits after training. None if the caps prevent it."""
        record = partial(self._checkpoint.record, self.progress, None)
        try:
            with charged_to(self.run.account(self.progress.left, record)):
                return call()
        except OverBudgetError:
            return None
        finally:
            self.progress.write_off(None)

    def facts(self, best_start: int) -> dict[str, Any]:
        """The fields of any result that the starts' own records give."""
        run, progress, sent = self.run, self.progress, self.progress.sent
        counts = {"n_jobs": sent.jobs, "n_circuits": sent.circuits, "n_shots": sent.shots}
        return (counts if run.devices else dict.fromkeys(counts)) | {
            "histories": [to_history(progress.records_of(s), run.rows) for s in progress.starts],
            "best_start": best_start,
            "device": ", ".join(run.devices) or None,
            "seed": run.entropy,
        }

    def _train(self) -> list[Status]:
        while True:
            reasons = self.scheduler.train(self._executor)
            is_cut = Status.INTERRUPTED in reasons or time.time() >= self.deadline
            if is_cut or self.options.starts is not None or not (more := self.further_starts()):
                return reasons
            self.progress.add_starts(more)

    def _cap_reached(self) -> str:
        exceeded = list(self.scheduler.exceeded)
        if not exceeded and time.time() < self.deadline:
            exceeded = self.progress.left.exceeded_by(self.least_final)
        return self.run.name_caps(exceeded) if exceeded else "time_limit"
