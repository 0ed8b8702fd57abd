"""Rows of cells as spreadsheets and scripts save them: separators, quotes and decimal marks.

Title lines above the data, blank rows, Excel's ``sep=`` line, and lines that start with ``#``,
``%`` or ``//`` are skipped, with a warning if one looks like data. A header may stand in a comment,
as ``numpy.savetxt`` writes it. A quoted cell may span lines.

One decimal mark must fit every number. Where both fit, as in ``1,200``, semicolons imply a decimal
comma and other separators a decimal point. ``1.200`` between semicolons and ``"1,200"`` between
commas are then refused until ``decimal=`` says which is meant.
"""

from __future__ import annotations

import csv
import itertools
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from .errors import FormatError, check_count, quote
from .text import numbered_lines, to_number

COMMENTS = ("#", "%", "//")
# In a space-separated line, a quoted label, a tuple and networkx's {...} are one cell each.
_WORD = re.compile(r'"([^"]*+)"|(\([^()]*+\)(?!\S)|\{.*|\S+)')
_GROUPED = re.compile(r'"[^"]*+"|\([^()]*+\)|\{.*')
# A spreadsheet's error value, which at the start of a line would be skipped as a comment.
_SPREADSHEET_ERROR = re.compile(r"^#(?:N/A|NAME\?|(?:DIV/0|NULL|NUM|REF|VALUE)!)", re.M)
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
    return any(pattern.fullmatch(cell) for pattern in _NUMBERS.values())


def split_cells(text: str) -> tuple[list[Line], str]:
    """The rows that hold anything, and the separator (a space for any white space)."""
    text = unicodedata.normalize("NFC", text)
    hint = re.match(r'\s*"?sep=([^\n])"?[ \t]*\n', text, re.I)
    if hint:
        text = "\n" * hint[0].count("\n") + text[hint.end() :]
    separator = hint[1] if hint else _find_separator(text)
    if broken := _SPREADSHEET_ERROR.search(text):
        number = text.count("\n", 0, broken.start()) + 1
        raise FormatError(f"{quote(broken[0])} is a spreadsheet's error, not a value.", number)
    rows, n_cells = [], 0
    lines = iter(numbered_lines(text, COMMENTS))
    for number, line in lines:
        cells = []
        for cell in _cells(line, separator, number, lines):
            n_cells += 1
            check_count(n_cells, "terms", number)
            cells.append(cell.strip())
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Line(number, cells))
    if not rows:
        raise FormatError("The file holds no data.", 1)
    _refuse_hidden_row(text, separator, rows[-1].cells)
    margin = min(next(k for k, cell in enumerate(row.cells) if cell) for row in rows)
    return [Line(row.number, row.cells[margin:]) for row in rows] if margin else rows, separator


def _refuse_hidden_row(text: str, separator: str, last: list[str]) -> None:
    """Raise if a skipped comment looks like a data row with a label such as #1 or %fat."""
    if len(last) < 2 or is_numeric(last[0]):
        return
    pattern = list(map(is_numeric, last[1:]))
    for found in _GLUED_COMMENT.finditer(text):
        cells = [cell.strip() for cell in found[0].split(separator.strip() or None)]
        if list(map(is_numeric, cells[1:])) == pattern:
            raise FormatError(
                f"This may be a comment or a row. If it is a row, put {quote(cells[0])} in quotes; "
                "if not, put a space after the comment's mark.",
                text.count("\n", 0, found.start()) + 1,
            )


def _cells(
    line: str, separator: str, number: int, following: Iterator[tuple[int, str]]
) -> Iterator[str]:
    """One row's cells. A quoted cell with line breaks takes its rest from ``following``."""
    if separator == " ":
        words = (match[2] or match[1] for match in _WORD.finditer(line))
        yield from itertools.takewhile(lambda word: word != "#", words)
        return

    def parts() -> Iterator[str]:
        for part in itertools.chain([line], (rest for _, rest in following)):
            check_count(part.count(separator), "terms", number)
            yield part + "\n"
        raise FormatError("A quote opens here and is never closed.", number)

    try:
        dialect = {"delimiter": separator, "skipinitialspace": True}
        yield from next(csv.reader(parts(), **dialect))  # type: ignore[arg-type]
    except FormatError:
        raise
    except (csv.Error, ValueError) as error:
        raise FormatError(f"The line is not valid CSV ({error}).", number) from None


def _find_separator(text: str) -> str:
    head = itertools.islice(numbered_lines(text, COMMENTS), 50)
    lines = [_GROUPED.sub("0", line[:2000].partition(" # ")[0]).strip() for _, line in head]
    for separator in ";\t|,":
        split = [line for line in lines if separator in line]
        if 2 * len(split) < len(lines) or not split or separator not in lines[-1] + lines[-2:][0]:
            continue
        # In "1 2 0,5" and "1<tab>2 3" the real separator is white space.
        words, cells = split[-1].split(), split[-1].split(separator)
        spaced = any(len(cell.split()) > 1 and not is_numeric(cell.strip()) for cell in cells)
        return " " if spaced and all(map(is_numeric, words)) else separator
    return " "


def to_numbers(cells: list[tuple[int, str]], separator: str, decimal: str | None) -> list[float]:
    """Parse (line number, cell) pairs, all with the one decimal mark that fits every cell."""
    marks = [decimal] if decimal else [".", ","]
    undecided = None
    for line, cell in cells:
        fitting = [mark for mark in marks if _NUMBERS[mark].fullmatch(cell)]
        if not fitting:
            clash = f" with the decimal mark {marks[0]!r} of this file" if is_numeric(cell) else ""
            found = quote(cell) if cell else "An empty cell"
            raise FormatError(f"{found} is not a number{clash}.", line)
        marks = fitting
        if not undecided and ("," if separator != ";" else ".") in cell:
            undecided = line, cell
    if len(marks) == 2 and undecided:
        raise FormatError(
            f"In {quote(undecided[1])} the mark may part decimals or thousands. Say which with "
            "decimal='.' or decimal=',', or save the numbers without a thousands mark.",
            undecided[0],
        )
    mark = marks[-1] if separator == ";" else marks[0]
    other = re.compile(rf"[^0-9eE+\-{mark}]")
    return [to_number(other.sub("", cell).replace(mark, "."), line) for line, cell in cells]
