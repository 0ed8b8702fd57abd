"""Files that would parse as a table or a graph, but most likely hold something else.

A Gset layout with diagonal entries, and a symmetric or triangular table, are refused as likely
QUBOs until ``problem="qubo"`` or ``format=`` says what they are. So is a table that looks like an
edge list; ``format="table"`` reads it anyway.
"""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

from .delimited import Line, is_numeric
from .errors import FormatError

_DIAGONAL_ENTRY = re.compile(r"\n[ \t]*+([0-9]++)[ \t]++\1[ \t]++\S")
_POSE_A_QUBO = 'To read it as a QUBO, give problem="qubo" (--problem qubo).'
_POSE_A_GRAPH = "load it with networkx.from_numpy_array"


def refuse_diagonal_entries(text: str) -> None:
    """Raise if a Gset-like file has a loop, since it is then probably a sparse QUBO."""
    if entry := _DIAGONAL_ENTRY.search(text):
        raise FormatError(
            f"This entry is on the diagonal, so the file looks like a QUBO. {_POSE_A_QUBO} If it "
            "is a graph with loops, give the format 'gset'.",
            text.count("\n", 0, entry.end()) + 1,
        )


def refuse_square_matrix(matrix: NDArray, is_labelled_alike: bool, line: int | None) -> None:
    """Raise for a symmetric or triangular matrix, which is more likely a QUBO than an LP."""
    if len(matrix) < 2 or matrix.shape[0] != matrix.shape[1]:
        return
    n_triangles = sum(bool(part.any()) for part in (np.tril(matrix, -1), np.triu(matrix, 1)))
    if is_labelled_alike or n_triangles < 2 or np.allclose(matrix, matrix.T, atol=0):
        raise FormatError(
            f"This square matrix looks like a QUBO, not like a table of an LP. {_POSE_A_QUBO} If "
            f"it is a graph, {_POSE_A_GRAPH}. If it is an LP, give the format 'table' or 'npy'.",
            line,
        )


def refuse_adjacency_matrix(rows: list[Line]) -> None:
    """Raise if the rows form a square matrix. A 3 x 3 one would parse as three edges."""
    cells, size = [row.cells for row in rows], len(rows)
    if size < 3 or not all(len(row) == size and all(map(is_numeric, row)) for row in cells):
        return
    is_symmetric = all(cells[i][j] == cells[j][i] for i, j in np.ndindex(3, 3))
    if size > 3 or (is_symmetric and not any(cells[k][k].strip("0.,e+") for k in range(3))):
        raise FormatError(
            "This is a square matrix, not a list of edges. If it is an adjacency matrix, "
            f"{_POSE_A_GRAPH}. {_POSE_A_QUBO} If it does list edges, give the format 'edgelist'.",
            rows[0].number,
        )


def check_unbounded_column(title: str, values: NDArray, line: int | None) -> None:
    """A column with no bound means "mean <= 0". Raise if it looks like amounts instead."""
    if values.min() > 0:
        raise FormatError(
            f"This is no LP over the simplex: {title} has no bound, so its mean must be at most 0, "
            "but all its entries are positive. To choose items under a capacity, pose a knapsack "
            "with vqec.problems.knapsack(values, weights, capacity) or in an LP file. To mix the "
            "rows, give a bound in the title, as in 'weight <= 4'. Title row numbers 'id'.",
            line,
        )
    if values.min() == 0 and values.max() > 1:
        raise FormatError(
            f"In the table, {title} has no bound, which would allow only rows where it is 0. Give "
            "a bound in its title, as in 'weight <= 4', or the format 'table' if that is meant.",
            line,
        )
