"""Whole loops under ``qml.qjit``, against ``PPDOptimizer`` and against plain JAX."""

import catalyst
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pennylane as qml
import pytest

import pennylane_vqec as vqec
from pennylane_vqec.jax import PPD

pytestmark = pytest.mark.usefixtures("doubles")

START = np.array([0.4, 1.1])


def qnode(device="lightning.qubit", diff_method="best"):
    @qml.qnode(qml.device(device, wires=2), diff_method=diff_method)
    def circuit(t, shift=0.0, gate="RY"):
        getattr(qml, gate)(t[0] + shift, 0)
        qml.RY(t[1] * t[0], 1)
        qml.CNOT([0, 1])
        rows = qml.Z(1) + qml.X(0), 0.7 - qml.X(0), qml.Z(1) - 0.6
        return tuple(map(qml.expval, rows))

    return circuit


def train(loop, opt, fn, params, *args, steps=30, **kwargs):
    first = params, opt.init(fn, params, *args, **kwargs)
    return loop(0, steps, lambda _, pair: opt.step(fn, *pair, *args, **kwargs), first)


def for_loop(start, stop, body, first):
    return qml.for_loop(start, stop)(body)(first)


@pytest.mark.parametrize("diff_method", ["adjoint", "parameter-shift"])
def test_with_sgd_it_takes_the_steps_of_ppd_optimizer(diff_method):
    sizes = vqec.harmonic(2), 0.2, [0.1, 0.7]
    reference, expected = vqec.PPDOptimizer(0.2, *sizes, equalities=[1]), qml.numpy.array(START)
    for _ in range(30):
        expected = reference.step(qnode("default.qubit"), expected)
    opt, circuit = PPD(optax.sgd(0.2), *sizes, equalities=[1]), qnode(diff_method=diff_method)
    found, state = qml.qjit(lambda t: train(for_loop, opt, circuit, t))(START)
    assert np.allclose([*found, *state.duals], [*expected, *reference.duals], atol=1e-12, rtol=0)


def around(circuit, tree, batch, scale):
    first, second = circuit(tree["t"], gate="RX"), circuit(2 * tree["t"], shift=tree["shift"])
    return scale * first[0] * second[0], jnp.stack([first[1], second[2] ** 2 - 0.1])


def mapped(circuit, tree, batch, scale):
    cost, row, _ = jax.vmap(circuit, (None, 0))(tree["t"], batch + tree["shift"])
    return scale * cost.mean(), row


def scanned(circuit, tree, batch, scale):
    cost, row, _ = jax.lax.map(lambda x: circuit(tree["t"], x), batch)
    return scale * cost.mean(), row.mean()


@pytest.mark.parametrize("function", [around, mapped, scanned])
def test_a_function_of_qnodes_trains_as_in_plain_jax(function):
    def run(loop, device, tree, batch):
        fn = jax.tree_util.Partial(function, qnode(device))
        return train(loop, PPD(optax.adam(0.05)), fn, tree, batch, scale=2.0, steps=10)

    inputs = {"t": START, "shift": 0.3}, np.array([0.1, 0.5, 0.9])
    found = qml.qjit(lambda *inputs: run(for_loop, "lightning.qubit", *inputs))(*inputs)
    expected = run(jax.lax.fori_loop, "default.qubit", *inputs)
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert np.allclose(a, b, atol=1e-9, rtol=0)


def test_autograph_and_a_compiled_step_agree_with_plain_jax():
    opt, circuit = PPD(optax.adam(0.05)), qnode()

    @qml.qjit(autograph=True)
    def run(params):
        state = opt.init(circuit, params)
        for _ in range(5):
            params, state = opt.step(circuit, params, state)
        return params

    expected, _ = train(jax.lax.fori_loop, opt, qnode("default.qubit"), START, steps=5)
    assert np.allclose(run(START), expected, atol=1e-10) and "scf.for" in run.mlir
    step, pair = qml.qjit(lambda *pair: opt.step(circuit, *pair)), (START, opt.init(circuit, START))
    for _ in range(5):
        pair = step(*pair)
    assert np.allclose(pair[0], expected, atol=1e-10)


@pytest.mark.parametrize(
    "compiler_pass", [lambda circuit: circuit, catalyst.passes.cancel_inverses]
)
def test_with_shots_nested_observables_have_their_values_and_gradients(compiler_pass):
    x, z, h = qml.X, qml.Z, qml.H
    rows = [
        (z(0) + x(0)) @ (z(1) - 0.5 * x(1)),
        (-x(0)) @ x(1) + 0.3 * qml.I(0) @ z(1) + z(0) @ z(0) + 0 * x(1),
        qml.Hamiltonian([0.5, -1.0], [(h(0) - x(0)) @ (2 * h(1)), 0.5 * (1 - 2 * h(1))]),
    ]
    given = repr([(row, row.pauli_rep) for row in rows])

    def circuit(t):
        @qml.for_loop(2)
        def rotate(wire):
            qml.RY(t[wire], wire)

        rotate()
        qml.CNOT([0, 1])
        return tuple(map(qml.expval, rows))

    def exact(t):
        halves = jnp.stack([jnp.cos(t / 2), jnp.sin(t / 2)], axis=1)
        state = qml.CNOT.compute_matrix() @ jnp.kron(*halves)
        return jnp.stack([state @ qml.matrix(row, [0, 1]).real @ state for row in rows])

    device = qml.device("lightning.qubit", wires=2)
    sampled = compiler_pass(qml.QNode(circuit, device, shots=50_000, diff_method="parameter-shift"))
    opt = PPD(optax.sgd(1.0), 0, 0, 0, duals=[0.7, 0.4])
    found, state = qml.qjit(lambda t: opt.step(sampled, t, opt.init(sampled, t)), seed=0)(START)
    assert np.allclose(state.values, exact(START), atol=0.04)
    assert np.allclose(
        START - found, np.array([1, 0.7, 0.4]) @ jax.jacobian(exact)(START), atol=0.04
    )
    assert repr([(row, row.pauli_rep) for row in rows]) == given


def test_catalysts_own_loops_around_a_qnode_name_the_remedy_and_leave_qnodes_as_they_were():
    def fn(t):
        return catalyst.vmap(qnode(), in_axes=(None, 0))(t, jnp.ones(3))[0].sum()

    call = qml.QNode.__call__
    with pytest.raises((AttributeError, NotImplementedError), match=r"jax\.vmap"):
        qml.qjit(lambda t: train(for_loop, PPD(optax.sgd(0.1)), fn, t))(START)
    assert qml.QNode.__call__ is call


@pytest.mark.parametrize("has_loop", [False, True])
def test_a_trained_coefficient_is_refused_and_one_from_data_is_not(has_loop):
    @qml.qnode(qml.device("lightning.qubit", wires=1))
    def circuit(angle, weight):
        def rotate(wire):
            qml.RY(angle[wire], wire)

        qml.for_loop(1)(rotate)() if has_loop else rotate(0)
        return qml.expval(qml.Hamiltonian([weight], [qml.Z(0)]))

    def step(fn):
        opt = PPD(optax.sgd(1.0))
        compiled = qml.qjit(lambda a, data: opt.step(fn, a, opt.init(fn, a, data), data)[0])
        return compiled(jnp.ones(1), 2.0)[0]

    assert step(circuit) == pytest.approx(1 + 2 * np.sin(1))
    with pytest.raises(ValueError, match="apply the coefficients outside"):
        step(lambda angle, data: circuit(angle, data * angle[0]))


def test_minimize_takes_a_compiled_qnode():
    @qml.qjit
    @qml.qnode(qml.device("lightning.qubit", wires=1))
    def circuit(angle):
        qml.RY(angle[0], 0)
        return qml.expval(qml.Z(0)), qml.expval(qml.X(0))

    for fn in (circuit, lambda angle: circuit(angle)):
        result = vqec.minimize(fn, jnp.ones(1), subject_to={1: (0.6, None)}, starts=1, seed=0)
        assert result.objective == pytest.approx(-0.8, abs=1e-5) and result.n_circuits is None


def test_a_compiled_function_asks_for_jax_arrays():
    with pytest.raises(TypeError, match="JAX arrays"):
        vqec.PPDOptimizer().step(qml.qjit(qnode()), qml.numpy.array(START))
