"""Trying again after a connection error or a time-out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from ..circuits.ledger import Ledger, Receipt
from ..circuits.outages import is_transient
from ..circuits.usage import Usage
from .run import Start


class Failure(NamedTuple):
    """A try that an error cut short.

    Attributes:
        usage: what it sent.
        receipts: the results of its jobs that succeeded.
        salvaged: the start, with what those jobs have added to it.
        is_transient: whether the device raised the error, and may not do so again.
    """

    error: BaseException
    usage: Usage
    receipts: tuple[Receipt, ...] = ()
    salvaged: Start | None = None
    is_transient: bool = False

    @classmethod
    def of(cls, error: BaseException, ledger: Ledger, before: Usage) -> Failure:
        """From the ledger of the try, which stood at ``before`` when it began."""
        return cls(
            error,
            ledger.usage - before,
            tuple(ledger.receipts or ()),
            is_transient=ledger.is_waiting and isinstance(error, Exception) and is_transient(error),
        )


@dataclass
class Retries:
    """The tries of one step, or of the final evaluation.

    Attributes:
        failures: how often in a row the same job has failed.
        receipts: the jobs that succeeded before the failing one. The next try reuses their results.
    """

    most: int
    failures: int = 0
    receipts: tuple[Receipt, ...] = ()

    def allow(self, failure: Failure) -> bool:
        """Note a failure, and say whether to try again."""
        is_same_job = len(failure.receipts) <= len(self.receipts)
        self.failures = self.failures + 1 if is_same_job else 1
        self.receipts = failure.receipts
        return failure.is_transient and self.failures <= self.most
