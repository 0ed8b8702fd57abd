"""The caps, the totals and the retries of one ``batched`` device."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from pennylane.exceptions import DeviceError

from ..model.counts import whole
from .billing import Billing
from .budget import Budget
from .ledger import Ledger
from .outages import back_off
from .retries import Failure, Retries, paid_for
from .usage import Usage

T = TypeVar("T")

# One for all accounts, since a device that held a lock could not be sent to another process.
_LOCK = threading.Lock()


class Account:
    """All that is sent through one device, whoever sends it."""

    def __init__(self, billing: Billing, given: Mapping[str, float], retries: Any) -> None:
        self._billing, self.retries = billing, whole(retries, "retries", least=0)
        self._budget, self.default_caps = billing.beside(given)
        self.usage = Usage()

    @property
    def left(self) -> Budget:
        return self._budget.less(self.usage)

    def require(self, usage: Usage) -> None:
        """Raise if ``usage`` is more than is left."""
        if exceeded := self.left.exceeded_by(usage):
            raise DeviceError(
                f"A batch of {usage} was not sent, since it would pass "
                f"{self._billing.name_caps(exceeded, self.default_caps)}. This device has sent "
                f"{self.usage}. Use fewer shots, or make a new vqec.batched(device, ...) with "
                "higher caps."
            )

    def charge(self, usage: Usage) -> None:
        with _LOCK:
            self.require(usage)
            self.usage += usage

    def retrying(self, usage: Usage, attempt: Callable[[Ledger], T]) -> T:
        """The result of ``attempt``, which sends ``usage``. It is not begun unless all fits."""
        self.require(usage)
        retries, ledger = Retries(self.retries), Ledger()
        while True:
            ledger.begin(retries.receipts)
            try:
                return attempt(ledger)
            except Exception as error:
                if not retries.allow(Failure.of(error, ledger, Usage())):
                    raise
                if exceeded := self.left.exceeded_by(usage - paid_for(retries.receipts)):
                    caps = self._billing.name_caps(exceeded, self.default_caps)
                    error.add_note(f"There was no retry, since it would pass {caps}.")
                    raise
            back_off(retries.failures)
