"""DIMACS, Gset and edge lists."""

import networkx as nx
import numpy as np
import pytest

import pennylane_vqec as vqec
from pennylane_vqec.file_kinds import GRAPH_PROBLEMS

EDGES = [(1, 2, 0.5), (2, 3, 1200.0), (3, 4, -2.0)]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("g.col", "c note\np edge 4 3\ne 1 2 .5\ne 2 3 1200\ne 3 4 -2"),
        ("g.col", "P COL 4 4\nE 1 2 .5\nE 2 1 .5\nE 2 3 1200\nE 3 4 -2"),
        ("G1", "4 3\n1 2 0.5\n2 3 1200\n3 4 -2\n"),
        ("g.txt", "# note\n1 2 0.5\n2\t3 1.2e3\n3  4 -2 # last\n2 1 0.5\n"),
        ("g.txt", "1 2 0,5\n2 3 1200\n3 4 -2,0\n"),
        ("g.txt", "My small test graph\nfrom to weight\n1 2 0.5\n2 3 1200\n3 4 -2\n"),
        ("g.edges", "1.0e+00 2.0 0.5\n2 3 1200\n3 4 -2\n"),
        ("g.csv", "1,2,0.5\r\n2,3,1200\r\n3,4,-2"),
        ("g.csv", '"1", "2", "0.5"\n\n2, 3, "1,200.0"\n,,\n3, 4, -2,\n'),
        ("g.csv", "sep=;\nKanten;;\nvon;nach;Gewicht\n1;2;0,5\n2;3;1.200,0\n3;4;-2\n"),
        ("g.csv", "Nodes,,Data\nsource,target,weight\n1,2,0.5\n2,3,1200\n3,4,-2\n"),
        ("g.csv", ",u,v,w\n0,1,2,0.5\n1,2,3,1200\n2,3,4,-2\n"),
        ("g.csv", "Weight,Source,Target,Type,Id\n.5,1,2,U,0\n1200,2,3,U,1\n-2,3,4,U,2\n"),
        ("g.tsv", "Node 1\tNode 2\tcost\n1\t2\t0.5\n2\t3\t1200\n3\t4\t-2\n"),
    ],
)
def test_forms_of_one_weighted_graph(load, describe, name, text):
    assert describe(load(text, name, problem="maxcut")) == describe(vqec.problems.maxcut(EDGES))


@pytest.mark.parametrize("problem", GRAPH_PROBLEMS)
def test_each_problem_with_an_isolated_node(load, describe, problem):
    graph = nx.empty_graph([1, 2, 3, 4])
    graph.add_edges_from([(1, 2), (2, 3)])
    expected = getattr(vqec.problems, problem.replace("-", "_"))(graph)
    found = load("p edge 4 2\ne 1 2\ne 2 3\n", "g.col", problem=problem)
    assert describe(found) == describe(expected)


def test_dimacs_node_weights(load):
    problem = load("p edge 2 1\nn 2 5\ne 1 2\n", "g.clq", problem="clique")
    assert problem.evaluate("11") == 6


def test_what_networkx_writes(tmp_path):
    graph = nx.grid_2d_graph(2, 2)
    graph[0, 0][0, 1].update(colour="red", weight=np.float64(2.5))
    nx.write_edgelist(graph, tmp_path / "g.edgelist")
    problem = vqec.read(tmp_path / "g.edgelist", problem="maxcut")
    assert problem.evaluate({str(node): int(node == (0, 0)) for node in graph}) == 3.5


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("New York,Bern\nBern,Rome\n", ["New York", "Bern", "Rome"]),
        ("u,v\nv,w\n", ["u", "v", "w"]),
        ("a,b\n10,30\n", [10, 30]),
        ("7,007\n", ["7", "007"]),
        ("From,To\nann,bob\n", ["ann", "bob"]),
        ("x y\nz w\n", ["x", "y", "z", "w"]),
    ],
)
def test_labels_and_headers(load, text, labels):
    assert [v.name for v in load(text, "g.csv", problem="clique").variables] == labels


def test_options_settle_what_is_unclear(load, refusal):
    text = "ann,bob\ncy,dee\n"
    assert "header or an edge" in refusal(text, "g.csv", problem="clique").cause
    assert load(text, "g.csv", problem="clique", header=False).n_variables == 4
    assert load(text, "g.csv", problem="clique", header=True).n_variables == 2
    text = "3 2\n1 2\n2 3\n"
    assert "counts" in refusal(text, "g.txt", problem="maxcut").cause
    assert load(text, "g.txt", problem="maxcut", format="gset").evaluate("010") == 2
    text = "1;2;1.200\n"
    assert "thousands" in refusal(text, "g.csv", problem="maxcut").cause
    assert load(text, "g.csv", problem="maxcut", decimal=",").evaluate("01") == 1200


def test_two_weights_for_one_edge_matter_only_to_a_cut(load, refusal):
    text = "1 2 1\n2 1 3\n"
    assert refusal(text, "g.edges", problem="maxcut").line == 2
    assert load(text, "g.edges", problem="independent-set").n_constraints == 1


@pytest.mark.parametrize(
    ("name", "text", "line", "cause"),
    [
        ("g.col", "p edge 3 2\ne 1 2\n", 2, "cut off"),
        ("g.col", "p edge 3 1\ne 1 2\ne 2 3\n", 1, "declares 1"),
        ("g.col", "p edge 3 1\ne 0 2\n", 2, "no node 0"),
        ("g.col", "p edge 2 0\nn 1 2\nn 1 2.0\nn 1 3\n", 4, "Node 1 .* 2 and 3"),
        ("g.col", "p edge 4000000000 0\n", 1, "limit"),
        ("g.col", "p cnf 3 1\n1 2 0\n", 1, "another format"),
        ("G1", "3 3\n1 2 1\n2 3 1\n", 3, "cut off"),
        ("g.edges", "1 2 1\n2 3\n", 2, "3 cells"),
        ("g.edges", "1 2\n2 3\n3", 3, "2 cells"),
        ("g.edges", "1 2 1\n2 3 heavy\n", 2, "not a number"),
        ("g.edges", "This is only prose.\nIt has no edges at all.\n", 1, "Expected an edge"),
        ("g.csv", "0,1,1,0\n1,0,0,1\n", 1, "Expected an edge"),
        ("g.csv", "source,target\nb,#a\n#a,c\n", 3, "quotes"),
        ("g.csv", "source,target,km,hours\n1,2,3,4\n", 1, "which column"),
    ],
)
def test_refusals_give_line_and_cause(load, name, text, line, cause):
    with pytest.raises(vqec.FormatError, match=rf"line {line}: .*{cause}"):
        load(text, name, problem="maxcut")
