"""Labelled data in any order, and views of graphs, against the plain data written out."""

import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import pennylane_vqec as vqec
from pennylane_vqec import problems

ITEMS, MIXED = ["a", "b", "c"], ["b", "c", "a"]
VALUE, WEIGHT = pd.Series([9, 1, 6], ITEMS), pd.Series([5, 1, 3], ITEMS)
MATRIX = pd.DataFrame([[1, -4, 2], [0, 3, 7], [5, -6, 1]], ITEMS, ITEMS)
USES = pd.DataFrame([[5, 1, 3], [1, 4, 2]], ["kg", "litre"], ITEMS)
ROOM = pd.Series([6, 4], ["kg", "litre"])
SUBSETS = {"a": [1, 2], "b": [2, 3], "c": [3]}

CALLS = {
    "knapsack": lambda f: problems.knapsack(VALUE, f(WEIGHT), 4),
    "names": lambda f: problems.knapsack(f(VALUE), f(WEIGHT), 4, names=ITEMS),
    "resources": lambda f: problems.knapsack(VALUE, f(USES), ROOM),
    "capacities": lambda f: problems.knapsack(VALUE, USES, f(ROOM)),
    "rows": lambda f: problems.knapsack(VALUE, [f(WEIGHT), f(VALUE)], [6, 10]),
    "quadratic": lambda f: problems.quadratic_knapsack(MATRIX, f(WEIGHT), 4),
    "portfolio": lambda f: problems.portfolio(VALUE, f(MATRIX), 2),
    "qubo": lambda f: problems.qubo(f(MATRIX).loc[ITEMS], f(VALUE)),
    "qcbo": lambda f: problems.qcbo((None, VALUE, 0), [(f(MATRIX), f(WEIGHT), -9)]),
    "cover": lambda f: problems.set_cover(SUBSETS, f(VALUE)),
    "partition": lambda f: problems.set_partition(pd.Series(SUBSETS), f(VALUE)),
    "assignment": lambda f: problems.assignment([VALUE, f(WEIGHT)]),
    "simplex": lambda f: vqec.simplex_lp(VALUE, USES[MIXED], f(ROOM), f(WEIGHT), 3),
}


def shuffled(data):
    rows = np.roll(np.arange(len(data)), -1)
    return data.iloc[rows] if data.ndim == 1 else data.iloc[rows, [2, 0, 1]]


@pytest.mark.parametrize("name", CALLS)
def test_the_order_of_labelled_data_plays_no_part(name):
    plain, mixed = (CALLS[name](f).observables.table for f in (lambda data: data, shuffled))
    assert sorted(plain[1:].tolist()) == sorted(mixed[1:].tolist())
    assert plain[0].tolist() == mixed[0].tolist()


@pytest.mark.parametrize("name", [name for name in CALLS if name != "qubo"])
def test_labels_that_differ_are_refused(name):
    with pytest.raises(ValueError, match="differ: only one has"):
        CALLS[name](lambda data: data.rename({"a": "z", "kg": "lb"}))


def test_a_knapsack_of_series():
    exact = vqec.solve_exactly(problems.knapsack(VALUE, WEIGHT[MIXED], 4))
    assert (exact.objective, exact.assignment) == (7, {"x[0]": 0, "x[1]": 1, "x[2]": 1})
    named = problems.knapsack(VALUE, WEIGHT, 4, names=iter(MIXED))
    assert repr(named.objective) == "b + 6 c + 9 a"


def test_default_labels_go_by_position_unless_both_have_them():
    weights = pd.Series([5, 1, 3])
    for values, given in ((VALUE, weights), (pd.Series([9, 1, 6]), weights.sort_values())):
        rule = problems.knapsack(values, given, 4).constraints["capacity"]
        assert repr(rule) == "5 x[0] + x[1] + 3 x[2] <= 4"


def test_other_names_rename_by_position():
    renamed = problems.knapsack(VALUE, WEIGHT[MIXED], 4, names=["p", "q", "r"])
    assert repr(renamed.constraints["capacity"]) == "5 p + q + 3 r <= 4"
    numbered = problems.knapsack(pd.Series([9, 1, 6]), [5, 1, 3], 4, names=[2, 0, 1])
    assert numbered.evaluate({2: 1, 0: 0, 1: 0}) == 9
    cover = problems.set_cover([[1], [2], [3]], pd.Series([9, 1, 6]).sort_values())
    assert cover.evaluate("100") == 9


def test_repeated_labels_cannot_be_aligned():
    with pytest.raises(ValueError, match="repeat"):
        problems.knapsack(pd.Series([1, 2, 3], [*"aab"]), pd.Series([1, 2, 3], [*"aba"]), 4)


@pytest.mark.parametrize("matrix", [[[1, 0, 1], [0, 1, 1]], USES])
def test_an_incidence_matrix_is_not_taken_for_subsets(matrix):
    with pytest.raises(TypeError, match="0/1 matrix"):
        problems.set_cover(matrix)


@pytest.mark.parametrize(
    "view",
    [
        lambda graph: graph.edges,
        lambda graph: graph.edges(),
        lambda graph: graph.edges(keys=True),
        lambda graph: graph.edges(data=True),
        lambda graph: graph.edges(keys=True, data=True),
        lambda graph: graph.edges(keys=True, data="weight", default=1),
    ],
)
@pytest.mark.parametrize("edges", [[(0, 1), (1, 2)], [(0, 1), (0, 1), (1, 2)]])
def test_views_of_a_multigraph(view, edges):
    problem = problems.maxcut(view(nx.MultiGraph(edges)))
    for sides in itertools.product((0, 1), repeat=3):
        assert problem.evaluate(sides) == sum(sides[u] != sides[v] for u, v in edges)


@pytest.mark.parametrize("kind", [nx.Graph, nx.MultiGraph])
@pytest.mark.parametrize("weight", ["weight", "length", None])
def test_a_graphs_edges_keep_their_weights(kind, weight):
    graph = kind([(0, 1, {"weight": 3, "length": 7}), (1, 2, {"length": 2}), (1, 0, {"weight": 5})])
    problem = problems.maxcut(graph.edges, weight=weight)
    for sides in itertools.product((0, 1), repeat=3):
        assert problem.evaluate(sides) == nx.cut_size(
            graph, {k for k in graph if sides[k]}, weight=weight
        )


def test_a_multigraphs_keys_are_not_taken_for_weights():
    with pytest.raises(ValueError, match="multigraph's keys"):
        problems.maxcut(list(nx.MultiGraph([(0, 1), (1, 2)]).edges))


@pytest.mark.parametrize("view", ["nodes", "adj", "degree"])
def test_views_of_the_nodes_are_refused(view):
    with pytest.raises(TypeError, match="networkx graph"):
        problems.maxcut(getattr(nx.grid_2d_graph(2, 2), view))
