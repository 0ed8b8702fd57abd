"""All that a run has done so far, which is what a checkpoint stores."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..backend.budget import Budget, Usage
from .run import Run, Start

R = TypeVar("R", bound=Run)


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


def unstack(columns: Any) -> list[Record]:
    return [Record(*step) for step in zip(*columns, strict=True)]


@dataclass
class Progress(Generic[R]):
    """A run, its starts and their records.

    Attributes:
        other: the usage outside any finished step: of final measurements and of failed steps.
        result: the latest result, until a further step outdates it.
        notes: what else the result needs, as it is stored.
        under_way: what each start's present step has sent; under None, a final measurement.
    """

    run: R
    starts: list[Any]
    records: list[list[Record]]
    other: Usage = Usage()  # noqa: RUF009
    result: Any = None
    notes: dict[str, Any] = field(default_factory=dict)
    under_way: dict[int | None, Usage] = field(default_factory=dict)

    @classmethod
    def of(cls, run: R) -> Progress[R]:
        """Before the first step."""
        progress = cls(replace(run, starts=0), [], [])
        progress.add_starts(run.starts)
        return progress

    def add_starts(self, more: int) -> None:
        self.run = run = replace(self.run, starts=self.run.starts + more)
        self.records += [[] for _ in range(more)]
        self.starts += map(run.begin, range(run.starts - more, run.starts))

    def accept(self, start: Start, records: list[Record]) -> None:
        """Store a start's new state. Of its records, keep the latest and those on the stride."""
        run, self.result = self.run, None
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
        self.under_way.pop(start.number, None)

    def records_of(self, start: Start) -> list[Record]:
        """The records of the steps that the start has taken."""
        return [r for r in self.records[start.number] if r.iteration <= start.state.count]

    def write_off(self, *numbers: int | None) -> None:
        """Count what is under way for these as sent outside any finished step."""
        for number in numbers:
            self.other += self.under_way.pop(number, Usage())

    @property
    def sent(self) -> Usage:
        """All that has been sent, by earlier calls with the same checkpoint too."""
        return sum((start.usage for start in self.starts), self.other)

    @property
    def left(self) -> Budget:
        """What is unspent of the run's budget."""
        return self.run.budget.less(self.sent)

    def shares(self) -> list[Budget]:
        """Each start's cap on its total usage, including what it has spent so far.

        The starts get equal shares, so that the order in which they run does not matter. Only those
        that have not ended get more than they have spent. ``other`` is taken from the unspent part.
        """
        usages = self.other, *(start.usage for start in self.starts)
        kinds = zip(self.run.training_budget, *map(Budget.exactly, usages), strict=True)
        return list(map(Budget, *(self._shares(cap, other, own) for cap, other, *own in kinds)))

    def _shares(self, cap: float, other: float, spent: list[float]) -> list[float]:
        if cap == math.inf:
            return [cap] * len(spent)
        share, is_open = int(cap) // len(spent), (not start.outcome for start in self.starts)
        wanted = [max(0, share - own) * goes for own, goes in zip(spent, is_open, strict=True)]
        left, total = max(0, int(cap) - other - sum(spent)), max(1, sum(wanted))
        more = (min(own, own * left // total) for own in wanted)
        return [own + added for own, added in zip(spent, more, strict=True)]
