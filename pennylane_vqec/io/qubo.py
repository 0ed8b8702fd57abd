"""QUBOs, listed entry by entry or as a square matrix Q, for x'Qx.

In a list, all N variables are kept. The counts must match the entries, and a pair listed twice, in
either order, is refused. ``# ObjectiveOffset`` is added to the objective; it or ``p qubo`` marks a
QUBO under any extension. ZIMPL negates the entries of a maximisation, so ``maximize=True`` is
refused for its files.

A matrix may label its rows, its columns or both; columns are then matched to rows by label, as
text. Empty cells are refused. So are three rows that could also be entries ``I J V``, unless
``format="matrix"`` is given.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from .cursor import Cursor
from .delimited import COMMENTS, Line, Sheet, is_numeric
from .draft import Draft
from .errors import FormatError, check_counts, cut_off, expected, quote
from .text import header_counts, line_at, to_index, to_number

_COMMENTS = ("c", "C", *COMMENTS)
_OFFSET = re.compile(r"^[ \t]*+(?:[#%c]++|//)[ \t]*+ObjectiveOffset[ \t:=]*+(.*)", re.I | re.M)
_FROM_ZIMPL = re.compile(r"generated\s+by\s+Zimpl", re.I)
_ENTRY_LIST = "A list of entries needs the layout of a .qs or .qubo file."


def read_qs(text: str) -> Draft:
    """A .qs file: ``N M``, then 1-based ``I J VALUE``, one triangle of a symmetric Q in x'Qx."""
    with Cursor(text) as cursor:
        lines = cursor.lines(_COMMENTS)
        size, count = header_counts(next(lines, ""), "p?", 2, "'VARIABLES ENTRIES'")
        check_counts(variables=size, terms=count)
        # QOBLIB's solutions and checkers use these names.
        draft = _binaries(f"x#{k + 1}" for k in range(size))
        _read_entries(draft, lines, count, first=1, pair_weight=2)
    for offset in _OFFSET.finditer(text):
        if () in draft.objective:
            raise FormatError("This is a second ObjectiveOffset.", line_at(text, offset.start()))
        draft.objective[()] = to_number(offset[1].strip(), line_at(text, offset.start()))
    if _FROM_ZIMPL.search(text, 0, 200):
        # ZIMPL has negated a maximisation already, though its comments still show the original.
        draft.maximize = False
    return draft


def read_qbsolv(text: str) -> Draft:
    """A qbsolv file: ``p qubo 0 N NODES COUPLERS``, then 0-based ``I J VALUE`` for each term."""
    wanted = "'p qubo 0 VARIABLES NODES COUPLERS' (other layouts need problem=\"qubo\")"
    with Cursor(text) as cursor:
        lines, prefix = cursor.lines(_COMMENTS), r"p\s+qubo\s+(0|unconstrained)\s"
        size, n_nodes, n_couplers = header_counts(next(lines, ""), prefix, 3, wanted)
        check_counts(variables=size, terms=n_nodes + n_couplers)
        draft, header = _binaries(f"x{k}" for k in range(size)), cursor.line
        _read_entries(draft, lines, n_nodes + n_couplers, first=0, pair_weight=1)
    if (found := sum(i == j for i, j in draft.objective)) != n_nodes:
        raise FormatError(f"The header declares {n_nodes} nodes, but {found} follow.", header)
    return draft


def _read_entries(
    draft: Draft, lines: Iterator[str], count: int, first: int, pair_weight: int
) -> None:
    size, terms = len(draft.columns), draft.objective
    for line in lines:
        if len(words := line.partition("#")[0].split(None, 3)) != 3:
            raise expected("'ROW COLUMN VALUE'", line)
        i, j = sorted(to_index(word, "variable", size, first) for word in words[:2])
        if (i, j) in terms:
            raise FormatError("This pair is listed twice, which may or may not add up. Keep one.")
        if len(terms) == count:
            raise FormatError(f"The header declares {count} entries, but more follow.")
        draft.add_term(terms, to_number(words[2]) * (1 if i == j else pair_weight), i, j)
    if len(terms) < count:
        raise cut_off(f"all its {count} entries (it has {len(terms)})")


def read_matrix(sheet: Sheet, certain: bool) -> Draft:
    """The QUBO in delimited text. Labels of rows or columns name the variables."""
    width = sheet.width
    sheet.drop_titles(lambda row, below: 0 <= width - len(row) <= 1 and any(map(is_numeric, below)))
    if sheet.rows[0].cells == [str(width)] and width > 1:
        del sheet.rows[0]  # A line that gives the size.
    line, titles = sheet.rows[0].number, sheet.take_header(_has_header)
    rows, size = sheet.rows, len(sheet.rows)
    # Without a header, an extra column of numbers suggests a missing last row, not row labels.
    firsts = [row.cells[0] for row in rows]
    has_labels = len(rows[0].cells) > size and bool(titles or not all(map(is_numeric, firsts)))
    remedy = f"A QUBO's matrix is square, and this one has {size} rows: is it cut off?"
    sheet.check_widths(size + has_labels, size + has_labels, f"{remedy} {_ENTRY_LIST}")
    if gap := next((row for row in rows if not all(row.cells)), None):
        raise FormatError("A cell is empty. Write 0 in it, or remove its column.", gap.number)
    cells = [(row.number, cell) for row in rows for cell in row.cells[has_labels:]]
    matrix = np.reshape(sheet.numbers(cells), (size, size))
    labels = firsts if has_labels else titles
    if titles and has_labels:
        titles = titles[len(titles) > size :]
        if odd := (Counter(titles) - Counter(labels)) + (Counter(labels) - Counter(titles)):
            raise FormatError(
                f"{quote(min(odd))} does not label one row and one column. Check the labels, and "
                "that no row is missing. If a line of numbers' first cell is empty, write 0 there.",
                line,
            )
        place = {title: k for k, title in enumerate(titles)}
        matrix = matrix[:, [place[label] for label in labels]]
    elif titles and len(titles) != size:
        raise FormatError(f"Expected {size} column labels, found {len(titles)}.", line)
    if not (certain or has_labels) and _may_list_entries(matrix):
        raise FormatError(
            f"These three rows may be a matrix, or entries 'ROW COLUMN VALUE'. {_ENTRY_LIST} If it "
            "is a matrix, give the format 'matrix'.",
            line,
        )
    if len(set(labels)) < len(labels):
        raise FormatError("Two variables have the same label. Rename one.", line)
    return from_matrix(matrix, labels)


def from_matrix(matrix: NDArray, labels: list[str]) -> Draft:
    """The QUBO of a square matrix. Without labels, the variables are x[0], x[1], ..."""
    if matrix.shape[0] != matrix.shape[1]:
        raise FormatError(f"A QUBO's matrix is square, but this one has the shape {matrix.shape}.")
    check_counts(variables=len(matrix), terms=int(np.count_nonzero(matrix)))
    draft = _binaries(labels or (f"x[{k}]" for k in range(len(matrix))))
    for i, j in np.argwhere(matrix).tolist():
        draft.add_term(draft.objective, float(matrix[i, j]), i, j)
    return draft


def _binaries(names: Iterable[str]) -> Draft:
    draft = Draft()
    for name in names:
        draft.declare(name, 0, 1, True)
    return draft


def _has_header(rows: list[Line]) -> bool:
    cells, size = rows[0].cells, len(rows) - 1
    if not cells[0] or not all(map(is_numeric, filter(None, cells[1:] or cells))):
        return True
    # Numbers are labels only where they count up, or repeat the labels of the rows.
    if len(cells) == size:
        return any(cells == [str(k + first) for k in range(size)] for first in (0, 1))
    return not is_numeric(cells[0]) and cells[1:] == [row.cells[0] for row in rows[1:]]


def _may_list_entries(matrix: NDArray) -> bool:
    if len(matrix) != 3 or (matrix == matrix.T).all() or not np.tril(matrix, -1).any():
        return False
    pairs = matrix[:, :2]
    return bool(((pairs >= 0) & (pairs % 1 == 0)).all()) and len(np.unique(pairs, axis=0)) == 3
