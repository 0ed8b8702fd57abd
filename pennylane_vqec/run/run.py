"""What the driver needs to know of a run, whatever it trains."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from ..backend.account import Account
from ..backend.billing import BY_SHOT, FREE, Billing
from ..backend.budget import Budget, Usage
from ..optimize.state import State
from ..warning import warn
from .shots import Shots, shots_at
from .status import Status

# Each purpose has a random stream of its own, so none depends on how much another has drawn.
BEGIN, STEP, FINAL, POLISH = range(4)


class Start(Protocol):
    """One independent training, as an immutable value. ``outcome`` is its status once it ends."""

    @property
    def number(self) -> int: ...

    @property
    def state(self) -> State: ...

    @property
    def outcome(self) -> str | None: ...

    @property
    def usage(self) -> Usage: ...

    def _replace(self, *, usage: Usage) -> Self: ...

    def ended(self, outcome: Status) -> Self: ...


class Horizon(NamedTuple):
    """How far a start may go.

    Attributes:
        most_steps: the most steps of this call.
        steps_in_budget, steps_in_time: how many further steps the limits allow; inf for no limit.
            A method fits its schedules to them. The second is an estimate.
        stride: the history keeps the steps whose count is a multiple of this.
    """

    most_steps: int
    steps_in_budget: float
    steps_in_time: float
    stride: int


class Measurement(NamedTuple):
    """A step's count, [F_0, ..., F_M] before it, and the multipliers after it."""

    iteration: int
    values: NDArray
    duals: NDArray


class DivergedError(ArithmeticError):
    """The angles or multipliers are no longer finite."""


class Stepper(Protocol):
    """Takes one start's steps."""

    def advance(
        self, start: Any, shots: int | None, rng: np.random.Generator, horizon: Horizon
    ) -> tuple[Start, list[Measurement]]:
        """Take one step or more. The last is measured, and so are those on the stride."""

    def salvage(self, start: Any) -> Start | None:
        """``start`` with what is worth keeping of an ``advance`` that failed, if anything is."""
        return None


@dataclass(frozen=True, kw_only=True)
class Run(ABC):
    """A run with every default settled: all that a process needs to take its steps.

    Attributes:
        devices: the names of those whose circuits are counted; none if they cannot be seen.
        is_batched: whether the caps of a ``batched`` device hold too.
        budget: the caps on all that the run sends.
        default_caps: the fields of ``budget`` that ``billing`` sets, and not the user.
        retries: how often a job is sent again after a connection error or a time-out.
        entropy: the seed, or the number that was drawn in place of one.
        optimizer_name: "default", or the class name of the user's optimizer.
        threads: how many threads the starts share when no executor is given. With 0 they run one
            after another in the calling thread.
    """

    devices: tuple[str, ...]
    billing: Billing
    is_batched: bool
    budget: Budget
    default_caps: frozenset[str]
    retries: int
    shots: Shots
    starts: int
    max_iterations: int
    entropy: int
    optimizer_name: str
    threads: int = 0
    _usages: dict[int | None, Usage] = field(default_factory=dict, init=False, repr=False)

    @property
    @abstractmethod
    def rows(self) -> Any:
        """The constraints, as ``history.NamedRows``."""

    @abstractmethod
    def begin(self, number: int) -> Start:
        """A start before its first step."""

    @abstractmethod
    def stepper(self) -> Stepper: ...

    @abstractmethod
    def shown(self, params: NDArray) -> Any:
        """A start's flat parameters as the user sees them."""

    @abstractmethod
    def usage_at(self, shots: int | None) -> Usage:
        """All that a step with these shots sends."""

    @property
    @abstractmethod
    def closing_usage(self) -> Usage:
        """What is sent after training, if nothing fails."""

    @abstractmethod
    def halt(self) -> None:
        """Have other threads send nothing new, and cancel the jobs that they wait for."""

    @property
    def reserve(self) -> Usage:
        """What is held back for the end."""
        return self.closing_usage

    @property
    def history_length(self) -> int:
        """The most steps that a start's history holds. Past that it is thinned evenly."""
        return max(16, 2**20 // (1 + len(self.rows.rows)))

    @property
    def is_remote(self) -> bool:
        """Whether its jobs may cost money."""
        return self.billing != FREE

    def step_usage(self, k: int) -> Usage:
        """All that step ``k`` sends."""
        if (shots := shots_at(self.shots, k)) not in self._usages:
            self._usages[shots] = self.usage_at(shots)
        return self._usages[shots]

    def account(self, left: Budget, record: Callable[[Usage], None] | None) -> Account:
        """For one step or measurement, which may send what is ``left``."""
        paid = frozenset(self.devices if self.is_remote else ())
        return Account(left, self.default_caps, self.billing, self.retries, paid, record)

    def name_caps(self, fields: Iterable[str]) -> str:
        """Those fields of the budget in the user's words."""
        return self.billing.name_caps(fields, self.default_caps)

    def rng(self, purpose: int, start: int = 0, step: int = 0) -> np.random.Generator:
        """Random numbers that depend on the seed and on these three alone."""
        seed = np.random.SeedSequence(self.entropy, spawn_key=(purpose, start, step))
        return np.random.default_rng(seed)

    def stride(self, count: int) -> int:
        """After ``count`` steps, the history keeps one step in this many, a power of two."""
        return 1 << (max(0, count - 1) // self.history_length).bit_length()

    @property
    def training_budget(self) -> Budget:
        """What the starts share."""
        return self.budget.less(self.reserve)

    def affordable_steps(self, most: int) -> tuple[int, Usage]:
        """How many steps, up to ``most``, a start's share of the budget covers, and their cost."""
        share = self.training_budget.share(self.starts)
        if not callable(self.shots):
            steps = int(min(most, share.holds(self.step_usage(1))))
            return steps, self.step_usage(1) * steps
        steps, spent = 0, Usage()
        while steps < most and share.covers(more := spent + self.step_usage(steps + 1)):
            steps, spent = steps + 1, more
        return steps, spent

    def most_sent(self) -> tuple[int, Usage]:
        """The most steps of a start, and all that the run then sends."""
        steps, each_start = self.affordable_steps(self.max_iterations)
        return steps, each_start * self.starts + self.closing_usage

    def check_one_step(self, caps: Container[str], remedy: str) -> None:
        """Refuse a run in which one of these caps leaves no room for a step."""
        usage = self.step_usage(1) * self.starts + self.reserve if self.max_iterations else Usage()
        if exceeded := self.budget.only(caps).exceeded_by(usage):
            raise ValueError(
                f"One step of each start and the final measurements take {usage}, which is past "
                f"{self.name_caps(exceeded)} on {', '.join(self.devices)}. Nothing was sent. "
                + remedy
            )

    def announce(self) -> None:
        """Warn of a bill that the user has not chosen."""
        if not (self.default_caps and (billing := self.billing).notice):
            return
        steps, usage = self.most_sent()
        sent = f"up to {usage}, for {steps:,} step{'s' * (steps != 1)}"
        if billing != BY_SHOT:
            sent += f" and {usage.qpu_seconds / 60:,.1f} QPU minutes"
        cap = self.name_caps(self.default_caps)
        remedy = "The cap is that of vqec.batched. " * self.is_batched + billing.remedy
        warn(f"{self.devices[0]} {billing.notice}. This run sends {sent}, within {cap}. {remedy}")
