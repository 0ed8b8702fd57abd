"""Formats that are not read are refused, with the list of those that are."""

import pickle

import dimod
import pytest

BQM = dimod.BQM({0: 1.0}, {(0, 1): 2.0}, 0.0, "BINARY")
NOT_READ = "The formats are lp, mps, "


@pytest.mark.parametrize(
    ("extension", "content"),
    [
        (".cnf", "c two clauses\np cnf 2 2\n1 -2 0\n2 0\n"),
        (".wcnf", "p wcnf 2 1 9\n3 1 -2 0\n"),
        (".wcnf", "h 1 2 3 0\n3 1 0\n2 -1 0\n"),
        (".wbo", "* #variable= 1 #constraint= 1\nsoft: 3 ;\n[1] +1 x1 >= 1 ;\n"),
        (".tsp", "NAME : t\nTYPE : TSP\nNODE_COORD_SECTION\n1 0 0\nEOF\n"),
        (".dat", "4\n\n" + "0 1 2 3\n" * 8),
        (".txt", "1\n3 3\n1 1 2\n1 2 -4\n2 3 5\n"),
        (".nl", "g3 1 1 0\t# problem p\n 2 1 1 0 0\n"),
        (".mod", "var x binary;\nminimize cost: x;\n"),
        (".zpl", "var x binary;\nminimize cost: x;\nsubto c: x >= 1;\n"),
        (".gms", "$title Pick\nBinary Variable x;\n"),
        (".fzn", "var 0..1: x;\nsolve satisfy;\n"),
        (".cbf", "# cone\nVER\n3\n"),
        (".dat-s", '"example\n2 = mDIM\n'),
        (".osil", '<?xml version="1.0"?>\n<osil>\n'),
        (".sol", "=obj= 3\nx 1\ny 0\n"),
        (".sol", "# Solution for model m\n# Objective value = 3\nx 1\n"),
        (".json", '{\n "linear": [1, 2]\n}'),
        (".bqm", BQM.to_file().read()),
        (".pkl", pickle.dumps([[1, 2], [3, 4]])),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
@pytest.mark.parametrize("problem", [None, "maxcut", "qubo"])
def test_the_content_shows_another_format(refusal, extension, content, problem):
    for file in ("model" + extension, "download"):
        assert NOT_READ in refusal(content, file, problem=problem).cause


def test_a_formula_with_the_extension_of_a_graph(refusal):
    assert NOT_READ in refusal("p wcnf 2 1 9\n3 1 -2 0\n", "f.dimacs", problem="maxcut").cause


def test_the_extension_shows_it_unless_the_content_is_sure(load, refusal):
    assert NOT_READ in refusal("a 1\nb 0\n", "a.sol.gz", problem="maxcut").cause
    assert load("a 1\nb 0\n", "a.sol", problem="maxcut", format="edgelist").n_variables == 4
    assert load("Min\n x\nBin\n x\nEnd", "m.mod").n_variables == 1
