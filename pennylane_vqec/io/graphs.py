"""Graph files that number their nodes from 1: DIMACS and Gset.

Isolated nodes are kept, and a declared count of edges must match the lines or the distinct edges.
In DIMACS, ``n NODE WEIGHT`` or ``v NODE WEIGHT`` weighs a node: the default is 1, and two different
weights are refused. After a ``d`` line, ``v`` lines are coordinates, as in the specification, and
add no edges.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import networkx as nx

from .delimited import COMMENTS
from .errors import FormatError, check_count, cut_off, expected, quote
from .text import is_number, numbered_lines, to_count, to_index, to_number


def add_edge(graph: nx.Graph, u: Hashable, v: Hashable, weight: float | None, line: int) -> None:
    """Add an edge. Listed twice, in either direction, it is still one edge."""
    graph.add_edge(u, v)
    if weight is not None:
        _weigh(graph.edges[u, v], weight, f"The edge {quote(u)} - {quote(v)}", line)
    check_count(len(graph), "variables", line)


def _weigh(attributes: dict[str, Any], weight: float, owner: str, line: int) -> None:
    if (first := attributes.setdefault("weight", weight)) != weight:
        raise FormatError(
            f"{owner} is listed with the weights {first:g} and {weight:g}. List it once, with the "
            "weight to use.",
            line,
        )


class _NumberedGraph:
    """A graph that must match the counts in its file's header."""

    def __init__(self, counts: list[str], line: int, weighted: bool) -> None:
        self.n_nodes = to_count(counts[0], "the number of nodes", line)
        self.n_edges = to_count(counts[1], "the number of edges", line)
        check_count(self.n_nodes, "variables", line)
        check_count(self.n_edges, "constraints", line)
        self.graph = nx.empty_graph(range(1, self.n_nodes + 1))
        self.line, self.weighted = line, weighted
        self.n_listed = self.width = 0

    def node(self, word: str, line: int) -> int:
        return to_index(word, "node", self.n_nodes, line) + 1

    def add(self, words: list[str], line: int) -> None:
        self.width = self.width or len(words)
        if len(words) not in (2, 3) or len(words) != self.width:
            raise expected("two nodes, with a weight on all edges or none", " ".join(words), line)
        weight = to_number(words[2], line) if words[2:] else None
        u, v = self.node(words[0], line), self.node(words[1], line)
        add_edge(self.graph, u, v, weight if self.weighted else None, line)
        self.n_listed += 1
        # Each edge may be listed in both directions.
        check_count(self.n_listed // 2, "constraints", line)

    def finish(self, text: str) -> nx.Graph:
        if self.n_listed < self.n_edges:
            raise cut_off(f"all its {self.n_edges} edges (it has {self.n_listed})", text)
        if self.n_edges not in (self.n_listed, self.graph.number_of_edges()):
            raise FormatError(
                f"The header declares {self.n_edges} edges, but {self.n_listed} follow.", self.line
            )
        return self.graph


def read_dimacs(text: str, weighted: bool) -> nx.Graph:
    """A DIMACS graph: ``p edge N M``, then ``e U V [WEIGHT]`` and ``n NODE WEIGHT`` lines.

    ``v`` lines hold coordinates after a ``d`` line, as in the specification, and else node weights.
    """
    numbered, has_geometry = None, False
    for number, line in numbered_lines(text, ("c", "C", *COMMENTS)):
        kind, *words = line.lower().split(None, 5)
        if kind == "p" and numbered is None and len(words) == 3 and words[0] != "cnf":
            numbered = _NumberedGraph(words[1:], number, weighted)
        elif numbered is None:
            raise expected("a DIMACS line 'p edge NODES EDGES'", line, number)
        elif kind in ("e", "a"):
            numbered.add(words, number)
        elif len(words) == 2 and (kind == "n" or (kind == "v" and not has_geometry)):
            node, weight = numbered.node(words[0], number), to_number(words[1], number)
            _weigh(numbered.graph.nodes[node], weight, f"Node {node}", number)
        elif kind == "d":
            has_geometry = True
            if not numbered.n_edges:
                raise FormatError("Edges are not derived from coordinates. List them.", number)
        elif kind == "v" and not has_geometry:
            remedy = "Coordinates need a line 'd DIM METRIC' above them."
            raise expected("'v NODE WEIGHT'", line, number, remedy)
        # Skip coordinates and named parameters, which only record how the edges were generated.
        elif kind != "v" and not (kind == "x" and words and not is_number(words[0])):
            raise expected("an edge 'e U V'", line, number)
    if numbered is None:
        raise cut_off("a line 'p edge NODES EDGES'", text)
    return numbered.finish(text)


def read_gset(text: str, weighted: bool) -> nx.Graph:
    """A Gset or rudy graph: ``N M``, then ``U V [WEIGHT]`` lines."""
    lines = numbered_lines(text, COMMENTS)
    number, first = next(lines, (1, ""))
    if len(first.split(None, 2)) != 2:
        raise expected("a Gset file's 'NODES EDGES'", first, number)
    numbered = _NumberedGraph(first.split(), number, weighted)
    for number, line in lines:
        numbered.add(line.split(None, 4), number)
    return numbered.finish(text)
