"""Each rule against its formulas, written out in plain NumPy."""

import pickle

import numpy as np
import pennylane as qml
import pytest

import pennylane_vqec as vqec
from pennylane_vqec.autodiff.linearization import Linearization
from pennylane_vqec.optimize.state import State

START, DUALS = np.array([0.4, 1.1]), np.array([0.3, 0.02, -0.1])


@qml.qnode(qml.device("default.qubit", seed=0), diff_method="parameter-shift")
def circuit(t):
    qml.RY(t[0], 0)
    qml.RY(t[1], 1)
    rows = qml.Z(0) @ qml.Z(1), qml.X(0) - 0.2 * qml.I(0), -qml.X(1), qml.Z(1) - 0.6 * qml.I(1)
    return tuple(map(qml.expval, rows))


def f(t):
    (c0, c1), (s0, s1) = np.cos(t), np.sin(t)
    return np.array([c0 * c1, s0 - 0.2, -s1, c1 - 0.6])


def grad(t, lam):
    (c0, c1), (s0, s1) = np.cos(t), np.sin(t)
    return np.array([-s0 * c1 + lam[0] * c0, -c0 * s1 - lam[1] * c1 - lam[2] * s1])


def plus(lam):
    return np.array([max(lam[0], 0), max(lam[1], 0), lam[2]])


def ppd(t, lam, mu, eta):
    t_, lam_ = t - 0.2 * grad(t, lam), plus(lam + 0.7 * f(t)[1:])
    return t - mu * grad(t, lam_), plus(lam + eta * f(t_)[1:])


def primal_dual(t, lam, mu, eta):
    return t - mu * grad(t, lam), plus(lam + eta * f(t)[1:])


def extragradient(t, lam, mu, eta, nu=(0.2, 0.7)):
    t_, lam_ = t - nu[0] * grad(t, lam), plus(lam + nu[1] * f(t)[1:])
    return t - mu * grad(t_, lam_), plus(lam + eta * f(t_)[1:])


def dual_decomposition(t, lam, mu, eta):
    for _ in range(3):
        t = t - mu * grad(t, lam)
    return t, plus(lam + eta * f(t)[1:])


RULES = [
    (vqec.PPDOptimizer, (0.2, 0.7), ppd),
    (vqec.PrimalDualOptimizer, (), primal_dual),
    (vqec.ExtragradientOptimizer, (0.2, 0.7), extragradient),
    (vqec.ExtragradientOptimizer, (), lambda *a: extragradient(*a, nu=a[2:])),
    (vqec.DualDecompositionOptimizer, (3,), dual_decomposition),
]


class Formulas:
    is_equality = np.array([False, False, True])

    def __init__(self):
        self.calls = [0, 0]

    def linearize(self, t):
        self.calls[0] += 1
        return Linearization(t, f(t), lambda weights: grad(t, weights[1:]))

    def values(self, t):
        self.calls[1] += 1
        return f(t)


@pytest.mark.parametrize(("kind", "settings", "formula"), RULES)
def test_five_steps_equal_the_formulas(kind, settings, formula):
    sizes = vqec.harmonic(1.5, 2), vqec.geometric(0.5, 0.9)
    opt = kind(*sizes, *settings, equalities=[2], duals=DUALS)
    rule, state = pickle.loads(pickle.dumps(opt.rule)), opt.initial_state(START, [0, 0, 1])
    params, t, lam = qml.numpy.array(START), START, DUALS
    for k in range(1, 6):
        params, cost = opt.step_and_cost(circuit, params)
        at = (oracle := Formulas()).linearize(state.params)
        state, values = rule.update(state, at, oracle), at.values
        before, (t, lam) = f(t), formula(t, lam, 1.5 / (k + 2), 0.5 * 0.9**k)
        expected = np.concatenate([t, lam, before])
        by_class = [*params, *opt.duals, cost, *opt.constraint_values]
        assert np.allclose(by_class, expected, rtol=0, atol=1e-10)
        assert np.allclose([*state.params, *state.duals, *values], expected, rtol=0, atol=1e-10)
        assert (state.count, tuple(oracle.calls)) == (k, rule.cost)
    assert lam[1] == 0


def test_dual_steps_may_differ_by_constraint():
    sizes = np.array([0.1, 0.2, 0.3])
    new = vqec.PPDOptimizer(0.3, sizes, 0.2, 0.7).rule.update(
        State(START, DUALS, 0, {}), Formulas().linearize(START), Formulas()
    )
    t, lam = ppd(START, DUALS, 0.3, sizes)
    assert np.allclose([*new.params, *new.duals], [*t, *lam])


@pytest.mark.parametrize("shots", [None, 20])
@pytest.mark.parametrize("n_constraints", [0, 1, 20])
@pytest.mark.parametrize("form", ["tuple", "probs", "problem"])
@pytest.mark.parametrize(
    ("make", "jacobians", "extra"),
    [
        (vqec.PPDOptimizer, 1, 1),
        (vqec.PrimalDualOptimizer, 1, 0),
        (vqec.ExtragradientOptimizer, 2, 0),
        (lambda: vqec.DualDecompositionOptimizer(inner_steps=3), 3, 1),
    ],
)
def test_circuits_a_step(make, jacobians, extra, form, n_constraints, shots):
    device = qml.device("default.qubit", wires=2, seed=0)
    rows = np.random.default_rng(0).normal(size=(1 + n_constraints, 4))

    @qml.set_shots(shots)
    @qml.qnode(device, diff_method="parameter-shift")
    def qnode(weights):
        vqec.TwoLocal(weights, [0, 1])
        if form == "probs":
            return qml.probs()
        return tuple(qml.expval(row[0] * qml.Z(0) @ qml.Z(1)) for row in rows)

    x = vqec.binaries("x", 2)
    limits = [(row[:2] @ x <= -1).on_average() for row in rows[1:]]
    problem = vqec.Problem(minimize=x.sum(), subject_to=limits)
    values = {
        "tuple": qnode,
        "probs": lambda weights: rows @ qnode(weights),
        "problem": vqec.expectations(problem, vqec.TwoLocal, device, shots),
    }[form]
    with qml.Tracker(device) as tracker:
        make().step_and_cost(values, qml.numpy.ones((2, 2)))
    assert tracker.totals["executions"] == jacobians * (2 * 4 + 1) + extra * bool(n_constraints)


@pytest.mark.parametrize(("kind", "settings", "_"), RULES)
def test_each_rule_finds_the_saddle_point(kind, settings, _):
    opt, x = kind(0.2, 0.3, *settings, equalities=[1]), qml.numpy.zeros(2)
    for _ in range(150):
        x = opt.step(lambda x: (x @ x, 1 - x[0], x[1] - 0.5, x[0] - 5), x)
    assert np.allclose([*x, *opt.duals], [1, 0.5, 2, -1, 0], atol=1e-5)
