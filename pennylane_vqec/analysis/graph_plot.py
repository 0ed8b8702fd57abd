"""An answer drawn on its graph."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import networkx as nx
import numpy as np

from .. import Result
from .canvas import BLUE, GREY, labels, legend, matplotlib, panels
from .exact import ExactSolution

MAX_NODES = 5000

_MAX_LABELLED = 120
_NODES = {1: {"marker": "s", "c": BLUE}, 0: {"marker": "o", "c": "white"}}
_EDGES = {
    "between 0 and 1": {"color": "#333333", "linestyle": "-"},
    "within a side": {"color": GREY, "linestyle": ":"},
}


def plot_graph(
    result: Result | ExactSolution | Mapping[Hashable, int],
    graph: nx.Graph,
    *,
    pos: Mapping[Hashable, Any] | None = None,
    ax: Any = None,
) -> Any:
    """Draw a graph with each node's 0 or 1, and return the matplotlib Figure.

    Nodes at 1 are filled squares and nodes at 0 open circles. Edges between the two are solid, and
    the others dotted. It labels up to 120 nodes.

    Args:
        result: from ``solve`` or ``solve_exactly``, or an assignment.
        graph: a networkx graph whose nodes name the variables, as in ``vqec.problems``.
        pos: a point for each node; by default a spring layout, the same on every call.
        ax: matplotlib axes to draw on.

    >>> import networkx as nx
    >>> graph = nx.cycle_graph("abcd")
    >>> figure = vqec.analysis.plot_graph(vqec.solve(vqec.problems.maxcut(graph), seed=0), graph)
    >>> figure.axes[0].get_title()
    'objective 4'
    """
    sides = _sides(graph, result)
    figure, (ax, *_) = panels(ax, 1, (7.5, 5.5))
    if pos is None and nx.density(graph) > 0.5:
        # Springs pile the nodes of a dense graph on each other's edges.
        pos = nx.circular_layout(graph)
    elif pos is None:
        pos = nx.spring_layout(graph, weight=None, seed=0)
    elif missing := [node for node in graph if node not in pos]:
        raise ValueError(f"pos has no point for the node {missing[0]!r}.")
    size = float(np.clip(5000 / len(graph), 12, 160))
    entries = []
    for side, style in _NODES.items():
        points = np.reshape([pos[node] for node in graph if sides[node] == side], (-1, 2))
        drawn = ax.scatter(*points.T, s=size, edgecolors=BLUE, zorder=2, **style)
        entries.append((drawn, f"{side} ({len(points)} of {len(graph)} nodes)"))
    width = 1.2 if graph.number_of_edges() <= 200 else 0.5
    for is_cut, (name, style) in zip((True, False), _EDGES.items(), strict=True):
        ends = [(pos[u], pos[v]) for u, v in graph.edges() if (sides[u] != sides[v]) == is_cut]
        lines = matplotlib("collections").LineCollection(ends, lw=width, zorder=1, **style)
        entries.append((ax.add_collection(lines), f"{name} ({len(ends)})"))
    if len(graph) <= _MAX_LABELLED:
        for node, text in zip(graph, labels(list(graph), width=20), strict=True):
            note = ax.annotate(text, pos[node], (0, size**0.5 / 2 + 3), textcoords="offset points")
            note.set(ha="center", fontsize=9 if len(graph) <= 40 else 7)
            note.set(parse_math=False, usetex=False)
            note.set_bbox({"facecolor": "white", "alpha": 0.75, "lw": 0, "pad": 0.5})
    legend(ax, entries)
    if not isinstance(result, Mapping):
        ax.set_title(f"objective {result.objective:.6g}", fontsize="medium")
    ax.margins(0.08)
    ax.set_axis_off()
    return figure


def _sides(graph: Any, result: Any) -> Mapping[Hashable, int]:
    if not isinstance(graph, nx.Graph):
        raise TypeError(
            f"graph must be a networkx graph, got {type(graph).__name__}. For a list of edges, "
            "pass networkx.Graph(edges)."
        )
    if not 0 < len(graph) <= MAX_NODES:
        raise ValueError(f"A picture needs from 1 to {MAX_NODES:,} nodes, got {len(graph):,}.")
    if not isinstance(result, Result | ExactSolution | Mapping):
        raise TypeError(f"result must be a result or an assignment, got {type(result).__name__}.")
    sides = result if isinstance(result, Mapping) else result.assignment or {}
    for node in graph:
        if sides.get(node) not in (0, 1):
            raise ValueError(
                f"No assignment gives the node {node!r} a 0 or 1. Name each variable after its "
                "node, or pass a dict by node, such as problem.decode(result.sample(1)[0])."
            )
    return sides
