"""The record of a run: one step at a time for callbacks, and whole for results."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.scoring.observables import Observables

_FEW_ROWS = 100


class Record(NamedTuple):
    """One step as the loop keeps it: its count, [F_0..F_M] before it, and the totals after it."""

    iteration: int
    values: NDArray
    duals: NDArray
    n_circuits: int
    n_shots: int


@dataclass(frozen=True, eq=False)
class History:
    """One start's training, with an entry for each step.

    A long run keeps every second, fourth, ... step and the last, so that its size stays bounded.
    With ``mixture=True`` the figures are those of the best mixture so far, after each step.

    Attributes:
        objective: the measured mean objective before each step, in the user's sense.
        violations: by constraint, how far its mean was past its bound; at most 0 when met. For a
            chance constraint that is a probability. For a hard one it is the mean distance from
            being met, or with ``optimizer=`` the share of samples that broke it.
        multipliers: by constraint, after each step.
        n_circuits, n_shots: what this start had spent after each step.
        iterations: which steps these are, counted from 1.

    >>> result = vqec.solve(vqec.Problem(maximize=vqec.binary("x")), max_iterations=5, seed=0)
    >>> len(result.history), result.history.n_circuits.tolist()
    (5, [1, 2, 3, 4, 5])
    """

    objective: NDArray
    violations: dict[str, NDArray]
    multipliers: dict[str, NDArray]
    n_circuits: NDArray
    n_shots: NDArray
    iterations: NDArray = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.iterations is None:
            object.__setattr__(self, "iterations", 1 + np.arange(len(self)))

    def __len__(self) -> int:
        return len(self.objective)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, History) or list(self.violations) != list(other.violations):
            return False
        return all(map(np.array_equal, self._columns(), other._columns()))

    def _columns(self) -> list[NDArray]:
        by_name = [*self.violations.values(), *self.multipliers.values()]
        return [self.iterations, self.objective, self.n_circuits, self.n_shots, *by_name]

    def __repr__(self) -> str:
        return f"<History: {self.iterations[-1] if len(self) else 0} steps>"


@dataclass(frozen=True, eq=False)
class Step:
    """What ``solve``'s callback is given after each step. The fields are those of ``History``.

    ``iteration`` counts from 1 within each ``start``; ``params`` are the angles after the step.

    >>> seen = []
    >>> problem = vqec.Problem(maximize=vqec.binary("x"))
    >>> _ = vqec.solve(problem, starts=1, max_iterations=3, callback=seen.append)
    >>> [step.iteration for step in seen]
    [1, 2, 3]
    """

    start: int
    iteration: int
    params: NDArray
    objective: float
    violations: dict[str, float]
    multipliers: dict[str, float]
    n_circuits: int
    n_shots: int


def violations_by_name(values: NDArray, observables: Observables) -> dict:
    """From F_1..F_M along the first axis. The two rows of a range become its worse side."""
    named: dict = {}
    for row, value in zip(observables.rows, values, strict=True):
        size = abs(value) if row.is_equality else value
        named[row.name] = np.maximum(named[row.name], size) if row.name in named else size
    return named


def multipliers_by_name(duals: NDArray, observables: Observables) -> dict:
    """From λ along the first axis. A range gets its upper side's less its lower side's."""
    named: dict = {}
    for row, dual in zip(observables.rows, duals, strict=True):
        named[row.name] = named[row.name] - dual if row.name in named else dual
    return named


def stack(records: Sequence[Record], n_duals: int) -> Record:
    """The same fields with a leading axis of steps."""
    return Record(
        np.array([record.iteration for record in records], dtype=np.int64),  # type: ignore[arg-type]
        np.reshape([record.values for record in records], (len(records), 1 + n_duals)),
        np.reshape([record.duals for record in records], (len(records), n_duals)),
        np.array([record.n_circuits for record in records], dtype=np.int64),  # type: ignore[arg-type]
        np.array([record.n_shots for record in records], dtype=np.int64),  # type: ignore[arg-type]
    )


def to_history(records: Sequence[Record], observables: Observables) -> History:
    """A start's records in the user's sense and names."""
    iterations, values, duals, n_circuits, n_shots = stack(records, len(observables.rows))
    return History(
        observables.sign * values[:, 0],
        violations_by_name(values.T[1:], observables),
        multipliers_by_name(duals.T, observables),
        np.asarray(n_circuits),
        np.asarray(n_shots),
        np.asarray(iterations),
    )


class _RecordedStep(Step):
    """Names its rows only when asked, which takes longer than a step if there are thousands."""

    _record: Record
    _observables: Observables

    @cached_property
    def violations(self) -> dict[str, float]:  # type: ignore[override]
        return violations_by_name(self._record.values[1:], self._observables)

    @cached_property
    def multipliers(self) -> dict[str, float]:  # type: ignore[override]
        return multipliers_by_name(self._record.duals, self._observables)

    def __reduce__(self) -> tuple[type, tuple]:
        return Step, tuple(getattr(self, part.name) for part in fields(self))


def to_step(start: int, params: NDArray, record: Record, observables: Observables) -> Step:
    """One record in the user's sense and names."""
    objective = observables.sign * float(record.values[0])
    first, last = (start, record.iteration, params.copy(), objective), record[-2:]
    if len(observables.rows) <= _FEW_ROWS:
        violations = violations_by_name(record.values[1:], observables)
        return Step(*first, violations, multipliers_by_name(record.duals, observables), *last)
    step = _RecordedStep(*first, {}, {}, *last)
    del vars(step)["violations"], vars(step)["multipliers"]
    vars(step).update(_record=record, _observables=observables)
    return step
