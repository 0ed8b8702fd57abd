"""Edge lists: two labels and perhaps a weight on each line, with or without a header.

A header may also say ``from``, ``to`` and the like, among other columns. A first row that could be
a header or an edge is refused, except in a space-separated list of text labels, where it is an edge
unless it has those names.

A first line gives the counts of nodes and edges if they fit, and it reads ``N N M`` or the edges
are listed both ways. If they merely fit, a .csv file gives a warning, and an unknown extension is
refused.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable
from fractions import Fraction
from typing import Literal

import networkx as nx

from .delimited import Line, is_numeric, split_cells, to_numbers
from .errors import FormatError, check_count, expected, quote
from .graphs import add_edge
from .lookalikes import refuse_adjacency_matrix

_NODE = "(?:node|vertex|id|name|label)*"
_SOURCE = re.compile(rf"{_NODE}(?:source|src|from|start|tail|origin){_NODE}|[ui]|{_NODE}[a1]|[nv]1")
_TARGET = re.compile(
    rf"{_NODE}(?:target|dst|to|end|head|dest(?:ination)?){_NODE}|[vj]|{_NODE}[b2]|[nv]2"
)
_WEIGHT = re.compile(r"(?:edge)?(?:weights?|w|cost|value|capacity|length|distance)")
# networkx writes each edge's attributes as a dict, with NumPy's numbers in their own notation.
_ATTRIBUTE = re.compile(r"""['"]weight['"]: *(?:np\.\w+\()?([^,)}]*)""")
_INTEGER = re.compile(r"[+-]?(0|[1-9][0-9]{0,29})(\.0{1,30}|(\.[0-9]{1,30})?[eE]\+[0-9]{1,2})?")
_HEADER_REMEDY = "Start the file with the header 'source,target', or pass header=True or False."


def read_edge_list(
    text: str, weighted: bool, header: bool | None, decimal: str | None, certain: bool
) -> nx.Graph:
    """The graph of an edge list. Labels are integers if all of them are, and text otherwise.

    ``certain`` means that the format was named or came from the extension. Without it, a file that
    looks like something else is refused.
    """
    every_row, separator = split_cells(text)
    rows, n_nodes = _without_titles(every_row), 0
    if header is None:
        _refuse_lone_nodes(every_row[: -len(rows)], rows)
        if (verdict := counts_line(rows)) == "yes":
            n_nodes, rows = int(float(rows[0].cells[0])), rows[1:]
            check_count(n_nodes, "variables", every_row[0].number)
        elif verdict == "maybe" and not certain:
            raise FormatError(
                "This may be an edge, or the counts of nodes and edges. Give header=False "
                "(--no-header) to read it as an edge, or header=True (--header) to skip it.",
                rows[0].number,
            )
    if not certain:
        refuse_adjacency_matrix(rows)
    if _has_header(rows, separator) if header is None else header:
        titles, *rows = rows
        width, (source, target, weight) = len(titles.cells), _find_columns(titles, weighted)
    else:
        width, source, target = len(rows[0].cells), 0, 1
        weight = 2 if width == 3 else None
        if width not in (2, 3):
            raise _not_an_edge(rows[0], "two nodes and perhaps a weight")
    if not rows:
        raise FormatError("The file has a header but no edges.", titles.number)
    check_count(len(rows) // 2, "constraints", rows[-1].number)
    needed = max(source, target, weight or 0) + 1
    for row in rows:
        if not needed <= len(row.cells) <= width or not (row.cells[source] and row.cells[target]):
            raise _not_an_edge(row, f"{width} cells, like the first row")
    if weight is not None:
        cells = [(row.number, _weight_text(row.cells[weight])) for row in rows]
        # Unused weights must still be numbers, but their decimal mark may be ambiguous.
        values = to_numbers(cells if weighted else [], separator, decimal)
        for line, cell in cells:
            if not is_numeric(cell):
                raise FormatError(f"The weight {quote(cell)} is not a number.", line)
    labels = _labels({row.cells[k] for row in rows for k in (source, target)})
    if any(word[0] == "#" for word in labels) and (hidden := re.search(r"^#\S", text, re.M)):
        line = text.count("\n", 0, hidden.start()) + 1
        raise FormatError("This may be a comment or an edge. Put labels like #a in quotes.", line)
    graph = nx.empty_graph(_declared_nodes(n_nodes, set(labels.values())))
    for k, row in enumerate(rows):
        u, v = labels[row.cells[source]], labels[row.cells[target]]
        add_edge(graph, u, v, values[k] if weighted and weight is not None else None, row.number)
    return graph


def counts_line(rows: list[Line]) -> Literal["yes", "maybe", "no"]:
    """Whether the first row gives the numbers of nodes and edges, as ``N M`` or ``N N M``."""
    first, edges = rows[0].cells, [tuple(row.cells[:2]) for row in rows[1:]]
    is_matrix_size = len(first) == 3 and first[0] == first[1]
    if not (edges and (len(first) == 2 or is_matrix_size)):
        return "no"
    counts = _labels(set(first))
    n_nodes, n_edges, arcs = counts[first[0]], counts[first[-1]], set(edges)
    if not (isinstance(n_nodes, int) and isinstance(n_edges, int)):
        return "no"
    has_room = len({end for arc in arcs for end in arc}) <= n_nodes
    fits = has_room and n_edges in (len(edges), len(set(map(frozenset, arcs))))
    # If all other lines are listed in both directions, a first line that is not is no edge.
    is_mirrored = all(arc[::-1] in arcs for arc in arcs)
    if fits and (is_mirrored or is_matrix_size or len(rows[1].cells) == 3):
        return "yes"
    is_alone = is_mirrored and len(first) == 2 and tuple(first[::-1]) not in arcs
    return "maybe" if fits or (is_alone and has_room) else "no"


def _declared_nodes(n_nodes: int, labels: set[Hashable]) -> range:
    """All nodes, isolated ones included, if they are numbered from 1 or from 0."""
    numberings = range(1, n_nodes + 1), range(n_nodes)
    return next((nodes for nodes in numberings if labels <= set(nodes)), range(0))


def _refuse_lone_nodes(titles: list[Line], rows: list[Line]) -> None:
    if is_numeric(rows[-1].cells[0]) or named_columns(rows[0].cells):
        return
    for number, cells in titles:
        if len(cells) == 1 and " " not in cells[0]:
            raise FormatError(
                f"{quote(cells[0])} may be a title, or a node with no edge, which an edge list "
                "cannot hold. If it is a title, begin it with '# ', or give header=.",
                number,
            )


def _not_an_edge(row: Line, wanted: str) -> FormatError:
    return expected(f"an edge with {wanted}", " ".join(row.cells), row.number)


def _weight_text(cell: str) -> str:
    if not (cell.startswith("{") and cell.endswith("}")):
        return cell
    found = _ATTRIBUTE.search(cell)
    return found[1].strip() if found else "1"


def _labels(words: set[str]) -> dict[str, Hashable]:
    """Each word's node: integers if all words are, even as 1.0 or 1e+00. "007" stays text."""
    whole: dict[str, Hashable] = {}
    for word in words:
        plain = unicodedata.normalize("NFKC", word)
        if not _INTEGER.fullmatch(plain) or Fraction(plain).denominator != 1:
            return {word: word for word in words}
        whole[word] = int(Fraction(plain))
    return whole


def _without_titles(rows: list[Line]) -> list[Line]:
    """Drop leading lines of text that have neither an edge's shape nor a header's."""
    for start, row in enumerate(rows[:4]):
        if any(map(is_numeric, row.cells)):
            break
        named = named_columns(row.cells)
        if named and all(len(row.cells[k]) > 3 for k in named):
            ends = {row.cells[k] for k in named}
            if all(ends.isdisjoint(other.cells) for other in rows[start + 1 :]):
                return rows[start:]
    width = len(rows[-1].cells)
    numeric = all(is_numeric(cell) for row in rows[3:] or rows[-1:] for cell in row.cells[:2])
    for start, row in enumerate(rows[:-1][:4]):
        is_text = not is_numeric(row.cells[0]) and named_columns(row.cells) is None
        misfit = len(row.cells) == 1 or (len(row.cells) != width and numeric)
        if not (is_text and misfit and width > 1):
            return rows[start:]
    return rows[min(4, len(rows) - 1) :]


def _key(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell[:60].lower())


def named_columns(cells: list[str]) -> tuple[int, int] | None:
    """The indices of the source and target columns, if these cells are titles for them."""
    keys = [_key(cell) for cell in cells]
    # Bare a, b, 1 and 2 are far more often nodes than titles.
    ends = [
        next((k for k, key in enumerate(keys) if p.fullmatch(key) and key not in "ab12"), None)
        for p in (_SOURCE, _TARGET)
    ]
    return None if ends[0] is None or ends[1] is None else (ends[0], ends[1])


def _has_header(rows: list[Line], separator: str) -> bool:
    first, *rest = rows
    ends = first.cells[:2]
    labels = {cell for row in rest for cell in row.cells[:2]}
    if len(first.cells) == 3 and is_numeric(_weight_text(first.cells[2])):
        return False
    if all(map(is_numeric, ends)) or (len(first.cells) == 2 and not labels.isdisjoint(ends)):
        return False
    if named_columns(first.cells):
        return True
    if not rest:
        return False
    numeric = all(map(is_numeric, labels))
    if len(first.cells) > 2:
        return separator != " " or all(is_numeric(row.cells[-1]) for row in rest)
    if numeric and not any(map(is_numeric, ends)):
        return True
    if separator == " " and not numeric:
        return False
    raise FormatError(
        f"{quote(' '.join(ends))} may be a header or an edge. {_HEADER_REMEDY}", first.number
    )


def _find_columns(titles: Line, weighted: bool) -> tuple[int, int, int | None]:
    # pandas writes its index as a first column with no title.
    titled = [k for k, cell in enumerate(titles.cells) if cell]
    if len(titled) < 2:
        raise _not_an_edge(titles, "two nodes")
    named = named_columns(titles.cells)
    source, target = named or titled[:2]
    others = [k for k in titled if k not in (source, target)]
    weights = [k for k in others if _WEIGHT.fullmatch(_key(titles.cells[k]))]
    weights = [k for k in weights if "weight" in titles.cells[k].lower()] or weights
    if not named and (len(others) > 1 or _key(titles.cells[source]) in ("id", "index", "edge")):
        raise FormatError("Name the two columns of nodes 'source' and 'target'.", titles.number)
    if not weighted or not others:
        return source, target, None
    if len(weights or others) > 1 or not (weights or others[0] > max(source, target)):
        raise FormatError(
            "It is not clear which column holds the weights. Name it 'weight', or keep only the "
            "two columns of nodes.",
            titles.number,
        )
    return source, target, (weights or others)[0]
