"""What circuits cost, and the caps on that."""

from __future__ import annotations

import math
from collections.abc import Container
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..model.counts import whole

#: IBM's rule of thumb for QPU time, from the page "Workload usage" of its guides.
JOB_MICROSECONDS, SHOT_MICROSECONDS = 2_000_000, 350


@dataclass(frozen=True)
class Usage:
    """Jobs, which are batches sent to a device, and the circuits and shots that they ask for."""

    jobs: int = 0
    circuits: int = 0
    shots: int = 0

    def __add__(self, other: Usage) -> Usage:
        return Usage(
            self.jobs + other.jobs, self.circuits + other.circuits, self.shots + other.shots
        )

    def __mul__(self, times: int) -> Usage:
        return Usage(self.jobs * times, self.circuits * times, self.shots * times)

    def __sub__(self, other: Usage) -> Usage:
        return self + other * -1

    def __str__(self) -> str:
        counts = {"job": self.jobs, "circuit": self.circuits, "shot": self.shots}
        jobs, circuits, shots = (f"{n:,} {name}{'s' * (n != 1)}" for name, n in counts.items())
        return f"{jobs}, {circuits} and {shots}"

    @property
    def qpu_microseconds(self) -> int:
        """The time that IBM would charge, by its rule of thumb. Whole numbers add up exactly."""
        return JOB_MICROSECONDS * self.jobs + SHOT_MICROSECONDS * self.shots

    @property
    def qpu_seconds(self) -> float:
        return self.qpu_microseconds / 1e6


class Budget(NamedTuple):
    """The most jobs, shots, circuits and QPU time; inf for no cap."""

    jobs: float = math.inf
    shots: float = math.inf
    circuits: float = math.inf
    qpu_microseconds: float = math.inf

    @classmethod
    def exactly(cls, usage: Usage) -> Budget:
        """The smallest budget that covers ``usage``."""
        return cls(usage.jobs, usage.shots, usage.circuits, usage.qpu_microseconds)

    def exceeded_by(self, usage: Usage) -> list[str]:
        """The names of the caps that ``usage`` is past."""
        amounts = zip(self._fields, self, self.exactly(usage), strict=True)
        return [name for name, cap, amount in amounts if amount > cap]

    def covers(self, usage: Usage) -> bool:
        return not self.exceeded_by(usage)

    def less(self, usage: Usage) -> Budget:
        return Budget(*(cap - own for cap, own in zip(self, self.exactly(usage), strict=True)))

    def plus(self, usage: Usage) -> Budget:
        return self.less(usage * -1)

    def within(self, other: Budget) -> Budget:
        """The lower of each two caps."""
        return Budget(*map(min, self, other))

    def cut(self, usage: Usage) -> Usage:
        """As many of those jobs, circuits and shots as it covers."""
        jobs, shots, circuits, _ = map(int, self.within(self.exactly(usage)))
        return Usage(jobs, circuits, shots)

    def only(self, names: Container[str]) -> Budget:
        """With every other cap lifted."""
        return Budget(**{name: cap for name, cap in self._asdict().items() if name in names})

    def share(self, parts: int) -> Budget:
        """One of equal parts."""
        return Budget(*(_quotient(cap, parts) for cap in self))

    def holds(self, usage: Usage) -> float:
        """How many times it covers ``usage``."""
        return min(map(_quotient, self, self.exactly(usage)))


def given_caps(max_jobs: Any, max_shots: Any, max_circuits: Any) -> dict[str, float]:
    """The caps that the user has set or lifted, by their fields in a ``Budget``."""
    caps = {"jobs": max_jobs, "shots": max_shots, "circuits": max_circuits}
    return {
        name: math.inf if isinstance(cap, float) and cap == math.inf else whole(cap, f"max_{name}")
        for name, cap in caps.items()
        if cap is not None
    }


def _quotient(cap: float, each: float) -> float:
    return max(0, cap // each) if each and cap < math.inf else math.inf
