"""What solve returns, against enumeration and formulas."""

import itertools
import json
from functools import partial

import numpy as np
import pennylane as qml
import pytest

import pennylane_vqec as vqec

pytestmark = pytest.mark.slow


def probabilities(result, prepare=None):
    @qml.qnode(qml.device("default.qubit", seed=0))
    def circuit():
        (prepare or result.circuit)()
        return qml.probs(range(result.n_qubits))

    return circuit()


@pytest.mark.parametrize("shots", [50, None, vqec.growing_shots(5, 80, 30)])
def test_an_asymmetric_maximum_in_the_users_terms(knapsack, shots):
    result = vqec.solve(knapsack, shots=shots, starts=2, seed=0)
    assert (result.bitstring, result.objective, result.status) == ("01100", 7, "converged")
    assert result.assignment == {f"x[{k}]": int(bit) for k, bit in enumerate("01100")}
    exact = probabilities(result)
    assert exact[0b01100] > 0.9
    assert result.probability == pytest.approx(exact[0b01100], abs=0.02 if shots else 1e-10)
    assert result.history.objective[0] == pytest.approx(23 / 2, abs=5)
    assert [result.expected_objective, result.history.objective[-1]] == pytest.approx([7, 7], 0.1)
    weight = result.constraints["weight"]
    assert (weight.value, weight.bound, weight.satisfied) == (pytest.approx(5, 0.05), 5, True)
    assert result.device == "vqec.mps"


def small_cases():
    k, x, y = vqec.integer("k", 10, 13), vqec.binary("x"), vqec.binary("y")
    wide, fixed = vqec.integer("w", -2, 3), vqec.integer("f", 4, 4)
    return [
        ({"maximize": k**2}, 169),
        ({"minimize": (k - 12) ** 2 + 1}, 1),
        ({"maximize": wide}, 3),
        ({"minimize": wide * fixed}, -8),
        ({"minimize": fixed + 1, "subject_to": [fixed >= 2]}, 5),
        ({"minimize": 3}, 3),
        ({"minimize": 3, "subject_to": [x + y == 2]}, 3),
        ({"maximize": x}, 1),
        ({"maximize": x + y, "subject_to": [0.1 * x + 0.2 * y <= 0.3]}, 2),
        ({"maximize": wide - x, "subject_to": [2 * wide + y <= wide + x + 1 + 2 * y]}, 2),
        ({"minimize": qml.Z("a") @ qml.Z("b") + 5 * qml.I("a")}, 4),
        ({"minimize": vqec.diagonal([4, 2, -7, 0, 1, 1, 3, 5])}, -7),
        (
            {
                "maximize": x + 2 * y,
                "subject_to": [vqec.diagonal(lambda b: b[:, 0] ^ b[:, 1]) == 1],
            },
            2,
        ),
    ]


@pytest.mark.parametrize(("model", "optimum"), small_cases())
def test_corner_cases(model, optimum):
    problem = vqec.Problem(**model)
    result = vqec.solve(problem, starts=1, seed=0)
    assert result.feasible
    assert result.objective == problem.evaluate(result.assignment) == optimum
    assert result.probability > 0.9
    assert result.expected_objective == pytest.approx(optimum, abs=0.3)


@pytest.mark.parametrize(("cost", "row", "offset"), [(1e6, 1e-6, 0), (1e-6, 1e6, 0), (1, 1, 1e9)])
def test_units_and_constants_do_not_matter(cost, row, offset):
    rng = np.random.default_rng(0)
    values, weights = rng.uniform(1, 9, 9), rng.uniform(1, 9, (2, 9))
    strings = np.array(list(itertools.product((0, 1), repeat=9)))
    best = strings[
        np.argmax(np.where((strings @ weights.T <= 20).all(axis=1), strings @ values, 0))
    ]
    x = vqec.binaries("x", 9)
    rows = [row * weights[0] @ x + offset <= 20 * row + offset, weights[1] @ x <= 20]
    result = vqec.solve(vqec.Problem(maximize=cost * values @ x + offset, subject_to=rows), seed=0)
    assert result.bitstring == "".join(map(str, best))
    assert result.probability > 0.9


def test_a_big_m_row_is_enforced():
    opened, served = vqec.binaries("open", 3), vqec.binaries("serve", (3, 2))
    cost = [30, 50, 40] @ opened + (np.array([[25, 9], [1, 2], [8, 20]]) * served).sum()
    rows = [served.sum(axis=0) == 1, served.sum(axis=1) <= 1e9 * opened]
    result = vqec.solve(vqec.Problem(minimize=cost, subject_to=rows), seed=0)
    assert (result.objective, result.status) == (53, "converged")


@pytest.mark.parametrize("optimizer", [None, vqec.PPDOptimizer()])
def test_an_infeasible_problem_names_what_is_broken(optimizer):
    x = vqec.binaries("x", 3)
    rows = {"easy": x[0] <= 1, "odd": 2 * x.sum() == 3}
    problem = vqec.Problem(maximize=x.sum(), subject_to=rows)
    result = vqec.solve(problem, optimizer=optimizer, starts=1, max_iterations=200, tol=0.1, seed=0)
    assert (result.feasible, result.assignment, result.objective) == (False, None, None)
    assert (result.status, result.violated, result.probability) == ("iteration limit", ["odd"], 0)
    assert "odd" in str(result).split("\n\n")[0]


def test_an_infeasible_sample_is_never_the_answer():
    x = vqec.binaries("x", 30)
    problem = vqec.Problem(maximize=x.sum(), subject_to=[x.sum() <= 1])
    assert vqec.solve(problem, max_iterations=0, seed=0).assignment is None


def test_an_exact_run_answers_from_the_circuit_and_not_from_its_table():
    problem = vqec.Problem(maximize=vqec.binaries("x", 2).sum())
    stuck = vqec.solve(problem, shots=None, init="00", optimizer=vqec.PPDOptimizer(), seed=0)
    assert stuck.bitstring == "00"


@pytest.mark.parametrize("shots", [None, 200])
@pytest.mark.parametrize("kind", ["average", "chance", "joint"])
def test_soft_constraints_are_met_by_the_circuit(kind, shots):
    x = vqec.binaries("x", 3)
    # The best policy draws 111 a fifth of the time, or a third on average, and otherwise 010.
    row, best = {
        "average": ((x[0] + x[2] <= 2 / 3).on_average(), 3 + 4 / 3),
        "chance": ((x.sum() <= 1).with_probability(0.8), 3.8),
        "joint": (vqec.all_of(x[0] <= 0, x[2] <= 0).with_probability(0.8), 3.8),
    }[kind]
    problem = vqec.Problem(maximize=[2, 3, 2] @ x, subject_to={"row": row})
    result = vqec.solve(problem, shots=shots, starts=2, seed=0)
    p, report = probabilities(result), result.constraints["row"]
    value = (
        p @ [0, 1, 0, 1, 1, 2, 1, 2]
        if kind == "average"
        else p[0] + p[2] + p[[1, 4]].sum() * (kind == "chance")
    )
    assert result.feasible
    assert value <= 2 / 3 + 0.005 if kind == "average" else value >= 0.795
    assert report.value == pytest.approx(value, abs=4 * report.standard_error + 1e-10)
    assert (report.standard_error > 0) == (shots is not None)
    assert result.expected_objective == pytest.approx(best, 0.04 if shots else 1e-3)
    assert result.bitstring == "010"


def test_a_soft_constraint_that_cannot_hold_is_reported():
    x = vqec.binary("x")
    rows = {"low": (x <= 0.2).on_average(), "high": (x >= 1).with_probability(0.9)}
    result = vqec.solve(vqec.Problem(minimize=x, subject_to=rows), starts=1, seed=0)
    assert (result.feasible, result.assignment, result.status) == (False, None, "iteration limit")
    assert result.violated


def test_a_rare_chance_event_is_found():
    x = vqec.binaries("x", 24)
    problem = vqec.Problem(maximize=x.sum(), subject_to=[(x.sum() <= 1).with_probability(0.9)])
    assert vqec.solve(problem, shots=30, depth=2, starts=1, seed=0).feasible


def test_a_wide_exact_run_needs_no_table():
    x = vqec.binaries("x", 40)
    problem = vqec.Problem(maximize=x.sum(), subject_to=[x.sum().between(5, 12.5).on_average()])
    result = vqec.solve(problem, shots=None, depth=2, starts=1, seed=0)
    report = result.constraints["c0"]
    assert (report.value, report.bound) == (pytest.approx(12.5, abs=0.01), 12.5)
    assert report.multiplier == pytest.approx(1, 0.02)


@pytest.mark.parametrize(
    "make", [vqec.PPDOptimizer, vqec.ExtragradientOptimizer, vqec.AdaptivePPDOptimizer]
)
def test_a_given_optimizer_runs_just_as_it_does_by_hand(knapsack, make):
    start = np.random.default_rng(0).uniform(0, 6, (2, 5))
    opt = make(0.1, 0.3, duals=0.5)
    result = vqec.solve(knapsack, optimizer=opt, init=start, shots=None, max_iterations=5)
    values, params = (
        vqec.expectations(knapsack, vqec.TwoLocal, "default.qubit"),
        qml.numpy.array(start),
    )
    costs = []
    for _ in range(5):
        params, cost = opt.step_and_cost(values, params)
        costs.append(-cost)
    assert np.allclose([*result.params.flat, *result.duals], [*params.flat, *opt.duals], atol=1e-10)
    assert np.allclose(result.history.objective, costs)
    assert len(result.histories) == 1


def test_the_papers_stopping_rule_waits_for_the_constraints(knapsack):
    run = partial(vqec.solve, knapsack, optimizer=vqec.PPDOptimizer(), shots=None, max_iterations=9)
    at_optimum, stuck = run(init="01100"), run(init="11111")
    assert (at_optimum.status, len(at_optimum.history)) == ("converged", 1)
    assert at_optimum.probability == pytest.approx(1)
    assert (stuck.status, len(stuck.history), stuck.feasible) == ("iteration limit", 9, False)


def test_overflow_is_reported_as_divergence(knapsack):
    optimizer = vqec.PPDOptimizer(vqec.geometric(1e100, 1e100), duals=1e200)
    result = vqec.solve(knapsack, optimizer=optimizer, seed=0)
    assert result.status == "diverged"
    assert np.isfinite(result.params).all()


def test_cvar_descends_the_mean_of_the_best_share():
    table, share = np.array([3.0, 0.0, 2.0, 1.0]), 0.5
    start = np.array([[1.3, 1.9]])

    def cvar(angles):
        one = np.sin(angles[0] / 2) ** 2
        p = np.outer([1 - one[0], one[0]], [1 - one[1], one[1]]).ravel()[np.argsort(table)]
        return np.diff(np.minimum(np.cumsum(p), share), prepend=0) @ np.sort(table) / share

    slope = [(cvar(start + 1e-6 * e) - cvar(start - 1e-6 * e)) / 2e-6 for e in np.eye(2)]
    problem, options = vqec.Problem(minimize=vqec.diagonal(table)), {"shots": None, "init": start}
    result = vqec.solve(
        problem, optimizer=vqec.PPDOptimizer(0.1), cvar=share, max_iterations=1, **options
    )
    assert np.allclose(result.params, start - 0.1 * np.array(slope), atol=1e-8)


def test_a_warm_start_keeps_at_least_its_assignment():
    x = vqec.binaries("x", 40)
    known = {f"x[{k}]": int(k % 3 == 0) for k in range(40)}
    needle = vqec.Problem(minimize=0, subject_to=x == list(known.values()))
    assert vqec.solve(needle, init=known, max_iterations=1, seed=0).assignment == known
    assert vqec.solve(needle, starts=1, max_iterations=1, seed=0).assignment is None


def test_a_result_can_be_fine_tuned_elsewhere(knapsack):
    ansatz = partial(vqec.TwoLocal, entanglement="linear")
    first = vqec.solve(knapsack, ansatz=ansatz, depth=2, starts=1, seed=0)
    tuned = vqec.solve(knapsack, init=first, device="lightning.qubit", max_iterations=5, seed=0)
    assert tuned.ansatz == first.ansatz
    assert tuned.probability > 0.9
    assert tuned.bitstring == "01100"


def test_a_small_budget_does_not_make_fine_tuning_rough(knapsack):
    first = vqec.solve(knapsack, starts=1, seed=0)
    tuned = vqec.solve(knapsack, init=first, max_shots=4000, seed=0)
    assert 0 < np.abs(tuned.params - first.params).max() < 0.07


def test_other_ansatzes_go_to_lightning_or_to_their_own_simulator(knapsack):
    def product(params, wires):
        for angle, wire in zip(params, wires, strict=True):
            qml.RX(angle, wire)

    own = vqec.solve(knapsack, ansatz=product, init=np.full(5, 1.5), max_iterations=50, seed=0)
    assert (own.device, own.bitstring) == ("lightning.qubit", "01100")
    assert own.probability > 0.9
    qaoa = vqec.solve(
        knapsack, ansatz=vqec.qaoa_ansatz(knapsack), depth=1, shots=None, starts=1, seed=0
    )
    assert (qaoa.device, qaoa.params.shape) == ("vqec.qaoa", (1, 3))
    # Uniform bits give the optimum once in 32.
    assert qaoa.objective == 7 and qaoa.probability > 0.2


def test_a_pennylane_template_gives_its_own_shape(knapsack):
    result = vqec.solve(knapsack, ansatz=qml.StronglyEntanglingLayers, depth=1, max_iterations=1)
    assert result.params.shape == (1, 5, 3)


def test_wide_problems_get_options_that_fit():
    x = vqec.binaries("x", 1000)
    assert (
        1 < vqec.dry_run(vqec.Problem(minimize=x.sum(), subject_to=x[1:] + x[:-1] >= 1)).shots < 50
    )
    with pytest.raises(ValueError, match="CVaR"):
        vqec.solve(vqec.Problem(minimize=x.sum()), shots=None, cvar=0.1)


def test_circuit_prepares_the_state_once_however_it_is_called(knapsack):
    result = vqec.solve(knapsack, max_iterations=1, starts=1, seed=0)
    expected = probabilities(result, lambda: vqec.TwoLocal(result.params, range(5)))
    for prepare in (result.circuit, result.circuit(), lambda: result.circuit()()):
        assert np.allclose(probabilities(result, prepare), expected)


def test_the_seed_decides_everything_and_global_state_is_left_alone(knapsack, assert_same):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    for device in ("vqec.mps", "lightning.qubit", "default.qubit"):
        run = partial(vqec.solve, knapsack, device=device, depth=1, max_iterations=2)
        first = run()
        assert_same(first, run(seed=first.seed))
        assert not np.array_equal(first.params, run().params)
    assert np.array_equal(first.sample(9, seed=1), first.sample(9, seed=1))
    assert np.array_equal(before, np.random.get_state()[1])  # noqa: NPY002


def test_public_files_reach_their_optimum(instances):
    for entry in json.loads((instances / "expected.json").read_text()):
        if entry["expect"] == "solve":
            is_graph = entry["format"] in ("dimacs", "edgelist")
            problem = vqec.read(
                instances / entry["file"],
                problem="independent-set" if is_graph else None,
                maximize=entry["sense"] == "max",
            )
            result = vqec.solve(problem, seed=0)
            assert result.objective == pytest.approx(entry["optimum"]), entry["file"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shots": 0}, "shots"),
        ({"shots": "many"}, "shots"),
        ({"shots": lambda k: 0.5}, "schedule"),
        ({"shots": 10**12}, "limit|memory"),
        ({"depth": 0}, "depth"),
        ({"depth": 10**9}, "limit"),
        ({"starts": 2.5}, "starts"),
        ({"seed": -1}, "seed"),
        ({"tol": np.nan}, "tol"),
        ({"cvar": 2}, "cvar"),
        ({"time_limit": -1}, "time_limit"),
        ({"max_shots": 0}, "max_shots"),
        ({"starts": "2", "max_shots": 5000}, "starts"),
        ({"callback": 3}, "callback"),
        ({"executor": 4}, "executor"),
        ({"device": "lightning.qbit"}, "lightning.qubit"),
        ({"device": qml.device("lightning.qubit", wires=4, seed=0)}, "needs 5 wires"),
        ({"init": [0, 1, 1, 0, 0]}, "dict or a bit string"),
        ({"init": np.full((1, 5), np.nan)}, "finite"),
        ({"init": np.zeros((2, 5)), "depth": 3}, "depth=3"),
        ({"init": "01100", "ansatz": lambda p, w: qml.RY(p[0, 0], w[0])}, "TwoLocal"),
        ({"optimizer": qml.AdamOptimizer()}, "ignore the constraints"),
        ({"optimizer": vqec.PPDOptimizer(duals=[-1])}, "negative"),
        ({"optimizer": vqec.PPDOptimizer(constraints=[abs])}, "Problem"),
    ],
)
def test_bad_options_are_refused(knapsack, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        vqec.solve(knapsack, **options)


def test_the_units_of_a_joint_constraints_conditions_do_not_change_the_run():
    x, rng = vqec.binaries("x", 12), np.random.default_rng(0)
    values, weights = rng.integers(1, 50, 12), rng.integers(1, 50, (3, 12))

    def trained(units):
        rows = [u * w @ x <= u * w.sum() / 3 for u, w in zip(units, weights, strict=True)]
        problem = vqec.Problem(maximize=values @ x, subject_to=vqec.all_of(*rows))
        return vqec.solve(problem, starts=1, max_iterations=10, seed=0).params

    assert np.allclose(trained([2.0**20, 1.0, 2.0**-20]), trained([1.0, 1.0, 1.0]), atol=1e-6)


def test_an_exact_cvar_is_refused_where_only_means_are_known():
    x = vqec.binaries("x", 20)
    rows = [(x[k % 20] + x[k % 7] <= 1 + k).on_average() for k in range(40)]
    with pytest.raises(ValueError, match="CVaR"):
        vqec.solve(vqec.Problem(minimize=x.sum(), subject_to=rows), shots=None, cvar=0.1)


def test_the_report_says_when_a_hard_mean_includes_infeasible_samples():
    x = vqec.binaries("x", 4)

    def report(rule):
        problem = vqec.Problem(minimize=x.sum(), subject_to=[rule])
        return str(vqec.solve(problem, max_iterations=0, seed=0))

    assert "met by the answer" in report(x.sum() >= 3)
    assert "met by the answer" not in report(x.sum() >= 0)
    assert "met by the answer" not in report(x.sum() >= 5)
