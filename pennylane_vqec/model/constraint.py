"""Constraints (hard, on average, or with a probability), and programs made of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from types import MappingProxyType
from typing import Any, Literal, NoReturn, cast

import numpy as np

from .expressions.derived import comparison_text
from .expressions.logic import indicator, is_bit
from .expressions.polynomial import Polynomial
from .expressions.register import Register
from .labels import label_text


def refuse_truth_value(_: object) -> NoReturn:
    """The ``__bool__`` of constraints, which always raises.

    Python evaluates ``a <= x <= b`` as ``(a <= x) and (x <= b)``, so any truth value would silently
    drop one of the two constraints.
    """
    raise TypeError(
        "A constraint has no truth value, so it cannot be chained (a <= x <= b) or used with "
        "'if', 'and' or 'or'. Write x.between(a, b), a.implies(b), or vqec.all_of(...). "
        "Comparing a Series, a DataFrame or an np.array made of expressions takes truth values "
        "too: give the variables labels, as in vqec.binaries('x', df.columns), or compare the "
        "entries in a list."
    )


@dataclass(frozen=True, eq=False)
class Condition:
    """``lower <= body <= upper``; a missing side is infinite."""

    body: Polynomial
    lower: float
    upper: float

    def __repr__(self) -> str:
        return comparison_text(repr(self.body), self.lower, self.upper)


@dataclass(frozen=True, eq=False)
class Constraint:
    """A comparison of expressions, made with ``<=``, ``>=``, ``==`` or ``!=``.

    By default it is hard: every sample must meet it. :meth:`on_average` and
    :meth:`with_probability` give weaker forms.

    Attributes:
        conditions: the comparisons ``lower <= body <= upper`` that must hold together.
        kind: "hard", "average" or "chance".
        probability: the share of the samples that must meet a chance constraint.

    >>> x = vqec.binaries("x", 2)
    >>> (x.sum() <= 1).on_average()
    x[0] + x[1] <= 1 on average
    """

    conditions: tuple[Condition, ...]
    kind: Literal["hard", "average", "chance"] = "hard"
    probability: float = 1.0

    def on_average(self) -> Constraint:
        """A copy of this constraint that only the mean over the circuit's samples must meet."""
        self._require_hard("on_average()")
        if len(self.conditions) > 1:
            raise ValueError("all_of(...) has no average. Call on_average() on each constraint.")
        return replace(self, kind="average")

    def with_probability(self, probability: float) -> Constraint:
        """A chance constraint: at least a given share of the circuit's samples must meet it.

        Args:
            probability: that share, above 0 and at most 1.

        >>> (vqec.binary("x") <= 0).with_probability(0.95)
        x <= 0 with probability 0.95
        """
        self._require_hard("with_probability()")
        if not isinstance(probability, Real) or not 0 < probability <= 1:
            raise ValueError(
                f"The probability must be above 0 and at most 1 (0.95, not 95), got {probability}."
            )
        return replace(self, kind="chance", probability=float(probability))

    def implies(self, consequence: Any) -> Constraint:
        """The constraint that a sample which meets this one also meets ``consequence``.

        Args:
            consequence: a hard constraint, a list of them, or a 0/1 expression that must be 1.

        >>> k, x = vqec.integer("k", 0, 5), vqec.binary("x")
        >>> problem = vqec.Problem(minimize=k, subject_to=[(k <= 2).implies(x)])
        >>> problem.is_feasible({"k": 1, "x": 0}), problem.is_feasible({"k": 3, "x": 0})
        (False, True)
        """
        self._require_hard("implies()")
        premise = Polynomial({(): 1.0})
        for part in self.conditions:
            premise *= indicator(part.body, part.lower, part.upper)
        if isinstance(consequence, Polynomial):
            consequence = is_true(consequence)
        conditions = []
        for part in (c for each in _plain([consequence], "implies()") for c in each.conditions):
            sides = [(part.lower, 0.0, math.inf), (part.upper, -math.inf, 0.0)]
            for bound, *zero in [(part.lower, 0.0, 0.0)] if part.lower == part.upper else sides:
                if math.isfinite(bound):
                    conditions.append(Condition(premise * (part.body - bound), *zero))
        return Constraint(tuple(conditions) or (Condition(premise * 0, 0.0, 0.0),))

    def _with_bodies(self, change: Callable[[Polynomial], Polynomial]) -> Constraint:
        """A copy with ``change`` applied to the body of each condition, and the same bounds."""
        conditions = (Condition(change(c.body), c.lower, c.upper) for c in self.conditions)
        return Constraint(tuple(conditions), self.kind, self.probability)

    def _require_hard(self, action: str) -> None:
        if self.kind != "hard":
            raise ValueError(f"{action} needs a plain constraint, but got: {self!r}.")

    def _not_logical(self, *_: object) -> NoReturn:
        raise TypeError(
            "Constraints have no &, | or ~. Write 'a and b' as vqec.all_of(a, b), and 'a or b' as "
            "the opposite of a that implies b: (k >= 2).implies(k >= 5) for k <= 1 or k >= 5."
        )

    __and__ = __or__ = __invert__ = _not_logical
    __bool__ = refuse_truth_value

    def __repr__(self) -> str:
        suffix = {
            "hard": "",
            "average": " on average",
            "chance": f" with probability {self.probability:g}",
        }
        return " and ".join(map(repr, self.conditions)) + suffix[self.kind]


def is_true(bit: Polynomial) -> Constraint:
    """The constraint that a 0/1 expression is 1."""
    if not is_bit(bit):
        raise ValueError(
            f"implies() joins constraints and 0/1 expressions, but {bit!r} may have other values. "
            "Compare it, as in (e >= 1).implies(f <= 3)."
        )
    return Constraint((Condition(bit, 1.0, math.inf),))


def flatten_constraints(item: Any, index: tuple[Any, ...] = ()) -> Iterator[tuple[str, Constraint]]:
    """Each constraint in nested lists, dicts or arrays, with its place as a suffix like "[0,2]"."""
    if item is True or item is np.True_:
        # Python evaluates sum([]) <= 3 to True, which becomes a constraint that always holds.
        item = Constraint((Condition(Polynomial({}), 0.0, 0.0),))
    if isinstance(item, Constraint):
        yield f"[{label_text(index)}]" if index else "", item
    elif isinstance(item, Iterable) and not isinstance(item, str | bytes) and not _is_mask(item):
        is_named = hasattr(item, "items") and not hasattr(item, "iloc")
        for place, entry in cast(Mapping, item).items() if is_named else enumerate(item):
            yield from flatten_constraints(entry, (*index, place))
    else:
        raise TypeError(
            f"Expected a constraint such as x.sum() <= 3, got {item!r}. A comparison is a "
            "constraint only if one side is an expression: wrap operators, tables and functions "
            "in vqec.diagonal(). False can also mean that a sum was empty, and the model has no "
            "solution."
        )


def _is_mask(item: Any) -> bool:
    return getattr(item, "dtype", None) == np.bool_


def _plain(constraints: Any, action: str) -> list[Constraint]:
    flat = [constraint for _, constraint in flatten_constraints(constraints)]
    for constraint in flat:
        constraint._require_hard(action)
    return flat


def all_of(*constraints: Constraint | Iterable[Constraint]) -> Constraint:
    """One constraint that a sample meets only if it meets all the given ones.

    Args:
        *constraints: hard constraints, or lists or arrays of them.

    >>> a, b = vqec.binary("a"), vqec.binary("b")
    >>> vqec.all_of(a <= 0, b >= 1).with_probability(0.9)
    a <= 0 and b >= 1 with probability 0.9
    """
    conditions = [part for each in _plain(constraints, "all_of()") for part in each.conditions]
    if not conditions:
        raise ValueError("all_of() needs at least one constraint.")
    return Constraint(tuple(conditions))


class Program:
    """A problem as plain data: sense, objective, constraints and register, with no scoring."""

    def __init__(
        self,
        sense: Literal["min", "max"],
        objective: Polynomial,
        constraints: dict[str, Constraint],
        register: Register,
    ) -> None:
        self.sense, self.objective, self.register = sense, objective, register
        self._constraints = constraints

    @property
    def constraints(self) -> Mapping[str, Constraint]:
        """The constraints by name, read-only. Build a new ``Problem`` to change them."""
        return MappingProxyType(self._constraints)

    @property
    def n_qubits(self) -> int:
        """How many wires the variables take."""
        return self.register.n_wires


def conditions_of(
    constraints: Mapping[str, Constraint], only_hard: bool = False
) -> list[Condition]:
    """The conditions of all these constraints, in order."""
    rules = (rule for rule in constraints.values() if rule.kind == "hard" or not only_hard)
    return [part for rule in rules for part in rule.conditions]
