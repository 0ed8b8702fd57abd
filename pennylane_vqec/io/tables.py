"""LPs over the simplex from a table: one line for each entry, with its cost and constraints.

Unless the user names the format (``certain``), a table that looks like an edge list, a QUBO or a
knapsack's items is refused. A header may stand in a comment, as ``numpy.savetxt`` writes it.
"""

from __future__ import annotations

import io
import math
import tokenize
import warnings

import numpy as np
from numpy.typing import NDArray

from ..file_kinds import GRAPH_PROBLEMS
from ..model.simplex import SimplexLP, check_lp_size
from .delimited import Line, Sheet, is_numeric, split_rows
from .edge_list import named_columns
from .errors import MAX_COEFFICIENT, FormatError, check_count, looks_like_qubo, quote
from .table_columns import Column, data_columns, is_label, is_maximized, names_a_column

NPY_MAGIC = b"\x93NUMPY"
NAME_A_PROBLEM = f"Say which problem to pose on it: {', '.join(GRAPH_PROBLEMS)}."

#: A table's LP, and which column its objective came from.
Table = tuple[SimplexLP, str]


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


def read_table(sheet: Sheet, maximize: bool | None, certain: bool) -> Table:
    """The LP in delimited text."""
    if not certain and all(len(row) == 2 and all(map(is_label, row)) for _, row in sheet.rows):
        raise _edge_list(sheet.rows[0].number)
    _find_top(sheet)
    line, first = sheet.rows[0]
    titles, rows = sheet.take_header(_has_header), sheet.rows
    if not certain and _looks_like_graph(titles, rows):
        raise _edge_list(line)
    sheet.check_widths(len(first), len(first))
    for number, cells in rows:
        is_summary = cells[0].lower().rstrip(":") in ("total", "sum", "rhs", "bound", "limit")
        if is_summary or (titles and not any(map(is_numeric, cells))):
            raise FormatError(
                f"The row {quote(cells[0])} is not an entry. Keep only entries below the header; "
                "a bound goes in its column's title, as in 'risk <= 0.5'.",
                number,
            )
    columns = data_columns(titles, rows, maximize, certain, line)
    _check_size(len(rows), len(columns))
    entries = [(row.number, row.cells[column.position]) for row in rows for column in columns]
    values = sheet.numbers(entries + [(line, column.bound) for column in columns[1:]])
    matrix = np.reshape(values[: len(entries)], (len(rows), -1))
    labels, bounds = [row.cells[0] for row in rows], values[len(entries) :]
    if not certain and labels == [c.title for c in columns] and labels[1:] and is_label(labels[0]):
        raise looks_like_qubo("labels its rows and columns alike", "'table'", line)
    return _table(matrix, columns, bounds, maximize, certain, line if titles else None)


def from_array(matrix: NDArray, maximize: bool | None, certain: bool) -> Table:
    """The LP in an array of shape (N, M + 1)."""
    columns = [Column("", k) for k in range(matrix.shape[1])]
    return _table(matrix.astype(float), columns, [0.0] * len(columns[1:]), maximize, certain, None)


def _find_top(sheet: Sheet) -> None:
    """Make the header, or else the first entry, the sheet's first row."""

    def is_header(cells: list[str], below: list[str]) -> bool:
        if any(map(is_numeric, cells)):
            return True  # It may be a damaged entry, which must not be skipped.
        # Skipping a header as a title would lose the bounds and which column is the objective.
        is_sure = len(cells) > 1 and any(map(names_a_column, cells))
        if len(cells) == sheet.width:
            return is_sure or any(map(is_numeric, below))
        return is_sure and (sheet.separator != " " or Column("".join(cells)).has_bound)

    if sheet.text.startswith("#") and sheet.rows[0].number == 2:
        for _, cells in split_rows(sheet.text[1 : sheet.text.index("\n")], sheet.separator):
            is_sure = any(map(names_a_column, cells)) and not any(map(is_numeric, cells))
            if is_sure and len(cells) == sheet.width and any(map(is_numeric, sheet.rows[0].cells)):
                sheet.rows.insert(0, Line(1, cells))
    if sheet.separator == " " and sheet.width == 1:
        # The title of a lone column, such as "max profit", is one cell.
        sheet.rows = [Line(n, r if is_numeric(r[0]) else [" ".join(r)]) for n, r in sheet.rows]
    sheet.drop_titles(is_header)
    first = sheet.rows[0].cells
    if len(first) + 1 == sheet.width and not any(map(is_numeric, first)):
        first.insert(0, "")  # R gives the column of row names no cell in the header.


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


def _looks_like_graph(titles: list[str], rows: list[Line]) -> bool:
    if named_columns(titles):
        return True
    has_bound = Column("".join(titles)).has_bound
    if len(rows[0].cells) not in (2, 3) or has_bound or any(map(names_a_column, titles[:2])):
        return False
    # Two columns of whole numbers are probably nodes: as a constraint, one would mean "mean <= 0".
    ends = [cell for row in rows for cell in row.cells[:2]]
    return all(map(str.isdecimal, ends)) or (len(rows) > 1 and all(map(is_label, ends)))


def _edge_list(line: int) -> FormatError:
    remedy = f"{NAME_A_PROBLEM} If it is a table, give the format 'table'."
    return FormatError(f"This looks like an edge list. {remedy}", line)


def _check_size(n_entries: int, n_columns: int) -> None:
    check_count(n_columns - 1, "constraints")
    check_lp_size(n_entries, n_columns, FormatError)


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
    is_plain = not (certain or any(names_a_column(column.title) for column in columns))
    if is_plain and len(matrix) == len(columns) > 1:
        is_triangular = not (np.tril(matrix, -1).any() and np.triu(matrix, 1).any())
        if is_triangular or np.allclose(matrix, matrix.T, atol=0):
            raise looks_like_qubo("is symmetric or triangular", "'table' or 'npy'", line)
    at_most: dict[str, tuple[NDArray, float]] = {}
    equal_to: dict[str, tuple[NDArray, float]] = {}
    for m, (column, bound) in enumerate(zip(columns[1:], bounds, strict=True)):
        relation = column.direction
        name = column.name or f"{'eq' if relation == '=' else 'ub'}[{m}]"
        if name in at_most or name in equal_to:
            raise FormatError(f"Two columns are named {quote(name)}. Rename one.", line)
        least, most = matrix[:, m + 1].min(), matrix[:, m + 1].max()
        if not (certain or column.has_bound) and (least > 0 or (least == 0 and most > 1)):
            raise FormatError(
                f"This is no LP over the simplex: {column} has no bound, so its mean must be at "
                "most 0, but no entry is negative. Give a bound in its title, as in 'weight <= 4', "
                "or title row numbers 'id', or give the format 'table' if that is meant. To choose "
                "items under a capacity, use vqec.problems.knapsack or an LP file.",
                line,
            )
        sign = -1.0 if relation == ">" else 1.0
        (equal_to if relation == "=" else at_most)[name] = sign * matrix[:, m + 1], sign * bound
    problem = SimplexLP(matrix[:, 0], at_most, equal_to, is_maximized(columns[0], maximize, line))
    return problem, f"{columns[0]} over the simplex"
