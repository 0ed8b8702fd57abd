"""Graph files that number their nodes from 1: DIMACS and Gset.

Isolated nodes are kept, and a declared count of edges must match the lines or the distinct edges.
In DIMACS, ``n NODE WEIGHT`` or ``v NODE WEIGHT`` weighs a node: the default is 1, and two different
weights are refused. After a ``d`` line, ``v`` lines are coordinates, as in the specification, and
add no edges.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import Any

import networkx as nx

from .cursor import Cursor
from .delimited import COMMENTS
from .errors import FormatError, check_count, check_counts, cut_off, expected, quote
from .text import header_counts, is_number, to_index, to_number


def add_edge(
    graph: nx.Graph, u: Hashable, v: Hashable, weight: float | None, line: int | None = None
) -> None:
    """Add an edge. Listed twice, in either direction, it is still one edge."""
    graph.add_edge(u, v)
    if weight is not None:
        _weigh(graph.edges[u, v], weight, f"The edge {quote(u)} - {quote(v)}", line)


def _weigh(attributes: dict[str, Any], weight: float, owner: str, line: int | None = None) -> None:
    if (first := attributes.setdefault("weight", weight)) != weight:
        cause = f"{owner} is listed with the weights {first:g} and {weight:g}. Keep one."
        raise FormatError(cause, line)


def read_numbered_graph(text: str, is_dimacs: bool, weighted: bool) -> nx.Graph:
    """A DIMACS graph, or a Gset one, whose lines are the same without ``p edge`` and ``e``."""
    with Cursor(text) as cursor:
        lines = cursor.lines(("c", "C", *COMMENTS) if is_dimacs else COMMENTS)
        prefix = r"p\s+(?!cnf)\S+\s" if is_dimacs else ""
        wanted = "a line 'p edge NODES EDGES'" if is_dimacs else "a line 'NODES EDGES'"
        n_nodes, n_edges = header_counts(next(lines, ""), prefix, 2, wanted)
        check_counts(variables=n_nodes, constraints=n_edges)
        graph, header, n_listed, width = nx.empty_graph(range(1, n_nodes + 1)), cursor.line, 0, 0
        edges = _dimacs_edges(lines, graph) if is_dimacs else (s.split(None, 4) for s in lines)
        for words in edges:
            width = width or len(words)
            if len(words) not in (2, 3) or len(words) != width:
                raise expected("two nodes, with a weight on all edges or none", " ".join(words))
            u, v = (to_index(word, "node", n_nodes) + 1 for word in words[:2])
            weight = to_number(words[2]) if words[2:] else None
            add_edge(graph, u, v, weight if weighted else None)
            n_listed += 1
            # Each edge may be listed in both directions.
            check_count(n_listed // 2, "constraints")
        if n_listed < n_edges:
            raise cut_off(f"all its {n_edges} edges (it has {n_listed})")
    if n_edges not in (n_listed, graph.number_of_edges()):
        raise FormatError(f"The header declares {n_edges} edges, but {n_listed} follow.", header)
    return graph


def _dimacs_edges(lines: Iterator[str], graph: nx.Graph) -> Iterator[list[str]]:
    """The words of each edge. The weights of nodes go straight into the graph."""
    has_geometry = has_edges = False
    for line in lines:
        kind, *words = line.lower().split(None, 5)
        if kind in ("e", "a"):
            has_edges = True
            yield words
        elif len(words) == 2 and (kind == "n" or (kind == "v" and not has_geometry)):
            node = to_index(words[0], "node", len(graph)) + 1
            _weigh(graph.nodes[node], to_number(words[1]), f"Node {node}")
        # Skip coordinates and named parameters, which only record how the edges were generated.
        elif kind == "d" or (kind == "v" and has_geometry):
            has_geometry = True
        elif kind != "x" or not words or is_number(words[0]):
            remedy = "Coordinates need a line 'd DIM METRIC' above them."
            raise expected("an edge 'e U V', or 'v NODE WEIGHT'", line, remedy=remedy)
    if has_geometry and not has_edges:
        raise FormatError("Edges are not derived from coordinates. List them.")
