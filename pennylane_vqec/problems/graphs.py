"""Problems on graphs. Each node is one binary variable, named by the node's own label."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable
from typing import Any

import networkx as nx

from ..model import Constraint, Expression, Problem
from ..model.atoms import Atom
from ..model.counts import whole
from .data import MAX_CONSTRAINTS, bits, check_size, linear, polynomial, real
from .edges import from_edges

Pair = tuple[Hashable, Hashable]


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
    graph, x = _nodes(graph, directed=False, weight=weight)
    rules: list[tuple[str, Constraint]] = []
    for kind, pairs in (("same", same), ("different", different)):
        for u, v in (_pair(pair, x, kind) for pair in pairs):
            sign, total = (-1.0, 0) if kind == "same" else (1.0, 1)
            rules.append(
                (f"{kind}[{u},{v}]", polynomial([(1.0, (x[u],)), (sign, (x[v],))]) == total)
            )
    if balance is not None:
        rules.append(("balance", _balanced(x, balance)))
    return Problem(maximize=_cut(graph, x, weight), subject_to=_named(rules), name="maxcut")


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
    graph, x = _nodes(graph, directed=False, weight=weight)
    return Problem(
        minimize=_cut(graph, x, weight),
        subject_to={"balance": _balanced(x, len(x) % 2 if balance is None else balance)},
        name="graph partition",
    )


def independent_set(graph: Any, *, weight: str | None = None) -> Problem:
    """Choose the most nodes, no two of them joined by an edge.

    ``weight`` names a node attribute to add up in place of the count. A node with a self-loop
    cannot be chosen.

    >>> vqec.problems.independent_set([("a", "b"), ("b", "c")]).constraints["edge[a,b]"]
    a + b <= 1
    """
    graph, x = _nodes(graph, directed=True)
    rules = ((name, ends <= 1) for name, ends in _edge_sums(graph, x))
    return Problem(
        maximize=_size(graph, x, weight), subject_to=_named(rules), name="independent set"
    )


def vertex_cover(graph: Any, *, weight: str | None = None) -> Problem:
    """Choose the fewest nodes that touch every edge.

    ``weight`` names a node attribute to add up in place of the count. A node with a self-loop
    must be chosen.

    >>> vqec.problems.vertex_cover([("a", "b"), ("b", "c")]).is_feasible("010")
    True
    """
    graph, x = _nodes(graph, directed=True)
    rules = ((name, ends >= 1) for name, ends in _edge_sums(graph, x))
    return Problem(minimize=_size(graph, x, weight), subject_to=_named(rules), name="vertex cover")


def clique(graph: Any, *, weight: str | None = None) -> Problem:
    """Choose the most nodes, every two of them joined by an edge.

    ``weight`` names a node attribute to add up in place of the count. Self-loops play no part.

    >>> list(vqec.problems.clique([("a", "b"), ("b", "c")]).constraints)
    ['no_edge[a,c]']
    """
    graph, x = _nodes(graph, directed=False)
    n_joined = sum(len(graph[u]) - (u in graph[u]) for u in graph) // 2
    check_size(len(x) * (len(x) - 1) // 2 - n_joined, "constraints", MAX_CONSTRAINTS)
    rules = (
        (f"no_edge[{u},{v}]", linear((x[u], x[v])) <= 1)
        for u, v in itertools.combinations(graph, 2)
        if not graph.has_edge(u, v)
    )
    return Problem(maximize=_size(graph, x, weight), subject_to=_named(rules), name="clique")


def _nodes(
    graph: Any, directed: bool, weight: str | None = None
) -> tuple[nx.Graph, dict[Hashable, Atom]]:
    """The graph, and a variable for each node. ``directed`` says that direction cannot matter."""
    if not isinstance(graph, nx.Graph):
        graph = from_edges(graph, weight)
    if graph.is_directed() and not directed:
        raise ValueError(
            "This problem is posed on an undirected graph. Pass graph.to_undirected(), or "
            "networkx.MultiGraph(graph.edges(data=True)) to count opposite arcs separately."
        )
    if not len(graph):
        raise ValueError("The graph has no nodes.")
    return graph, dict(zip(graph, bits(len(graph), graph), strict=True))


def _pair(pair: Any, x: dict[Hashable, Atom], kind: str) -> Pair:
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


def _cut(graph: nx.Graph, x: dict[Hashable, Atom], weight: str | None) -> Expression:
    check_size(graph.number_of_edges(), "terms")
    _check_attribute(weight, (data for *_, data in graph.edges(data=True)), "edge")
    return linear(x.values(), [0.0] * len(x)) + cut_weight(
        (x[u], x[v], real(data.get(weight, 1), f"The weight of edge {(u, v)!r}"))
        for u, v, data in graph.edges(data=True)
    )


def _size(graph: nx.Graph, x: dict[Hashable, Atom], weight: str | None) -> Expression:
    _check_attribute(weight, graph.nodes.values(), "node")
    values = (real(graph.nodes[u].get(weight, 1), f"The weight of node {u!r}") for u in x)
    return linear(x.values(), values)


def _check_attribute(weight: str | None, attributes: Iterable[dict], owner: str) -> None:
    # A misspelt name would otherwise give every weight the value 1.
    if weight not in (None, "weight") and not any(weight in data for data in attributes):
        raise ValueError(f"No {owner} has the attribute {weight!r}.")


def _balanced(x: dict[Hashable, Atom], balance: int) -> Constraint:
    """``|s.sum()| <= balance`` for spins s, as a range for the size of side 1."""
    balance = whole(balance, "balance", least=0)
    fewest, most = (len(x) - balance + 1) // 2, (len(x) + balance) // 2
    if fewest > most:
        raise ValueError(f"{len(x)} nodes cannot be split evenly. Use balance=1 or more.")
    return linear(x.values()).between(fewest, most)


def _edge_sums(graph: nx.Graph, x: dict[Hashable, Atom]) -> list[tuple[str, Expression]]:
    edges = {frozenset(edge): edge for edge in graph.edges()}.values()
    check_size(len(edges), "constraints", MAX_CONSTRAINTS)
    return [(f"edge[{u},{v}]", polynomial([(1.0, (x[u],)), (1.0, (x[v],))])) for u, v in edges]


def _named(rules: Iterable[tuple[str, Constraint]]) -> dict[str, Constraint]:
    """Constraints by name. Labels that print alike, such as 1 and "1", must not merge two."""
    named: dict[str, Constraint] = {}
    for name, rule in rules:
        named[f"{name}#{len(named)}" if name in named else name] = rule
    return named
