"""A budget with its usage so far: of a ``batched`` device, of a step, or of a rehearsal."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np
from pennylane.exceptions import DeviceError

from .billing import FREE, Billing
from .budget import Budget, Usage

_OPEN: ContextVar[Account | None] = ContextVar("account")
#: Those of the functions that are running. A thread that one starts has no context, so what it
#: sends to a paid device goes on the latest.
SHARED: list[Account] = []
# One for all accounts, since a device that held a lock could not be sent to another process.
_LOCK = threading.Lock()


class OverBudgetError(DeviceError):
    """A batch was not sent. ``caps`` are the fields of the budget that it would have passed."""

    caps: Sequence[str] = ()


@dataclass(eq=False)
class Account:
    """What may be sent, and what has been. A circuit counts before it is sent, as it may fail late.

    Attributes:
        default_caps: the fields of ``budget`` that ``billing`` sets, and not the user.
        retries: how often a job is sent again after a connection error or a time-out.
        devices: the names of the devices that the caps are for. With none, they are for simulators.
        record: told the usage whenever that has grown, before the circuits are sent.
        rehearsed: if it is a list, ``devices`` and all paid ones are sent nothing, and stand-ins
            give their results. It gets the dispatcher and the tapes of each batch.
        route, rng: while a user's function runs, what takes its executions, and what seeds them.
    """

    budget: Budget = FREE.cap
    default_caps: frozenset[str] = frozenset()
    billing: Billing = FREE
    retries: int = 0
    devices: frozenset[str] = frozenset()
    record: Callable[[Usage], None] | None = None
    rehearsed: list[tuple[Any, Sequence[Any]]] | None = None
    route: Callable[..., Any] | None = None
    rng: np.random.Generator | None = None
    usage: Usage = Usage()  # noqa: RUF009

    @property
    def left(self) -> Budget:
        return self.budget.less(self.usage)


def require(accounts: Sequence[Account], usage: Usage, cause: Exception | None = None) -> None:
    """Raise if one of them has less than ``usage`` left. ``cause`` is why that is sent again."""
    for account in accounts:
        if account.budget != FREE.cap and (exceeded := account.left.exceeded_by(usage)):
            error = OverBudgetError(
                f"A batch of {usage} was not sent, since it would pass "
                f"{account.billing.name_caps(exceeded, account.default_caps)}. This device has "
                f"sent {account.usage}. Use fewer shots, or make a new vqec.batched(device, ...) "
                "with higher caps."
            )
            error.caps = exceeded
            raise error from cause


def charge(accounts: Sequence[Account], usage: Usage) -> None:
    """Count ``usage`` on all of them, unless one has too little left."""
    with _LOCK:
        require(accounts, usage)
        for account in accounts:
            account.usage += usage
    for account in accounts:
        if account.record is not None:
            account.record(account.usage)


def count_simulated(name: str, usage: Usage) -> None:
    """Count circuits that the simulator of this name has run without tapes."""
    if (account := open_account()) and (name in account.devices or not account.devices):
        charge([account], usage)


@contextmanager
def charged_to(account: Account | None) -> Iterator[Any]:
    """Within this, all that is sent counts on ``account``."""
    token = _OPEN.set(account)
    try:
        yield account
    finally:
        _OPEN.reset(token)


def open_account(is_paid: bool = False) -> Account | None:
    """The account that this thread now sends on."""
    is_adopted = is_paid and threading.current_thread() != threading.main_thread()
    return _OPEN.get(next(reversed(SHARED), None) if is_adopted else None)
