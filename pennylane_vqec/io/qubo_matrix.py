"""A QUBO as a square matrix Q, for x'Qx: every entry counts as it is written.

It may label its rows, its columns or both; columns are then matched to rows by label, as text.
Empty cells are refused. So are three rows that could also be entries ``I J V``, unless
``format="matrix"`` is given.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import NDArray

from .delimited import Line, is_numeric, split_cells, to_numbers
from .draft import Draft
from .errors import FormatError, check_counts, quote
from .qubo import binary_draft
from .tables import load_npy

_ENTRY_LIST = "A list of entries needs the layout of a .qs or .qubo file."
_EMPTY_CORNER = (
    " This line is taken for labels because its first cell is empty. If it holds numbers, write 0 "
    "in that cell."
)


def read_npy_matrix(data: bytes) -> Draft:
    """The QUBO in a NumPy file of shape (N, N)."""
    matrix = load_npy(data)
    if matrix.shape[0] != matrix.shape[1]:
        raise FormatError(f"A QUBO's matrix is square, but this one has the shape {matrix.shape}.")
    return _draft(matrix, None, None)


def read_matrix(text: str, header: bool | None, decimal: str | None, certain: bool) -> Draft:
    """The QUBO in delimited text. Labels of rows or columns name the variables."""
    rows, separator = split_cells(text)
    rows = _without_titles(rows)
    line, hint = rows[0].number, "" if rows[0].cells[0] else _EMPTY_CORNER
    titles = rows.pop(0).cells if (_has_header(rows) if header is None else header) else None
    if not rows:
        raise FormatError("Expected a square matrix of numbers, but there are none.", line)
    size = len(rows)
    # Without a header, an extra column of numbers suggests a missing last row, not row labels.
    has_labels = len(rows[0].cells) == size + 1 and bool(
        titles or not all(is_numeric(row.cells[0]) for row in rows)
    )
    for number, cells in rows:
        if not all(cells):
            raise FormatError("A cell is empty. Write 0 in it, or remove its column.", number)
        if len(cells) != size + has_labels:
            raise FormatError(
                f"A QUBO's matrix is square, but this one has {size} rows, and {len(cells)} cells "
                f"in the row {quote(' '.join(cells))}. Check that it is not cut off, remove other "
                f"rows and columns, and write 0 in empty cells. {_ENTRY_LIST}",
                number,
            )
    numbers = [(row.number, cell) for row in rows for cell in row.cells[has_labels:]]
    matrix = np.reshape(to_numbers(numbers, separator, decimal), (size, size))
    labels = [row.cells[0] for row in rows] if has_labels else None
    if titles and labels:
        titles = titles[len(titles) > size :]
        if odd := (Counter(titles) - Counter(labels)) + (Counter(labels) - Counter(titles)):
            raise FormatError(
                f"{quote(next(iter(odd)))} does not label one row and one column. Give the rows "
                "and the columns the same labels, and check that no row is missing." + hint,
                line,
            )
        place = {title: k for k, title in enumerate(titles)}
        matrix = matrix[:, [place[label] for label in labels]]
    elif titles and len(titles) != size:
        raise FormatError(f"Expected {size} column labels, found {len(titles)}.", line)
    if not (certain or labels) and _may_list_entries(matrix):
        raise FormatError(
            f"These three rows may be a matrix, or entries 'ROW COLUMN VALUE'. {_ENTRY_LIST} If it "
            "is a matrix, give the format 'matrix'.",
            line,
        )
    return _draft(matrix, labels or titles, line)


def _without_titles(rows: list[Line]) -> list[Line]:
    """Drop leading lines of text that are no header, and a line that gives the size."""
    width = len(rows[-1].cells)
    for start, (_, cells) in enumerate(rows[:-1][:5]):
        below = rows[start + 1].cells
        is_size = cells == [str(width)] and width > 1
        is_header = len(cells) in (width, width - 1) and any(map(is_numeric, below))
        if not is_size and (is_header or sum(map(is_numeric, cells)) * 2 > len(cells) - 1):
            return rows[start:]
    return rows[min(5, len(rows) - 1) :]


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


def _draft(matrix: NDArray, labels: Sequence[Hashable] | None, line: int | None) -> Draft:
    check_counts(variables=len(matrix), terms=int(np.count_nonzero(matrix)))
    draft = binary_draft(labels or (f"x[{k}]" for k in range(len(matrix))), line)
    for k, label in enumerate(labels or ()):
        if draft.positions[label] != k:
            raise FormatError(f"Two variables are labelled {quote(label)}. Rename one.", line)
    for i, j in np.argwhere(matrix).tolist():
        draft.add_term(draft.objective, float(matrix[i, j]), i, j)
    return draft
