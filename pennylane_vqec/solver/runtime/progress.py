"""All that a run has done so far, which is what a checkpoint stores."""

from __future__ import annotations

from dataclasses import dataclass

from ..methods.start import Start
from ..results.history import Record
from ..results.result import Result
from .job import BEGIN, Job


@dataclass
class Progress:
    """The starts and their records.

    Attributes:
        other_circuits, other_shots: spent outside any finished step: on final evaluations, and,
            counted in full, on steps that were cut short.
        result: the latest result, until a further step outdates it.
    """

    starts: list[Start]
    records: list[list[Record]]
    other_circuits: int = 0
    other_shots: int = 0
    result: Result | None = None

    @classmethod
    def begin(cls, job: Job) -> Progress:
        """A run before its first step."""
        starts = [job.method.begin(k, job.rng(BEGIN, k)) for k in range(job.starts)]
        return cls(starts, [[] for _ in starts])

    def accept(self, start: Start, record: Record | None) -> None:
        """Take in one step."""
        self.result = None
        # Written so that an interrupt between the two lines leaves nothing that is read later.
        self.records[start.number][start.state.count - bool(record) :] = [record] if record else []
        self.starts[start.number] = start

    def records_of(self, start: Start) -> list[Record]:
        """One record for each step that the start has taken."""
        return self.records[start.number][: start.state.count]

    def write_off(self, job: Job, start: Start) -> None:
        """Count the start's next step as spent, since the device may have run it."""
        self.other_circuits += job.step_circuits
        self.other_shots += job.step_shots(start.state.count + 1)

    @property
    def step_circuits(self) -> int:
        return sum(start.n_circuits for start in self.starts)

    @property
    def step_shots(self) -> int:
        return sum(start.n_shots for start in self.starts)
