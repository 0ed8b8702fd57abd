"""Trying again after a connection error or a time-out.

The pauses are 1, 2, 4, ... seconds, and a minute at most. If the caps do not allow a step's retry,
the run goes on to its final evaluation.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from .ledger import Ledger, Receipt
from .outages import may_resend
from .usage import Usage


class Failure(NamedTuple):
    """A try that an error cut short.

    Attributes:
        usage: what it sent.
        receipts: the results that arrived.
        salvaged: a run's start, with what those results have added to it.
        is_transient: whether the device raised the error, and another try may succeed.
    """

    error: BaseException
    usage: Usage
    receipts: tuple[Receipt, ...] = ()
    salvaged: Any = None
    is_transient: bool = False

    @classmethod
    def of(cls, error: BaseException, ledger: Ledger, before: Usage) -> Failure:
        """From the ledger of the try, which stood at ``before`` when it began."""
        receipts = tuple(receipt for receipt in ledger.receipts or () if receipt.results)
        is_transient = ledger.is_waiting and may_resend(error)
        return cls(error, ledger.usage - before, receipts, is_transient=is_transient)


@dataclass
class Retries:
    """The tries of one step, of the final evaluation, or of a QNode's batch.

    Attributes:
        failures: how many tries in a row have failed at the same circuit.
        receipts: the results so far, which the next try reuses.
    """

    most: int
    failures: int = 0
    receipts: tuple[Receipt, ...] = ()

    def allow(self, failure: Failure) -> bool:
        """Note a failure, and say whether to try again."""
        has_advanced = paid_for(failure.receipts).circuits > paid_for(self.receipts).circuits
        self.failures = 1 if has_advanced else self.failures + 1
        self.receipts = failure.receipts
        return failure.is_transient and self.failures <= self.most


def paid_for(receipts: tuple[Receipt, ...]) -> Usage:
    """What a try that has these receipts need not send."""
    return sum((receipt.paid for receipt in receipts), Usage())
