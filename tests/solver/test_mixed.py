"""``solve`` on models with logic, continuous variables and defined integers."""

import itertools
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest

import pennylane_vqec as vqec

pytestmark = pytest.mark.slow

STORED = Path(__file__).parents[1] / "data"
MOST, PRICE, FIXED = np.array([4, 6, 3, 5]), np.array([1, 2, 1.5, 3]), np.array([5, 2, 3, 1])


def plants(rule=None):
    on, p = vqec.binaries("on", 4), vqec.continuous("p", shape=4)
    rules = {"demand": p.sum() == 8.5, "most": p <= MOST * on}
    rules |= {"few": rule(on)} if rule else {}
    return vqec.Problem(minimize=PRICE @ p + FIXED @ on, subject_to=rules)


def dispatch(on):
    """The cheapest units run first."""
    order = np.argsort(PRICE)
    made = np.diff(np.minimum(np.r_[0, np.cumsum((MOST * on)[order])], 8.5))
    return PRICE[order] @ made + FIXED @ on if made.sum() == 8.5 else np.inf


BEST = min(map(dispatch, np.ndindex(2, 2, 2, 2)))


def split():
    """Each row's slack is an integer of its own, as in QOBLIB's market split."""
    s, x = vqec.integers("s", 2, 0, 40), vqec.binaries("x", 6)
    weights = np.array([[7, 3, 9, 4, 6, 8], [2, 9, 5, 7, 3, 6]])
    return vqec.Problem(minimize=s.sum(), subject_to={"row": weights @ x + s == [21, 16]})


@pytest.mark.parametrize(
    "options",
    [{}, {"shots": 20, "max_iterations": 15}, {"device": "default.qubit", "gradient": "score"}],
)
def test_an_lp_sets_the_continuous_values_and_the_result_says_so(options):
    result = vqec.solve(plants(), seed=0, **{"max_iterations": 60} | options)
    values = np.array(list(result.assignment.values()))
    assert result.objective == pytest.approx(BEST) == FIXED @ values[:4] + PRICE @ values[4:]
    assert result.n_qubits == 4 and result.continuous_by == "LP" and "classical LP" in str(result)
    assert result.constraints["demand"].bound == 8.5
    assert options or result.constraints["demand"].value == pytest.approx(8.5, abs=0.05)


def test_a_row_that_no_lp_can_meet_is_named():
    result = vqec.solve(plants(lambda on: on.sum() <= 1), seed=0, max_iterations=30)
    assert not result.feasible and result.violated and result.assignment is None


@pytest.mark.parametrize("mixture", [False, True])
def test_continuous_variables_beside_a_constraint_on_average(mixture):
    problem = plants(lambda on: (on[0] <= 0.5).on_average())
    result = vqec.solve(problem, seed=0, mixture=mixture, max_iterations=300)
    assert result.feasible and vqec.solve_exactly(problem).gap(result) < 0.05


def test_a_mixture_takes_a_row_that_has_come_to_nothing():
    x = vqec.binaries("x", 2)
    problem = vqec.Problem(maximize=x.sum(), subject_to=[(x[[]].sum() <= 0).on_average()])
    assert vqec.solve(problem, mixture=True, seed=0).expected_objective == 2


def test_a_run_with_an_lp_resumes_and_repeats(tmp_path):
    whole = vqec.solve(plants(), seed=3, starts=2, max_iterations=50)
    vqec.solve(plants(), seed=3, starts=2, max_iterations=20, checkpoint=tmp_path / "run")
    with ThreadPoolExecutor(2) as pool:
        options = {"checkpoint": tmp_path / "run", "executor": pool}
        resumed = vqec.solve(plants(), max_iterations=50, **options)
    assert resumed.histories == whole.histories and resumed.solutions == whole.solutions


def test_logic_is_annealed():
    times = np.random.default_rng(0).integers(1, 20, (3, 6))
    jobs = [vqec.choice(f"job{j}", ["a", "b", "c"]) for j in range(6)]
    loads = [
        sum(t * job[m] for t, job in zip(row, jobs, strict=True))
        for m, row in zip("abc", times, strict=True)
    ]
    rules = [jobs[0] != jobs[1], abs(loads[0] - loads[1]) <= 3]
    result = vqec.solve(vqec.Problem(minimize=vqec.maximum(loads), subject_to=rules), seed=0)
    every = [
        (p, np.bincount(p, times[p, range(6)], 3)) for p in itertools.product(range(3), repeat=6)
    ]
    best = min(load.max() for p, load in every if p[0] != p[1] and abs(load[0] - load[1]) <= 3)
    assert (result.method, result.objective) == ("variational annealing", best)
    assert set(result.assignment.values()) <= set("abc") and result.continuous_by is None


def test_logic_that_is_too_dense_to_anneal_is_searched_by_samples(monkeypatch):
    monkeypatch.setattr("pennylane_vqec.model.scoring.network.MAX_TERMS", 5)
    problem = vqec.Problem(minimize=abs(vqec.binaries("x", 4).sum() - 3))
    result = vqec.solve(problem, seed=0, starts=1)
    assert (result.method, result.objective) == ("sample search", 0)


def test_a_checkpoint_tells_logic_apart(tmp_path):
    def problem(target):
        return vqec.Problem(minimize=abs(vqec.integer("k", 0, 7) - target))

    vqec.solve(problem(3), max_iterations=1, checkpoint=tmp_path / "run")
    vqec.solve(problem(3), max_iterations=2, checkpoint=tmp_path / "run")
    with pytest.raises(ValueError, match="another problem"):
        vqec.solve(problem(4), checkpoint=tmp_path / "run")


@pytest.mark.parametrize(
    "options",
    [
        {"starts": 2},
        {"shots": 30, "starts": 1},
        {"entanglement": "linear", "polish": True, "starts": 1},
    ],
)
def test_slacks_are_left_out_of_the_search_and_kept_in_the_result(options):
    problem, seen = split(), []
    result = vqec.solve(problem, seed=0, callback=lambda step: seen.append(step.params), **options)
    assert (result.n_qubits, result.n_searched_qubits) == (18, 6) and "6 of 18" in str(result)
    assert result.objective == vqec.solve_exactly(problem).objective
    assert problem.is_feasible(result.bitstring) and result.params.shape == seen[0].shape == (3, 18)
    drawn = ["".join(map(str, bits)) for bits in result.sample(200, "lightning.qubit")]
    assert drawn.count(result.bitstring) / 200 == pytest.approx(result.probability, abs=0.03)
    assert "polish" not in options or problem.is_feasible(result.polished.bitstring)


def test_the_device_runs_the_searched_wires_only():
    device = qml.device("default.qubit", wires=6)
    assert vqec.dry_run(split(), device=device).n_qubits == 6
    start = vqec.solve_exactly(split())
    result = vqec.solve(split(), device=device, init=start.assignment, max_iterations=1, seed=0)
    assert result.objective == start.objective


@pytest.mark.parametrize(
    "options", [{"optimizer": vqec.PPDOptimizer()}, {"init": np.zeros((1, 18))}, {"shots": None}]
)
def test_a_circuit_or_a_method_of_the_users_keeps_all_wires(options):
    assert vqec.dry_run(split(), **options).n_qubits == 18


@pytest.mark.parametrize("seed", range(25))
def test_leaving_integers_out_keeps_every_solution(seed):
    from pennylane_vqec.model.scoring.reduction import Reduction

    rng, x = np.random.default_rng(seed), vqec.binaries("x", 3)
    k = vqec.integers("k", 3, rng.integers(-3, 1, 3), rng.integers(2, 5, 3))
    terms = np.r_[x, k, x[0] * x[1], x[2] * k[1]]
    rows = rng.integers(-2, 3, (3, 8)) * (rng.random((3, 8)) < 0.6)
    rows[0, 3] = 1
    rules = [rows[:2] @ terms == rng.integers(-1, 3, 2), rows[2] @ terms <= 2]
    problem = vqec.Problem(minimize=(k * k).sum() + abs(k[0] - x[0]) + 0.5 * x[1], subject_to=rules)

    def solutions(observables, complete):
        bits = np.array(list(np.ndindex(*[2] * observables.n_wires)), dtype=np.uint8)
        scores = observables.score(bits)
        met = observables.feasible(scores)
        points = (tuple(problem.decode(complete(row)).values()) for row in bits[met])
        return dict(zip(points, scores[0, met], strict=True))

    reduction = Reduction.of(problem)
    assert len(reduction.searched) < problem.n_qubits
    expected = solutions(problem.observables, np.asarray)
    assert solutions(reduction.observables, reduction.complete) == expected


def test_stored_files_of_each_kind_still_open(tmp_path):
    stored = vqec.Result.load(STORED / "result_v5.json")
    assert (stored.continuous_by, stored.objective) == ("LP", pytest.approx(BEST))
    older = vqec.Result.load(STORED / "result_v4.json")
    assert (older.continuous_by, older.n_searched_qubits) == (None, older.n_qubits)
    for name, problem, width in [("v5", plants(), 4), ("v1_slacks", split(), 18)]:
        shutil.copy(STORED / f"checkpoint_{name}.json", path := tmp_path / name)
        seen = []
        result = vqec.solve(problem, checkpoint=path, max_iterations=8, callback=seen.append)
        assert (seen[0].iteration, result.n_searched_qubits) == (6, width)
