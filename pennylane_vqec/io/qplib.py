"""The QPLIB format: a fixed sequence of counts and lists, with free text after the values.

Every problem type is parsed, and starting points are ignored.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from typing import TypeVar

from .draft import Draft, Terms
from .errors import FormatError, check_count, cut_off, expected, quote
from .lp_sections import SENSE
from .text import numbered_lines, to_count, to_index, to_number

COMMENTS = ("!", "%", "#")
PROBLEM_TYPE = re.compile(r"[LDCQ][CBMIG][NBLDCQ]", re.I | re.A)

_Value = TypeVar("_Value")


class _Lines:
    def __init__(self, text: str) -> None:
        self._text = text
        self._lines = numbered_lines(text, COMMENTS)
        self.number = 0

    def words(self, count: int, what: str) -> list[str]:
        self.number, line = next(self._lines, (0, ""))
        if not line:
            raise cut_off(what, self._text)
        words = line.split(None, count)[:count]
        if len(words) < count:
            raise expected(what, line, self.number)
        return words

    def value(self, what: str) -> str:
        return self.words(1, what)[0].partition("#")[0]

    def count(self, what: str, limit: str) -> int:
        count = to_count(self.value(f"the number of {what}"), f"the number of {what}", self.number)
        check_count(count, limit, self.number)
        return count

    def entries(self, what: str, *axes: tuple[str, int]) -> Iterator[tuple[list[int], str]]:
        """A count, then that many lines of indices and a value."""
        for _ in range(self.count(what, "terms")):
            *words, value = self.words(len(axes) + 1, f"one of the {what}")
            pairs = zip(words, axes, strict=True)
            yield [to_index(word, *axis, self.number) for word, axis in pairs], value

    def vector(
        self, what: str, axis: tuple[str, int], parse: Callable[[str, int], _Value]
    ) -> list[_Value]:
        """A default, then the entries that differ from it."""
        values = [parse(self.value(f"the default of the {what}"), self.number)] * axis[1]
        for (index,), word in self.entries(what, axis):
            values[index] = parse(word, self.number)
        return values

    def expect_end(self) -> None:
        for number, line in self._lines:
            raise FormatError(f"{quote(line.strip())} stands after the end of the model.", number)


def read_qplib(text: str) -> Draft:
    """The model in a QPLIB file. Variables with no name are x1, x2, ..."""
    lines = _Lines(text)
    draft = Draft(lines.value("the problem's name"))
    kind = lines.value("the problem's type").upper()
    if not PROBLEM_TYPE.fullmatch(kind):
        raise FormatError(f"{quote(kind)} is not a QPLIB problem type such as QBL.", lines.number)
    if not (sense := SENSE.fullmatch(lines.value("minimize or maximize"))):
        raise FormatError("Expected minimize or maximize.", lines.number)
    draft.maximize = sense[1].lower() == "max"
    variables = "variable", lines.count("variables", "variables")
    for index in range(variables[1]):
        draft.position(f"x{index + 1}", lines.number)
    has_rows = kind[2] not in "NB"
    rows = "constraint", lines.count("constraints", "constraints") if has_rows else 0
    for _ in range(rows[1]):
        draft.add_row(None, lines.number, {}, 0, 0)

    def add(terms: Terms, word: str, indices: list[int]) -> None:
        # Each quadratic entry is halved, off the diagonal too: the other triangle is not implied.
        value = to_number(word, lines.number) / (2 if len(indices) == 2 else 1)
        draft.add_term(terms, value, *indices, line=lines.number)

    if kind[0] != "L":
        for indices, word in lines.entries("quadratic objective terms", variables, variables):
            add(draft.objective, word, indices)
    for index, value in enumerate(lines.vector("linear objective terms", variables, to_number)):
        draft.add_term(draft.objective, value, index)
    add(draft.objective, lines.value("the objective's constant"), [])
    for degree in (2, 1) if kind[2] in "DCQ" else (1,) if has_rows else ():
        for (row, *indices), word in lines.entries("constraint terms", rows, *[variables] * degree):
            add(draft.rows[row].terms, word, indices)
    _read_bounds(lines, draft, kind[1], has_rows)
    lines.vector("starting values", variables, _to_bound)
    if has_rows:
        lines.vector("constraints' starting multipliers", rows, _to_bound)
    lines.vector("bounds' starting multipliers", variables, _to_bound)
    for (index,), name in lines.entries("variable names", variables):
        draft.columns[index].name = name
    if len({column.name for column in draft.columns}) < len(draft.columns):
        raise FormatError("Two variables have the same name.", lines.number)
    _read_row_names(lines, draft, has_rows)
    return draft


def _to_bound(word: str, line: int) -> float:
    return to_number(word, line, finite=False)


def _read_bounds(lines: _Lines, draft: Draft, variable_kind: str, has_rows: bool) -> None:
    infinity = _to_bound(lines.value("the value for infinity"), lines.number)
    if infinity <= 0:
        raise FormatError("The value for infinity must be positive.", lines.number)

    def to_side(word: str, line: int) -> float:
        value = _to_bound(word, line)
        return math.copysign(math.inf, value) if abs(value) >= infinity else value

    for name, items, listed in (
        ("constraint", draft.rows, has_rows),
        ("variable", draft.columns, variable_kind != "B"),
    ):
        for side in ("lower", "upper") if listed else ():
            values = lines.vector(f"{name}s' {side} bounds", (name, len(items)), to_side)
            for item, value in zip(items, values, strict=True):
                setattr(item, side, value)
    if variable_kind in "MG":
        types = lines.vector("variable types", ("variable", len(draft.columns)), _to_type)
    else:
        types = ["CIB".index(variable_kind)] * len(draft.columns)
    for column, code in zip(draft.columns, types, strict=True):
        column.is_integer = code > 0
        if code == 2:
            column.make_binary()


def _to_type(word: str, line: int) -> int:
    if word not in ("0", "1", "2"):
        raise FormatError(f"A variable's type is 0, 1 or 2, not {quote(word)}.", line)
    return int(word)


def _read_row_names(lines: _Lines, draft: Draft, has_rows: bool) -> None:
    try:
        for (index,), name in lines.entries("constraint names", ("constraint", len(draft.rows))):
            draft.rows[index].name = name
    except FormatError:
        # Without constraints, some writers leave out this last count.
        if has_rows or lines.number:
            raise
    lines.expect_end()
