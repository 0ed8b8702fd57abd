"""Sending circuits after training, within what is left of the budget."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TypeVar

from ..backend.budget import Budget
from ..backend.ledger import Ledger, OverBudgetError
from ..backend.outages import back_off
from ..backend.retries import Failure, Retries
from ..backend.usage import Usage
from .checkpoint import Checkpoint
from .progress import Progress
from .run import Run

T = TypeVar("T")

#: One try: the ledger that counts it, and the call that sends it.
Attempt = tuple[Ledger, Callable[[], T]]


def send_final(
    run: Run,
    progress: Progress,
    store: Checkpoint | None,
    prepare: Callable[[Budget], Attempt[T] | None],
) -> T | None:
    """The result of the try that ``prepare`` fits to the budget left. None if it fits none."""
    retries, attempt = Retries(run.retries), prepare(progress.left_of(run))
    while attempt is not None:
        ledger, call = attempt
        record = None if store is None else partial(store.reserve, progress, None)
        ledger.begin(retries.receipts, progress.left_of(run), record)
        try:
            return call()
        except OverBudgetError:
            return None
        except Exception as error:
            failure = Failure.of(error, ledger, Usage())
        finally:
            progress.charge(ledger.usage)
            if store is not None:
                store.release(None)
        if not (retries.allow(failure) and (attempt := prepare(progress.left_of(run)))):
            raise failure.error
        back_off(retries.failures)
    return None
