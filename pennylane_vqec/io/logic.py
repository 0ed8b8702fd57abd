"""Indicator rows and special ordered sets as constraints, with no big M.

An indicator's row implies no bounds. If a member of an SOS is continuous, the model gains a choice
``name:first`` of the first member that may be non-zero, with a wire for each member. An assignment
may leave that choice out.
"""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from ..model import Constraint, Expression, all_of
from ..model.atoms import Continuous, Selection, Variable
from ..model.expressions.logic import indicator, is_bit, total
from ..model.modelling.variables import Choice
from .draft import Row
from .errors import FormatError, quote

#: The suffix in the name of the choice variable that is added for an SOS with continuous members.
SET_CHOICE = ":first"


class FirstMember(Selection):
    """The first of the ``kind`` adjacent members of an SOS that may be non-zero."""

    __slots__ = ("members",)

    def __init__(self, name: str, members: list[Hashable], kind: int) -> None:
        super().__init__(name + SET_CHOICE, members[: len(members) + 1 - kind])
        self.members = members

    def implied_by(self, assignment: Mapping[Hashable, Any]) -> Any:
        if not all(member in assignment for member in self.members):
            return None
        sizes = [abs(assignment[member]) for member in self.members]
        kind = len(sizes) + 1 - len(self.options)
        return self.options[max(range(len(self.options)), key=lambda k: sum(sizes[k : k + kind]))]


def conditional(row: Row, body: Expression, switch: Variable) -> Constraint:
    """The constraint of a row that has an indicator."""
    assert row.indicator is not None
    bit = Expression({(switch,): 1.0})
    if not is_bit(bit):
        raise FormatError(
            f"The indicator {quote(switch.name)} must be a binary variable.", row.line
        )
    is_on = bit if row.indicator[1] else 1 - bit
    if row.is_equivalence:
        return (is_on - indicator(body, row.lower, row.upper)).between(0, 0)  # type: ignore[no-any-return]
    return is_on.implies(body.between(row.lower, row.upper))  # type: ignore[no-any-return]


def ordered_set(name: str, kind: int, members: Sequence[tuple[Variable, Expression]]) -> Constraint:
    """The constraint that at most ``kind`` members are non-zero, and that those are adjacent."""
    if len(members) <= kind:
        return Expression({}).between(0, 0)
    if any(isinstance(variable, Continuous) for variable, _ in members):
        # An LP cannot pick the non-zero members, so a choice variable picks the first of them.
        first = Choice(FirstMember(name, [variable.name for variable, _ in members], kind))
        firsts = first.options
        return all_of(
            (1 - sum(first[f] for f in firsts[max(0, k + 1 - kind) : k + 1])) * value == 0
            for k, (_, value) in enumerate(members)
        )
    are_used = [-indicator(value, 0, 0) + 1 for _, value in members]
    count = Expression.of(total(are_used))
    if kind == 1:
        return count.between(-float("inf"), 1)
    runs = count - total(a * b for a, b in itertools.pairwise(are_used))
    return all_of(count <= 2, runs <= 1)
