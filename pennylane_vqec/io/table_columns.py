"""What each column of a table is: the objective, a constraint, or the rows' labels.

- The objective is the column titled ``cost`` or ``objective``, or the only one with no bound if the
  first has one, or else the first. It is maximised if its title begins with ``max``. A title such
  as ``profit``, ``revenue`` or ``value`` is refused until ``maximize=`` says which is meant.
- One column of labels is skipped: one titled ``id``, ``index`` or ``name``, one that is mostly
  words, or a first column that is untitled or counts up beside the objective. So is any other
  column of words with no digits whose title sets no bound, unless they are yes, no, true or false.
- A column of amounts with no bound and no negative entry is refused as a likely knapsack,
  unless ``format="table"`` is given.
"""

from __future__ import annotations

import re
from typing import NamedTuple

from .delimited import Line, is_numeric
from .errors import FormatError, quote

RELATION = re.compile(r"<=|=<|>=|=>|==|[=≤≥<>]")

_COST_TITLES = ("cost", "costs", "objective", "obj", "f0")
_LABEL_TITLES = ("", "index", "id", "name", "label", "entry", "item", "no", "row", "unnamed: 0")
_VALUES_IN_WORDS = {"yes", "no", "y", "n", "true", "false", "none"}
_SENSE = re.compile(r"(min|max)(?:imi[sz]e)?\b", re.I)
_GAIN = re.compile(
    r"(?<![a-z])(profit|gain|value|revenue|return|yield|benefit|utility|score|reward|income"
    r"|payoff|margin|earning|worth|npv)s?(?![a-z])",
    re.I,
)
_LOSS = re.compile(r"cost|loss|risk|objective", re.I)
_WHOLE = re.compile(r"[0-9]{1,9}(\.0)?")
_AMOUNT = re.compile(r"weight|size|volume|load", re.I)


class Column(NamedTuple):
    """``title`` is empty without a header. ``position`` counts from 0."""

    title: str
    position: int
    cells: list[str]

    @property
    def has_bound(self) -> bool:
        return bool(RELATION.search(self.title))

    @property
    def is_cost(self) -> bool:
        return self.title.lower() in _COST_TITLES

    @property
    def is_gain(self) -> bool:
        return bool(_GAIN.search(self.title)) and not (_LOSS.search(self.title) or self.has_bound)

    @property
    def may_be_objective(self) -> bool:
        """Whether the column's title suggests an objective."""
        states_sense = bool(_SENSE.match(self.title)) and not self.has_bound
        return self.is_cost or self.is_gain or states_sense


def is_label(cell: str) -> bool:
    """Whether a cell is a word, other than a marker for a missing number such as "nan"."""
    return cell[:1].isalpha() and cell.lower() not in ("nan", "inf", "na", "n/a", "null")


def names_a_column(cell: str) -> bool:
    """Whether a cell is the title of an objective or of a bounded column."""
    column = Column(cell, 0, [])
    return column.has_bound or column.is_cost or bool(_GAIN.fullmatch(cell))


def data_columns(
    titles: Line | None, rows: list[Line], maximize: bool | None, certain: bool
) -> list[Column]:
    """The objective's column, and then the constraints'."""
    heads = titles.cells if titles else [""] * len(rows[0].cells)
    every = [Column(t, k, [row.cells[k] for row in rows]) for k, t in enumerate(heads)]
    # Past the first column, labels are looked for only if a title names the objective.
    n_searched = len(every) if any(column.may_be_objective for column in every) else 1
    searched = every[:n_searched]
    labels = next((c for c in searched if _holds_labels(c, every, bool(titles), certain)), None)
    columns = [column for column in every if column is not labels and not _is_remark(column)]
    line = titles.number if titles else None
    if not columns:
        raise FormatError("Expected a table of numbers, but there are none.", line)
    free = [column for column in columns if not column.has_bound]
    titled = [c for c in free if maximize and c.is_gain] or [c for c in free if c.is_cost]
    if not titled and columns[0].has_bound and len(free) != 1:
        raise FormatError(
            "It is not clear which column is the objective. Title it 'objective', with no bound.",
            line,
        )
    objective = (titled or free)[0]
    return [objective, *(column for column in columns if column is not objective)]


def is_maximized(objective: Column, maximize: bool | None, line: int | None) -> bool:
    """The sense that the user or the title states. Raises if a title only hints at a gain."""
    if stated := _SENSE.match(objective.title):
        says_max = stated[1].lower() == "max"
        if maximize not in (None, says_max):
            raise FormatError(f"The title {quote(objective.title)} contradicts {maximize=}.", line)
        return says_max
    if maximize is None and objective.is_gain:
        raise FormatError(
            f"The objective {quote(objective.title)} sounds like something to maximise, but a "
            "table is minimised by default. Give the sense: maximize=True (--maximize) or "
            "maximize=False (--no-maximize).",
            line,
        )
    return bool(maximize)


def _holds_labels(column: Column, every: list[Column], has_header: bool, certain: bool) -> bool:
    others = [other for other in every if other is not column]
    if not others or names_a_column(column.title):
        return False
    is_first, cells = column.position == 0, column.cells
    if has_header and column.title.lower() in _LABEL_TITLES and (column.title or is_first):
        return True
    has_objective = any(other.may_be_objective for other in others)
    numbers = list(filter(is_numeric, cells))
    if len(numbers) == len(cells):
        return is_first and _numbers_the_rows(column, others, has_objective, certain)
    # A column of labels may include whole numbers such as 500, but no decimals and no "yes".
    if not all(map(str.isdecimal, numbers)):
        return False
    if not is_first and {cell.lower() for cell in cells} & _VALUES_IN_WORDS:
        return False
    if has_objective and is_first:
        return 2 * len(numbers) <= len(cells)
    return 2 * sum(map(is_label, cells)) > len(cells)


def _numbers_the_rows(
    column: Column, others: list[Column], has_objective: bool, certain: bool
) -> bool:
    cells = column.cells
    if column.may_be_objective or _AMOUNT.search(column.title) or len(cells) < 2:
        return False
    if not all(map(_WHOLE.fullmatch, cells)):
        return False
    counts_up = all(float(cell) == float(cells[0]) + k for k, cell in enumerate(cells))
    is_indicator = list(map(float, cells)) == [0, 1]
    if not counts_up or is_indicator or all(other.has_bound for other in others):
        return False
    if has_objective or (len(cells) > 2 and any(other.has_bound for other in others)):
        return True
    if len(cells) > 2 and not certain:
        raise FormatError(
            "The table's first column counts up, so it may be row numbers or the objective. Title "
            "it 'id' or 'objective'. With the format 'table', it is the objective."
        )
    return False


def _is_remark(column: Column) -> bool:
    """Whether a column holds names or notes, and so no constraint."""
    texts = {cell.lower() for cell in column.cells}
    if not column.title or names_a_column(column.title) or texts & _VALUES_IN_WORDS:
        return False
    return all(map(is_label, texts)) and not any(re.search(r"\d", text) for text in texts)
