"""Tables for terminals and notebooks, with users' names escaped so that they print as text."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any, NamedTuple

MAX_ROWS = 20


class Table(NamedTuple):
    """Rows under column titles; with no titles, a list of fields and their values."""

    titles: Sequence[str]
    rows: Iterable[Sequence[Any]]
    n_rows: int | None = None


def printable(text: str) -> str:
    """``text`` with control characters escaped, so that a terminal does not act on them."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _cell(value: Any) -> str:
    return printable(f"{value + 0.0:.10g}" if isinstance(value, float) else str(value))


def _cells(table: Table, max_rows: int | None) -> list[list[str]]:
    rows = iter(table.rows)
    cells = [list(map(_cell, row)) for row in islice(rows, max_rows if table.titles else None)]
    if next(rows, None) is not None:
        cells.append([f"... {table.n_rows} in all", *[""] * (len(table.titles) - 1)])
    return cells


def as_text(tables: Iterable[Table], max_rows: int | None = MAX_ROWS) -> str:
    """Aligned columns, with a blank line between tables. Empty tables are left out."""
    blocks = []
    for table in tables:
        if cells := _cells(table, max_rows):
            lines = [list(table.titles), *cells] if table.titles else cells
            widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
            blocks.append("\n".join("  ".join(map(str.ljust, c, widths)).rstrip() for c in lines))
    return "\n\n".join(blocks)


def as_html(tables: Iterable[Table]) -> str:
    """HTML tables. The classes keep MathJax from reading ``$`` in a name as a formula."""

    def row(cells: Iterable[str], tag: str) -> str:
        inner = (f'<{tag} style="text-align:left">{html.escape(c)}</{tag}>' for c in cells)
        return f"<tr>{''.join(inner)}</tr>"

    blocks = [
        f"<table>{row(table.titles, 'th') if table.titles else ''}"
        f"{''.join(row(line, 'td') for line in cells)}</table>"
        for table in tables
        if (cells := _cells(table, MAX_ROWS))
    ]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'
