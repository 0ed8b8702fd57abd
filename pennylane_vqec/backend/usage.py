"""What running circuits costs."""

from __future__ import annotations

from dataclasses import dataclass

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
