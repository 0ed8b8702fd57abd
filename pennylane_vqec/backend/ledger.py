"""The record of what has been sent to a device, and of what came back."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from .budget import Budget
from .usage import Usage

#: Counts the circuits at these positions of a job. It is called just before they are sent.
Charge = Callable[[Iterable[int]], None]
#: Sends those circuits of a job that have no result in the dict, and adds each as it arrives.
Submit = Callable[[dict[int, Any], Charge], None]


class Receipt(NamedTuple):
    """One job: the cost of each circuit, and the results that have arrived, by position."""

    costs: tuple[Usage, ...]
    results: dict[int, Any]

    @property
    def paid(self) -> Usage:
        """What another try of the job need not send."""
        whole = Usage(jobs=int(len(self.results) == len(self.costs)))
        return sum((self.costs[k] for k in self.results), whole)


class OverBudgetError(Exception):
    """A job was not sent. The arguments are the fields of the budget that it would have passed."""


class Ledger:
    """Counts jobs, and keeps their results so that a retry does not pay for them again.

    A circuit is counted before it is sent, since one that fails may still have been run.

    Attributes:
        usage: all that has been sent.
        receipts: the jobs since ``begin``; None if that was never called.
        is_waiting: whether the latest job has not returned. If True after an error, the error came
            from the device.
    """

    def __init__(self) -> None:
        self.usage = Usage()
        self.receipts: list[Receipt] | None = None
        self.is_waiting = False
        self._earlier: list[Receipt] = []
        self._budget = Budget()
        self._before = Usage()
        self._record: Callable[[Usage], None] | None = None

    def begin(
        self,
        earlier: tuple[Receipt, ...] = (),
        left: Budget = Budget(),  # noqa: B008
        record: Callable[[Usage], None] | None = None,
    ) -> None:
        """Begin an attempt, which may send what is ``left``.

        Circuits with results from an ``earlier`` one are not sent again. ``record`` is told the
        attempt's usage whenever that is about to grow.
        """
        self.receipts, self._earlier = [], list(earlier)
        self._before, self._budget, self._record = self.usage, left, record

    def send(
        self, costs: Sequence[Usage], submit: Submit, also: Callable[[Usage], None] | None = None
    ) -> list[Any]:
        """The results of one job. ``also`` is told each charge first, and may refuse it."""
        receipt = Receipt(tuple(costs), {})
        if self._earlier and self._earlier[0].costs == receipt.costs:
            receipt.results.update(self._earlier.pop(0).results)
        if self.receipts is not None:
            self.receipts.append(receipt)

        def charge(positions: Iterable[int]) -> None:
            usage = sum((costs[k] for k in positions), Usage(jobs=int(not self.is_waiting)))
            if also is not None:
                also(usage)
            if self._record is not None:
                self._record(self.usage + usage - self._before)
            self.usage, self.is_waiting = self.usage + usage, True

        if len(receipt.results) < len(costs):
            self._earlier, self.is_waiting = [], False
            whole = sum(costs, self.usage + Usage(jobs=1)) - receipt.paid - self._before
            if exceeded := self._budget.exceeded_by(whole):
                raise OverBudgetError(*exceeded)
            submit(receipt.results, charge)
            self.is_waiting = False
        return [receipt.results[k] for k in range(len(costs))]
