"""The arguments that ``solve`` and ``minimize`` share, as the user gave them."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Self

import numpy as np

from ..backend.account import Account
from ..backend.billing import Billing
from ..backend.budget import Budget, given_caps
from ..model.counts import whole

MAX_STARTS = 10_000


@dataclass(frozen=True)
class RunOptions:
    """Those that are wrong whatever the problem are refused at once."""

    optimizer: Any = None
    starts: int | None = None
    tol: float = 1e-5
    max_iterations: int | None = None
    max_shots: float | None = None
    max_jobs: float | None = None
    max_circuits: float | None = None
    retries: int = 3
    seed: Any = None
    time_limit: float | None = None
    executor: Any = None
    checkpoint: str | os.PathLike | None = None
    callback: Callable[[Any], Any] | None = None
    progress: bool | None = None

    @classmethod
    def among(cls, arguments: dict[str, Any]) -> Self:
        return cls(**{f.name: arguments[f.name] for f in fields(cls) if f.name in arguments})

    def __post_init__(self) -> None:
        if self.starts is not None and (starts := whole(self.starts, "starts")) > MAX_STARTS:
            raise ValueError(f"starts={starts:,} is past the limit of {MAX_STARTS:,}.")
        seconds = 0 if self.time_limit is None else self.time_limit
        if not (isinstance(seconds, Real) and float(seconds) >= 0):
            raise ValueError(f"time_limit must be a number of seconds, got {seconds!r}.")
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function of one argument, got {self.callback!r}.")

    def limits(self, billing: Billing, account: Account | None, steps: int) -> dict[str, Any]:
        """The fields of a ``Run`` that these options set, on a device that bills so.

        ``account`` is that of a ``batched`` device, whose caps no option of the call lifts.
        ``steps`` is the default of ``max_iterations``.
        """
        given = given_caps(self.max_jobs, self.max_shots, self.max_circuits)
        retries = whole(self.retries, "retries", least=0)
        budget, defaults = billing.beside(given)
        if account is not None:
            budget, retries = Budget(**given).within(account.left), min(retries, account.retries)
            defaults = account.default_caps - {k for k in given if given[k] == getattr(budget, k)}
        steps = steps if self.max_iterations is None else self.max_iterations
        return {
            "billing": billing,
            "is_batched": account is not None,
            "budget": budget,
            "default_caps": defaults,
            "retries": retries,
            "starts": 1 if self.starts is None else int(self.starts),
            "max_iterations": whole(steps, "max_iterations", least=0),
            "entropy": _entropy_of(self.seed),
        }


def _entropy_of(seed: Any) -> int:
    """The number that a ``seed`` stands for, or a fresh one."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**53))
    return whole(seed, "seed", least=0)
