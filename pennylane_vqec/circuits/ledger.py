"""The record of what has been sent to a device, and of what came back."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from .usage import Usage


class Receipt(NamedTuple):
    """One job that succeeded."""

    usage: Usage
    results: list[Any]


class Ledger:
    """Counts jobs, and keeps their results so that a retry does not pay for them again.

    A job is counted before it is sent, since one that fails may still have been run.

    Attributes:
        usage: all that has been sent.
        receipts: the jobs that have succeeded since ``begin``; None if that was never called.
        is_waiting: whether the latest job has not returned. If True after an error, the error came
            from the device.
    """

    def __init__(self) -> None:
        self.usage = Usage()
        self.receipts: list[Receipt] | None = None
        self.is_waiting = False
        self._earlier: list[Receipt] = []

    def begin(self, earlier: tuple[Receipt, ...] = ()) -> None:
        """Begin an attempt. Jobs with receipts from an ``earlier`` attempt are not sent again."""
        self.receipts, self._earlier = [], list(earlier)

    def send(self, usage: Usage, job: Callable[[], list[Any]]) -> list[Any]:
        """Count and run ``job``, or return its results from the earlier attempt."""
        if self._earlier and self._earlier[0].usage == usage:
            results = self._earlier.pop(0).results
        else:
            self.usage, self.is_waiting, self._earlier = self.usage + usage, True, []
            results = job()
            self.is_waiting = False
        if self.receipts is not None:
            self.receipts.append(Receipt(usage, results))
        return results
