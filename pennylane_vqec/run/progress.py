"""All that a run has done so far, which is what a checkpoint stores."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..backend.budget import Budget
from ..backend.usage import Usage
from .run import Run, Start

S = TypeVar("S", bound=Start)


class Record(NamedTuple):
    """One step: its number, [F_0..F_M] before it, and the multipliers and total usage after it."""

    iteration: int
    values: NDArray
    duals: NDArray
    n_circuits: int
    n_shots: int


def stack(records: Sequence[Record], n_duals: int) -> Record:
    """The same fields with a leading axis of steps."""
    return Record(
        np.array([record.iteration for record in records], dtype=np.int64),  # type: ignore[arg-type]
        np.reshape([record.values for record in records], (len(records), 1 + n_duals)),
        np.reshape([record.duals for record in records], (len(records), n_duals)),
        np.array([record.n_circuits for record in records], dtype=np.int64),  # type: ignore[arg-type]
        np.array([record.n_shots for record in records], dtype=np.int64),  # type: ignore[arg-type]
    )


@dataclass
class Progress(Generic[S]):
    """The starts and their records.

    Attributes:
        other: the usage outside any finished step: of final evaluations and of failed tries.
        result: the latest result, until a further step outdates it.
    """

    starts: list[S]
    records: list[list[Record]]
    other: Usage = Usage()  # noqa: RUF009
    result: Any = None

    def accept(self, run: Run, start: S, records: list[Record]) -> None:
        """Store a start's new state. Of its records, keep the latest and those on the stride."""
        self.result = None
        before, kept = self.starts[start.number].state.count, self.records[start.number]
        stride = run.stride(start.state.count)
        if records:
            if stride > run.stride(before):
                kept = [record for record in kept if record.iteration % stride == 0]
            while kept and (kept[-1].iteration % stride or kept[-1].iteration > before):
                kept.pop()
            kept += [record for record in records[:-1] if record.iteration % stride == 0]
            kept.append(records[-1])
        # An interrupt between these two lines leaves only records that are never read.
        self.records[start.number] = kept
        self.starts[start.number] = start

    def records_of(self, start: S) -> list[Record]:
        """The records of the steps that the start has taken."""
        return [r for r in self.records[start.number] if r.iteration <= start.state.count]

    def charge(self, usage: Usage) -> None:
        """Count what was sent outside any finished step."""
        self.other += usage

    def left_of(self, run: Run) -> Budget:
        """What is unspent of the run's budget."""
        return run.budget.less(self.sent)

    @property
    def sent(self) -> Usage:
        """All that has been sent, by earlier calls with the same checkpoint too."""
        return sum((start.usage for start in self.starts), self.other)
