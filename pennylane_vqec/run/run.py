"""What the runtime needs to know of a run, whatever it trains."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from ..backend.billing import FREE, Billing
from ..backend.budget import Budget
from ..backend.ledger import Ledger
from ..backend.usage import Usage
from ..model.counts import whole
from ..optimize.state import State
from .shots import Shots
from .status import Status

MAX_STARTS = 10_000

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

    def having_used(self, usage: Usage) -> Self: ...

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
    """Takes one start's steps, and counts in ``ledger`` what they send."""

    ledger: Ledger

    def advance(
        self, start: Any, shots: int | None, rng: np.random.Generator, horizon: Horizon
    ) -> tuple[Start, list[Measurement]]:
        """Take one step or more. The last is measured, and so are those on the stride."""

    def salvage(self, start: Any) -> Start:
        """``start`` with whatever is worth keeping of an ``advance`` that failed."""


@dataclass(frozen=True, kw_only=True)
class Run(ABC):
    """A run with every default settled: all that a process needs to take its steps.

    Attributes:
        entropy: the seed, or the number that was drawn in place of one.
        budget: the caps on all that the run sends.
        default_caps: the fields of ``budget`` that a remote device's default sets, not the user.
        retries: how often a job is sent again after a connection error or a time-out.
        threads: how many threads the starts share when no executor is given. With 0 they run one
            after another in the calling thread.
    """

    shots: Shots
    starts: int
    max_iterations: int
    entropy: int
    budget: Budget
    default_caps: frozenset[str] = frozenset()
    retries: int
    threads: int = 0

    @property
    @abstractmethod
    def billing(self) -> Billing:
        """How its device bills."""

    @property
    def is_remote(self) -> bool:
        """Whether its jobs may cost money."""
        return self.billing != FREE

    @abstractmethod
    def halt(self) -> None:
        """Have other threads send nothing new, and cancel the jobs that they wait for."""

    @property
    @abstractmethod
    def reserve(self) -> Usage:
        """What is held back for the end."""

    @property
    @abstractmethod
    def history_length(self) -> int:
        """The most steps that a start's history holds. Past that it is thinned evenly."""

    @abstractmethod
    def step_usage(self, k: int) -> Usage:
        """All that step ``k`` sends."""

    @abstractmethod
    def stepper(self) -> Stepper:
        """A new stepper, whose ledger is empty."""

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


def entropy_of(seed: Any) -> int:
    """The number that a ``seed`` stands for, or a fresh one."""
    if seed is None:
        return int(np.random.default_rng().integers(2**53))
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**53))
    return whole(seed, "seed", least=0)
