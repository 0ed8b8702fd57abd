"""Refusing arguments that do not belong together."""

from __future__ import annotations

from typing import Any

from .. import Problem, Result


def outline(source: Problem | Result) -> set[Any]:
    """What a problem and its results have in common: sense, width, and the constraints' kinds."""
    kinds = {(name, rule.kind) for name, rule in source.constraints.items()}
    return {source.sense, source.n_qubits, *kinds}


def require(value: Any, kind: type, name: str) -> None:
    """Refuse an argument of another type, which mostly means that two were swapped."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a vqec.{kind.__name__}, got {type(value).__name__}.")


def require_result_of(expected: set[Any], result: Result) -> None:
    """Refuse a result that plainly comes from another problem than the one with this outline."""
    require(result, Result, "result")
    # It may be a part only: a constraint with no finite bound is not reported on.
    if not outline(result) <= expected:
        raise ValueError(
            "This result comes from another problem: its sense, qubits or constraints differ. "
            "Pass the problem that was given to solve."
        )
