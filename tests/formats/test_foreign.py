"""Formats that are not read are refused by their own name."""

import pickle

import dimod
import pytest

BQM = dimod.BQM({0: 1.0}, {(0, 1): 2.0}, 0.0, "BINARY")


@pytest.mark.parametrize(
    ("extension", "content", "name"),
    [
        (".cnf", "c two clauses\np cnf 2 2\n1 -2 0\n2 0\n", "DIMACS CNF"),
        (".dimacs", "p wcnf 2 1 9\n3 1 -2 0\n", "WCNF"),
        (".wbo", "* #variable= 1 #constraint= 1\nsoft: 3 ;\n[1] +1 x1 >= 1 ;\n", "WBO"),
        (".tsp", "NAME : t\nTYPE : TSP\nNODE_COORD_SECTION\n1 0 0\nEOF\n", "travelling_salesman"),
        (".dat", "4\n\n" + "0 1 2 3\n" * 8, "quadratic_assignment"),
        (".txt", "1\n3 3\n1 1 2\n1 2 -4\n2 3 5\n", "OR-Library"),
        (".nl", "g3 1 1 0\t# problem p\n 2 1 1 0 0\n", "AMPL .nl"),
        (".mod", "var x binary;\nminimize cost: x;\n", "AMPL, MathProg"),
        (".zpl", "var x binary;\nminimize cost: x;\nsubto c: x >= 1;\n", "a ZIMPL"),
        (".gms", "$title Pick\nBinary Variable x;\n", "GAMS"),
        (".fzn", "var 0..1: x;\nsolve satisfy;\n", "FlatZinc"),
        (".cbf", "# cone\nVER\n3\n", "CBF"),
        (".dat-s", '"example\n2 = mDIM\n', "SDPA"),
        (".osil", '<?xml version="1.0"?>\n<osil>\n', "OSiL"),
        (".sol", "=obj= 3\nx 1\ny 0\n", "a solution"),
        (".sol", "# Solution for model m\n# Objective value = 3\nx 1\n", "a solution"),
        (".json", '{\n "linear": [1, 2]\n}', "JSON"),
        (".bqm", BQM.to_file().read(), "dimod"),
        (".pkl", pickle.dumps([[1, 2], [3, 4]]), "pickle"),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
@pytest.mark.parametrize("problem", [None, "maxcut", "qubo"])
def test_the_content_names_the_format(refusal, extension, content, name, problem):
    for file in ("model" + extension, "download"):
        assert name in refusal(content, file, problem=problem).cause


def test_the_extension_names_it_unless_the_content_is_sure(load, refusal):
    assert "a solution" in refusal("a 1\nb 0\n", "a.sol.gz", problem="maxcut").cause
    assert load("a 1\nb 0\n", "a.sol", problem="maxcut", format="edgelist").n_variables == 4
    assert load("Min\n x\nBin\n x\nEnd", "m.mod").n_variables == 1
