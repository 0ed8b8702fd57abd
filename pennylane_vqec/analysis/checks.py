"""Refusing arguments that do not belong together."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

from .. import Result
from ..model import Problem


class Outline(NamedTuple):
    """What a problem and its results have in common."""

    sense: str
    n_qubits: int
    constraints: tuple[tuple[str, str], ...]


def outline(source: Problem | Result) -> Outline:
    """The sense, the width, and each constraint's name and kind."""
    kinds: Iterable[tuple[str, Any]] = source.constraints.items()
    return Outline(source.sense, source.n_qubits, tuple((name, c.kind) for name, c in kinds))


def require(value: Any, kind: type, name: str) -> None:
    """Refuse an argument of another type, which mostly means that two were swapped."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a vqec.{kind.__name__}, got {type(value).__name__}.")


def require_result_of(expected: Outline, result: Result) -> None:
    """Refuse a result that plainly comes from another problem."""
    require(result, Result, "result")
    found = outline(result)
    # A constraint with no finite bound is not reported on.
    if found[:2] != expected[:2] or not set(found.constraints) <= set(expected.constraints):
        raise ValueError(
            "This result comes from another problem: its sense, qubits or constraints differ. "
            "Pass the problem that was given to solve."
        )
