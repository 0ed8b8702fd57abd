"""The QPLIB format: a fixed sequence of counts and lists, with free text after the values.

Every problem type is parsed, and starting points are ignored.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator

from .cursor import Cursor
from .draft import Draft, Terms
from .errors import FormatError, check_count, cut_off, expected, quote
from .lp_sections import SENSE
from .text import to_count, to_index, to_number

PROBLEM_TYPE = re.compile(r"[LDCQ][CBMIG][NBLDCQ]", re.I | re.A)


def read_qplib(text: str) -> Draft:
    """The model in a QPLIB file. Variables with no name are x1, x2, ..."""
    with Cursor(text) as cursor:
        return _Reader(cursor).read()


class _Reader:
    def __init__(self, cursor: Cursor) -> None:
        self.lines, self.draft = cursor.lines(("!", "%", "#")), Draft(cursor=cursor)
        self.sizes = {"variable": 0, "constraint": 0}
        self.infinity = math.inf

    def read(self) -> Draft:
        draft = self.draft
        draft.name, kind = self._value("the problem's name"), self._value("its type").upper()
        if not PROBLEM_TYPE.fullmatch(kind):
            raise FormatError(f"{quote(kind)} is not a QPLIB problem type such as QBL.")
        if not (sense := SENSE.fullmatch(self._value("minimize or maximize"))):
            raise FormatError("Expected minimize or maximize.")
        draft.maximize, has_rows = sense[1].lower() == "max", kind[2] not in "NB"
        self.sizes["variable"] = self._count("variables", "variables")
        for index in range(self.sizes["variable"]):
            draft.position(f"x{index + 1}")
        self.sizes["constraint"] = self._count("constraints", "constraints") if has_rows else 0
        for _ in range(self.sizes["constraint"]):
            draft.add_row(None, {})
        if kind[0] != "L":
            for indices, word in self._entries("quadratic objective terms", "variable", "variable"):
                self._add(draft.objective, word, indices)
        for index, value in enumerate(
            self._vector("linear objective terms", "variable", to_number)
        ):
            draft.add_term(draft.objective, value, index)
        self._add(draft.objective, self._value("the objective's constant"), [])
        for degree in (2, 1) if kind[2] in "DCQ" else (1,) if has_rows else ():
            axes = "constraint", *["variable"] * degree
            for (row, *indices), word in self._entries("constraint terms", *axes):
                self._add(draft.rows[row].terms, word, indices)
        self._bounds(kind[1], has_rows)
        for axis in ("variable", "constraint", "variable") if has_rows else ("variable",) * 2:
            self._vector("starting values or multipliers", axis, self._to_side)
        for (index,), name in self._entries("variable names", "variable"):
            draft.columns[index].name = name
        # Without constraints, some writers leave out the count of their names.
        if has_rows:
            for (index,), name in self._entries("constraint names", "constraint"):
                draft.rows[index].name = name
        for k, line in enumerate(self.lines):
            if has_rows or k or not re.match(r"\s*0(?![^\s#])", line):
                raise FormatError(f"{quote(line.strip())} stands after the end of the model.")
        return draft

    def _add(self, terms: Terms, word: str, indices: list[int]) -> None:
        # Each quadratic entry is halved, off the diagonal too: the other triangle is not implied.
        self.draft.add_term(terms, to_number(word) / (2 if len(indices) == 2 else 1), *indices)

    def _bounds(self, variable_kind: str, has_rows: bool) -> None:
        self.infinity = to_number(self._value("the value for infinity"), finite=False)
        if self.infinity <= 0:
            raise FormatError("The value for infinity must be positive.")
        columns = self.draft.columns
        for axis, items, is_listed in (
            ("constraint", self.draft.rows, has_rows),
            ("variable", columns, variable_kind != "B"),
        ):
            for side in ("lower", "upper") if is_listed else ():
                values = self._vector(f"{axis}s' {side} bounds", axis, self._to_side)
                for item, value in zip(items, values, strict=True):
                    setattr(item, side, value)
        if variable_kind in "MG":
            types = self._vector("variable types", "variable", lambda w: to_index(w, "type", 3, 0))
        else:
            types = ["CIB".index(variable_kind)] * len(columns)
        for column, code in zip(columns, types, strict=True):
            column.is_integer = code > 0
            if code == 2:
                column.make_binary()

    def _to_side(self, word: str) -> float:
        value = to_number(word, finite=False)
        return math.copysign(math.inf, value) if abs(value) >= self.infinity else value

    def _words(self, count: int, what: str) -> list[str]:
        if not (line := next(self.lines, "")):
            raise cut_off(what)
        if len(words := line.split(None, count)[:count]) < count:
            raise expected(what, line)
        return words

    def _value(self, what: str) -> str:
        return self._words(1, what)[0].partition("#")[0]

    def _count(self, what: str, limit: str) -> int:
        count = to_count(self._value(f"the number of {what}"), f"the number of {what}")
        check_count(count, limit)
        return count

    def _entries(self, what: str, *axes: str) -> Iterator[tuple[list[int], str]]:
        """A count, then that many lines of indices and a value."""
        for _ in range(self._count(what, "terms")):
            *words, value = self._words(len(axes) + 1, f"one of the {what}")
            pairs = zip(words, axes, strict=True)
            yield [to_index(word, axis, self.sizes[axis]) for word, axis in pairs], value

    def _vector(self, what: str, axis: str, parse: Callable[[str], float]) -> list[float]:
        """A default, then the entries that differ from it."""
        values = [parse(self._value(f"the default of the {what}"))] * self.sizes[axis]
        for (index,), word in self._entries(what, axis):
            values[index] = parse(word)
        return values
