"""solve from one circuit a step: when it is chosen, what it finds, and that it learns."""

import itertools
import pickle
from functools import partial

import networkx as nx
import numpy as np
import pennylane as qml
import pytest

import pennylane_vqec as vqec

pytestmark = pytest.mark.slow

SHIFT, FIELDS, ANNEALING = "parameter-shift", "local fields", "variational annealing"


def own_ansatz(params, wires):
    for angle, wire in zip(params[0], wires, strict=True):
        qml.RY(angle, wire)


@pytest.mark.parametrize(
    ("options", "method", "gradient"),
    [
        ({}, ANNEALING, FIELDS),
        ({"device": "vqec.mps", "init": "01100"}, ANNEALING, FIELDS),
        ({"ansatz": partial(vqec.TwoLocal, entanglement="circular")}, ANNEALING, FIELDS),
        ({"gradient": "score", "shots": vqec.growing_shots(1, 90, 2)}, ANNEALING, FIELDS),
        ({"gradient": "score", "device": "lightning.qubit"}, ANNEALING, FIELDS),
        ({"cvar": 0.2}, "sample search", "score"),
        ({"init": np.ones((2, 5))}, "sample search", "score"),
        ({"ansatz": partial(vqec.TwoLocal, repeats=2)}, "sample search", "score"),
        ({"depth": 12}, "sample search", "score"),
        ({"gradient": "score", "optimizer": vqec.PrimalDualOptimizer()}, None, "score"),
        ({"gradient": SHIFT}, "sample search", SHIFT),
        ({"shots": 20}, "sample search", SHIFT),
        ({"device": "lightning.qubit", "depth": 1}, "sample search", SHIFT),
        ({"ansatz": own_ansatz, "depth": 1}, "sample search", SHIFT),
        ({"optimizer": vqec.PrimalDualOptimizer()}, None, SHIFT),
    ],
)
def test_what_runs_is_named_and_costs_what_was_planned(knapsack, options, method, gradient):
    options = options | {"max_iterations": 2, "starts": 1}
    plan, result = vqec.dry_run(knapsack, **options), vqec.solve(knapsack, seed=0, **options)
    assert (result.method, result.gradient) == (method or "PrimalDualOptimizer", gradient)
    assert (plan.circuits_per_step == 1) == (gradient != SHIFT)
    assert (plan.n_circuits, plan.n_shots) == (result.n_circuits, result.n_shots)
    assert result.method in str(result) and gradient in str(result)


def test_distributions_are_exact_where_they_can_be_and_else_take_the_score():
    def spread(n, relax=vqec.Constraint.on_average, first=1):
        x = vqec.binaries("x", n)
        return vqec.Problem(maximize=x.sum(), subject_to=[relax(first * x[0] + x[1:].sum() <= 7.5)])

    def likely(row):
        return row.with_probability(0.9)

    for problem in (spread(8), spread(20), spread(500), spread(20, likely)):
        assert vqec.dry_run(problem).shots is None
    for problem, options in [
        (spread(8), {"gradient": "score"}),
        (spread(22, likely), {}),
        (spread(30), {"cvar": 0.1}),
        (spread(30), {"mixture": True}),
        (spread(30, first=1e9), {}),
    ]:
        plan = vqec.dry_run(problem, **options)
        assert plan.shots > 0 and plan.circuits_per_step == 1
    assert vqec.dry_run(spread(22), device="lightning.qubit").shots == 200
    exact = vqec.solve(spread(40), starts=1, depth=2, seed=0)
    assert exact.feasible and exact.expected_objective == pytest.approx(7.5, 1e-3)
    result = vqec.solve(spread(22), gradient="score", starts=1, depth=2, seed=0)
    assert (result.method, result.feasible) == ("distribution search", True)
    assert result.expected_objective == pytest.approx(7.5, 0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gradient": "adjoint"}, "one of"),
        ({"gradient": "score", "shots": None}, "shots=None"),
        ({"gradient": "score", "ansatz": own_ansatz}, "TwoLocal"),
        ({"gradient": "score", "shots": 10**10}, "limit"),
        ({"polish": "yes"}, "polish"),
    ],
)
def test_bad_options_are_refused(knapsack, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        vqec.solve(knapsack, **options)


@pytest.mark.parametrize("name", ["vqec.mps", "default.qubit"])
def test_the_tracker_sees_one_circuit_a_step(knapsack, name):
    device = qml.device(name, wires=5, seed=0)
    with qml.Tracker(device) as tracker:
        result = vqec.solve(knapsack, device=device, gradient="score", max_iterations=9, seed=0)
    assert tracker.totals["executions"] == result.n_circuits == 9 * len(result.histories) + 1
    assert tracker.totals["shots"] == result.n_shots


def assignment(n, seed=0):
    return vqec.problems.assignment(np.random.default_rng(seed).integers(1, 100, (n, n)))


def wide_problems():
    rng, x = np.random.default_rng(0), vqec.binaries("x", 50)
    weights, k = rng.integers(1, 50, (2, 50)), vqec.integers("k", 12, -3, 9)
    covers = [x[rng.choice(50, 4, replace=False)].sum() >= 1 for _ in range(80)]
    return [
        vqec.problems.independent_set(nx.gnm_random_graph(60, 300, seed=0)),
        assignment(8),
        vqec.Problem(maximize=rng.integers(1, 50, 50) @ x, subject_to=[weights @ x <= 300]),
        vqec.Problem(minimize=rng.random(50) @ x, subject_to=[*covers, x[::2].sum() == 12]),
        vqec.Problem(maximize=weights[0, :12] @ k, subject_to=[weights[1, :12] @ k == 500]),
    ]


@pytest.mark.parametrize("problem", wide_problems())
def test_it_finds_what_highs_proves(problem):
    result, optimum = vqec.solve(problem, starts=2, seed=0), vqec.solve_exactly(problem).objective
    assert result.objective == pytest.approx(optimum, 0.01)
    assert problem.is_feasible(result.assignment)


@pytest.mark.parametrize("method", ["annealing", "cvar"])
def test_the_sampled_circuit_itself_improves(method):
    """Of 2**80 strings, blind samples cut about half the edges, and never three quarters."""
    graph = nx.random_regular_graph(3, 80, seed=0)
    options = {"method": method, "starts": 1, "max_iterations": 120}
    means = vqec.solve(vqec.problems.maxcut(graph), seed=0, **options).history.objective
    assert means[0] < 0.6 * 120 < 0.8 * 120 < means[-5:].mean()


def test_raw_bits_are_the_problems_bits_though_the_search_decodes():
    problem, steps = assignment(3), []
    result = vqec.solve(problem, starts=1, callback=steps.append, seed=0)

    @qml.qnode(qml.device("default.qubit", seed=0))
    def probabilities(params):
        vqec.TwoLocal(params, range(9))
        return qml.probs()

    assert probabilities(result.params)[int(result.bitstring, 2)] > 0.99
    strings = np.array(list(itertools.product((0, 1), repeat=9)))
    ones = (probabilities(steps[0].params) @ strings).reshape(3, 3)
    assert ones.sum(axis=1) == pytest.approx(1, abs=0.3)


def test_it_trains_under_noise():
    x = vqec.binaries("x", 6)
    problem = vqec.Problem(maximize=[6, 5, 4, 3, 2, 1] @ x, subject_to=[x.sum() <= 3])
    device = qml.noise.insert(
        qml.device("default.mixed", wires=6, seed=0), qml.BitFlip, 0.03, "end"
    )
    for cvar in (None, 0.1):
        options = {"gradient": "score", "depth": 1, "cvar": cvar, "max_shots": 6000, "shots": 100}
        result = vqec.solve(problem, device=device, seed=0, **options)
        assert result.bitstring == "111000"
        assert result.history.objective[-1] == pytest.approx(15, abs=1.5)
        assert result.probability == pytest.approx(0.97**6, abs=0.1)


def test_a_function_of_the_bits_trains_from_one_circuit_a_step():
    target = np.random.default_rng(0).integers(0, 2, 40)
    problem = vqec.Problem(minimize=vqec.diagonal(lambda bits: (bits != target).sum(axis=1), 40))
    result = vqec.solve(problem, starts=1, seed=0)
    assert (result.method, result.gradient, result.objective) == ("sample search", "score", 0)
    assert result.probability > 0.9


def test_a_long_product_of_spins_is_not_expanded():
    problem = vqec.Problem(minimize=qml.prod(*map(qml.Z, range(40))))
    assert vqec.solve(problem, max_iterations=1, seed=0).method == "sample search"


@pytest.mark.parametrize("options", [{}, {"shots": 50}])
def test_solutions_are_the_best_distinct_feasible_samples(options):
    k, x = vqec.integer("k", 0, 5), vqec.binaries("x", 2)
    problem = vqec.Problem(maximize=4 * k + [2, 1] @ x, subject_to=[k + x.sum() <= 5])
    result = vqec.solve(problem, seed=0, **options)
    feasible = [
        4 * value + 2 * a + b
        for value, a, b in itertools.product(range(6), (0, 1), (0, 1))
        if value + a + b <= 5
    ]
    found = [solution.objective for solution in result.solutions]
    assert len(found) >= 5 and found == sorted(feasible, reverse=True)[: len(found)]
    assert result.solutions[0] == vqec.Solution(20, result.assignment, result.bitstring)
    for solution in result.solutions:
        assert problem.decode(solution.bitstring) == solution.assignment
        assert problem.evaluate(solution.assignment) == solution.objective


def test_a_wide_problem_is_taken_and_its_history_is_bounded():
    problem = vqec.problems.independent_set(nx.gnm_random_graph(4000, 12_000, seed=0))
    with pytest.raises(ValueError, match="gradient='score'"):
        vqec.dry_run(problem, shots=50)
    steps = []
    options = {"starts": 1, "max_shots": 2000, "callback": steps.append}
    result = vqec.solve(problem, seed=0, **options)
    history, name = result.history, next(iter(problem.constraints))
    assert result.feasible and result.objective > 1000
    assert len(history) <= 22 < len(steps) == history.iterations[-1]
    for k, iteration in enumerate(history.iterations):
        step = pickle.loads(pickle.dumps(steps[iteration - 1]))
        assert (step.objective, step.n_shots) == (history.objective[k], history.n_shots[k])
        assert step.violations[name] == history.violations[name][k]
        assert step.multipliers[name] == history.multipliers[name][k]


def test_the_history_holds_each_rows_mean_distance():
    x = vqec.binaries("x", 4)
    rows = {"pair": 3 * x[0] + 3 * x[1] <= 4, "two": x.sum() == 2, "both": x[2] * x[3] >= 1}
    problem = vqec.Problem(maximize=x.sum(), subject_to=rows)
    options = {"gradient": "score", "shots": 20_000, "depth": 1, "max_iterations": 1}
    history = vqec.solve(problem, seed=0, **options).history
    first = [history.objective[0], *(history.violations[name][0] for name in rows)]
    assert first == pytest.approx([2, 0.5, 0.75, 0.75], abs=0.03)


def test_a_run_that_is_cut_off_early_has_finished_a_round():
    problem = vqec.problems.independent_set(nx.gnm_random_graph(60, 120, seed=0))
    result = vqec.solve(problem, max_iterations=100, seed=0)
    assert result.objective >= vqec.solve_exactly(problem).objective - 1


def test_many_samples_of_thirty_qubits_need_no_state_vector():
    result = vqec.solve(vqec.Problem(maximize=vqec.binaries("x", 30).sum()), starts=1, seed=0)
    assert result.sample(200_000).mean() > 0.99
