""".sol files, as SCIP reads and checks them."""

from types import SimpleNamespace

import numpy as np
import pytest

import pennylane_vqec as vqec

MPS = (
    "NAME m\nROWS\n N o\n G c\nCOLUMNS\n x[0] o 3 c 1\n name1 o 2 c 1\n e1 o 4 c 1\n half o 1\n"
    "RHS\n r c 3\nBOUNDS\n BV b x[0]\n BV b name1\n BV b e1\n FX b half 0.1\nENDATA\n"
)


def checked_by_scip(model, answer):
    scip = pytest.importorskip("pyscipopt").Model()
    scip.hideOutput()
    scip.readProblem(str(model))
    listed = [line.split()[0] for line in answer.read_text().splitlines()]
    assert sorted(listed) == sorted(["=obj=", *(variable.name for variable in scip.getVars())])
    solution = scip.readSolFile(str(answer))
    assert scip.checkSol(solution, original=True)
    return scip.getSolObjVal(solution)


def test_names_are_those_of_the_file_that_was_read(load, tmp_path):
    vqec.write(vqec.solve_exactly(load(MPS, "m.mps")), tmp_path / "a.sol")
    assert checked_by_scip(tmp_path / "m.mps", tmp_path / "a.sol") == pytest.approx(9.1)


def test_names_are_those_of_the_lp_file_that_was_written(tmp_path):
    x, k, c = vqec.binaries("x", 2), vqec.integer("a b", -3, 4), vqec.binary("Constant")
    problem = vqec.Problem(minimize=k - 2 * x[0] + x[1] - c + 5, subject_to=[x.sum() + k >= 0])
    vqec.write(problem, model := tmp_path / "m.lp")
    result = vqec.solve(problem, seed=0, starts=1)
    for answer in (result, result.solutions[1], vqec.solve_exactly(vqec.read(model))):
        vqec.write(answer, tmp_path / "a.sol", model=model)
        assert checked_by_scip(model, tmp_path / "a.sol") == answer.objective


def test_numbers_keep_every_digit(tmp_path):
    values = {"a": 0.1 + 0.2, (0, 1): np.int64(-3), 7: np.float64(1e-20), "b": True}
    vqec.write(SimpleNamespace(assignment=values, objective=-0.0), tmp_path / "a.sol")
    expected = "=obj= 0\na 0.30000000000000004\n_(0,_1) -3\n_7 1e-20\nb 1\n"
    assert (tmp_path / "a.sol").read_text() == expected


def test_a_refusal_leaves_an_earlier_file(tmp_path):
    x, path = vqec.binary("x"), tmp_path / "a.sol"
    path.write_text("earlier")
    for answer, message in [
        (vqec.solve_exactly(vqec.Problem(minimize=x, subject_to=[x >= 2])), "no feasible"),
        (vqec.solve_exactly(vqec.simplex_lp([1, 2])), "distribution"),
        (SimpleNamespace(assignment={"door": float("nan")}, objective=1), "'door' is nan"),
        (vqec.Problem(minimize=x), "mislead"),
    ]:
        with pytest.raises(ValueError, match=message):
            vqec.write(answer, path)
    with pytest.raises(ValueError, match="mislead"):
        vqec.write(vqec.solve_exactly(vqec.Problem(minimize=x)), tmp_path / "m.lp")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_keywords_and_control_characters_get_stand_ins(tmp_path):
    total = sum(map(vqec.binary, ["=obj=", "nul\x00x", "esc\x1b[31m"]))
    vqec.write(vqec.solve_exactly(vqec.Problem(maximize=total)), tmp_path / "a.sol")
    lines = (tmp_path / "a.sol").read_text().splitlines()
    assert len(lines) == 4 and all(map(str.isprintable, lines))
    assert [line for line in lines if line.startswith("=")] == ["=obj= 3"]
