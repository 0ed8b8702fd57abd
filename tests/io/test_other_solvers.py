"""Random models pass between us, SCIP and HiGHS, and are compared with their own matrices."""

import json

import numpy as np
import pytest

import pennylane_vqec as vqec

scip = pytest.importorskip("pyscipopt")
highspy = pytest.importorskip("highspy")

N = 5
NAMES = [f"v{k}" for k in range(N)]


class RandomModel:
    """Three linear rows (at most, at least, ranged), and if asked a quadratic row or objective."""

    def __init__(self, seed, quadratic):
        self.rng = rng = np.random.default_rng(seed)
        self.lower = np.append([0, 0], rng.integers(-3, 3, N - 2))
        self.upper = self.lower + np.append([1, 1], rng.integers(0, 6, N - 2))
        self.maximize = bool(seed % 2)
        self.c, self.d = rng.normal(size=N).round(3), rng.normal()
        self.A = rng.integers(1, 9, (3, N)) * rng.choice([-0.25, 0.5], (3, N))
        middle = self.A @ (self.lower + self.upper) / 2
        self.low = middle - np.array([np.inf, 3.1, 4.1])
        self.high = middle + np.array([3.1, np.inf, 4.1])
        self.Q = np.triu(rng.integers(-3, 4, (N, N))) * float(quadratic)

    def check(self, problem, quadratic_objective=False, quadratic_row=False):
        assert problem.sense == ("max" if self.maximize else "min")
        bounds = {v.name: (v.lower, v.upper) for v in problem.variables}
        assert bounds.pop("Constant", (1, 1)) == (1, 1)
        assert bounds == {name: (self.lower[k], self.upper[k]) for k, name in enumerate(NAMES)}
        for x in self.rng.integers(self.lower, self.upper + 1, (30, N)):
            point, rows, square = dict(zip(NAMES, x, strict=True)), self.A @ x, x @ self.Q @ x
            value = self.c @ x + self.d + square * quadratic_objective
            feasible = (self.low <= rows).all() and (rows <= self.high).all()
            assert problem.evaluate(point) == pytest.approx(value, abs=1e-9)
            assert problem.is_feasible(point) == (feasible and (not quadratic_row or square <= 2))

    def ours(self):
        x = np.array(list(map(vqec.integer, NAMES, self.lower, self.upper)))
        rows = [(a @ x).between(*s) for a, *s in zip(self.A, self.low, self.high, strict=True)]
        objective = self.c @ x + self.d + x @ self.Q @ x
        sense = "maximize" if self.maximize else "minimize"
        return vqec.Problem(**{sense: objective}, subject_to=rows)


def scip_model(path=None):
    model = scip.Model()
    model.hideOutput()
    if path:
        model.readProblem(str(path))
    return model


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("seed", range(12))
def test_written_by_scip(tmp_path, seed, suffix):
    data, model = RandomModel(seed, quadratic=True), scip_model()
    bounds = zip(NAMES, data.lower, data.upper, strict=True)
    x = np.array([model.addVar(name, "I", lower, upper) for name, lower, upper in bounds])
    model.setObjective(data.c @ x + data.d, "maximize" if data.maximize else "minimize")
    model.addCons(data.A[0] @ x <= data.high[0])
    model.addCons(data.A[1] @ x >= data.low[1])
    model.addCons((data.A[2] @ x <= data.high[2]) >= data.low[2])
    model.addCons(x @ data.Q @ x <= 2)
    model.writeProblem(str(tmp_path / f"m.{suffix}"), verbose=False)
    data.check(vqec.read(tmp_path / f"m.{suffix}"), quadratic_row=True)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("seed", range(12))
def test_written_by_us_then_by_highs(tmp_path, seed, suffix):
    data = RandomModel(seed, quadratic=seed > 3)
    vqec.write(data.ours(), tmp_path / "ours.lp")
    data.check(vqec.read(tmp_path / "ours.lp"), quadratic_objective=True)
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(tmp_path / "ours.lp")) != highspy.HighsStatus.kError
    highs.writeModel(str(tmp_path / f"m.{suffix}"))
    data.check(vqec.read(tmp_path / f"m.{suffix}"), quadratic_objective=True)


def assert_scip_agrees(path, problem):
    model = scip_model(path)
    model.optimize()
    point = {v.name: round(model.getVal(v)) for v in model.getVars()}
    point = {v.name: point[v.name] for v in problem.variables}
    assert problem.is_feasible(point), path.name
    assert problem.evaluate(point) == pytest.approx(model.getObjVal(), abs=1e-4), path.name


@pytest.mark.parametrize("seed", range(4))
def test_scip_reads_what_we_write(tmp_path, seed):
    problem = RandomModel(seed, quadratic=True).ours()
    vqec.write(problem, tmp_path / "m.lp")
    assert_scip_agrees(tmp_path / "m.lp", problem)


def test_scips_optimum_of_each_public_file_has_the_same_value_here(instances):
    for entry in json.loads((instances / "expected.json").read_text()):
        solvable = entry["expect"] != "refuse" and entry["optimum"] is not None
        # SCIP rejects Gurobi's names.
        if solvable and entry["format"] in ("lp", "mps") and entry["writer"] != "Gurobi":
            path = instances / entry["file"]
            assert_scip_agrees(path, vqec.read(path, maximize=entry["sense"] == "max"))
