"""Files with continuous variables, indicators and ordered sets, against SCIP's reading."""

import numpy as np
import pyscipopt
import pytest

import pennylane_vqec as vqec

LP = """Maximize
 obj: 2 b + 3 k + p + 2 q + 1.5 r
Subject To
 cap: b + k + p + q + r <= 9.5
 i1: b = 1 -> p + q <= 2.5
 b = 0 -> k <= 1
Bounds
 k <= 3
 p <= 4
 q <= 3
 r <= 2
Binary
 b
General
 k
SOS
 s1: S2:: p:1 r:3
   q : 2
End
"""


def scip_on(path):
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))
    return model


def written_by_scip(seed, path):
    rng, model = np.random.default_rng(seed), pyscipopt.Model()
    model.hideOutput()
    b = [model.addVar(f"b{k}", "B") for k in range(2)]
    v = [model.addVar(f"v{k}", rng.choice(["I", "C"]), -1, 2) for k in range(4)]

    def some(variables):
        return pyscipopt.quicksum(float(rng.integers(-6, 7)) / 2 * each for each in variables)

    model.addCons(some(b + v) <= 1.5, name="row")
    if path.suffix == ".lp":
        model.addConsIndicator(some(v) + 0.25 * v[0] <= -1, b[0], name="when")
    add = model.addConsSOS1 if seed % 2 else model.addConsSOS2
    add(v, rng.permutation(4).tolist(), name="set")
    model.setObjective(some(b + v))
    model.writeProblem(str(path), verbose=False)
    model.optimize()
    return model.getObjVal()


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("seed", range(8))
def test_random_files_agree_with_scip(tmp_path, seed, suffix):
    optimum = written_by_scip(seed, path := tmp_path / f"m{suffix}")
    assert vqec.solve_exactly(vqec.read(path)).objective == pytest.approx(optimum, abs=1e-6)


def test_an_answer_passes_scips_check(tmp_path):
    (path := tmp_path / "m.lp").write_text(LP)
    exact, scip = vqec.solve_exactly(vqec.read(path)), scip_on(path)
    vqec.write(exact, tmp_path / "m.sol", model=path)
    lines = (tmp_path / "m.sol").read_text().splitlines()[1:]
    values = {name: float(value) for name, value in map(str.split, lines)}
    assert list(values) == ["b", "k", "p", "q", "r"]
    for variable in scip.getVars():
        if variable.name in values:
            scip.addCons(variable == values[variable.name])
    scip.optimize()
    (free := scip_on(path)).optimize()
    assert scip.getObjVal() == pytest.approx(exact.objective) == free.getObjVal()


def test_indicators_of_mps_and_equivalences_of_lp(load):
    mps = """NAME
ROWS
 N obj
 G row
COLUMNS
 b obj 1
 k obj 1 row 1
RHS
 rhs row 2
BOUNDS
 BV bnd b
 UI bnd k 3
INDICATORS
 IF row b 0
ENDATA
"""
    lp = "min\n b\nst\n b = 1 <-> k >= 2\nbounds\n k <= 3\nbinary\n b\ngeneral\n k\nend"
    implied, equivalent = load(mps, "m.mps"), load(lp)
    for b, k in np.ndindex(2, 4):
        assert implied.is_feasible({"b": b, "k": k}) == (b == 1 or k >= 2)
        assert equivalent.is_feasible({"b": b, "k": k}) == (b == (k >= 2))


def test_an_indicators_row_implies_no_bound_and_fixes_nothing(load, refusal):
    text = "max\n k\nst\n b = 1 -> k = 2\nbounds\n {}\nbinary\n b\n{}\nend"
    assert "'k' is unbounded" in refusal(text.format("", "general\n k")).cause
    assert vqec.solve_exactly(load(text.format("k <= 7.5", ""))).objective == 7.5


def test_a_continuous_variable_passes_a_bound_on_to_an_integer(load):
    problem = load("max\n k\nst\n k - 2 p <= 0\n p + q <= 2.75\ngeneral\n k\nend")
    assert [(v.name, v.upper) for v in problem.variables[:2]] == [("k", 5), ("p", np.inf)]


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("b = 1 ->", "k = 1 ->", 5, "must be a binary"),
        ("b = 1 ->", "2 b = 1 ->", 5, "must read"),
        ("r:3", "p:3", 17, "twice"),
        ("S2::", "S3::", 17, "must read"),
        ("+ 1.5 r", "+ [ r ^ 2 ] / 2", 2, "not linear"),
    ],
)
def test_refusals_give_line_and_cause(refusal, old, new, line, cause):
    error = refusal(LP.replace(old, new))
    assert error.line == line and cause in error.cause


def test_a_misspelt_name_that_lifts_its_row_is_warned_of(load):
    with pytest.warns(UserWarning, match="'four'.*misspelt"):
        load(LP.replace("<= 9.5", "<= four"))


def test_choices_and_continuous_variables_are_written(tmp_path):
    c, n = vqec.choice("c", ["red", "blue"]), vqec.choice("n", [5, 7])
    p = vqec.continuous("p", -np.inf, [1, np.inf])
    rules = [p.sum() <= 2.5 + c["red"], p[0] >= 0, c["red"] + n[7] <= 1]
    problem = vqec.Problem(maximize=[2, 1] @ p + 0.5 * n[7], subject_to=rules)
    vqec.write(problem, path := tmp_path / "m.lp")
    vqec.write(exact := vqec.solve_exactly(problem), tmp_path / "m.sol", model=path)
    scip = scip_on(path)
    answer = scip.readSolFile(str(tmp_path / "m.sol"))
    assert scip.checkSol(answer) and scip.getSolObjVal(answer) == exact.objective == 4.5
    assert vqec.solve_exactly(vqec.read(path)).objective == 4.5


@pytest.mark.parametrize(
    ("rows", "optimum"),
    [
        ("3 a + 2 b\nst\n r: a + b + Rgr = 1\nBounds\n Rgr <= 0.5", 3),
        ("z\nst\n z - a - 2 b = 0\n a + b <= 1\nBounds\n z free", 2),
    ],
)
def test_slack_and_objective_variables_take_no_qubit(load, rows, optimum):
    problem = load(f"Max\n {rows}\nBinary\n a b\nEnd\n")
    assert (problem.n_qubits, vqec.solve_exactly(problem).objective) == (2, optimum)


def test_an_assignment_needs_only_the_files_own_variables(load):
    text = "Max\n a + 2 b + z\nst\n a + b + z <= 3\nBinary\n z\nSOS\n s: S1:: a:1 b:2\nEnd\n"
    assert load(text).is_feasible({"a": 0, "b": 3, "z": 0})
    assert not load(text).is_feasible({"a": 1, "b": 1, "z": 0})


def test_members_without_weights_keep_their_order(load):
    columns = "".join(f" {name} o -1\n" for name in "abc")
    bounds = "".join(f" BV B {name}\n" for name in "abc")
    text = f"NAME\nROWS\n N o\nCOLUMNS\n{columns}BOUNDS\n{bounds}SOS\n S2 s\n a\n c\n b\nENDATA\n"
    assert [load(text, "m.mps").is_feasible(bits) for bits in ("101", "110")] == [True, False]
