"""A model as a file or another library states it, before it is checked."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, field

from .errors import FormatError, check_count, quote

#: Coefficients by sorted tuple of column positions; ``()`` is the constant.
Terms = dict[tuple[int, ...], float]


@dataclass(slots=True)
class Column:
    """A variable. The defaults are those of LP and MPS files."""

    name: Hashable
    line: int | None
    lower: float = 0.0
    upper: float = math.inf
    is_integer: bool = False
    is_spin: bool = False

    def make_binary(self) -> None:
        """Restrict it to 0 and 1, keeping any tighter bound."""
        self.is_integer, self.lower, self.upper = True, max(self.lower, 0), min(self.upper, 1)


@dataclass(slots=True)
class Row:
    """``lower <= terms <= upper``. A row with no name is named after its position.

    Attributes:
        indicator: a binary column and a value. The row binds only where the column has that value.
        is_equivalence: whether the row must also fail wherever the column has the other value.
    """

    name: Hashable | None
    line: int | None
    terms: Terms
    lower: float
    upper: float
    indicator: tuple[int, int] | None = None
    is_equivalence: bool = False


@dataclass(slots=True)
class OrderedSet:
    """A special ordered set: at most ``kind`` columns are non-zero, adjacent by weight."""

    name: Hashable | None
    line: int | None
    kind: int
    weights: dict[int, float] = field(default_factory=dict)


def sides(relation: str, value: float) -> tuple[float, float]:
    """The lower and upper side of ``... <= value``, ``... >= value`` or ``... = value``."""
    return (-math.inf if "<" in relation else value, math.inf if ">" in relation else value)


class Draft:
    """The unchecked model that readers and converters fill. It raises once a limit is passed."""

    def __init__(self, name: str = "") -> None:
        self.name = name
        #: None if the model does not say, and is then minimised.
        self.maximize: bool | None = None
        self.objective: Terms = {}
        self.columns: list[Column] = []
        self.rows: list[Row] = []
        self.sets: list[OrderedSet] = []
        self.positions: dict[Hashable, int] = {}
        #: Helper columns of the file's notation, such as range variables, that were taken out.
        self.removed: set[int] = set()
        self._n_terms = 0

    def position(self, name: Hashable, line: int | None = None) -> int:
        """The column index of the variable with this name. A new name is added at the end."""
        if name not in self.positions:
            check_count(len(self.columns) + 1, "variables", line)
            self.positions[name] = len(self.columns)
            self.columns.append(Column(name, line))
        return self.positions[name]

    def column(self, name: Hashable, line: int | None = None) -> Column:
        """The variable of this name, added if it is new."""
        return self.columns[self.position(name, line)]

    def declare(self, name: Hashable, lower: float, upper: float, is_integer: bool) -> None:
        """Add a variable that must be new."""
        if name in self.positions:
            raise ValueError(f"Two variables are named {quote(name)}. Give them different names.")
        column = self.column(name)
        column.lower, column.upper, column.is_integer = float(lower), float(upper), is_integer

    def add_row(
        self, name: Hashable | None, line: int | None, terms: Terms, lower: float, upper: float
    ) -> Row:
        """Append a constraint."""
        check_count(len(self.rows) + 1, "constraints", line)
        self.rows.append(Row(name, line, terms, lower, upper))
        return self.rows[-1]

    def add_set(self, name: Hashable | None, line: int | None, kind: int) -> None:
        """Begin an SOS of type 1 or 2."""
        check_count(len(self.rows) + len(self.sets) + 1, "constraints", line)
        self.sets.append(OrderedSet(name, line, kind))

    def add_member(self, position: int, weight: float, line: int | None) -> None:
        """Add a column to the latest SOS."""
        if not self.sets:
            raise FormatError("A member of an SOS must follow a line with S1 or S2.", line)
        if position in self.sets[-1].weights:
            raise FormatError(f"{quote(self.columns[position].name)} is in this SOS twice.", line)
        self._n_terms += 1
        check_count(self._n_terms, "terms", line)
        self.sets[-1].weights[position] = weight

    def add_term(
        self, terms: Terms, value: float, *positions: int, line: int | None = None
    ) -> None:
        """Add ``value`` times the product of these columns to the objective's or a row's terms."""
        self._n_terms += 1
        check_count(self._n_terms, "terms", line)
        key = tuple(sorted(positions))
        terms[key] = terms.get(key, 0.0) + value
