"""Each ready-made placement against its formula, on every assignment."""

import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import pennylane_vqec as vqec
from pennylane_vqec import problems

RNG = np.random.default_rng(0)
FLOWS, DISTANCES = RNG.integers(0, 9, (3, 3)), RNG.integers(1, 9, (4, 4))
COSTS, WEIGHTS = RNG.integers(1, 9, (2, 2, 4))


def check(problem, value, is_feasible):
    names = [variable.name for variable in problem.variables]
    verdicts = set()
    for point in itertools.product(*(variable.options for variable in problem.variables)):
        assignment = dict(zip(names, point, strict=True))
        verdicts.add(verdict := problem.is_feasible(assignment))
        assert verdict == is_feasible(point)
        assert not verdict or problem.evaluate(assignment) == value(point)
    assert verdicts == {True, False}


def test_travelling_salesman():
    table = np.where(np.arange(16).reshape(4, 4) == 6, np.inf, DISTANCES)

    def length(tour):
        return table[tour, np.roll(tour, -1)].sum()

    check(
        problems.travelling_salesman(table),
        length,
        lambda tour: len(set(tour)) == 4 and length(tour) < np.inf,
    )


def test_a_tour_of_a_graph_keeps_to_its_edges():
    graph = nx.cycle_graph("abcde")
    graph.add_edge("a", "c", weight=0)
    exact = vqec.solve_exactly(problems.travelling_salesman(graph))
    assert exact.objective == 5 and "".join(exact.assignment.values()) in ("abcde", "aedcb")


def test_quadratic_assignment():
    check(
        problems.quadratic_assignment(FLOWS, DISTANCES),
        lambda at: (FLOWS * DISTANCES[np.ix_(at, at)]).sum(),
        lambda at: len(set(at)) == 3,
    )


def test_generalised_assignment_aligns_its_labels():
    agents, limits = ["ann", "bo"], WEIGHTS.sum(axis=1) - 3
    costs, weights = (pd.DataFrame(a, agents, list("wxyz")) for a in (COSTS, WEIGHTS))
    shuffled = weights.iloc[::-1, ::-1], pd.Series(limits, agents)[::-1]

    def picked(point):
        return np.array(point) == np.array(agents)[:, None]

    check(
        problems.generalised_assignment(costs, *shuffled),
        lambda point: (COSTS * picked(point)).sum(),
        lambda point: all((WEIGHTS * picked(point)).sum(axis=1) <= limits),
    )


def check_fewest(problem, items, places, is_feasible):
    """With ``used`` on the first places, an assignment holds if it keeps to those."""
    for point in itertools.product(places, repeat=len(items)):
        for count in range(len(places) + 1):
            assignment = dict(zip(items, point, strict=True))
            assignment |= {f"used[{place}]": int(k < count) for k, place in enumerate(places)}
            holds = set(point) <= set(places[:count]) and is_feasible(point)
            assert (problem.is_feasible(assignment), problem.evaluate(assignment)) == (holds, count)


def test_graph_colouring():
    graph, colours = nx.path_graph(4), ["red", "green", "blue"]
    check_fewest(
        problems.graph_colouring(graph, colours),
        list(graph),
        colours,
        lambda point: all(point[u] != point[v] for u, v in graph.edges),
    )


def test_bin_packing():
    sizes = [6, 5, 0, 3]
    check_fewest(
        problems.bin_packing(sizes, 9),
        [f"bin[{k}]" for k in range(4)],
        range(3),
        lambda bins: np.bincount(bins, sizes).max() <= 9,
    )


@pytest.mark.parametrize("sizes", [[5.1] * 3, [1, 1], [10] * 4, [5, 5], [0, 0]])
def test_the_default_bins_suffice(sizes):
    assert vqec.solve_exactly(problems.bin_packing(sizes, 10)).feasible


def test_a_qubo_as_a_dict():
    pairs = {("b", "a"): 2, ("a", "b"): 1.5, ("a", "a"): -1}
    problem = problems.qubo(pairs, {"c": 4}, 10)
    for a, b, c in itertools.product((0, 1), repeat=3):
        assert problem.evaluate({"a": a, "b": b, "c": c}) == 3.5 * a * b - a + 4 * c + 10


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: problems.travelling_salesman(np.ones((2, 3))), "shape"),
        (lambda: problems.travelling_salesman(np.ones((200, 200))), "limit"),
        (lambda: problems.travelling_salesman(DISTANCES, names="aabc"), "different names"),
        (lambda: problems.quadratic_assignment(DISTANCES, FLOWS), "as many locations"),
        (lambda: problems.quadratic_assignment(*np.ones((2, 50, 50))), "limit"),
        (lambda: problems.generalised_assignment(COSTS, WEIGHTS.T, [1, 1]), "weights must have"),
        (lambda: problems.graph_colouring([(1, 2)], 0), "colours"),
        (lambda: problems.graph_colouring([(1, 2)], 10**9), "limit"),
        (lambda: problems.bin_packing([3, 11], 10), "between 0 and"),
        (lambda: problems.qubo({"a": 1}), "pairs"),
    ],
)
def test_bad_data_is_refused(action, message):
    with pytest.raises(ValueError, match=message):
        action()
