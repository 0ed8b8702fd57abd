"""A model as a file or another library states it, before it is checked."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field

from .cursor import Cursor
from .errors import FormatError, check_count, quote

#: Coefficients by sorted tuple of column positions; ``()`` is the constant.
Terms = dict[tuple[int, ...], float]
RELATION = r"[<>]=?|=[<>=]?|[≤≥]"


@dataclass(slots=True)
class Column:
    """A variable."""

    name: Hashable
    line: int | None
    lower: float
    upper: float
    is_integer: bool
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
    kind: int
    weights: Terms = field(default_factory=dict)


def direction(relation: str) -> str:
    """``<``, ``>`` or ``=``, for any spelling of a relation."""
    return relation.strip("=").replace("≤", "<").replace("≥", ">") or "="


def sides(relation: str, value: float) -> tuple[float, float]:
    """The lower and upper side of ``... <= value``, ``... >= value`` or ``... = value``."""
    return (-math.inf if "<" in relation else value, math.inf if ">" in relation else value)


class Draft:
    """The unchecked model that readers and converters fill. It raises once a limit is passed.

    Columns and rows remember the line at which ``cursor`` stood when they were added.
    """

    def __init__(self, name: str = "", cursor: Cursor | None = None) -> None:
        self.name, self._cursor = name, cursor
        #: None if the model does not say, and is then minimised.
        self.maximize: bool | None = None
        #: The file's writer, if it is one that writes a maximisation just as a minimisation.
        self.sense_lost_by: str | None = None
        self.objective: Terms = {}
        self.columns: list[Column] = []
        self.rows: list[Row] = []
        self.sets: list[OrderedSet] = []
        self.positions: dict[Hashable, int] = {}
        #: Helper columns of the file's notation, such as range variables, that were taken out.
        self.removed: set[int] = set()
        self._n_terms = 0

    @property
    def _line(self) -> int | None:
        return self._cursor.line if self._cursor else None

    def declare(self, name: Hashable, lower: float, upper: float, is_integer: bool) -> Column:
        """Append a variable."""
        check_count(len(self.columns) + 1, "variables")
        self.positions[name] = len(self.columns)
        self.columns.append(Column(name, self._line, float(lower), float(upper), is_integer))
        return self.columns[-1]

    def position(self, name: Hashable) -> int:
        """The column index of this name. A new name is declared as in LP and MPS files."""
        if name not in self.positions:
            self.declare(name, 0, math.inf, False)
        return self.positions[name]

    def column(self, name: Hashable) -> Column:
        """The variable of this name, added if it is new."""
        return self.columns[self.position(name)]

    def add_row(self, name: Hashable, terms: Terms, lower: float = 0, upper: float = 0) -> Row:
        """Append a constraint. Its name may be None."""
        check_count(len(self.rows) + 1, "constraints")
        self.rows.append(Row(name, self._line, terms, lower, upper))
        return self.rows[-1]

    def add_set(self, name: Hashable | None, kind: int) -> None:
        """Begin an SOS of type 1 or 2."""
        check_count(len(self.rows) + len(self.sets) + 1, "constraints")
        self.sets.append(OrderedSet(name, kind))

    def add_member(self, position: int, weight: float) -> None:
        """Add a column to the latest SOS."""
        if not self.sets:
            raise FormatError("A member of an SOS must follow a line with S1 or S2.")
        if (position,) in self.sets[-1].weights:
            raise FormatError(f"{quote(self.columns[position].name)} is in this SOS twice.")
        self.add_term(self.sets[-1].weights, weight, position)

    def add_term(self, terms: Terms, value: float, *positions: int) -> None:
        """Add ``value`` times the product of these columns to the objective's or a row's terms."""
        self._n_terms += 1
        check_count(self._n_terms, "terms")
        key = tuple(sorted(positions))
        terms[key] = terms.get(key, 0.0) + value

    def count_uses(self) -> Counter[int]:
        """How often each column occurs in a term or an SOS."""
        every = [self.objective, *(row.terms for row in self.rows)]
        uses = Counter(k for terms in every for key, value in terms.items() if value for k in key)
        uses.update(k for each in self.sets for (k,) in each.weights)
        return uses
