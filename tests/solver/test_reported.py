"""The objective, the steps and the gradient that a result reports, against what was run."""

import json
import shutil
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest

import pennylane_vqec as vqec
from pennylane_vqec.cli import main

DATA = Path(__file__).parents[1] / "data"
COSTS, ROW, BOUND = np.array([4, 1, 3, 2]), np.array([0, 1, 0, 1]), 0.25
LP = vqec.simplex_lp(COSTS, A_ub=[ROW], b_ub=[BOUND])
# A quarter on the cheapest entry, and the rest on the cheapest one that the row leaves free.
OPTIMUM = 0.25 * 1 + 0.75 * 3


@pytest.mark.parametrize(
    "options",
    [{}, {"shots": 50}, {"mixture": True}, {"method": "primal-dual"}, {"max_iterations": 0}],
)
def test_an_lps_objective_is_that_of_its_distribution(options):
    result = vqec.solve(LP, starts=1, seed=0, **{"max_iterations": 40} | options)
    assert result.objective == pytest.approx(COSTS @ result.distribution)
    rows = dict(line.split(maxsplit=1) for line in str(result).splitlines() if " " in line.strip())
    assert float(rows["objective"]) == pytest.approx(result.objective, rel=1e-5)
    assert not {"bitstring", "solutions"} & rows.keys()


def test_no_vertex_beats_an_lps_optimum():
    # No vertex meets the row, and the cheaper one costs 1.
    lp = vqec.simplex_lp([1, 5], A_eq=[[1, 0]], b_eq=[0.5])
    assert vqec.solve(lp, starts=1, seed=0).objective == pytest.approx(3, abs=0.01)


def test_the_command_prints_a_tables_objective(tmp_path, capsys):
    (path := tmp_path / "t.csv").write_text("cost,risk <= 0.25\n4,0\n1,1\n3,0\n2,1\n")
    assert main(["solve", str(path), "--seed", "0", "--starts", "1", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(OPTIMUM, abs=0.01)


def test_primal_dual_takes_the_papers_steps():
    @qml.qnode(qml.device("default.qubit"))
    def probabilities(angles):
        vqec.TwoLocal(angles, wires=[0, 1])
        return qml.probs()

    def excess(angles):
        return ROW @ probabilities(angles) - BOUND

    def slope(angles, dual):
        return qml.grad(lambda at: qml.math.dot(COSTS + dual * ROW, probabilities(at)))(angles)

    start, sizes = np.random.default_rng(0).uniform(1, 2, (2, 2)), vqec.PPDOptimizer()
    angles, dual = qml.numpy.array(start), 0.0
    for _ in range(5):
        trial = angles - sizes.perturbation * slope(angles, dual)
        trial_dual = max(0, dual + sizes.dual_perturbation * float(excess(angles)))
        angles = angles - sizes.stepsize * slope(angles, trial_dual)
        dual = max(0, dual + sizes.dual_stepsize * float(excess(trial)))
    result = vqec.solve(LP, method="primal-dual", init=start, max_iterations=5, seed=0)
    assert dual > 0 and result.duals == pytest.approx([dual])
    assert np.allclose(result.params, angles)


@pytest.mark.parametrize("method", ["cvar", "primal-dual"])
@pytest.mark.parametrize(
    ("options", "gradient"),
    [
        ({"shots": None}, "adjoint"),
        ({"shots": None, "device": "lightning.qubit"}, "adjoint"),
        ({"shots": None, "device": "vqec.qaoa"}, "adjoint"),
        ({"shots": None, "device": "default.qubit"}, "parameter-shift"),
        ({"shots": 10}, "parameter-shift"),
        ({"shots": 10, "device": "lightning.qubit"}, "parameter-shift"),
        ({"shots": 10, "device": "vqec.qaoa"}, "parameter-shift"),
        ({"shots": 10, "gradient": "score"}, "score"),
    ],
)
def test_the_gradient_is_named_as_it_was_taken(knapsack, method, options, gradient):
    options = options | {"method": method, "depth": 1, "starts": 1, "max_iterations": 1}
    if options.get("device") == "vqec.qaoa":
        options["ansatz"] = vqec.qaoa_ansatz(knapsack)
    plan, result = vqec.dry_run(knapsack, **options), vqec.solve(knapsack, seed=0, **options)
    assert result.gradient == gradient and gradient in str(result)
    assert plan.circuits_per_step == result.history.n_circuits[0]
    has_shifted = result.history.n_circuits[0] > 2 * result.params.size
    assert has_shifted == (gradient == "parameter-shift")


def test_a_version_9_run_reports_what_it_did_and_goes_on_with_its_optimizer(tmp_path):
    path = shutil.copy(DATA / "checkpoint_v9_primal_dual.json", tmp_path)
    options = {"method": "primal-dual", "depth": 2, "checkpoint": path}
    stored = vqec.solve(LP, max_iterations=8, **options)
    assert (stored.method, stored.gradient) == ("AdaptivePPDOptimizer", "adjoint")
    assert stored.objective == pytest.approx(COSTS @ stored.distribution)
    resumed = vqec.solve(LP, **options)
    assert resumed.history.objective[:8].tolist() == stored.history.objective.tolist()
    assert "quasi-Newton" in resumed.method_reason
    assert resumed.objective == pytest.approx(OPTIMUM, abs=0.01)


def test_a_version_9_annealing_result_names_its_local_fields():
    results = (vqec.Result.load(DATA / f"result_v{version}.json") for version in range(1, 10))
    annealed = [result for result in results if result.method == "variational annealing"]
    assert {result.gradient for result in annealed} == {"local fields"}


def test_a_finished_run_is_measured_again_on_another_device(knapsack, tmp_path):
    options = {"starts": 1, "seed": 0, "checkpoint": tmp_path / "run.json"}
    first = vqec.solve(knapsack, **options)
    coin = qml.noise.insert(qml.device("default.mixed", wires=5, seed=0), qml.BitFlip, 0.5, "end")
    noisy = vqec.solve(knapsack, device=coin, **options)
    assert first.probability > 0.9 and noisy.probability == pytest.approx(1 / 32, abs=0.025)
    assert vqec.solve(knapsack, **options).device == noisy.device == "default.mixed"
