import dataclasses
import itertools
import json
import math

import numpy as np
import pennylane as qml
import pytest
from scipy.optimize import linprog

import pennylane_vqec as vqec
from pennylane_vqec.analysis.milp import LinearModel, branch_and_bound


def all_bits(n):
    return np.array(list(itertools.product((0, 1), repeat=n)))


def by_highs(problem):
    search = branch_and_bound(problem, LinearModel(problem), math.inf)
    assert search.is_complete
    return None if search.bits is None else problem.evaluate(search.bits)


def knapsack_optimum(values, weights, capacity):
    best = np.zeros(capacity + 1)
    for value, weight in zip(values, weights, strict=True):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + value)
    return best[-1]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_both_methods_match_the_formula_written_out(seed, unit):
    rng = np.random.default_rng(seed)
    form, row = unit * rng.normal(size=(7, 7)), unit * rng.normal(size=7)
    x, b = vqec.binaries("x", 7), all_bits(7)
    problem = vqec.Problem(
        maximize=x @ form @ x - 2 * unit * x[0] * x[3] * x[5] + unit,
        subject_to=[row @ x <= 0, vqec.all_of(x.sum().between(2, 5), x[1] * x[2] == 0)],
    )
    values = np.einsum("si,ij,sj->s", b, form, b) + unit * (1 - 2 * b[:, [0, 3, 5]].prod(axis=1))
    allowed = (b @ row <= 0) & np.isin(b.sum(axis=1), range(2, 6)) & (b[:, 1] * b[:, 2] == 0)
    exact = vqec.solve_exactly(problem)
    assert exact.objective == pytest.approx(values[allowed].max(), rel=1e-12, abs=0)
    assert by_highs(problem) == exact.objective == exact.bound
    assert exact.optimal and problem.is_feasible(exact.assignment)
    assert problem.decode(exact.bitstring) == exact.assignment


def test_highs_handles_integers_and_spins():
    k, m = vqec.integer("k", -5, 9), vqec.integer("m", 2, 12)
    assert by_highs(vqec.Problem(minimize=k + m, subject_to=[k * m == 35])) == 12
    ring = sum(qml.Z(i) @ qml.Z((i + 1) % 5) for i in range(5))
    assert by_highs(vqec.Problem(minimize=vqec.diagonal(ring))) == -3


@pytest.mark.parametrize(("n", "method"), [(18, "enumeration"), (60, "milp")])
def test_a_knapsack_matches_dynamic_programming(n, method):
    rng = np.random.default_rng(n)
    weights = rng.integers(1, 60, n)
    # Near ties, inside HiGHS's default relative gap.
    values = 100_000 * weights + rng.integers(0, 9, n)
    x = vqec.binaries("x", n)
    exact = vqec.solve_exactly(vqec.Problem(maximize=values @ x, subject_to=[weights @ x <= 200]))
    assert (exact.method, exact.objective) == (method, knapsack_optimum(values, weights, 200))


def test_a_point_that_only_highs_tolerates_is_rejected():
    x = vqec.binaries("x", 30)
    problem = vqec.Problem(maximize=x.sum(), subject_to=[x[0] + (1 + 1e-8) * x[1] <= 2])
    assert vqec.solve_exactly(problem).objective == 29


def test_public_files(instances):
    for entry in json.loads((instances / "expected.json").read_text()):
        if entry["expect"] != "refuse" and entry["format"] in ("lp", "mps", "qplib"):
            problem = vqec.read(instances / entry["file"], maximize=entry["sense"] == "max")
            if problem.n_qubits <= 17 or entry["file"].startswith("cplex"):
                objective = vqec.solve_exactly(problem).objective
                assert objective == pytest.approx(entry["optimum"]), entry["file"]


@pytest.mark.parametrize("n", [3, 40])
def test_infeasible(n):
    x = vqec.binaries("x", n)
    exact = vqec.solve_exactly(vqec.Problem(minimize=x[0], subject_to=[2 * x.sum() == 3]))
    assert (exact.feasible, exact.objective, exact.assignment) == (False, None, None)


def test_no_free_variables():
    exact = vqec.solve_exactly(vqec.Problem(minimize=vqec.integer("k", 4, 4)))
    assert (exact.objective, exact.assignment, exact.bitstring) == (4, {"k": 4}, "")


def test_running_out_of_time_proves_nothing():
    x = vqec.binaries("x", 20)
    problem = vqec.Problem(maximize=x.sum())
    exact = vqec.solve_exactly(problem, time_limit=1e-9)
    assert exact.feasible and not exact.optimal and exact.objective < 20 <= exact.bound
    assert "not proven" in repr(exact)
    with pytest.raises(ValueError, match="time ran out"):
        exact.gap(vqec.solve(problem, starts=1, max_iterations=1, seed=0))
    for rule in (x.sum() == 20, (x.sum() <= 3).on_average()):
        with pytest.raises(TimeoutError, match="Raise time_limit"):
            vqec.solve_exactly(vqec.Problem(maximize=x.sum(), subject_to=rule), time_limit=1e-9)


def test_an_incumbent_of_highs_is_not_called_optimal():
    problem = vqec.problems.random_maxcut(60, 0, seed=0)
    try:
        exact = vqec.solve_exactly(problem, time_limit=0.7)
    except TimeoutError:
        pytest.skip("HiGHS had no incumbent yet")
    assert not exact.optimal and exact.bound > exact.objective == problem.evaluate(exact.bitstring)


@pytest.mark.parametrize(("size", "unit"), [(5, 1.0), (300, 1e-8), (5000, 1e8)])
def test_a_simplex_lp_matches_linprog(size, unit):
    rng = np.random.default_rng(size)
    c, a_ub, a_eq = rng.normal(size=size), rng.normal(size=(2, size)), rng.normal(size=(1, size))
    b_ub, b_eq = a_ub.mean(axis=1), a_eq.mean(axis=1)
    expected = linprog(c, a_ub, b_ub, np.vstack([a_eq, np.ones(size)]), [*b_eq, 1])
    exact = vqec.solve_exactly(vqec.simplex_lp(unit * c, a_ub, b_ub, unit * a_eq, unit * b_eq))
    assert exact.objective / unit == pytest.approx(expected.fun)
    assert exact.distribution == pytest.approx(expected.x, abs=1e-7)
    found = np.array(list(exact.multipliers.values())) / [unit, unit, 1]
    assert -found == pytest.approx([*expected.ineqlin.marginals, expected.eqlin.marginals[0]])


def test_a_simplex_lp_without_rows_has_a_distribution():
    assert vqec.solve_exactly(vqec.simplex_lp([3, 1, 2])).distribution.tolist() == [0, 1, 0]


def test_all_three_kinds_together():
    x, b = vqec.binaries("x", 6), all_bits(6)
    gain, price, loss = np.random.default_rng(1).uniform(1, 2, (3, 6))
    problem = vqec.Problem(
        maximize=gain @ x,
        subject_to={
            "count": x.sum() <= 4,
            "price": (price @ x <= 4).on_average(),
            "loss": (loss @ x <= 3.5).with_probability(0.6),
        },
    )
    kept = b[b.sum(axis=1) <= 4]
    rows = [kept @ price, -1.0 * (kept @ loss <= 3.5)]
    expected = linprog(-kept @ gain, rows, [4, -0.6], np.ones((1, len(kept))), [1])
    exact = vqec.solve_exactly(problem)
    assert exact.objective == pytest.approx(-expected.fun)
    assert list(exact.multipliers) == ["price", "loss"]
    assert list(exact.multipliers.values()) == pytest.approx(-expected.ineqlin.marginals)
    assert exact.distribution @ b @ gain == pytest.approx(exact.objective)
    assert not exact.distribution[b.sum(axis=1) > 4].any()


@pytest.mark.parametrize(
    ("slope", "rule", "multiplier"),
    [
        (2, lambda x: x <= 0.3, 2),
        (-2, lambda x: x >= 0.3, 2),
        (2, lambda x: x == 0.3, 2),
        (-2, lambda x: x == 0.3, -2),
        (-2, lambda x: x.between(0.3, 0.6), -2),
    ],
)
def test_multipliers_are_signed_as_in_a_result(slope, rule, multiplier):
    x = vqec.binary("x")
    problem = vqec.Problem(maximize=slope * x, subject_to={"r": rule(x).on_average()})
    assert vqec.solve_exactly(problem).multipliers["r"] == pytest.approx(multiplier)
    optimizer = vqec.PPDOptimizer(0.5, 1, 0.5, 1)
    trained = vqec.solve(problem, optimizer=optimizer, depth=1, max_iterations=150, seed=0)
    assert trained.constraints["r"].multiplier == pytest.approx(multiplier, abs=0.1)


def test_infeasible_distributions():
    x = vqec.binaries("x", 2)
    mean = (x.sum() >= 1.5).on_average()
    for other in ((x[0] <= 0.4).on_average(), x.sum() <= 1, x.sum() >= 3):
        assert not vqec.solve_exactly(vqec.Problem(minimize=0, subject_to=[mean, other])).feasible


def test_gap():
    x = vqec.binaries("x", 2)
    for sense, offset, worse, gap in [("maximize", 6, 7, 1 / 8), ("minimize", 0, 2, 2)]:
        problem = vqec.Problem(**{sense: x.sum() + offset})
        exact, result = vqec.solve_exactly(problem), vqec.solve(problem, max_iterations=1, seed=0)
        assert exact.gap(dataclasses.replace(result, objective=worse)) == gap
        assert exact.gap(dataclasses.replace(result, feasible=False)) == math.inf
    mean = vqec.Problem(maximize=x.sum(), subject_to=[(x.sum() <= 0.5).on_average()])
    other = vqec.solve(mean, starts=1, max_iterations=1, seed=0)
    other = dataclasses.replace(other, feasible=True, expected_objective=0.4)
    assert vqec.solve_exactly(mean).gap(other) == pytest.approx(0.2)
    with pytest.raises(ValueError, match="another problem"):
        exact.gap(other)


def test_refusals():
    x = vqec.binaries("x", 210)
    too_hard = {
        "table or a function": vqec.Problem(minimize=vqec.diagonal(lambda b: b[:, 0], 40)),
        "21,945 products": vqec.Problem(minimize=x.sum() ** 2),
        "differ by a factor": vqec.Problem(minimize=1e17 * x[0] - x[1]),
        "limit is 24 qubits": vqec.Problem(minimize=0, subject_to=[(x.sum() <= 1).on_average()]),
    }
    for message, problem in too_hard.items():
        with pytest.raises(ValueError, match=message):
            vqec.solve_exactly(problem)
    with pytest.raises(TypeError, match="Problem"):
        vqec.solve_exactly("model.lp")
    with pytest.raises(ValueError, match="time_limit"):
        vqec.solve_exactly(vqec.Problem(minimize=0), time_limit=-1)


def test_a_huge_cost_that_fills_the_padding_does_not_drown_the_rest():
    rng = np.random.default_rng(0)
    c, rows = rng.normal(size=520).round(), rng.normal(size=(8, 520)).round()
    c[0] = 1e9
    expected = linprog(c[1:], rows[:, 1:], np.full(8, -0.7), np.ones((1, 519)), [1]).fun
    exact = vqec.solve_exactly(vqec.simplex_lp(c, rows, np.full(8, -0.7)))
    assert exact.objective == pytest.approx(expected)


@pytest.mark.parametrize("seed", [9, 11, 15, 32])
def test_the_unit_of_continuous_variables_plays_no_part(seed):
    def problem(unit):
        rng = np.random.default_rng(seed)
        lower, upper = unit * rng.choice([-1, 0, 0.5], 5), unit * rng.uniform(1, 3, 5)
        x, y = vqec.binaries("x", 5), vqec.continuous("y", lower, upper)
        cost = rng.uniform(0, 3, 5) @ x + (rng.normal(size=5) * x + 0.2) @ (y / unit)
        return vqec.Problem(minimize=cost, subject_to=[x @ y >= 3 * unit, y.sum() <= 6 * unit])

    assert by_highs(problem(1e-7)) == pytest.approx(vqec.solve_exactly(problem(1)).objective)
