from unittest import mock

import networkx as nx
import pennylane as qml
import pytest

import pennylane_vqec as vqec


@pytest.mark.parametrize("name", ["vqec.mps", "default.qubit"])
@pytest.mark.parametrize(
    "options",
    [
        {"shots": 7},
        {"shots": vqec.growing_shots(2, 30, 3)},
        {"shots": 7, "optimizer": vqec.PPDOptimizer()},
        {"shots": 7, "optimizer": vqec.DualDecompositionOptimizer(inner_steps=2)},
        {"shots": 7, "max_shots": 400},
        {"shots": vqec.growing_shots(2, 30, 3), "max_shots": 400},
    ],
)
def test_plan_result_and_tracker_agree(knapsack, name, options):
    device = qml.device(name, wires=5, seed=0)
    options = options | {"device": device, "depth": 1, "starts": 2, "max_iterations": 3}
    with qml.Tracker(device) as tracker:
        plan = vqec.dry_run(knapsack, **options)
        assert not tracker.totals
        result = vqec.solve(knapsack, seed=0, **options)
    assert plan.n_shots == result.n_shots == tracker.totals["shots"]
    assert plan.n_circuits == result.n_circuits == tracker.totals["executions"]


@pytest.mark.parametrize(("make", "extra"), [(vqec.PPDOptimizer, 2), (vqec.PrimalDualOptimizer, 1)])
def test_a_step_costs_what_the_paper_says(knapsack, make, extra):
    result = vqec.solve(knapsack, optimizer=make(), shots=5, max_iterations=2, seed=0)
    assert result.history.n_circuits.tolist() == [30 + extra, 2 * (30 + extra)]


@pytest.mark.parametrize("shots", [50, None])
@pytest.mark.parametrize("budget", [1, 49, 1551, 1800, 9000])
def test_max_shots_is_never_exceeded(knapsack, budget, shots):
    device = qml.device("vqec.mps")
    with qml.Tracker(device) as tracker:
        result = vqec.solve(
            knapsack, device=device, shots=shots, starts=3, max_shots=budget, seed=0
        )
    assert result.n_shots == tracker.totals["shots"] <= budget
    assert result.status == ("budget" if shots else "converged")


def test_a_small_budget_goes_to_fewer_starts(knapsack):
    assert vqec.dry_run(knapsack).starts > vqec.dry_run(knapsack, max_shots=100_000).starts == 1


@pytest.mark.parametrize("gradient", ["parameter-shift", "score"])
def test_max_shots_covers_every_call_on_a_checkpoint(knapsack, tmp_path, gradient):
    device = qml.device("vqec.mps")
    options = {"device": device, "starts": 2, "max_shots": 40_000, "checkpoint": tmp_path / "run"}
    options |= {"gradient": gradient, "shots": 50 if gradient == "parameter-shift" else 1500}
    with qml.Tracker(device) as tracker:
        for stop_at in (2, 4, 6, 99, 99, 99):
            result = vqec.solve(knapsack, callback=lambda s, k=stop_at: s.iteration >= k, **options)
    assert 35_000 < tracker.totals["shots"] <= 40_000
    assert result.status == "budget"
    assert result.probability > 0


def test_no_step_begins_after_the_time_limit(knapsack):
    clock = [0.0]

    def one_minute_a_step(_):
        clock[0] += 60

    with mock.patch("time.time", lambda: clock[0]):
        result = vqec.solve(knapsack, starts=3, time_limit=150, callback=one_minute_a_step, seed=0)
    assert [len(history) for history in result.histories] == [3, 0, 0]
    assert (result.status, result.best_start) == ("budget", 0)


@pytest.fixture
def graph_problem():
    return vqec.problems.independent_set(nx.gnm_random_graph(30, 60, seed=0))


@pytest.mark.parametrize("budget", [300, 1551, 9000])
def test_annealing_ends_its_schedule_within_max_shots(graph_problem, budget):
    result = vqec.solve(graph_problem, max_shots=budget, seed=0)
    assert budget - 4 < result.n_shots <= budget
    assert (result.status, result.feasible) == ("budget", True)
    assert result.probability > 0.95
    assert result.history.objective[-1] > 0.7 * result.objective


@pytest.mark.parametrize("gradient", ["score", "parameter-shift"])
def test_schedules_are_hurried_to_end_by_the_time_limit(graph_problem, gradient):
    def run(**limit):
        clock, means = [0.0], []

        def one_second_a_step(step):
            clock[0] += 1
            means.append(step.objective - sum(step.violations.values()))

        with mock.patch("time.time", lambda: clock[0]):
            options = {"gradient": gradient, "starts": 1, "callback": one_second_a_step}
            return vqec.solve(graph_problem, seed=0, **options, **limit), means

    (hurried, means), (cut, _) = run(time_limit=30), run(max_iterations=30)
    assert len(means) <= 30
    assert max(means[-5:]) > hurried.objective - 1
    assert hurried.probability > max(0.8, cut.probability)
    assert hurried.histories != cut.histories


@pytest.mark.parametrize("options", [{}, {"shots": 20, "starts": 2}])
def test_limits_that_do_not_bind_change_nothing(knapsack, assert_same, options):
    free = vqec.solve(knapsack, seed=0, **options)
    assert_same(vqec.solve(knapsack, seed=0, time_limit=3600, max_shots=10**9, **options), free)
    assert free.status == "converged"
