"""What a result says, against its circuit's distribution on default.qubit in exact arithmetic."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pennylane as qml
import pytest

import pennylane_vqec as vqec

pytestmark = pytest.mark.slow

VALUES, COSTS = [9, 7, 6, 5, 3], [20, 30, 25, 40, 35]


def distribution(result):
    @qml.qnode(qml.device("default.qubit", wires=result.n_qubits))
    def circuit():
        result.circuit()
        return qml.probs()

    chances = list(map(Fraction, circuit()))
    strings, total = itertools.product((0, 1), repeat=result.n_qubits), sum(chances)
    return {bits: chance / total for bits, chance in zip(strings, chances, strict=True)}


def mean(function, chances):
    return float(sum(chance * function(bits) for bits, chance in chances.items()))


def dot(weights):
    return lambda bits: sum(Fraction(w) * int(b) for w, b in zip(weights, bits, strict=True))


class Row:
    """A random polynomial on five bits whose coefficients span twelve orders of magnitude."""

    def __init__(self, rng):
        keys = [(k,) for k in range(5) if rng.random() < 0.8] + [(0, 3), (1, 2, 4)]
        signs = rng.choice([1, -1], len(keys), p=[0.75, 0.25])
        self.terms = dict(zip(keys, signs * 10 ** rng.uniform(-6, 6, len(keys)), strict=True))
        self.step = min(map(abs, self.terms.values()))

    def expression(self, x):
        return sum(c * math.prod(x[k] for k in key) for key, c in self.terms.items())

    def __call__(self, bits):
        return sum(Fraction(c) for key, c in self.terms.items() if all(bits[k] for k in key))


def draw(rng, x, kind, inside):
    """A constraint that ``inside`` meets, as (row, lower, upper, probability), and in the model."""
    row = Row(rng)
    value = float(row(inside))
    room = max(abs(value), row.step) * rng.uniform(0.01, 1)
    sides = [(-math.inf, value + room), (value - room, math.inf), (value - room, value + room)]
    lower, upper = [*sides, (value, value)][rng.integers(4)]
    rule, chance = row.expression(x).between(lower, upper), rng.choice([0.5, 0.9, 0.9999])
    if kind != "hard":
        rule = rule.on_average() if kind == "average" else rule.with_probability(chance)
    return (row, lower, upper, chance), rule


def holds(row, lower, upper):
    # An equality's side was rounded to a float, and so were its terms when it was formed.
    def met(bits):
        active = sum(abs(c) for key, c in row.terms.items() if all(bits[k] for k in key))
        return lower - 1e-13 * active <= row(bits) <= upper + 1e-13 * active

    return met


def agrees(claimed, error, true, size):
    return abs(claimed - true) <= 5 * error + 1e-9 * size


@pytest.mark.parametrize("seed", range(36))
def test_every_claim_holds_when_coefficients_span_twelve_orders(seed):
    rng, x = np.random.default_rng(seed), vqec.binaries("x", 5)
    inside, objective = rng.integers(0, 2, 5), Row(rng)
    kinds = rng.choice(["hard", "average", "average", "chance"], rng.integers(1, 4))
    drawn = {f"{kind}{m}": draw(rng, x, kind, inside) for m, kind in enumerate(kinds)}
    problem = vqec.Problem(
        minimize=objective.expression(x), subject_to={name: d[1] for name, d in drawn.items()}
    )
    options = [{}, {"gradient": "score", "shots": 300}, {"max_iterations": 30}][seed % 3]
    result = vqec.solve(problem, seed=seed, starts=1, depth=2, **options)
    chances, is_sampled = distribution(result), "shots" in options
    size = mean(lambda bits: abs(objective(bits)), chances) + objective.step
    assert agrees(result.expected_objective, result.standard_error, mean(objective, chances), size)
    hard = [holds(*d[0][:3]) for name, d in drawn.items() if "hard" in name]
    share = mean(lambda bits: all(met(bits) for met in hard), chances)
    assert result.feasible_probability == pytest.approx(share, abs=0.06)
    for solution in result.solutions:
        bits = list(map(int, solution.bitstring))
        assert all(met(bits) for met in hard)
        assert solution.objective == pytest.approx(float(objective(bits)), rel=1e-12)
    for name, ((row, lower, upper, chance), _) in drawn.items():
        report, share = result.constraints[name], mean(holds(row, lower, upper), chances)
        assert report.probability == pytest.approx(share, abs=0.06)
        if report.kind == "chance":
            assert agrees(report.value, report.standard_error, share, 1)
            assert not report.satisfied or share >= chance - min(1e-4, 1e-3 * (1 - chance))
            continue
        value, size = mean(row, chances), mean(lambda bits, row=row: abs(row(bits)), chances)
        assert agrees(report.value, report.standard_error, value, size + row.step)
        if report.kind == "average" and report.satisfied:
            allowed = 2e-4 * row.step + 1e-13 * size
            if lower == upper:
                allowed += 2e-4 * abs(lower) + is_sampled * 0.07 * (size + abs(lower) + row.step)
            assert lower - allowed <= value <= upper + allowed
    is_met = all(report.satisfied for report in result.constraints.values())
    assert result.feasible == (is_met and result.bitstring is not None)
    assert result.feasible or result.status != "converged"


@pytest.mark.parametrize("heavy", [1e3, 2e4, 2e6, 1e12])
@pytest.mark.parametrize("worth", [2, 100])
def test_one_huge_cost_leaves_the_optimum_as_it_was(heavy, worth):
    x, values, costs = vqec.binaries("x", 6), [*VALUES, worth], [*COSTS, heavy]
    problem = vqec.Problem(maximize=values @ x, subject_to=(costs @ x <= 60).on_average())
    result = vqec.solve(problem, seed=0, starts=2)
    chances = distribution(result)
    assert (result.feasible, result.status) == (True, "converged")
    assert mean(dot(values), chances) == pytest.approx(18.5, rel=1e-3)
    assert mean(dot(costs), chances) <= 60


@pytest.mark.parametrize("options", [{}, {"gradient": "score"}])
@pytest.mark.parametrize(
    ("gain", "row"),
    [
        (-10, lambda cost, y: cost <= 1e6 * y),
        (20, lambda cost, y: cost <= 60 + 1e6 * (1 - y)),
        (-10, lambda cost, y: cost + 1e6 * (1 - y) <= 60),
        (2, lambda cost, y: cost + 2e6 * y == 60),
        (2, lambda cost, y: vqec.diagonal(lambda bits: bits @ [*COSTS, 2e6]) <= 60),
        (-1e6, lambda cost, y: cost + 30 * y <= 60),
    ],
)
def test_big_m_rows_on_average(gain, row, options):
    x, y = vqec.binaries("x", 5), vqec.binary("y")
    rule = row(COSTS @ x, y).on_average()
    problem = vqec.Problem(maximize=VALUES @ x + gain * y, subject_to=rule)
    result = vqec.solve(problem, seed=0, starts=2, **options)
    found = mean(dot([*VALUES, gain]), distribution(result))
    assert result.feasible
    assert found == pytest.approx(vqec.solve_exactly(problem).objective, 0.02 if options else 1e-3)


@pytest.mark.parametrize(("device", "n_idle"), [(None, 0), (None, 30), ("default.mixed", 0)])
def test_a_rare_huge_cost_that_no_shot_shows_is_not_excused(device, n_idle):
    x = vqec.binaries("x", 2 + n_idle)
    rule = (x[0] + 1e9 * x[1] <= 2).on_average()
    angles = np.zeros((1, 2 + n_idle))
    angles[0, 1] = 2 * np.arcsin(1e-4)
    problem = vqec.Problem(minimize=x[0], subject_to={"cost": rule})
    result = vqec.solve(problem, init=angles, max_iterations=0, shots=100, device=device, seed=0)
    assert (result.feasible, result.violated) == (False, ["cost"])
    assert device or result.constraints["cost"].value == pytest.approx(10)


@pytest.mark.parametrize(
    "rule",
    [
        lambda x: 2e6 * x[0] <= 60,
        lambda x: 2e6 * x[0] == 60,
        lambda x: 2e6 * (x[0] - x[1]) ** 2 <= 60,
        lambda x: vqec.diagonal([0, 0, 2e6, 2e6]) <= 60,
    ],
)
def test_a_row_of_huge_values_alone_is_held_to_its_bound(rule):
    x = vqec.binaries("x", 2)
    problem = vqec.Problem(maximize=x[0] - x[1], subject_to={"cost": rule(x).on_average()})
    over = [[2 * np.arcsin(np.sqrt(61 / 2e6)), 0]]
    assert not vqec.solve(problem, init=over, max_iterations=0, seed=0).feasible
    result = vqec.solve(problem, seed=0, starts=3)
    cost, (condition,) = result.constraints["cost"].value, rule(x).conditions
    if condition.lower == 60:
        assert result.feasible == (abs(cost - 60) <= 2e-4 * 60)
    else:
        assert (result.feasible, cost <= 60) == (True, True)


@pytest.mark.parametrize("big", [1e3, 1e6])
def test_a_mean_may_not_lean_on_samples_that_break_a_hard_constraint(big):
    x, y = vqec.binaries("x", 5), vqec.binary("y")
    rules = {"cost": (COSTS @ x <= 60 + big * y).on_average(), "closed": y <= 0}
    problem = vqec.Problem(maximize=VALUES @ x + y, subject_to=rules)
    result = vqec.solve(problem, seed=0, starts=2)
    assert (result.feasible, result.expected_objective) == (True, pytest.approx(18.5, 1e-3))
    leaking = [[*[np.pi] * 5, 2 * np.arcsin(np.sqrt(100 / big))]]
    result = vqec.solve(problem, init=leaking, max_iterations=0, seed=0)
    assert (result.constraints["cost"].value < 60, result.violated) == (True, ["cost"])


def test_variables_on_both_sides_are_reported_as_their_difference():
    x, y = vqec.binary("x"), vqec.integer("y", 0, 3)
    problem = vqec.Problem(maximize=x + y, subject_to={"rule": x <= y})
    report = vqec.solve(problem, seed=0).constraints["rule"]
    assert (report.value, report.bound) == (pytest.approx(1 - 3, abs=0.05), 0)
