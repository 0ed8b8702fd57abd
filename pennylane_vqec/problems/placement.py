"""Putting each item in one place. Each item is a choice, so an assignment names its place."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from ..model import Constraint, Expression, Problem, all_of, binary
from ..model.atoms import MAX_VARIABLES, Selection
from ..model.counts import whole
from ..model.labels import array, as_labels
from .data import MAX_CONSTRAINTS, Items, Names, check_size, linear, polynomial, real
from .graphs import as_graph


def travelling_salesman(distances: Any, *, names: Names = None) -> Problem:
    """The shortest round trip. ``stop[0]`` is the first city, and ``stop[k]`` chooses the k-th.

    Args:
        distances: (n, n), from a row's city to a column's; inf forbids a leg. Or a networkx
            graph, whose edges have a "weight".
        names: the cities; by default the data's labels, or 0..n-1.

    >>> problem = vqec.problems.travelling_salesman([[0, 1, 9], [9, 0, 1], [1, 9, 0]], names="ABC")
    >>> vqec.solve_exactly(problem).assignment
    {'stop[0]': 'A', 'stop[1]': 'B', 'stop[2]': 'C'}
    """
    if isinstance(distances, nx.Graph):
        names = list(distances if names is None else names)
        check_size(len(names) ** 3, "terms")
        distances = nx.to_numpy_array(distances, names, multigraph_weight=min, nonedge=np.inf)
    items = Items(names, distances)
    table = np.array(items.along(items.along(distances, "distances"), "distances", 1), dtype=float)
    is_forbidden = np.isposinf(table)
    table = array(np.where(is_forbidden, 0.0, table), "distances", items, items)
    check_size(len(table) ** 3, "terms")
    cities = items.labels
    stops = [Selection(f"stop[{k}]", cities[1:] if k else cities[:1]) for k in range(len(cities))]
    place = {city: k for k, city in enumerate(cities)}
    legs = [
        ((place[a], place[b]), (here.flags[a], there.flags[b]))
        for here, there in itertools.pairwise([*stops, stops[0]])
        for a, b in itertools.product(here.options, there.options)
        if a != b
    ]
    rules: dict[str, Any] = {"visit": {city: _count(stops[1:], city) == 1 for city in cities[1:]}}
    if forbidden := [(1.0, flags) for leg, flags in legs if is_forbidden[leg]]:
        rules["forbidden_legs"] = polynomial(forbidden) <= 0
    return Problem(
        minimize=polynomial((float(table[leg]), flags) for leg, flags in legs),
        subject_to=rules,
        variables=[linear(stop.flags.values()) for stop in stops],
        name="travelling salesman",
    )


def quadratic_assignment(flows: ArrayLike, distances: ArrayLike) -> Problem:
    """Give each facility a location of its own, to minimise the sum of flow times distance.

    ``flows`` is (n, n) and ``distances`` (m, m), with m >= n. Both directions of a pair count, as
    in QAPLIB. ``location[i]`` chooses facility i's location. Labels name both.

    >>> problem = vqec.problems.quadratic_assignment([[0, 3], [0, 0]], [[0, 1], [5, 0]])
    >>> problem.evaluate({"location[0]": 0, "location[1]": 1})
    3.0
    """
    facilities, sites = Items(), Items()
    flow = array(flows, "flows", facilities, facilities)
    far = array(distances, "distances", sites, sites)
    if len(far) < len(flow):
        raise ValueError(f"{len(flow)} facilities need as many locations, got {len(far)}.")
    check_size(int(np.count_nonzero(flow) * np.count_nonzero(far)), "terms")
    items = [Selection(f"location[{i}]", sites.labels) for i in facilities.labels]
    flags = [list(item.flags.values()) for item in items]
    cost = polynomial(
        (float(flow[i, j]) * float(far[a, b]), (flags[i][a], flags[j][b]))
        for (i, j), (a, b) in itertools.product(np.argwhere(flow), np.argwhere(far))
        if (i == j) == (a == b)
    )
    least = 1 if len(far) == len(flow) else 0
    rules = {place: _count(items, place).between(least, 1) for place in sites.labels}
    return Problem(minimize=cost, subject_to={"once": rules}, name="quadratic assignment")


def generalised_assignment(
    costs: ArrayLike, weights: ArrayLike, capacities: ArrayLike, *, maximize: bool = False
) -> Problem:
    """Give each job to one agent, at the least cost and within each agent's capacity.

    ``costs`` and ``weights`` have a row for each agent and a column for each job, as in
    OR-Library. ``agent[j]`` chooses job j's agent. Labels name both.

    >>> problem = vqec.problems.generalised_assignment([[1, 1], [3, 2]], [[2, 2], [1, 1]], [2, 2])
    >>> vqec.solve_exactly(problem).assignment
    {'agent[0]': 0, 'agent[1]': 1}
    """
    rows, columns = Items(), Items()
    cost = array(costs, "costs", rows, columns)
    check_size(3 * cost.size, "terms")
    weight, limits = array(weights, "weights", rows, columns), array(capacities, "capacities", rows)
    agents = rows.labels
    jobs = [Selection(f"agent[{j}]", agents) for j in columns.labels]
    total = linear((job.flags[agent] for agent in agents for job in jobs), cost.ravel())
    rules = {a: _count(jobs, a, w) <= b for a, w, b in zip(agents, weight, limits, strict=True)}
    goal: dict[str, Any] = {"maximize" if maximize else "minimize": total}
    return Problem(**goal, subject_to={"capacity": rules}, name="generalised assignment")


def graph_colouring(graph: Any, colours: int | Iterable[Hashable]) -> Problem:
    """Colour the nodes with the fewest of ``colours``, so that no edge joins two of one colour.

    ``colours`` is a count or a list. Each node is a choice, named by its own label. The
    binaries ``used[colour]`` say which colours are in use: the first ones.

    >>> problem = vqec.problems.graph_colouring([("a", "b"), ("b", "c")], ["red", "green", "blue"])
    >>> vqec.solve_exactly(problem).objective
    2.0
    """
    graph = nx.Graph(as_graph(graph, directed=True))
    palette = colours if isinstance(colours, Iterable) else range(whole(colours, "colours"))
    palette, edges = as_labels(palette, "colours", MAX_VARIABLES), graph.edges
    check_size(len(palette) * (len(edges) + 2 * len(graph)), "terms")
    check_size(len(edges) + len(palette) * len(graph), "constraints", MAX_CONSTRAINTS)
    nodes = {node: Selection(node, palette) for node in graph}

    def differ(u: Hashable, v: Hashable) -> Constraint:
        agree = polynomial((1.0, (nodes[u].flags[c], nodes[v].flags[c])) for c in palette)
        return agree.between(-np.inf, 0)

    used = _in_use(palette)
    rules = {
        "edge": {(u, v): differ(u, v) for u, v in edges},
        "in_use": {
            c: all_of(linear([n.flags[c]]) <= used[c] for n in nodes.values()) for c in used
        },
    }
    return _fewest(used, rules, "graph colouring")


def bin_packing(
    sizes: ArrayLike, capacity: float, n_bins: int | None = None, *, names: Names = None
) -> Problem:
    """Pack the items into the fewest bins. ``bin[i]`` chooses item i's bin, from 0 up.

    The binaries ``used[k]`` say which bins are in use: the first ones.
    ``n_bins`` is how many there are to choose from. By default it is as many as surely suffice:
    at most twice the total size over the capacity. Fewer take fewer qubits.

    >>> vqec.solve_exactly(vqec.problems.bin_packing([6, 5, 4, 3], 9)).objective
    2.0
    """
    goods = Items(names, sizes)
    size, limit = array(sizes, "sizes", goods), real(capacity, "capacity")
    if size.min() < 0 or size.max() > limit or not limit:
        raise ValueError(f"Every size must lie between 0 and a positive capacity, here {limit:g}.")
    enough = int(np.clip(np.ceil(2 * size.sum() / limit) - 1, 1, len(size)))
    bins = range(enough if n_bins is None else whole(n_bins, "n_bins"))
    check_size(3 * len(size) * len(bins), "terms")
    items = [Selection(f"bin[{name}]", bins) for name in goods.labels]
    used = _in_use(bins)
    rules = {k: _count(items, k, size) <= limit * used[k] for k in bins}
    if empty := [item for item, own in zip(items, size, strict=True) if not own]:
        rules = {k: all_of(rules[k], _count(empty, k) <= len(empty) * used[k]) for k in bins}
    return _fewest(used, {"capacity": rules}, "bin packing")


def _count(items: Sequence[Selection], option: Hashable, weights: Any = None) -> Expression:
    return linear((item.flags[option] for item in items), weights)


def _in_use(places: Iterable[Hashable]) -> dict[Hashable, Expression]:
    """Counting the places that items take would need no wires, but leaves the search no slope."""
    return {place: binary(f"used[{place}]") for place in places}


def _fewest(used: dict[Hashable, Expression], rules: dict[str, Any], name: str) -> Problem:
    # The places are alike, so the first ones may as well be those in use.
    rules["order"] = {b: used[b] <= used[a] for a, b in itertools.pairwise(used)}
    return Problem(minimize=sum(used.values()), subject_to=rules, name=name)
