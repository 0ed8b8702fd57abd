"""What running circuits costs."""

from __future__ import annotations

from dataclasses import dataclass

#: IBM's rule of thumb for QPU time, from the page "Workload usage" of its guides.
JOB_SECONDS, SHOT_SECONDS = 2.0, 0.00035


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

    @property
    def qpu_seconds(self) -> float:
        """The time that IBM would charge, by its rule of thumb."""
        return JOB_SECONDS * self.jobs + SHOT_SECONDS * self.shots
