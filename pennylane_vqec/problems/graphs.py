"""Problems on graphs. Each node is one binary variable, named by the node's own label."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import networkx as nx
from networkx.classes import reportviews as views

from ..model import Constraint, Expression, Problem
from ..model.atoms import Atom
from ..model.counts import whole
from .data import MAX_CONSTRAINTS, bits, by_name, check_size, linear, polynomial, real

Pair = tuple[Hashable, Hashable]
Bits = dict[Hashable, Atom]


def maxcut(
    graph: Any,
    *,
    same: Iterable[Pair] = (),
    different: Iterable[Pair] = (),
    balance: int | None = None,
    weight: str | None = "weight",
) -> Problem:
    """Split the nodes into sides 0 and 1 so that the edges between them weigh the most.

    Args:
        graph: a networkx graph, or a list of ``(u, v)`` or ``(u, v, weight)`` edges.
        same, different: pairs of nodes that must be on one side, or on opposite sides.
        balance: the most by which the sizes of the sides may differ.
        weight: the edge attribute to use. An edge without it weighs 1; parallel edges add up.

    >>> problem = vqec.problems.maxcut([("a", "b", 2), ("b", "c", 3)], same=[("a", "b")])
    >>> problem.evaluate({"a": 0, "b": 0, "c": 1}), list(problem.constraints)
    (3.0, ['same[a,b]'])
    """
    x = _bits(graph := as_graph(graph, weight=weight))
    rules: list[tuple[str, Constraint]] = []
    for kind, pairs, sign, total in (("same", same, -1.0, 0), ("different", different, 1.0, 1)):
        for u, v in (_pair(pair, x, kind) for pair in pairs):
            ends = polynomial([(1.0, (x[u],)), (sign, (x[v],))])
            rules.append((f"{kind}[{u},{v}]", ends == total))
    if balance is not None:
        rules.append(("balance", _balanced(x, balance)))
    return Problem(maximize=_cut(graph, x, weight), subject_to=by_name(rules), name="maxcut")


def graph_partition(
    graph: Any, *, balance: int | None = None, weight: str | None = "weight"
) -> Problem:
    """Split the nodes into halves 0 and 1 so that the edges between them weigh the least.

    ``balance`` is the most by which the sizes may differ: by default 0, or 1 for an odd number
    of nodes. ``graph`` and ``weight`` are as in :func:`maxcut`.

    >>> problem = vqec.problems.graph_partition([(1, 2), (2, 3), (3, 4)])
    >>> problem.evaluate("0011"), problem.is_feasible("0111")
    (1.0, False)
    """
    x = _bits(graph := as_graph(graph, weight=weight))
    rules = {"balance": _balanced(x, len(x) % 2 if balance is None else balance)}
    return Problem(minimize=_cut(graph, x, weight), subject_to=rules, name="graph partition")


def independent_set(graph: Any, *, weight: str | None = None) -> Problem:
    """Choose the most nodes, no two of them joined by an edge.

    ``weight`` names a node attribute to add up in place of the count. A node with a self-loop
    cannot be chosen.

    >>> vqec.problems.independent_set([("a", "b"), ("b", "c")]).constraints["edge[a,b]"]
    a + b <= 1
    """
    x = _bits(graph := as_graph(graph, directed=True))
    rules = by_name((name, ends <= 1) for name, ends in _edge_sums(graph, x))
    return Problem(maximize=_size(graph, x, weight), subject_to=rules, name="independent set")


def vertex_cover(graph: Any, *, weight: str | None = None) -> Problem:
    """Choose the fewest nodes that touch every edge.

    ``weight`` names a node attribute to add up in place of the count. A node with a self-loop
    must be chosen.

    >>> vqec.problems.vertex_cover([("a", "b"), ("b", "c")]).is_feasible("010")
    True
    """
    x = _bits(graph := as_graph(graph, directed=True))
    rules = by_name((name, ends >= 1) for name, ends in _edge_sums(graph, x))
    return Problem(minimize=_size(graph, x, weight), subject_to=rules, name="vertex cover")


def clique(graph: Any, *, weight: str | None = None) -> Problem:
    """Choose the most nodes, every two of them joined by an edge.

    ``weight`` names a node attribute to add up in place of the count. Self-loops play no part.

    >>> list(vqec.problems.clique([("a", "b"), ("b", "c")]).constraints)
    ['no_edge[a,c]']
    """
    x = _bits(graph := as_graph(graph))
    n_joined = sum(len(graph[u]) - (u in graph[u]) for u in graph) // 2
    check_size(len(x) * (len(x) - 1) // 2 - n_joined, "constraints", MAX_CONSTRAINTS)
    rules = (
        (f"no_edge[{u},{v}]", linear((x[u], x[v])) <= 1)
        for u, v in itertools.combinations(graph, 2)
        if not graph.has_edge(u, v)
    )
    return Problem(maximize=_size(graph, x, weight), subject_to=by_name(rules), name="clique")


def as_graph(graph: Any, directed: bool = False, weight: str | None = None) -> nx.Graph:
    """``directed`` says that direction cannot matter, and ``weight`` which attribute is read."""
    if not isinstance(graph, nx.Graph):
        graph = _from_edges(graph, weight)
    if graph.is_directed() and not directed:
        raise ValueError(
            "This problem is posed on an undirected graph. Pass graph.to_undirected(), or "
            "networkx.MultiGraph(graph.edges(data=True)) to count opposite arcs separately."
        )
    if not len(graph):
        raise ValueError("The graph has no nodes.")
    return graph


def _from_edges(edges: Any, weight: str | None) -> nx.Graph:
    """From a list or a view. ``graph.edges`` keeps its weights and its parallel edges."""
    if isinstance(edges, views.OutEdgeView):
        edges = edges(data=True)
    if isinstance(edges, views.OutMultiEdgeDataView):
        # A key stands where a weight would, and parallel edges are not one edge listed twice.
        keyless = (edge[:2] + edge[3:] if edges.keys else edge for edge in edges)
        return nx.MultiGraph([(u, v, _attributes(rest)) for u, v, *rest in keyless])
    # Arrays and nested lists are refused: a 3 x 3 adjacency matrix would pass for three edges.
    # So are views of the nodes, since a node may be a pair.
    of_nodes = isinstance(edges, Mapping | views.NodeDataView | views.DiDegreeView)
    listed = list(edges) if isinstance(edges, Iterable) and not of_nodes else [edges]
    if not all(isinstance(edge, tuple) and len(edge) in (2, 3) for edge in listed):
        raise TypeError(
            "Expected a networkx graph, or a list of (u, v) or (u, v, weight) tuples. For an "
            "adjacency matrix, pass networkx.from_numpy_array(matrix)."
        )
    if weight is not None and listed and all(type(e[-1]) is int and e[2:] == (0,) for e in listed):
        raise ValueError("Every edge weighs 0, like a multigraph's keys. Pass the graph itself.")
    graph = nx.Graph()
    for u, v, *rest in listed:
        data = _attributes(rest)
        if graph.get_edge_data(u, v, data).get(weight) != data.get(weight):
            raise ValueError(
                f"The edge {(u, v)!r} is listed twice with different weights. If it is from a "
                "multigraph, pass the graph itself."
            )
        graph.add_edges_from([(u, v, data)])
    return graph


def _attributes(rest: list[Any]) -> dict[Any, Any]:
    return rest[0] if rest and isinstance(rest[0], dict) else {"weight": (*rest, 1)[0]}


def _bits(graph: nx.Graph) -> Bits:
    return dict(zip(graph, bits(graph), strict=True))


def _pair(pair: Any, x: Bits, kind: str) -> Pair:
    if isinstance(pair, str) or not isinstance(pair, Iterable) or len(ends := tuple(pair)) != 2:
        raise ValueError(f"{kind} must be a list of pairs such as [(u, v)]; it holds {pair!r}.")
    for node in ends:
        if node not in x:
            raise ValueError(f"{kind} names {node!r}, which is not a node of the graph.")
    return ends[0], ends[1]


def cut_weight(edges: Iterable[tuple[Atom, Atom, float]]) -> Expression:
    """The total weight of the pairs whose two variables differ."""
    return polynomial(
        term for u, v, w in edges if u is not v for term in ((w, (u,)), (w, (v,)), (-2 * w, (u, v)))
    )


def _cut(graph: nx.Graph, x: Bits, weight: str | None) -> Expression:
    check_size(graph.number_of_edges(), "terms")
    _check_attribute(weight, (data for *_, data in graph.edges(data=True)), "edge")
    return linear(x.values(), [0.0] * len(x)) + cut_weight(
        (x[u], x[v], real(data.get(weight, 1), f"The weight of edge {(u, v)!r}"))
        for u, v, data in graph.edges(data=True)
    )


def _size(graph: nx.Graph, x: Bits, weight: str | None) -> Expression:
    _check_attribute(weight, graph.nodes.values(), "node")
    values = (real(graph.nodes[u].get(weight, 1), f"The weight of node {u!r}") for u in x)
    return linear(x.values(), values)


def _check_attribute(weight: str | None, attributes: Iterable[dict], owner: str) -> None:
    # A misspelt name would otherwise give every weight the value 1.
    if weight not in (None, "weight") and not any(weight in data for data in attributes):
        raise ValueError(f"No {owner} has the attribute {weight!r}.")


def _balanced(x: Bits, balance: int) -> Constraint:
    """``|s.sum()| <= balance`` for spins s, as a range for the size of side 1."""
    balance = whole(balance, "balance", least=0)
    fewest, most = (len(x) - balance + 1) // 2, (len(x) + balance) // 2
    if fewest > most:
        raise ValueError(f"{len(x)} nodes cannot be split evenly. Use balance=1 or more.")
    return linear(x.values()).between(fewest, most)


def _edge_sums(graph: nx.Graph, x: Bits) -> list[tuple[str, Expression]]:
    edges = {frozenset(edge): edge for edge in graph.edges()}.values()
    check_size(len(edges), "constraints", MAX_CONSTRAINTS)
    return [(f"edge[{u},{v}]", polynomial([(1.0, (x[u],)), (1.0, (x[v],))])) for u, v in edges]
