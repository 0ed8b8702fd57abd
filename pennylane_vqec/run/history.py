"""The record of a run: one step at a time for callbacks, and whole for results.

A history keeps at most 2²⁰ / rows steps, but never under 16. For annealing and mixtures that number
is 2¹⁸ / rows, and at most 2¹⁵ and 2¹².
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from .progress import Record, stack

# With more rows than this, a Step builds its dicts by name only when they are read.
_FEW_ROWS = 100


class NamedRows(Protocol):
    """F_1..F_M, each with a ``name`` and ``is_equality``, and the sign to report F_0 with."""

    @property
    def rows(self) -> Sequence[Any]: ...

    @property
    def sign(self) -> float: ...


@dataclass(frozen=True, eq=False)
class History:
    """One start's training, with an entry for each step.

    A long run keeps every second, fourth, ... step and the last, so that its size stays bounded.
    With ``mixture=True`` the figures are those of the best mixture so far, after each step.

    Attributes:
        objective: the measured mean objective before each step, with the problem's own sign.
        violations: for each constraint by name, how far its mean was past its bound before each
            step; at most 0 when met. For a chance constraint, it is the required probability minus
            the measured one. For a hard constraint, it is the samples' mean distance from meeting
            it. With ``optimizer=``, it is instead the share of samples that broke it.
        multipliers: for each constraint by name, its Lagrange multiplier after each step.
        n_circuits: the total circuits that this start had run after each step.
        n_shots: the total shots that this start had used after each step.
        iterations: the step number of each entry, counted from 1.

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
    """What the ``callback`` of :func:`solve` or :func:`minimize` is given after each step.

    Attributes:
        start: the index of the start that took the step, counted from 0.
        iteration: the step's number within that start, counted from 1.
        params: the angles after the step.
        objective: the measured mean objective before the step.
        violations: each constraint's violation before the step, as defined in :class:`History`.
        multipliers: each constraint's Lagrange multiplier after the step.
        n_circuits: the total circuits that this start has run.
        n_shots: the total shots that this start has used.

    >>> seen = []
    >>> problem = vqec.Problem(maximize=vqec.binary("x"))
    >>> _ = vqec.solve(problem, starts=1, max_iterations=3, callback=seen.append)
    >>> [step.iteration for step in seen]
    [1, 2, 3]
    """

    start: int
    iteration: int
    params: Any
    objective: float
    violations: dict[str, float]
    multipliers: dict[str, float]
    n_circuits: int
    n_shots: int


def violations_by_name(values: NDArray, named: NamedRows) -> dict:
    """Violations by name, from F_1..F_M on the first axis. A range gets that of its worse side."""
    by_name: dict = {}
    for row, value in zip(named.rows, values, strict=True):
        size = abs(value) if row.is_equality else value
        by_name[row.name] = np.maximum(by_name[row.name], size) if row.name in by_name else size
    return by_name


def multipliers_by_name(duals: NDArray, named: NamedRows) -> dict:
    """Multipliers by name, from λ on the first axis. A range gets λ_upper - λ_lower."""
    by_name: dict = {}
    for row, dual in zip(named.rows, duals, strict=True):
        by_name[row.name] = by_name[row.name] - dual if row.name in by_name else dual
    return by_name


def to_history(records: Sequence[Record], named: NamedRows) -> History:
    """A start's records in the user's sense and names."""
    iterations, values, duals, n_circuits, n_shots = stack(records, len(named.rows))
    return History(
        named.sign * values[:, 0],
        violations_by_name(values.T[1:], named),
        multipliers_by_name(duals.T, named),
        np.asarray(n_circuits),
        np.asarray(n_shots),
        np.asarray(iterations),
    )


class _RecordedStep(Step):
    """A ``Step`` that builds its dicts lazily, since that is slow with thousands of rows."""

    _record: Record
    _named: NamedRows

    @cached_property
    def violations(self) -> dict[str, float]:  # type: ignore[override]
        return violations_by_name(self._record.values[1:], self._named)

    @cached_property
    def multipliers(self) -> dict[str, float]:  # type: ignore[override]
        return multipliers_by_name(self._record.duals, self._named)

    def __reduce__(self) -> tuple[type, tuple]:
        return Step, tuple(getattr(self, part.name) for part in fields(self))


def to_step(start: int, params: Any, record: Record, named: NamedRows) -> Step:
    """One record in the user's sense and names."""
    objective = named.sign * float(record.values[0])
    first, last = (start, record.iteration, params, objective), record[-2:]
    if len(named.rows) <= _FEW_ROWS:
        violations = violations_by_name(record.values[1:], named)
        return Step(*first, violations, multipliers_by_name(record.duals, named), *last)
    step = _RecordedStep(*first, {}, {}, *last)
    del vars(step)["violations"], vars(step)["multipliers"]
    vars(step).update(_record=record, _named=named)
    return step
