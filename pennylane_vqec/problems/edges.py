"""A graph from what users pass for one: a list of edges, or a networkx view of them.

``graph.edges`` keeps its weights and its parallel edges. A multigraph's keys are never weights.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import networkx as nx
from networkx.classes import reportviews as views


def from_edges(edges: Any, weight: str | None) -> nx.Graph:
    """``weight`` is the edge attribute that the problem will read, if any."""
    if isinstance(edges, views.OutEdgeView) and weight is not None:
        edges = edges(data=True)
    if isinstance(edges, views.OutMultiEdgeView):
        edges = edges()
    if isinstance(edges, views.OutMultiEdgeDataView):
        # A key stands where a weight would, and parallel edges are not one edge listed twice.
        keyless = (edge[:2] + edge[3:] if edges.keys else edge for edge in edges)
        return nx.MultiGraph([(u, v, _attributes(rest)) for u, v, *rest in keyless])
    graph, listed = nx.Graph(), _listed(edges)
    for u, v, *rest in listed:
        data = _attributes(rest)
        if graph.get_edge_data(u, v, data).get(weight or "weight") != data.get(weight or "weight"):
            raise ValueError(
                f"The edge {(u, v)!r} is listed twice with different weights. If it is from a "
                "multigraph, pass the graph itself."
            )
        graph.add_edges_from([(u, v, data)])
    if weight is not None and listed and all(type(e[-1]) is int and e[2:] == (0,) for e in listed):
        raise ValueError(
            "Every edge weighs 0, as a multigraph's keys would. Pass the graph itself."
        )
    return graph


def _attributes(rest: list[Any]) -> dict[str, Any]:
    return rest[0] if rest and isinstance(rest[0], dict) else {"weight": (*rest, 1)[0]}


def _listed(edges: Any) -> list[tuple[Any, ...]]:
    # Arrays and nested lists are refused: a 3 x 3 adjacency matrix would pass for three edges.
    # So are views of the nodes, since a node may be a pair.
    of_nodes = Mapping | views.NodeDataView | views.DiDegreeView
    is_list = isinstance(edges, views.OutEdgeView) or not isinstance(edges, of_nodes)
    listed = list(edges) if is_list and isinstance(edges, Iterable) else [edges]
    if not all(isinstance(edge, tuple) and len(edge) in (2, 3) for edge in listed):
        raise TypeError(
            "Expected a networkx graph, or a list of (u, v) or (u, v, weight) tuples. For an "
            "adjacency matrix, pass networkx.from_numpy_array(matrix)."
        )
    return listed
