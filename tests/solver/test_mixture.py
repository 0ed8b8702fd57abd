"""``mixture=True``, against the LP over all bit strings and the circuits on default.qubit."""

import itertools
import json
import pickle
import shutil
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
from scipy.optimize import linprog

import pennylane_vqec as vqec
from pennylane_vqec.cli import main
from pennylane_vqec.mps import MPSDevice

pytestmark = pytest.mark.slow

STORED = Path(__file__).parent.parent / "data"
VALUES = np.array([9, 7, 6, 5, 3.5, 2])
PRICES, LOADS = np.array([[6, 5, 4.5, 4, 2, 1], [1, 4, 3, 1, 2.5, 2]])
STRINGS = np.array(list(itertools.product((0, 1), repeat=6)))


class Unknown(MPSDevice):
    """Noiseless, which ``solve`` cannot know."""

    name = "unknown"


def three_kinds():
    x = vqec.binaries("x", 6)
    rows = {
        "count": x.sum() <= 4,
        "price": (PRICES @ x <= 10.3).on_average(),
        "load": (LOADS @ x <= 4.2).with_probability(0.8),
    }
    return vqec.Problem(maximize=VALUES @ x, subject_to=rows)


def best_distribution():
    allowed = STRINGS[STRINGS.sum(axis=1) <= 4]
    rows = [allowed @ PRICES, -1.0 * (allowed @ LOADS <= 4.2)]
    return linprog(-allowed @ VALUES, rows, [10.3, -0.8], [np.ones(len(allowed))], [1])


def distribution(result, device=None):
    @qml.qnode(device or qml.device("default.qubit"))
    def circuit(params):
        result.ansatz(params, range(result.n_qubits))
        return qml.probs(range(result.n_qubits))

    return sum(weight * circuit(params) for weight, params in result.mixture)


@pytest.fixture(scope="module")
def result():
    return vqec.solve(three_kinds(), mixture=True, seed=0)


@pytest.mark.parametrize(
    "options",
    [{}, {"shots": None}, {"shots": 20, "depth": 1}, {"gradient": "score", "cvar": 0.1}],
    ids=["annealed", "exact", "parameter shift", "score"],
)
def test_it_reaches_the_optimum_and_the_multipliers_of_the_lp(options):
    result, best = vqec.solve(three_kinds(), mixture=True, seed=1, **options), best_distribution()
    chances, reports = distribution(result), result.constraints
    assert (result.method, result.status, result.feasible) == (
        "column generation",
        "converged",
        True,
    )
    assert result.expected_objective == pytest.approx(chances @ STRINGS @ VALUES, abs=1e-9)
    assert result.expected_objective == pytest.approx(-best.fun, rel=2e-4)
    assert reports["price"].value == pytest.approx(chances @ STRINGS @ PRICES)
    assert reports["load"].value == pytest.approx(chances @ (STRINGS @ LOADS <= 4.2))
    assert reports["price"].value <= 10.3 and reports["load"].value >= 0.8
    assert chances @ (STRINGS.sum(axis=1) > 4) < 1e-20 and result.feasible_probability == 1
    multipliers = [reports[name].multiplier for name in ("price", "load")]
    assert min(multipliers) > 0.1
    assert multipliers == pytest.approx(-best.ineqlin.marginals, rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_simplex_lps_with_equalities(seed):
    rng = np.random.default_rng(seed)
    cost, *rows = rng.normal(size=(5, 50))
    data = cost, rows[:2], [-0.3, -0.2], rows[2:], [0.2, -0.1]
    best = linprog(*data[:3], [*data[3], np.ones(50)], [*data[4], 1])
    result = vqec.solve(vqec.simplex_lp(*data), mixture=True, seed=seed)
    assert result.feasible and result.distribution == pytest.approx(best.x, abs=1e-4)
    marginals = [*best.ineqlin.marginals, *best.eqlin.marginals[:2]]
    assert -result.duals == pytest.approx(marginals, abs=1e-4)


def test_sixty_items_on_average_reach_the_lp_relaxation():
    rng, x = np.random.default_rng(0), vqec.binaries("x", 60)
    values, *weights = rng.integers(1, 1000, (4, 60))
    room = np.sum(weights, axis=1) // 3
    problem = vqec.Problem(maximize=values @ x, subject_to=(weights @ x <= room).on_average())
    result, best = (
        vqec.solve(problem, mixture=True, seed=0),
        linprog(-values, weights, room, bounds=(0, 1)),
    )
    assert result.feasible and result.expected_objective == pytest.approx(-best.fun, rel=1e-5)
    assert result.duals == pytest.approx(-best.ineqlin.marginals, rel=0.01)


def test_a_huge_item_gets_its_tiny_chance():
    x = vqec.binaries("x", 3)
    row = ([1e9, 2, 3] @ x <= 4).on_average()
    problem = vqec.Problem(maximize=[2e9, 5, 1] @ x, subject_to={"cost": row})
    result = vqec.solve(problem, mixture=True, seed=0)
    assert result.feasible and result.expected_objective == pytest.approx(9, rel=1e-4)
    assert result.mixture[-1][0] == pytest.approx(2e-9, rel=1e-3)


def test_a_hard_row_after_a_range_on_average_keeps_its_multiplier():
    x, (values, prices, loads) = vqec.binaries("x", 30), np.random.default_rng(0).random((3, 30))
    rows = {"price": (prices @ x).between(1, 4).on_average(), "load": loads @ x <= 5}
    result = vqec.solve(vqec.Problem(maximize=values @ x, subject_to=rows), mixture=True, seed=0)
    assert result.gradient == "local fields" and result.constraints["load"].multiplier > 0


def test_constraints_that_no_distribution_meets_are_reported():
    x = vqec.binaries("x", 3)
    rows = {"few": (x.sum() <= 1).with_probability(0.9), "many": (x.sum() >= 1.5).on_average()}
    result = vqec.solve(vqec.Problem(maximize=x[0], subject_to=rows), mixture=True, seed=0)
    assert not result.feasible and result.violated and result.status != "converged"


def test_samples_follow_the_weights(result):
    chances = distribution(result)
    drawn = np.bincount(result.sample(1000) @ 2 ** np.arange(6)[::-1], minlength=64)
    assert np.abs(drawn - 1000 * chances).max() <= 1
    singles = np.concatenate([result.sample(1) for _ in range(300)])
    assert singles.mean(axis=0) == pytest.approx(chances @ STRINGS, abs=0.1)
    assert len(np.unique(result.sample(1000, seed=0)[:30], axis=0)) > 1


def test_where_one_circuit_is_asked_for_the_error_points_to_the_mixture(result):
    assert 1 < len(result.mixture) <= 3 and sum(w for w, _ in result.mixture) == pytest.approx(1)
    for ask in (
        lambda: result.params,
        result.circuit,
        lambda: vqec.solve(three_kinds(), init=result),
    ):
        with pytest.raises(ValueError, match=r"result\.mixture"):
            ask()
    assert not hasattr(result, "nonsense")
    assert "classical LP" in str(result) and "classical LP" in result._repr_html_()


def test_with_hard_constraints_only_there_is_one_circuit(knapsack):
    result = vqec.solve(knapsack, mixture=True, seed=0)
    ((weight, params),) = result.mixture
    assert (weight, result.bitstring) == (1, "01100") and np.array_equal(params, result.params)
    assert vqec.solve(knapsack, seed=0).mixture is None


def test_bad_options_are_refused():
    with pytest.raises(ValueError, match="optimizer trains one circuit"):
        vqec.solve(three_kinds(), mixture=True, optimizer=vqec.PPDOptimizer())
    with pytest.raises(TypeError, match="mixture must be True or False"):
        vqec.dry_run(three_kinds(), mixture=3)


def test_it_is_saved_pickled_and_plotted(result, assert_same, tmp_path):
    result.save(tmp_path / "result")
    for copy in (vqec.Result.load(tmp_path / "result"), pickle.loads(pickle.dumps(result))):
        assert_same(copy, result)
        assert np.array_equal(copy.sample(50, seed=1), result.sample(50, seed=1))
    assert result.history.objective[-1] == pytest.approx(result.expected_objective)
    assert vqec.analysis.plot_history(result).axes
    (axes,) = vqec.analysis.plot_distribution(result, three_kinds()).axes
    assert f"mixture of {len(result.mixture)}" in axes.get_title()
    bound = vqec.analysis.dual_bound(result, three_kinds())
    assert bound >= -best_distribution().fun - 1e-9


@pytest.mark.parametrize(
    ("options", "stops"),
    [
        ({}, (1, 20, 47, 333)),
        ({"shots": None, "depth": 1}, (1, 400, 420)),
        ({"device": Unknown(), "gradient": "score", "shots": 100, "depth": 1}, (400, 403, 430)),
    ],
)
def test_a_resumed_run_is_the_same(options, stops, tmp_path, assert_same):
    run = partial(vqec.solve, three_kinds(), mixture=True, seed=0, **options)
    for steps in stops:
        run(max_iterations=steps, checkpoint=tmp_path / "run")
    resumed = run(max_iterations=stops[-1] + 7, checkpoint=tmp_path / "run")
    assert_same(resumed, run(max_iterations=stops[-1] + 7), is_resumed=True)


@pytest.mark.parametrize("order", [1, -1])
def test_a_run_goes_on_with_another_kind_of_search(order, tmp_path):
    run = partial(vqec.solve, three_kinds(), mixture=True, seed=0, checkpoint=tmp_path / "run")
    first, second = [{"gradient": "score"}, {"shots": None}][::order]
    run(max_iterations=30, starts=1, **first)
    result = run(**second)
    assert result.expected_objective == pytest.approx(-best_distribution().fun, rel=2e-4)
    with pytest.raises(ValueError, match="mixture was True, not False"):
        run(mixture=False)


def test_processes_give_the_same_result(result, assert_same):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert_same(vqec.solve(three_kinds(), mixture=True, seed=0, executor=pool), result)


@pytest.mark.parametrize("name", ["checkpoint_v4.json", "checkpoint_v4_first.json"])
def test_files_of_format_4_still_open(tmp_path, name):
    best = -best_distribution().fun
    stored = vqec.Result.load(STORED / "result_v4.json")
    assert distribution(stored) @ STRINGS @ VALUES == pytest.approx(best, rel=2e-4)
    shutil.copy(STORED / name, path := tmp_path / "run")
    seen = []
    result = vqec.solve(three_kinds(), mixture=True, checkpoint=path, callback=seen.append)
    assert seen[0].iteration == 61 and result.expected_objective == pytest.approx(best, rel=2e-4)
    assert vqec.Result.load(STORED / "result_v3.json").mixture is None


@pytest.mark.parametrize("gradient", ["score", "parameter-shift"])
@pytest.mark.parametrize(
    "caps", [{"max_jobs": 1}, {"max_jobs": 9}, {"max_shots": 3}, {"max_shots": 2999}]
)
def test_budgets_and_the_plan_hold(gradient, caps):
    x, device = vqec.binaries("x", 2), qml.device("default.mixed", wires=2)
    problem = vqec.Problem(maximize=[2, 1] @ x, subject_to=[(x.sum() <= 1.5).on_average()])
    options = caps | {"device": device, "gradient": gradient, "mixture": True, "depth": 1}
    options |= {"max_iterations": 12}
    with qml.Tracker(device) as tracker:
        result = vqec.solve(problem, seed=0, **options)
    plan = vqec.dry_run(problem, **options)
    assert tracker.totals["batches"] == result.n_jobs <= plan.n_jobs <= caps.get("max_jobs", 99)
    assert tracker.totals["shots"] == result.n_shots <= plan.n_shots <= caps.get("max_shots", 1e9)


def test_on_a_noisy_device_the_weights_allow_for_the_noise():
    x = vqec.binaries("x", 2)
    likely = (x.sum() <= 1).with_probability(0.8)
    problem = vqec.Problem(maximize=[2, 1] @ x, subject_to={"one": likely})
    noisy = qml.noise.insert(
        qml.device("default.mixed", wires=2), qml.BitFlip, 0.08, position="end"
    )
    options = {"gradient": "score", "depth": 1, "max_jobs": 80}
    result = vqec.solve(problem, device=noisy, mixture=True, seed=0, **options)
    chances, report = distribution(result, noisy), result.constraints["one"]
    assert result.feasible and 0.8 <= 1 - chances[3] < 0.83
    assert abs(report.value - (1 - chances[3])) < 4 * report.standard_error < 0.02
    assert abs(result.expected_objective - chances @ [0, 1, 2, 3]) < 4 * result.standard_error


def test_any_ansatz_can_be_mixed():
    def same_bits(params, wires):
        qml.RX(params[0, 0], wires[0])
        qml.RX(params[0, 0], wires[1])

    x = vqec.binaries("x", 2)
    problem = vqec.Problem(maximize=x[0] * x[1], subject_to=[(x.sum() <= 1).on_average()])
    result = vqec.solve(problem, ansatz=same_bits, depth=1, mixture=True, max_jobs=250, seed=0)
    # One such circuit gives 11 a quarter of the time at best, and two give it half of the time.
    assert result.feasible and distribution(result)[3] == pytest.approx(0.5, abs=0.005)


def test_the_command(tmp_path, capsys):
    (path := tmp_path / "table.npy").touch()
    np.save(path, [[1.0, -1], [-2, 3], [0.5, 2]])
    assert main(["solve", str(path), "--mixture", "--json", "--seed", "0"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert [weight for weight, _ in printed["mixture"]] == pytest.approx([0.75, 0.25], abs=1e-5)
    assert printed["params"] is None
