"""All that a run has done so far, which is what a checkpoint stores."""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import NDArray

from ...circuits.usage import Usage
from ..methods.start import Start
from ..results.history import Record
from ..results.result import Result
from .job import BEGIN, Job


@dataclass
class Progress:
    """The starts and their records.

    Attributes:
        other: the usage outside any finished step: of final evaluations and of failed tries.
        other_in_this_call: the part of ``other`` that the current call of ``solve`` has spent.
        result: the latest result, until a further step outdates it.
        least_infeasible: the final evaluation's sample that broke the fewest hard constraints.
    """

    starts: list[Start]
    records: list[list[Record]]
    other: Usage = Usage()  # noqa: RUF009
    result: Result | None = None
    least_infeasible: NDArray | None = None
    other_in_this_call: Usage = Usage()  # noqa: RUF009

    @classmethod
    def begin(cls, job: Job) -> Progress:
        """A run before its first step."""
        starts = [job.method.begin(k, job.rng(BEGIN, k)) for k in range(job.starts)]
        return cls(starts, [[] for _ in starts])

    def accept(self, job: Job, start: Start, records: list[Record]) -> None:
        """Store a start's new state. Of its records, keep the latest and those on the stride."""
        self.result = None
        before, kept = self.starts[start.number].state.count, self.records[start.number]
        stride = job.stride(start.state.count)
        if records:
            if stride > job.stride(before):
                kept = [record for record in kept if record.iteration % stride == 0]
            while kept and (kept[-1].iteration % stride or kept[-1].iteration > before):
                kept.pop()
            kept += [record for record in records[:-1] if record.iteration % stride == 0]
            kept.append(records[-1])
        # An interrupt between these two lines leaves only records that are never read.
        self.records[start.number] = kept
        self.starts[start.number] = start

    def records_of(self, start: Start) -> list[Record]:
        """The records of the steps that the start has taken."""
        return [r for r in self.records[start.number] if r.iteration <= start.state.count]

    def charge(self, usage: Usage) -> None:
        """Count what was sent outside any finished step."""
        self.other += usage
        self.other_in_this_call += usage

    @property
    def in_steps(self) -> Usage:
        """What the finished steps have sent."""
        return sum((start.usage for start in self.starts), Usage())
