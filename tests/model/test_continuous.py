"""Continuous variables against SCIP."""

import itertools
import pickle

import numpy as np
import pytest
from random_models import mixed_problem, scip_optimum

import pennylane_vqec as vqec
from pennylane_vqec.model.scoring import inner_lp


@pytest.mark.parametrize("seed", range(60))
def test_random_models_agree_with_scip(seed):
    status, optimum = scip_optimum(seed)
    try:
        problem = mixed_problem(seed)
        exact = vqec.solve_exactly(problem)
    except ValueError as error:
        assert "unbounded" in str(error) and status != "optimal"
        return
    assert status != "unbounded" and exact.objective == pytest.approx(optimum, abs=1e-5)
    if exact.feasible:
        assert scip_optimum(seed, exact.assignment) == ("optimal", pytest.approx(optimum, abs=1e-5))
        assert problem.is_feasible(exact.assignment)
    for bits in np.random.default_rng(seed).integers(0, 2, (3, problem.n_qubits)):
        discrete = {name: v for name, v in problem.decode(bits).items() if name[0] != "p"}
        _, value = scip_optimum(seed, discrete)
        assert problem.is_feasible(bits) == (value is not None)
        assert value is None or problem.evaluate(bits) == pytest.approx(value, abs=1e-5)


def test_the_random_models_take_both_ways():
    methods = set()
    for seed in range(20):
        if scip_optimum(seed)[0] == "optimal":
            methods.add(mixed_problem(seed).observables.continuous.method)
    assert methods == {"closed form", "LP"}


def test_slacks_definitions_and_epigraphs_take_no_lp(monkeypatch):
    monkeypatch.setattr(inner_lp, "_minimise", None)
    x, (over, under, worst) = vqec.binaries("x", 3), vqec.continuous("p", shape=3)
    stock = vqec.continuous("stock", 0, 9, shape=2)
    rules = [
        [3, 5, 4] @ x - over + under == 6.5,
        worst >= [2, 7, 1] * x,
        stock[0] == 4.5 * x[0] + 1,
        stock[1] == stock[0] + 6 * x[1] - 2,
    ]
    problem = vqec.Problem(minimize=2 * over + under + worst + stock[1] ** 2, subject_to=rules)
    for a, b, c in itertools.product((0, 1), repeat=3):
        miss, last = 3 * a + 5 * b + 4 * c - 6.5, 4.5 * a + 6 * b - 1
        values = [max(miss, 0), max(-miss, 0), max(2 * a, 7 * b, c), 4.5 * a + 1, last]
        assert list(problem.decode([a, b, c]).values())[3:] == values
        assert problem.is_feasible([a, b, c]) == (0 <= last <= 9)
        assert problem.evaluate([a, b, c]) == 2 * values[0] + values[1] + values[2] + last**2


def plants(unit=1.0, price=1.0):
    on, p = vqec.binaries("on", 2), vqec.continuous("p", shape=2)
    rules = {"demand": p.sum() == 5 * unit, "most": p <= np.array([4, 6]) * unit * on}
    return vqec.Problem(minimize=price * ([1, 2] @ p / unit + on.sum()), subject_to=rules)


@pytest.mark.parametrize(("unit", "price"), [(1, 1), (1e-9, 1), (1e9, 1), (1, 1e-12), (1, 1e12)])
def test_units_do_not_matter(unit, price):
    problem = plants(unit, price)
    assert [problem.is_feasible(b) for b in ("00", "10", "01", "11")] == [False, False, True, True]
    assert problem.evaluate("11") / price == pytest.approx(8)


def test_the_distance_from_feasibility_is_the_least_miss():
    bits = np.array([[0, 0], [1, 0], [1, 1]], dtype=np.uint8)
    distances = plants().observables.with_hinge().score(bits)[1:].sum(axis=0)
    assert distances == pytest.approx([5, 1, 0])


def test_a_sample_takes_its_lp_once_and_a_copy_takes_no_cache(monkeypatch):
    calls, minimise, problem = [], inner_lp._minimise, plants()
    monkeypatch.setattr(inner_lp, "_minimise", lambda *a: calls.append(a) or minimise(*a))
    problem.observables.score(np.ones((500, 2), dtype=np.uint8))
    assert problem.evaluate("11") == 8 and len(calls) == 1
    assert pickle.loads(pickle.dumps(problem)).evaluate("11") == 8 and len(calls) == 2


def test_given_values_count_in_place_of_the_best():
    problem, on = plants(), {"on[0]": 1, "on[1]": 1}
    assert problem.evaluate(on) == 8 and problem.evaluate(on | {"p[0]": 0, "p[1]": 5}) == 12
    for values, is_feasible in [((0, 5), True), ((1, 5), False), ((-1, 6), False), ((5, 0), False)]:
        assert problem.is_feasible(on | {"p[0]": values[0], "p[1]": values[1]}) == is_feasible
    with pytest.raises(ValueError, match=r"no value for 'p\[1\]'"):
        problem.evaluate(on | {"p[0]": 1})


def test_an_lp_may_be_unbounded_where_other_rows_forbid_it():
    x, p = vqec.binaries("x", 2), vqec.continuous("p")
    rules = [x[0].implies(p <= 3), x[1].implies(p <= 5)]
    bounded = vqec.Problem(maximize=p, subject_to=[*rules, x.sum() >= 1])
    assert vqec.solve_exactly(bounded).objective == 5
    with pytest.raises(ValueError, match=r"'p' is continuous.*unbounded"):
        vqec.solve_exactly(vqec.Problem(maximize=p, subject_to=rules))


def test_a_defined_variable_may_stand_in_any_constraint():
    x, load = vqec.binaries("x", 2), vqec.continuous("load")
    rules = [load == [1.5, 2.5] @ x, (load <= 2).on_average()]
    exact = vqec.solve_exactly(vqec.Problem(maximize=[3, 1] @ x, subject_to=rules))
    assert exact.objective == pytest.approx(3.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda x, p, q: {"minimize": p + q}, "no discrete variable.*linprog"),
        (lambda x, p, q: {"minimize": x - p}, "'p' is continuous.*unbounded"),
        (lambda x, p, q: {"maximize": q, "subject_to": [q <= p + x]}, "unbounded"),
        (lambda x, p, q: {"minimize": x + p * q}, r"not linear in it.*p\*q"),
        (lambda x, p, q: {"minimize": abs(p - x)}, "not linear in it.*abs"),
        (lambda x, p, q: {"minimize": x, "subject_to": [p != 1]}, "'c0' is not linear"),
        (lambda x, p, q: {"minimize": x, "subject_to": [(p >= x).on_average()]}, "on average"),
    ],
)
def test_what_no_lp_can_set_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        vqec.Problem(**options(vqec.binary("x"), vqec.continuous("p"), vqec.continuous("q")))


@pytest.mark.parametrize("bounds", [(2, 1), (np.nan, 1), (np.inf, np.inf), ("a", 1)])
def test_bad_bounds_are_refused(bounds):
    with pytest.raises(ValueError, match="'p' has no value"):
        vqec.continuous("p", *bounds)


def test_no_hamiltonian_holds_one():
    for action in (plants().objective.hamiltonian, lambda: vqec.qaoa_ansatz(plants())):
        with pytest.raises(ValueError, match=r"p\[0\].*continuous|continuous.*p\[0\]"):
            action()
