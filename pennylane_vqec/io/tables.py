"""LPs over the simplex from a table: one line for each entry, with its cost and constraints."""

from __future__ import annotations

import io
import math
import tokenize
import warnings

import numpy as np
from numpy.typing import NDArray

from ..file_kinds import GRAPH_PROBLEMS
from ..model.scoring.scorer import MAX_TABLE_ENTRIES, table_fits
from ..model.simplex import SimplexLP
from .delimited import Line, is_numeric, split_cells, to_numbers
from .edge_list import named_columns
from .errors import MAX_COEFFICIENT, FormatError, check_count, quote
from .lookalikes import check_unbounded_column, refuse_square_matrix
from .table_columns import RELATION, Column, data_columns, is_label, is_maximized, names_a_column

NPY_MAGIC = b"\x93NUMPY"
NAME_A_PROBLEM = f"Say which problem to pose on it: {', '.join(GRAPH_PROBLEMS)}."
_LOOKS_LIKE_GRAPH = (
    f"This looks like an edge list. {NAME_A_PROBLEM} If it is a table, give the format 'table'."
)

#: A table's LP, and which column its objective came from.
Table = tuple[SimplexLP, str]


def read_npy(data: bytes, maximize: bool | None, certain: bool) -> Table:
    """The LP in a NumPy file of shape (N, M + 1)."""
    matrix = load_npy(data).astype(float)
    columns = [Column("", k, []) for k in range(matrix.shape[1])]
    return _table(matrix, columns, [0.0] * (len(columns) - 1), maximize, certain, None)


def load_npy(data: bytes) -> NDArray:
    """The matrix in a NumPy file; a vector is one column. Nothing in it is ever unpickled."""
    file = io.BytesIO(data)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            is_first = np.lib.format.read_magic(file) == (1, 0)
            read_header = getattr(np.lib.format, f"read_array_header_{1 if is_first else 2}_0")
            shape, is_by_column, dtype = read_header(file)
    except (ValueError, TypeError, SyntaxError, RecursionError, tokenize.TokenError):
        raise FormatError("This is not a .npy file, or its header is damaged.") from None
    if dtype.kind not in "biuf" or len(shape) not in (1, 2) or min(shape) < 1:
        raise FormatError(f"Expected a matrix of real numbers, got {dtype} {shape}.")
    if math.prod(shape) * dtype.itemsize != len(data) - file.tell():
        raise FormatError(f"The data does not fill the declared shape {shape}: it may be cut off.")
    _check_size(shape[0], math.prod(shape[1:]))
    entries = np.frombuffer(data, dtype, offset=file.tell())
    return entries.reshape(int(shape[0]), -1, order="F" if is_by_column else "C")


def read_table(
    text: str, header: bool | None, decimal: str | None, maximize: bool | None, certain: bool
) -> Table:
    """The LP in delimited text.

    ``certain`` means that the user named the format. Without it, a file that looks like a graph or
    a QUBO is refused.
    """
    if _has_commented_header(text):
        text = text[1:]
    rows, separator = split_cells(text)
    if not certain and all(len(row.cells) == 2 and all(map(is_label, row.cells)) for row in rows):
        raise FormatError(_LOOKS_LIKE_GRAPH, rows[0].number)
    if separator == " " and len(rows[-1].cells) == 1:
        # The title of a lone column, such as "max profit", is one cell.
        rows = [Line(n, cells if is_numeric(cells[0]) else [" ".join(cells)]) for n, cells in rows]
    rows = _without_titles(rows, separator)
    width = len(rows[0].cells)
    titles = rows.pop(0) if (_has_header(rows) if header is None else header) else None
    line = titles.number if titles else None
    if not rows:
        raise FormatError("Expected a table of numbers, but there are none.", line)
    if not certain and _looks_like_graph(titles, rows):
        raise FormatError(_LOOKS_LIKE_GRAPH, line or rows[0].number)
    for row in rows:
        if len(row.cells) != width:
            raise FormatError(f"Expected {width} cells, found {len(row.cells)}.", row.number)
        if row.cells[0].lower().rstrip(":") in ("total", "sum", "rhs", "bound", "limit"):
            raise FormatError(
                f"The row {quote(row.cells[0])} is not an entry. Remove it; a bound goes in its "
                "column's title, as in 'risk <= 0.5'.",
                row.number,
            )
    columns = data_columns(titles, rows, maximize, certain)
    _check_size(len(rows), len(columns))
    cells = [(row.number, row.cells[column.position]) for row in rows for column in columns]
    bounds = [(line or 1, _split_title(column.title)[2]) for column in columns[1:]]
    values = to_numbers(cells + bounds, separator, decimal)
    matrix = np.reshape(values[: len(cells)], (len(rows), -1))
    labels = [row.cells[0] for row in rows]
    if not certain and is_label(labels[0]) and labels == [column.title for column in columns]:
        refuse_square_matrix(matrix, True, line)
    return _table(matrix, columns, values[len(cells) :], maximize, certain, line)


def _has_commented_header(text: str) -> bool:
    """Whether line 1 is a header written as a comment, as numpy.savetxt writes it."""
    lines = text.split("\n", 2)[:2]
    if not text.startswith("#") or len(lines) < 2:
        return False
    try:
        (_, titles), (_, cells) = split_cells("\n".join(lines)[1:])[0]
    except ValueError:
        return False
    is_header = any(map(names_a_column, titles)) and not any(map(is_numeric, titles))
    return is_header and len(titles) == len(cells) and any(map(is_numeric, cells))


def _without_titles(rows: list[Line], separator: str) -> list[Line]:
    """Drop leading lines of text above the header or the numbers."""
    start = 0
    while start < min(len(rows) - 1, 4) and not any(map(is_numeric, rows[start].cells)):
        fits = len(rows[start].cells) == len(rows[-1].cells)
        if fits and any(map(is_numeric, rows[start + 1].cells)):
            break
        number, cells = rows[start]
        # Skipping a header as a title would lose the bounds and which column is the objective.
        if len(cells) > 1 and any(map(names_a_column, cells)):
            if fits:
                below = rows[start + 1].number
                raise FormatError("Expected numbers below the header. Remove this row.", below)
            if separator != " " or RELATION.search("".join(cells)):
                # R gives the column of row names no cell in the header.
                has_names = len(cells) + 1 == len(rows[-1].cells)
                return [Line(number, [""] * has_names + cells), *rows[start + 1 :]]
        start += 1
    return rows[start:]


def _has_header(rows: list[Line]) -> bool:
    cells = rows[0].cells
    if len(cells) > 2 and cells == [str(k) for k in range(len(cells))]:
        raise FormatError(
            "The first row may be an entry or pandas' column numbers. Give the columns names, or "
            "pass header=True or False.",
            rows[0].number,
        )
    if not cells[0] and cells[1:] == [str(k) for k in range(len(cells) - 1)]:
        return True
    return not any(map(is_numeric, cells)) and any(map(is_label, cells))


def _looks_like_graph(titles: Line | None, rows: list[Line]) -> bool:
    if titles and named_columns(titles.cells):
        return True
    if len(rows[0].cells) not in (2, 3) or (titles and RELATION.search("".join(titles.cells))):
        return False
    if titles and any(map(names_a_column, titles.cells[:2])):
        return False
    # Two columns of whole numbers are probably nodes: as a constraint, one would mean "mean <= 0".
    ends = [cell for row in rows for cell in row.cells[:2]]
    return all(map(str.isdecimal, ends)) or (len(rows) > 1 and all(map(is_label, ends)))


def _split_title(title: str) -> tuple[str, str, str]:
    """The name, relation and bound in a title such as ``risk <= 0.5``."""
    if not (relation := RELATION.search(title)):
        return title, "<", "0"
    symbol = relation[0].replace("≤", "<").replace("≥", ">").strip("=")
    return title[: relation.start()].strip(), symbol, title[relation.end() :].strip()


def _check_size(n_entries: int, n_columns: int) -> None:
    check_count(n_columns - 1, "constraints")
    if not table_fits(n_columns, (n_entries - 1).bit_length()):
        raise FormatError(
            f"A table of {n_entries:,} x {n_columns:,} numbers is past the limit of 2**24 rows "
            f"and {MAX_TABLE_ENTRIES:,} numbers."
        )


def _table(
    matrix: NDArray,
    columns: list[Column],
    bounds: list[float],
    maximize: bool | None,
    certain: bool,
    line: int | None,
) -> Table:
    for index in np.argwhere(~(np.abs(matrix) < MAX_COEFFICIENT))[:1].tolist():
        raise FormatError(f"The entry at {tuple(index)} is NaN, infinite or too large.")
    if not certain and not any(names_a_column(column.title) for column in columns):
        refuse_square_matrix(matrix, False, line)
    at_most: dict[str, tuple[NDArray, float]] = {}
    equal_to: dict[str, tuple[NDArray, float]] = {}
    for m, (column, bound) in enumerate(zip(columns[1:], bounds, strict=True)):
        name, relation, _ = _split_title(column.title)
        name = name or f"{'ub' if relation else 'eq'}[{m}]"
        if name in at_most or name in equal_to:
            raise FormatError(f"Two columns are named {quote(name)}. Rename one.", line)
        if not (certain or column.has_bound):
            check_unbounded_column(_described(column), matrix[:, m + 1], line)
        sign = -1.0 if relation == ">" else 1.0
        (at_most if relation else equal_to)[name] = sign * matrix[:, m + 1], sign * bound
    problem = SimplexLP(matrix[:, 0], at_most, equal_to, is_maximized(columns[0], maximize, line))
    return problem, _described(columns[0])


def _described(column: Column) -> str:
    return f"column {quote(column.title) if column.title else column.position + 1}"
