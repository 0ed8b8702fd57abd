"""How a device bills, and so which cap it gets when the user gives none."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from .budget import Budget


class Billing(NamedTuple):
    """One way of billing.

    Attributes:
        cap: the default budget.
        notice: what the warning about that default says of the device; None for no warning.
    """

    cap: Budget
    notice: str | None = None

    def beside(self, given: Mapping[str, float]) -> tuple[Budget, frozenset[str]]:
        """The budget with these caps of the user's, and its fields that are still the default's.

        A cap replaces only the default of its own quantity. Jobs and shots make up QPU time.
        """
        lifted = {"qpu_microseconds"} if {"jobs", "shots"} <= given.keys() else set()
        defaults = frozenset(Budget._fields) - lifted - given.keys()
        default = self.cap.only(defaults)
        return default._replace(**given), frozenset() if default == Budget() else defaults

    def name_caps(self, fields: Iterable[str], defaults: frozenset[str]) -> str:
        """Those fields of a ``Budget`` in the user's words."""
        names = [f"max_{name}" for name in sorted(set(fields) - defaults)]
        if defaults.intersection(fields):
            _, shots, circuits, time = self.cap.only(defaults)
            caps = {"shots": shots, "circuits": circuits, "QPU minutes": time / 60e6}
            held = (f"{cap:,.0f} {unit}" for unit, cap in caps.items() if cap < math.inf)
            names.append(f"the default cap of {' and '.join(held)}")
        return " and ".join(names)

    @property
    def remedy(self) -> str:
        """How to replace the default."""
        if self.cap.qpu_microseconds < math.inf:
            return "To replace the default, give both max_jobs and max_shots."
        return "max_shots and max_circuits each replace their own part of the default."


FREE = Billing(Budget())
#: All that IBM's free plan gives in 28 days.
BY_TIME = Billing(Budget(qpu_microseconds=600 * 10**6))
UNKNOWN = BY_TIME._replace(
    notice="is no known local simulator, so it may cost money, and its QPU time is estimated by "
    "IBM's rule of thumb"
)
BY_SHOT = Billing(Budget(shots=10_000, circuits=100), "bills by the shot or the task")
