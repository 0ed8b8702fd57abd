"""What each column of a table is: the objective, a constraint, or the rows' labels.

- The objective is the column titled ``cost`` or ``objective``, or the only one with no bound if the
  first has one, or else the first. It is maximised if its title begins with ``max``. A title such
  as ``profit``, ``revenue`` or ``value`` is refused until ``maximize=`` says which is meant.
- One column of labels is skipped: one titled ``id``, ``index`` or ``name``, one that is mostly
  words, or a first column that is untitled or counts up beside the objective. So is any other
  column of words with no digits whose title sets no bound, unless they are yes, no, true or false.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise

from .delimited import Line, is_numeric
from .draft import RELATION, direction
from .errors import FormatError, quote

_COST_TITLES = ("cost", "costs", "objective", "obj", "f0")
_LABEL_TITLES = ("index", "id", "name", "label", "entry", "item", "no", "row", "unnamed: 0")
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


class Column:
    """A column and what its title says. ``title`` is empty without a header."""

    def __init__(self, title: str, position: int = 0, cells: Sequence[str] = ()) -> None:
        self.title, self.position, self.cells = title, position, cells
        name, *rest = re.split(f"({RELATION})", title, maxsplit=1)
        relation, bound = rest or ("<", "0")
        self.name, self.direction, self.bound = name.strip(), direction(relation), bound.strip()
        self.has_bound, self.is_cost = bool(rest), title.lower() in _COST_TITLES
        self.is_gain = bool(_GAIN.search(title)) and not (_LOSS.search(title) or rest)
        states_sense = bool(_SENSE.match(title)) and not rest
        self.may_be_objective = self.is_cost or self.is_gain or states_sense

    def __str__(self) -> str:
        return f"column {quote(self.title) if self.title else self.position + 1}"


def is_label(cell: str) -> bool:
    """Whether a cell is a word, other than a marker for a missing number such as "nan"."""
    return cell[:1].isalpha() and cell.lower() not in ("nan", "inf", "na", "n/a", "null")


def names_a_column(cell: str) -> bool:
    """Whether a cell is the title of an objective or of a bounded column."""
    return bool(re.search(RELATION, cell) or _GAIN.fullmatch(cell)) or cell.lower() in _COST_TITLES


def data_columns(
    titles: list[str], rows: list[Line], maximize: bool | None, certain: bool, line: int
) -> list[Column]:
    """The objective's column, and then the constraints'."""
    heads = titles or [""] * len(rows[0].cells)
    every = [Column(t, k, [row.cells[k] for row in rows]) for k, t in enumerate(heads)]
    # Past the first column, labels are looked for only if a title names the objective.
    has_objective = any(column.may_be_objective for column in every)
    searched = every if has_objective else every[:1]
    labels = next((c for c in searched if _holds_labels(c, every, has_objective, certain)), None)
    columns = [column for column in every if column is not labels and not _is_remark(column)]
    free = [column for column in columns if not column.has_bound]
    titled = [c for c in free if maximize and c.is_gain] or [c for c in free if c.is_cost]
    if not (titled or len(free) == 1 or (free and free[0] is columns[0])):
        remedy = "Give a column of numbers the title 'objective', with no bound."
        raise FormatError(f"It is not clear which column is the objective. {remedy}", line)
    objective = (titled or free)[0]
    return [objective, *(column for column in columns if column is not objective)]


def is_maximized(objective: Column, maximize: bool | None, line: int | None) -> bool:
    """The sense that the title or else the user states. Raises if a title only hints at a gain."""
    if stated := _SENSE.match(objective.title):
        return stated[1].lower() == "max"
    if maximize is None and objective.is_gain:
        raise FormatError(
            f"The objective {quote(objective.title)} sounds like something to maximise, but a "
            "table is minimised by default. Give the sense: maximize=True (--maximize) or "
            "maximize=False (--no-maximize).",
            line,
        )
    return bool(maximize)


def _holds_labels(column: Column, every: list[Column], has_objective: bool, certain: bool) -> bool:
    if len(every) == 1 or names_a_column(column.title):
        return False
    is_first, cells = column.position == 0, column.cells
    has_header = is_first and any(other.title for other in every)
    # pandas gives its index no title.
    if column.title.lower() in _LABEL_TITLES or (has_header and not column.title):
        return True
    numbers = list(filter(is_numeric, cells))
    if len(numbers) == len(cells):
        return is_first and _numbers_the_rows(every, has_objective, certain)
    # A column of labels may include whole numbers such as 500, but no decimals and no "yes".
    if not all(map(str.isdecimal, numbers)):
        return False
    if not is_first and {cell.lower() for cell in cells} & _VALUES_IN_WORDS:
        return False
    if has_objective and is_first and not column.may_be_objective:
        return 2 * len(numbers) <= len(cells)
    return 2 * sum(map(is_label, cells)) > len(cells)


def _numbers_the_rows(every: list[Column], has_objective: bool, certain: bool) -> bool:
    """Whether the first column counts up, and is not needed as the objective."""
    column, others, cells = every[0], every[1:], every[0].cells
    numbers = [float(cell) for cell in cells if _WHOLE.fullmatch(cell)]
    counts_up = len(numbers) == len(cells) > 1 and all(b == a + 1 for a, b in pairwise(numbers))
    is_needed = column.may_be_objective or all(other.has_bound for other in others)
    if not counts_up or numbers == [0, 1] or is_needed or _AMOUNT.search(column.title):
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
