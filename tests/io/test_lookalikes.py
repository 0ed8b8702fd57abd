"""Files that could pass for another kind, or lose a line on the way."""

import io
import warnings

import dimod
import numpy as np
import pytest

import pennylane_vqec as vqec
from pennylane_vqec.io import errors

GLPK = "* Problem: p\n* Non-zeros:  1\n* Format:     Free MPS\n"
MPS = "NAME p\n{}ROWS\n N o\nCOLUMNS\n x o 3\nBOUNDS\n BV b x\nENDATA\n"
CBC = "NAME BLANK FREE\nROWS\n N  OBJROW\nCOLUMNS\n x OBJROW 3.\nBOUNDS\n BV BOUND x 1.\nENDATA\n"
TABLE = {"format": "table"}


def optimum(problem):
    return vqec.solve_exactly(problem).objective


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("plan,cost,risk <= 0.5\n1,9,0.1\n2,4,0.2\n3,7,0.3\n", {}, 4),
        ("year,price,risk <= 0.5\n2021,9,0.1\n2022,4,0.2\n2023,7,0.3\n", {}, 4),
        ("cost,id,risk <= 0.5\n9,1,0.1\n4,2,0.2\n", {}, 4),
        ("plan,cost\n1.0,9\n2.0,4\n", {}, 4),
        ("banned,cost\n0,9\n1,4\n", {}, 9),
        ("cost,fund\n9,bonds\n4,3M\n7,cash\n", {}, 4),
        ("cost,risk <= 0.5\na,1,0.9\nb,3,0.1\n", {}, 2),
        ("plan,cost\n1,9\n2,4\n", {}, 4),
        ("fund,cost,risk <= 0.5\nbonds,9,0.1\n3M,4,0.2\n500,7,0.3\n", {}, 4),
        ("day,cost\n2024-01-01,9\n2024-01-02,4\n", {}, 4),
        ("fund,price,risk <= 0.5\nbonds,9,0.1\n3M,4,0.2\ncash,7,0.3\n", {}, 4),
        ("plan,profit,risk <= 0.5\na,9,0.1\nb,4,0.2\nc,7,0.3\n", {"maximize": True}, 9),
        ("plan,profit,risk <= 0.5\na,9,0.1\nb,4,0.2\nc,7,0.3\n", {"maximize": False}, 4),
        ("max profit,risk <= 0.5\n9,0.9\n4,0.1\n1,0.3\n", {}, 6.5),
        ("# profit,risk <= 0.5\n9,0.9\n4,0.1\n1,0.3\n", {"maximize": True}, 6.5),
        ("risk <= 0.5,price\n0.9,1\n0.1,3\n", {}, 2),
        ("-1,2\n0,-1\n", {"format": "table"}, -1 / 3),
    ],
)
def test_tables_read_rightly(load, text, options, expected):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert optimum(load(text, "t.csv", **options)) == pytest.approx(expected)


def test_spare_bit_strings_of_a_maximised_table_name_its_worst_row(load):
    problem = load("gain\n5\n1\n3\n", "t.csv", maximize=True)
    assert (problem.sense, problem.evaluate("11")) == ("max", 1)


@pytest.mark.parametrize(
    ("name", "text", "options", "cause"),
    [
        ("t.csv", "plan,profit,risk <= 0.5\na,9,0.1\nb,4,0.2\n", {}, "maximize=True"),
        ("t.csv", "plan,Net revenue (EUR)\na,9\nb,4\n", {}, "maximize=True"),
        ("t.csv", "plan,cost,risk <= 0.5\na,9,\nb,4,\n", {}, "Expected 3 cells"),
        ("t.csv", "cost,a\n1,-1\n#DIV/0!,2\n", {}, "line 3.*spreadsheet"),
        ("t.csv", "min time\n9\n4\n", {"maximize": True}, "contradicts"),
        ("t.csv", "item,value,weight\ntent,6,3\nstove,5,2\n", {}, "no LP over.*knapsack"),
        ("t.csv", "weight,cost\n1,6\n2,5\n3,1\n", {}, "knapsack"),
        ("t.csv", "cost,risk <= 1\nEUR 9,0.1\nEUR 4,0.2\n", {}, "not a number"),
        ("t.csv", "risk,cost\n-0.1,9\nhigh,4\n", {}, "not a number"),
        ("t.csv", "-1,2,0\n0,-1,2\n0,0,-1\n", {}, "QUBO"),
        ("t.txt", "-1 2 .5\n2 -1 -2\n.5 -2 -1\n", {}, "QUBO"),
        ("t.csv", ",a,b\na,-1,2\nb,-3,-1\n", {}, "QUBO"),
        ("q.txt", "2 3\n1 1 -3\n1 2 1\n2 2 -5\n", {}, 'problem="qubo"'),
        ("q.qs", "2 1\n1 2 1\n", {"problem": "maxcut"}, "QUBO"),
        ("q.sparse", "2 3\n1 1 -3\n1 2 1\n2 2 -5\n", {"problem": "maxcut"}, "QUBO"),
        ("q.txt", "p qubo 0 2 2 1\n0 0 -3\n1 1 -5\n0 1 1\n", {"problem": "maxcut"}, "QUBO"),
        ("g.csv", "0,1,1\n1,0,1\n1,1,0\n", {"problem": "maxcut"}, "adjacency"),
        ("g.col", "p edge 2 1\nv 1 2 3\ne 1 2\n", {"problem": "clique"}, "'v NODE WEIGHT'"),
        ("g.col", "p edge 2 1\nx 1 2\ne 1 2\n", {"problem": "clique"}, "Expected an edge"),
        ("g.col", "p edge 2 0\nd 1 L2\nv 0\nv 1\n", {"problem": "clique"}, "coordinates"),
        ("g.col", "p edge 2 1\ne 1 2\n", {"problem": "clique", "maximize": False}, "contradicts"),
        ("m.lp", "Min\n x\nBin\n x\nEnd", {"maximize": True}, "contradicts"),
        ("m.mps", MPS.format("OBJSENSE\n MIN\n"), {"maximize": True}, "contradicts"),
    ],
)
def test_refusals_name_the_true_cause(load, name, text, options, cause):
    with pytest.raises(vqec.FormatError, match=cause):
        load(text, name, **options)


def test_a_qubo_in_a_numpy_file_is_refused(refusal):
    np.save(file := io.BytesIO(), np.triu(-np.ones((4, 4))))
    assert "QUBO" in refusal(file.getvalue(), "q.npy").cause


@pytest.mark.parametrize(
    ("name", "text", "options", "message"),
    [
        ("g.edges", "1 1 -3\n1 2 1\n", {"problem": "maxcut"}, "loops"),
        ("g.col", "p edge 2 1\nn 1 5\ne 1 2\n", {"problem": "maxcut"}, "node weights"),
    ],
)
def test_weights_that_play_no_part_are_warned_of(load, name, text, options, message):
    with pytest.warns(UserWarning, match=message):
        load(text, name, **options)


@pytest.mark.parametrize(
    ("name", "text", "problem", "cause", "remedy", "expected"),
    [
        ("t.csv", "item,price,weight\ntent,2,3\nair,5,0\n", None, "no bound", TABLE, 5),
        ("t.csv", "plan,a\n1,1\n2,-1\n3,1\n", None, "row numbers", TABLE, 1.5),
        ("t.csv", "-2,0\n0,-1\n", None, "QUBO", TABLE, -2),
        ("g.csv", "3,2\n1,2\n1,3\n", "clique", "line 1.*counts", {"header": False}, 3),
        ("g.csv", "3,2\n1,2\n1,3\n", "clique", "line 1.*counts", {"header": True}, 2),
        ("g.txt", "z\na b\nb c\n", "clique", "line 1: 'z' may be a title", {"header": False}, 2),
    ],
)
def test_a_file_with_two_readings_is_refused_until_one_is_named(
    load, name, text, problem, cause, remedy, expected
):
    with pytest.raises(vqec.FormatError, match=cause):
        load(text, name, problem=problem)
    assert optimum(load(text, name, problem=problem, **remedy)) == pytest.approx(expected)


def test_a_row_is_not_lost_as_a_comment(load):
    text = "plan,cost\n{},2\nb,4\n"
    with pytest.raises(vqec.FormatError, match=r"line 2.*a comment or a row"):
        load(text.format("#1"), "t.csv")
    assert [optimum(load(text.format(label), "t.csv")) for label in ('"#1"', "# 1")] == [2, 4]


def test_an_mps_file_that_states_no_sense_is_minimised_by_default(load):
    senses = None, False, True
    assert [optimum(load(MPS.format(""), "m.mps", maximize=s)) for s in senses] == [0, 0, 3]


@pytest.mark.parametrize("newline", ["\n", "\r\n", " \n\n"])
@pytest.mark.parametrize(("writer", "text"), [("GLPK", GLPK + MPS.format("")), ("CBC", CBC)])
def test_a_writer_that_loses_the_sense_needs_it_given(load, writer, text, newline):
    text = text.replace("\n", newline)
    with pytest.raises(vqec.FormatError, match=f"{writer}.*maximize=True.*--no-maximize"):
        load(text, "m.mps")
    assert [optimum(load(text, "m.mps", maximize=sense)) for sense in (True, False)] == [3, 0]


def test_such_a_writer_needs_no_sense_if_one_was_added_or_none_matters(load):
    assert optimum(load(GLPK + MPS.format("OBJSENSE\n MAX\n"), "m.mps")) == 3
    assert optimum(load(GLPK + MPS.format("").replace("x o 3", "x o 0"), "m.mps")) == 0


def test_dimacs_v_lines_are_weights_unless_they_are_coordinates(load):
    edges, pose = "e 1 2\ne 2 3\n", {"problem": "independent-set"}
    assert optimum(load("p edge 3 2\nv 1 1\nv 2 10\nv 3 1\n" + edges, "g.dimacs", **pose)) == 10
    drawn = "p edge 3 2\nd 2 L2\nv 1 1\nv 2 10\nv 3 1\nx MAXLENGTH 10\n"
    assert optimum(load(drawn + edges, "g.dimacs", **pose)) == 2


@pytest.mark.parametrize("name", ["g.txt", "g.edges", "g.csv", "g.gset"])
@pytest.mark.parametrize("counts", ["5 2", "5 4"])
def test_counts_above_edges_listed_both_ways(load, name, counts):
    text = f"{counts}\n1 2\n2 1\n2 3\n3 2\n".replace(" ", "," if "csv" in name else " ")
    problem = load(text, name, problem="independent-set")
    assert (list(problem.constraints), optimum(problem)) == (["edge[1,2]", "edge[2,3]"], 4)


@pytest.mark.parametrize("text", ["4 2\n0 1\n1 0\n1 2\n2 1\n", "4 4 2\n0 1 1\n1 2 1\n"])
def test_counts_of_nodes_numbered_from_zero(load, text):
    problem = load(text, "g.txt", problem="independent-set")
    assert ([v.name for v in problem.variables], optimum(problem)) == ([0, 1, 2, 3], 3)


@pytest.mark.parametrize("name", ["m.lp", "m.txt"])
def test_an_lp_with_no_objective_asks_for_any_feasible_point(load, name):
    problem = load("Subject To\n c1: a + b = 1\nBinary\n a b\nEnd\n", name)
    assert (problem.is_feasible("10"), problem.is_feasible("11"), optimum(problem)) == (1, 0, 0)


@pytest.mark.parametrize(
    ("row", "tail", "n_terms"),
    [
        ("c{k}: x + 2 y - z <= 5", "", 4),
        ("c{k}: - x+2y-1e-3 z>=-5 \\ a + b + c + d + e", "", 4),
        ("2nd-{k}: -1 <= x[a-b] + - y <= 3", "", 4),
        ("c{k}: [ - x * y ] + [ + 2 x ^ 2 ] <= 1", "", 3),
        ("c{k}: a-b + c-d <= 1", "a-b c-d", 3),
    ],
)
def test_an_lp_is_read_up_to_the_limit_on_terms(load, refusal, monkeypatch, row, tail, n_terms):
    rows = "".join(f" {row.format(k=k)}\n" for k in range(100))
    text = f"Minimize\n obj:\nSubject To\n{rows}Binary\n x y z x[a-b] {tail}\nEnd\n"
    monkeypatch.setitem(errors.LIMITS, "terms", 100 * n_terms)
    assert load(text).n_constraints == 100
    monkeypatch.setitem(errors.LIMITS, "terms", 100 * n_terms - 1)
    assert "terms, the limit" in refusal(text).cause


@pytest.mark.parametrize(
    ("what", "line"), [("constraints", None), ("terms", None), ("variables", 53)]
)
def test_an_oversized_lp_is_refused_before_the_rest_is_parsed(refusal, monkeypatch, what, line):
    text = "Min\n x\nst\n" + "".join(f" c{k}: x + x{k} <= 1\n" for k in range(100)) + "oops\nEnd"
    monkeypatch.setitem(errors.LIMITS, what, 50)
    error = refusal(text)
    assert (error.line, f"50 {what}," in error.cause) == (line, True)


def test_the_entries_of_an_mps_file_are_counted_before_parsing(load, refusal, monkeypatch):
    entries = " x a 1 b 2\n* x a 1\n y a 1\n" * 20
    text = f"ROWS\n N a\n N b\nCOLUMNS\n{entries}BOUNDS\n BV b x\n BV b y\nENDATA\n"
    # The objective's constant is one more term.
    monkeypatch.setitem(errors.LIMITS, "terms", 61)
    assert load(text, "m.mps").n_variables == 2
    monkeypatch.setitem(errors.LIMITS, "terms", 59)
    assert refusal(text, "m.mps").line is None


def test_spins_keep_their_values(tmp_path):
    model = dimod.generators.gnp_random_bqm(5, 0.8, "SPIN", random_state=0)
    problem, best = vqec.convert(model), dimod.ExactSolver().sample(model).first
    result = vqec.solve(problem, seed=0)
    assert (problem.n_qubits, result.assignment) == (5, best.sample)
    assert result.objective == pytest.approx(model.energy(result.assignment))
    with pytest.raises(ValueError, match="-1 or 1"):
        problem.evaluate(dict.fromkeys(range(5), 0))
    with pytest.raises(ValueError, match="spin"):
        vqec.write(problem, tmp_path / "spins.lp")
    bits = vqec.convert(model, spins=False)
    assert bits.evaluate(result.bitstring) == pytest.approx(result.objective)
