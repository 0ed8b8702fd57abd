"""Rows of cells as spreadsheets and scripts save them: separators, quotes and decimal marks.

Title lines above the data, blank rows, Excel's ``sep=`` line, and lines that start with ``#``,
``%`` or ``//`` are skipped, unless one looks like data. A quoted cell may span lines.

One decimal mark must fit every number. Where both fit, as in ``1,200``, semicolons imply a decimal
comma and other separators a decimal point. ``1.200`` between semicolons and ``"1,200"`` between
commas are then refused until ``decimal=`` says which is meant.
"""

from __future__ import annotations

import contextlib
import csv
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator
from typing import NamedTuple

from .cursor import Cursor
from .errors import FormatError, check_size, expected, quote
from .text import line_at, to_number

COMMENTS = ("#", "%", "//")
# In a space-separated line, a quoted label, a tuple and networkx's {...} are one cell each.
_WORD = re.compile(r'"([^"]*+)"|(\([^()]*+\)(?!\S)|\{.*|\S+)')
_GROUPED = re.compile(r'"[^"]*+"|\([^()]*+\)|\{.*')
# A spreadsheet's error value, which at the start of a line would be skipped as a comment.
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NAME\?|(?:DIV/0|NULL|NUM|REF|VALUE)!)")
#: A comment with no space after its mark, which may really be a row's label.
_GLUED_COMMENT = re.compile(r"^(?:[#%]|//)[^\s#%/][^\n]*", re.M)


def _number_pattern(point: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9][0-9]{{0,2}}(?:[{group} '’\u00a0\u202f][0-9]{{3}})+(?![0-9])|[0-9]++"
    return re.compile(
        rf"[+-]?(?:(?:{whole})(?:[{point}][0-9]*+)?|[{point}][0-9]++)(?:[eE][+-]?[0-9]++)?"
    )


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


class Line(NamedTuple):
    """One row's cells, trimmed, without the empty ones at its end."""

    number: int
    cells: list[str]


def is_numeric(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return bool(_NUMBERS["."].fullmatch(cell) or _NUMBERS[","].fullmatch(cell))


class Sheet:
    """The rows of a text that hold anything, for a table, a matrix or an edge list.

    ``header`` and ``decimal`` are as the user gave them. A ``separator`` of " " is any white space.
    """

    def __init__(self, text: str, header: bool | None, decimal: str | None) -> None:
        self.text, self.header, self.decimal = unicodedata.normalize("NFC", text), header, decimal
        if hint := re.match(r'(\s*)"?sep=([^\n])"?[ \t]*$', self.text, re.I | re.M):
            self.text = hint[1] + self.text[hint.end() :]
        self.separator = hint[2] if hint else _find_separator(self.text)
        if not (rows := list(split_rows(self.text, self.separator))):
            raise FormatError("The file holds no data.", 1)
        margin = min(next(k for k, cell in enumerate(row.cells) if cell) for row in rows)
        self.rows = [Line(number, cells[margin:]) for number, cells in rows] if margin else rows
        self.width = len(self.rows[-1].cells)
        self._refuse_hidden_row()

    def drop_titles(self, is_header: Callable[[list[str], list[str]], bool]) -> list[Line]:
        """Remove the lines of text at the top, and return them.

        They end at cells for which ``is_header(cells, cells_below)`` holds, or else at the data.
        """
        rows = self.rows
        texts = list(itertools.takewhile(self._is_text, rows[: min(len(rows) - 1, 5)]))
        headers = (k for k, row in enumerate(texts) if is_header(row.cells, rows[k + 1].cells))
        fitting = (k for k, row in enumerate(texts) if len(row.cells) == self.width)
        start = next(itertools.chain(headers, fitting), len(texts))
        self.rows = rows[start:]
        return rows[:start]

    def take_header(self, seems_one: Callable[[list[Line]], bool]) -> list[str]:
        """Remove the first row if it is a header, and return its cells. Without one, none."""
        if not (seems_one(self.rows) if self.header is None else self.header):
            return []
        if len(self.rows) == 1:
            raise FormatError("The file has a header but no data.", self.rows[0].number)
        return self.rows.pop(0).cells

    def check_widths(self, least: int, most: int, remedy: str = "") -> None:
        """Raise unless each row has this many cells."""
        for number, cells in self.rows:
            if not least <= len(cells) <= most:
                raise expected(f"{most} cells", " ".join(cells), number, remedy)

    def numbers(self, cells: list[tuple[int, str]]) -> list[float]:
        """Parse (line number, cell) pairs, all with the one decimal mark that fits every cell."""
        marks, undecided = [self.decimal] if self.decimal else [".", ","], None
        usual, other = ",." if self.separator == ";" else ".,"
        for line, cell in cells:
            if not (fitting := [mark for mark in marks if _NUMBERS[mark].fullmatch(cell)]):
                clash = f" with the file's decimal mark {marks[0]!r}" if is_numeric(cell) else ""
                found = quote(cell) if cell else "An empty cell"
                raise FormatError(f"{found} is not a number{clash}.", line)
            marks = fitting
            if not undecided and other in cell:
                undecided = line, cell
        if len(marks) == 2 and undecided:
            raise FormatError(
                f"In {quote(undecided[1])} the mark may part decimals or thousands. Say which with "
                "decimal='.' or decimal=',', or save the numbers without a thousands mark.",
                undecided[0],
            )
        mark = usual if usual in marks else other
        spare = re.compile(rf"[^0-9eE+\-{mark}]")
        return [to_number(spare.sub("", cell).replace(mark, "."), line) for line, cell in cells]

    def _is_text(self, row: Line) -> bool:
        """Whether a row has no number, or few and not the look of the data: "Graph of 5 nodes"."""
        n_numbers = sum(map(is_numeric, row.cells))
        starts_unlike = is_numeric(self.rows[-1].cells[0]) and not is_numeric(row.cells[0])
        is_unlike = starts_unlike and len(row.cells) != self.width
        return not n_numbers or (is_unlike and 2 * n_numbers < len(row.cells))

    def _refuse_hidden_row(self) -> None:
        """Raise if a skipped comment looks like a row, with a label such as #1 or %fat."""
        last = list(map(is_numeric, self.rows[-1].cells))
        for found in _GLUED_COMMENT.finditer(self.text):
            first, *rest = (cell.strip() for cell in found[0].split(self.separator.strip() or None))
            is_alike = rest and list(map(is_numeric, rest)) == last[1:]
            if _SPREADSHEET_ERROR.match(first) or (is_alike and not last[0]):
                raise FormatError(
                    f"This may be a comment or a row. If {quote(first)} is a label, put it in "
                    "quotes; if a spreadsheet's error, mend it; if a comment, begin it with '# '.",
                    line_at(self.text, found.start()),
                )


def split_rows(text: str, separator: str) -> Iterator[Line]:
    """The rows that hold anything."""
    cell = _WORD.pattern if separator == " " else rf"{re.escape(separator)}|(?<=.)$"
    check_size(text, "terms", cell)
    cursor = Cursor(text)
    # A NUL marks the end of the text, so that it shows in a quote that is never closed.
    lines = itertools.chain((line + "\n" for line in cursor.lines(COMMENTS)), ["\0"])
    for line in itertools.takewhile(lambda line: line != "\0", lines):
        number = cursor.line
        if separator == " ":
            words = (plain or quoted for quoted, plain in _WORD.findall(line))
            cells = list(itertools.takewhile(lambda word: word != "#", words))
        else:
            cells = _csv_cells(itertools.chain([line], lines), separator, number)
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Line(number, cells)


def _csv_cells(lines: Iterator[str], separator: str, number: int) -> list[str]:
    """The next row's cells. A quoted cell with line breaks takes more than one of the lines."""
    with contextlib.suppress(csv.Error, ValueError):
        cells = next(csv.reader(lines, delimiter=separator, skipinitialspace=True))
        if not cells[-1].endswith("\0"):
            return cells
    raise FormatError("A quote opens here and is never closed, or a cell is too long.", number)


def _find_separator(text: str) -> str:
    head = itertools.islice(Cursor(text).lines(COMMENTS), 50)
    lines = [_GROUPED.sub("0", line[:2000].partition(" # ")[0]).strip() for line in head]
    for separator in ";\t|,":
        split = [line for line in lines if separator in line]
        if 2 * len(split) < len(lines) or not split or separator not in lines[-1] + lines[-2:][0]:
            continue
        # In "1 2 0,5" and "1<tab>2 3" the real separator is white space.
        words, cells = split[-1].split(), split[-1].split(separator)
        spaced = any(len(cell.split()) > 1 and not is_numeric(cell.strip()) for cell in cells)
        return " " if spaced and all(map(is_numeric, words)) else separator
    return " "
