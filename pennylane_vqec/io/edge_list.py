"""Edge lists: two labels and perhaps a weight on each line, with or without a header.

A header may also say ``from``, ``to`` and the like, among other columns. A first row that could be
a header or an edge is refused, except in a space-separated list of text labels, where it is an edge
unless it has those names.

A first line gives the counts of nodes and edges if they fit, and it reads ``N N M`` or the edges
are listed both ways. If they merely fit, it is refused, unless the format or the extension says
that the file is an edge list.
"""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Hashable
from fractions import Fraction

import networkx as nx

from .delimited import Line, Sheet, is_numeric
from .errors import FormatError, check_counts, expected, looks_like_qubo, quote
from .graphs import add_edge
from .text import line_at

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


def read_edge_list(sheet: Sheet, weighted: bool, certain: bool) -> nx.Graph:
    """The graph of an edge list. Labels are integers if all of them are, and text otherwise.

    ``certain`` means that the format was named or came from the extension. Without it, a file that
    looks like something else is refused.
    """
    _drop_titles(sheet)
    n_nodes = _take_counts(sheet, certain) if sheet.header is None else 0
    if not certain:
        _refuse_adjacency_matrix(sheet.rows)
    line, first = sheet.rows[0]
    if titles := sheet.take_header(lambda rows: _has_header(rows, sheet.separator)):
        source, target, weight = _find_columns(titles, weighted, line)
    elif len(first) in (2, 3):
        source, target, weight = 0, 1, 2 if len(first) == 3 else None
    else:
        raise expected("an edge with two nodes and perhaps a weight", " ".join(first), line)
    sheet.check_widths(max(source, target, weight or 0) + 1, len(first))
    rows = sheet.rows
    cells = [(n, _weight_text(row[weight])) for n, row in rows if weight is not None]
    # Unused weights must still be numbers, but their decimal mark may be ambiguous.
    values = sheet.numbers([cell for cell in cells if weighted or not is_numeric(cell[1])])
    labels = _labels({row.cells[k] for row in rows for k in (source, target)})
    check_counts(variables=max(n_nodes, len(set(labels.values()))), constraints=len(rows) // 2)
    # Isolated nodes are kept if the declared ones are numbered from 1 or from 0.
    numberings = range(1, n_nodes + 1), range(n_nodes)
    graph = nx.empty_graph(next((n for n in numberings if set(labels.values()) <= set(n)), 0))
    for (number, row), value in itertools.zip_longest(rows, values):
        if not (row[source] and row[target]):
            raise expected("an edge with two nodes", " ".join(row), number)
        add_edge(graph, labels[row[source]], labels[row[target]], value, number)
    if any(word[0] == "#" for word in labels) and (hidden := re.search(r"^#\S", sheet.text, re.M)):
        line = line_at(sheet.text, hidden.start())
        raise FormatError("This may be a comment or an edge. Put labels like #a in quotes.", line)
    return graph


def _drop_titles(sheet: Sheet) -> None:
    """Drop the text above a header, and above edges if it can be no node or edge itself."""

    def is_header(cells: list[str], below: list[str]) -> bool:
        # Short or repeated names, such as u and v or node1 and node2, may be nodes.
        ends = {cells[k] for k in named_columns(cells) or ()}
        is_unique = ends and sum(not ends.isdisjoint(row.cells) for row in sheet.rows) == 1
        return bool(is_unique) and (len(cells) != sheet.width or min(map(len, ends)) > 3)

    titles, rows = sheet.drop_titles(is_header), sheet.rows
    if named_columns(rows[0].cells) or all(is_numeric(row.cells[0]) for row in rows[1:] or rows):
        return
    for number, cells in titles:
        if len(cells) > 1 or (" " not in cells[0] and sheet.header is None):
            raise FormatError(
                f"{quote(' '.join(cells))} may be a title. Expected an edge like the others, since "
                "a list cannot hold a lone node. If it is a title, begin it with '# '.",
                number,
            )


def _take_counts(sheet: Sheet, certain: bool) -> int:
    """Remove a first row ``N M`` or ``N N M`` that counts the nodes and edges; return N, or 0."""
    (line, first), *rest = sheet.rows
    counts = _labels(set(first))
    n_nodes, n_edges = counts[first[0]], counts[first[-1]]
    is_matrix_size = len(first) == 3 and first[0] == first[1]
    if not (rest and isinstance(n_nodes, int) and (len(first) == 2 or is_matrix_size)):
        return 0
    arcs = {tuple(row.cells[:2]) for row in rest}
    if len({end for arc in arcs for end in arc}) > n_nodes:
        return 0
    fits = n_edges in (len(rest), len(set(map(frozenset, arcs))))
    # If all other lines are listed in both directions, a first line that is not is no edge.
    is_mirrored = all(arc[::-1] in arcs for arc in arcs)
    if fits and (is_mirrored or is_matrix_size or len(rest[0].cells) == 3):
        sheet.rows = rest
        return n_nodes
    is_alone = is_mirrored and len(first) == 2 and tuple(first[::-1]) not in arcs
    if (fits or is_alone) and not certain:
        raise FormatError(
            "This may be an edge, or the counts of nodes and edges. Give header=False "
            "(--no-header) to read it as an edge, or else the format 'gset' or header=True.",
            line,
        )
    return 0


def _refuse_adjacency_matrix(rows: list[Line]) -> None:
    """Raise if the rows form a square matrix. A 3 x 3 one would parse as three edges."""
    cells, size = [row.cells for row in rows], len(rows)
    if size < 3 or not all(len(row) == size and all(map(is_numeric, row)) for row in cells):
        return
    is_symmetric = all(cells[i][j] == cells[j][i] for i in range(3) for j in range(i))
    if size > 3 or (is_symmetric and not any(cells[k][k].strip("0.,e+") for k in range(3))):
        raise looks_like_qubo("is a square matrix", "'edgelist'", rows[0].number)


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


def _find_columns(titles: list[str], weighted: bool, line: int) -> tuple[int, int, int | None]:
    """The indices of the source, the target and, if it is needed and there, the weight."""
    # pandas writes its index as a first column with no title.
    titled, named = [k for k, title in enumerate(titles) if title], named_columns(titles)
    if not named and (
        len(titled) not in (2, 3) or _key(titles[titled[0]]) in ("id", "index", "edge")
    ):
        raise FormatError("Name the two columns of nodes 'source' and 'target'.", line)
    source, target = named or titled[:2]
    others = [k for k in titled if k not in (source, target)]
    if not weighted or not others:
        return source, target, None
    weights = [k for k in others if _WEIGHT.fullmatch(_key(titles[k]))]
    weights = [k for k in weights if "weight" in titles[k].lower()] or weights
    if len(weights or others) > 1 or not (weights or others[0] > max(source, target)):
        remedy = "Name it 'weight', or keep only the two columns of nodes."
        raise FormatError(f"It is not clear which column holds the weights. {remedy}", line)
    return source, target, (weights or others)[0]
