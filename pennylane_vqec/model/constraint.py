"""Constraints, and the three senses in which one can hold."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal, NoReturn

from .expressions.polynomial import Polynomial


def refuse_truth_value(_: object) -> NoReturn:
    """Python evaluates ``a <= x <= b`` as ``(a <= x) and (x <= b)``, which would drop a half."""
    raise TypeError(
        "A constraint has no truth value, so it cannot be chained (a <= x <= b) or used with "
        "'if', 'and' or 'or'. Write x.between(a, b), two constraints, or vqec.all_of(...)."
    )


@dataclass(frozen=True, eq=False)
class Condition:
    """``lower <= body <= upper``; a missing side is infinite."""

    body: Polynomial
    lower: float
    upper: float

    def __repr__(self) -> str:
        if self.lower == self.upper:
            return f"{self.body!r} == {self.upper:.10g}"
        if self.upper == math.inf:
            return f"{self.body!r} >= {self.lower:.10g}"
        left = "" if self.lower == -math.inf else f"{self.lower:.10g} <= "
        return f"{left}{self.body!r} <= {self.upper:.10g}"


@dataclass(frozen=True, eq=False)
class Constraint:
    """A comparison of expressions. Every sample must meet it, unless it is relaxed.

    >>> x = vqec.binaries("x", 2)
    >>> (x.sum() <= 1).on_average()
    x[0] + x[1] <= 1 on average
    """

    conditions: tuple[Condition, ...]
    kind: Literal["hard", "average", "chance"] = "hard"
    probability: float = 1.0

    def on_average(self) -> Constraint:
        """Require it only of the mean over the circuit's samples."""
        self._require_hard("on_average()")
        if len(self.conditions) > 1:
            raise ValueError("all_of(...) has no average. Call on_average() on each constraint.")
        return replace(self, kind="average")

    def with_probability(self, probability: float) -> Constraint:
        """Require it of at least this share of the circuit's samples.

        >>> (vqec.binary("x") <= 0).with_probability(0.95)
        x <= 0 with probability 0.95
        """
        self._require_hard("with_probability()")
        if not isinstance(probability, Real) or not 0 < probability <= 1:
            raise ValueError(
                f"The probability must be above 0 and at most 1 (0.95, not 95), got {probability}."
            )
        return replace(self, kind="chance", probability=float(probability))

    def with_bodies(self, change: Callable[[Polynomial], Polynomial]) -> Constraint:
        """The same bounds on other left sides."""
        conditions = (Condition(change(c.body), c.lower, c.upper) for c in self.conditions)
        return Constraint(tuple(conditions), self.kind, self.probability)

    def _require_hard(self, action: str) -> None:
        if self.kind != "hard":
            raise ValueError(f"{action} needs a plain constraint, but got: {self!r}.")

    __bool__ = refuse_truth_value

    def __repr__(self) -> str:
        suffix = {
            "hard": "",
            "average": " on average",
            "chance": f" with probability {self.probability:g}",
        }
        return " and ".join(map(repr, self.conditions)) + suffix[self.kind]


def flatten_constraints(item: Any, index: tuple[int, ...] = ()) -> Iterator[tuple[str, Constraint]]:
    """Each constraint in nested lists or arrays, with its position as a suffix such as "[0,2]"."""
    if isinstance(item, Constraint):
        yield f"[{','.join(map(str, index))}]" if index else "", item
    elif isinstance(item, Iterable) and not isinstance(item, str | bytes):
        for position, entry in enumerate(item):
            yield from flatten_constraints(entry, (*index, position))
    else:
        raise TypeError(
            f"Expected a constraint such as x.sum() <= 3, got {item!r}. A comparison is a "
            "constraint only if one side is an expression; wrap operators, tables and functions "
            "in vqec.diagonal()."
        )


def all_of(*constraints: Constraint | Iterable[Constraint]) -> Constraint:
    """One constraint that a sample meets only if it meets all of these.

    >>> a, b = vqec.binary("a"), vqec.binary("b")
    >>> vqec.all_of(a <= 0, b >= 1).with_probability(0.9)
    a <= 0 and b >= 1 with probability 0.9
    """
    conditions: list[Condition] = []
    for _, constraint in flatten_constraints(constraints):
        constraint._require_hard("all_of()")
        conditions += constraint.conditions
    if not conditions:
        raise ValueError("all_of() needs at least one constraint.")
    return Constraint(tuple(conditions))
