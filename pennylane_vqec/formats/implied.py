"""Bounds that a model's rows imply for integer variables declared without them."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ..model.atoms import MAX_INTEGER
from .draft import Column, Draft, Row, Terms

# Further passes once every bound is finite. They only save qubits, so a few are enough.
_TIGHTENING_PASSES = 2


@dataclass(eq=False)
class _Inequality:
    """``terms <= limit``. ``unbounded`` are the terms that have no finite lower bound yet."""

    terms: Terms
    limit: float
    unbounded: set[tuple[int, ...]]


def derive_bounds(draft: Draft) -> None:
    """Replace integers' infinite bounds by ones that cut off no feasible point, in linear time."""
    if not any(
        column.is_integer and math.isinf(column.upper - column.lower) for column in draft.columns
    ):
        return
    # Work on copies of continuous columns: their bounds propagate, but the model's stay unchanged.
    columns = [column if column.is_integer else replace(column) for column in draft.columns]
    missing = {
        (position, side)
        for position, column in enumerate(columns)
        for side in ("lower", "upper")
        if math.isinf(getattr(column, side))
    }
    inequalities = list(_inequalities(draft.rows, columns, {position for position, _ in missing}))
    waiting = defaultdict(list)
    for inequality in inequalities:
        for key in inequality.unbounded:
            for position in set(key):
                waiting[position].append((inequality, key))
    # An inequality is queued when one unbounded term is left and when none is: twice at most.
    queue = deque(inequality for inequality in inequalities if len(inequality.unbounded) <= 1)
    while queue:
        for position in _tighten(queue.popleft(), columns, missing):
            for other, key in waiting[position]:
                if key in other.unbounded and _least(key, other.terms[key], columns) > -math.inf:
                    other.unbounded.remove(key)
                    if len(other.unbounded) <= 1:
                        queue.append(other)
    for inequality in inequalities * _TIGHTENING_PASSES:
        _tighten(inequality, columns, missing)


def _inequalities(
    rows: list[Row], columns: list[Column], wanted: set[int]
) -> Iterator[_Inequality]:
    for row in rows:
        if row.indicator is not None or all(wanted.isdisjoint(key) for key in row.terms):
            continue
        for sign, limit in ((1, row.upper), (-1, -row.lower)):
            if limit < math.inf:
                terms = {key: sign * value for key, value in row.terms.items() if value}
                unbounded = {k for k, v in terms.items() if _least(k, v, columns) == -math.inf}
                yield _Inequality(terms, limit, unbounded)


def _least(key: tuple[int, ...], value: float, columns: list[Column]) -> float:
    """The smallest value that a term can take."""
    if value > 0 and len(key) == 2 and key[0] == key[1]:
        return value * max(columns[key[0]].lower, -columns[key[0]].upper, 0) ** 2
    corners = [value]
    for position in key:
        ends = columns[position].lower, columns[position].upper
        corners = [corner * end if corner and end else 0.0 for corner in corners for end in ends]
    return min(corners)


def _tighten(
    inequality: _Inequality, columns: list[Column], missing: set[tuple[int, str]]
) -> list[int]:
    """Apply one inequality; gives the columns that got a finite bound for the first time."""
    if len(inequality.unbounded) > 1:
        return []
    least = {
        key: _least(key, value, columns)
        for key, value in inequality.terms.items()
        if key not in inequality.unbounded
    }
    # The row stays in the problem, so rounding may loosen a bound but must never tighten it.
    rounding = 1e-11 * (abs(inequality.limit) + sum(map(abs, least.values())))
    slack = inequality.limit - sum(least.values()) + rounding
    newly_finite = []
    for key in inequality.unbounded or inequality.terms:
        room = slack + least.get(key, 0.0)
        for position, side, bound in _bounds_of_term(key, inequality.terms[key], room, columns):
            column = columns[position]
            if (position, side) not in missing or not abs(bound) < MAX_INTEGER:
                continue
            if math.isinf(getattr(column, side)):
                newly_finite.append(position)
            if column.is_integer:
                bound = math.floor(bound) if side == "upper" else math.ceil(bound)
            # Bounds never cross: an infeasible model keeps one value, and its row then fails.
            if side == "upper":
                column.upper = max(column.lower, min(column.upper, bound))
            else:
                column.lower = min(column.upper, max(column.lower, bound))
    return newly_finite


def _bounds_of_term(
    key: tuple[int, ...], value: float, room: float, columns: list[Column]
) -> Iterator[tuple[int, str, float]]:
    """What ``value * product <= room`` says about the factors."""
    if len(key) == 1:
        yield key[0], "upper" if value > 0 else "lower", room / value
    elif key and value > 0 and key[0] == key[1]:
        root = math.sqrt(max(room / value, 0.0))
        yield key[0], "upper", root
        yield key[0], "lower", -root
    elif key and value > 0:
        for position, other in (key, key[::-1]):
            if columns[other].lower > 0:
                yield position, "upper", max(room, 0.0) / value / columns[other].lower
