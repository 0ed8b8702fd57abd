import pickle

import jax
import numpy as np
import pennylane as qml
import pytest

import pennylane_vqec as vqec

PARAMS = qml.numpy.array([[0.4, 1.3]])


def problem():
    x = vqec.binaries("x", 2)
    rows = [(x.sum() <= 1).on_average(), (x[0] == 0.25).on_average(), x[1] >= 1]
    return vqec.Problem(maximize=3 * x[0] + x[1] + 5, subject_to=rows)


def formula(params):
    a, b = qml.numpy.sin(params[0] / 2) ** 2
    return qml.numpy.stack([-3 * a - b - 5, a + b - 1, a - 0.25, 1 - b])


@pytest.mark.parametrize("name", ["default.qubit", "lightning.qubit"])
def test_values_and_derivatives_equal_the_formula(name):
    values = vqec.expectations(problem(), vqec.TwoLocal, name)
    assert values.equalities == [1]
    assert np.allclose(values(PARAMS.tolist()), formula(PARAMS))
    assert np.allclose(qml.jacobian(values)(PARAMS), qml.jacobian(formula)(PARAMS))
    slopes = [qml.grad(lambda p, f=f: (f(p**2) ** 2).sum())(PARAMS) for f in (values, formula)]
    assert np.allclose(*slopes)


@pytest.mark.parametrize("shots", [None, 10])
def test_circuit_counts(shots):
    device = qml.device("default.qubit", seed=0)
    values = vqec.expectations(problem(), vqec.TwoLocal, device, shots)
    with qml.Tracker(device) as tracker:
        values(PARAMS)
        qml.jacobian(values)(PARAMS)
    assert tracker.history["executions"] == [1] * (1 + 5)
    assert tracker.totals["batches"] == 2


def test_identity_terms_survive_shots():
    operator = vqec.diagonal(7 * qml.I(0) + qml.Z(0) - 2 * qml.Z(1))
    values = vqec.expectations(vqec.Problem(minimize=operator), vqec.TwoLocal, "lightning.qubit", 3)
    assert values([[np.pi, 0]]) == pytest.approx([7 - 1 - 2])


def test_a_seed_fixes_the_samples_also_after_pickling():
    first = vqec.expectations(problem(), vqec.TwoLocal, "lightning.qubit", 500, seed=1)
    drawn = first(PARAMS)
    second = pickle.loads(pickle.dumps(first))
    again = vqec.expectations(problem(), vqec.TwoLocal, "lightning.qubit", 500, seed=1)
    assert np.array_equal(drawn, again(PARAMS))
    assert np.array_equal(later := first(PARAMS), second(PARAMS))
    assert not np.array_equal(drawn, later)


@pytest.mark.parametrize("is_jitted", [False, True])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda f: f,
        jax.jit,
        lambda f: lambda w: jax.lax.cond(w[0, 0] > 0, f, lambda _: jax.numpy.zeros(4), w),
        lambda f: lambda w: jax.lax.map(lambda _: f(w), np.arange(1))[0],
    ],
    ids=["bare", "jit", "cond", "inner loop"],
)
def test_each_round_of_a_differentiated_loop_draws_its_own_shots(wrap, is_jitted):
    def rounds(w):
        return jax.lax.scan(lambda carry, _: (carry, values(w)[0]), 0, length=3)[1]

    def seeded():
        return vqec.expectations(problem(), vqec.TwoLocal, "default.qubit", 200, seed=0)

    params, values, in_turn = jax.numpy.array(PARAMS.tolist()), wrap(seeded()), seeded()
    found = (jax.jit(jax.jacrev(rounds)) if is_jitted else jax.jacrev(rounds))(params)
    expected = [jax.grad(lambda w: in_turn(w)[0])(params) for _ in range(3)]
    assert np.allclose(found, expected) and not np.allclose(found[0], found[1])


def test_an_optimizer_reads_the_equalities():
    opt = vqec.PrimalDualOptimizer(0.1, 1.0)
    opt.step(vqec.expectations(problem(), vqec.TwoLocal, "default.qubit"), PARAMS)
    assert np.allclose(opt.duals, [0, *formula(PARAMS)[2:]])
    assert opt.duals[1] < 0


def test_second_derivatives_are_refused():
    values = vqec.expectations(problem(), vqec.TwoLocal, "default.qubit")
    with pytest.raises(ValueError, match="first derivatives only"):
        qml.jacobian(qml.jacobian(values))(PARAMS)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((qml.Z(0), vqec.TwoLocal, "default.qubit"), "vqec.Problem"),
        ((problem(), "TwoLocal", "default.qubit"), "ansatz must be"),
        ((problem(), vqec.TwoLocal, "default.qubit", "auto"), "shots must be"),
        ((problem(), vqec.TwoLocal, qml.device("default.qubit", 1, seed=0)), "needs 2 wires"),
    ],
)
def test_bad_arguments_are_refused_at_once(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        vqec.expectations(*arguments)


def test_a_problem_with_no_free_variable_runs_on_one_idle_wire():
    values = vqec.expectations(vqec.Problem(minimize=7), vqec.TwoLocal, "default.qubit")
    assert values(np.ones((1, 1))) == pytest.approx([7])


def test_a_wrapper_does_not_turn_equalities_into_inequalities():
    x = vqec.binaries("x", 2)
    problem = vqec.Problem(minimize=x.sum(), subject_to=[(x.sum() == 1).on_average()])
    values, params = (
        vqec.expectations(problem, vqec.TwoLocal, "default.qubit"),
        qml.numpy.ones((1, 2)),
    )
    with pytest.raises(ValueError, match=r"constraints \[0\] are equalities"):
        vqec.PPDOptimizer().step(lambda own: 2 * values(own), params)
    (told := vqec.PPDOptimizer(equalities=[0])).step(lambda own: 2 * values(own), params)
    (other := vqec.PPDOptimizer()).step(lambda own: (own.sum(), -1 + 0 * own.sum()), params)
    assert told.duals[0] < 0 == other.duals[0]
