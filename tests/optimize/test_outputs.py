"""Outputs and arguments that could be misread: copies of the cost, and leaves left untrained."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest
from pennylane import numpy as pnp

import pennylane_vqec as vqec


def qnode(shots=None):
    @qml.set_shots(shots)
    @qml.qnode(qml.device("default.qubit", seed=0))
    def values(angle):
        qml.RY(angle, 0)
        return qml.expval(qml.Z(0)), qml.expval(0.6 * qml.I(0) - qml.X(0))

    return values


@pytest.mark.parametrize("array", [pnp.array, jnp.array])
@pytest.mark.parametrize(
    ("shots", "angle", "cause"), [((50, 50), 1.0, "shot vector"), (None, [1.0, 2.0], "batch of 2")]
)
def test_copies_of_the_cost_are_refused_or_warned_of(array, shots, angle, cause):
    values, opt = qnode(shots), vqec.PPDOptimizer()
    with pytest.raises(ValueError, match=cause):
        opt.step(values, array(angle))
    assert opt.constraint_values is None
    with pytest.warns(UserWarning, match=cause):
        opt.step(lambda angle: values(angle), array(angle))


@pytest.mark.parametrize("wrap", [partial, jax.jit, lambda f: jax.jit(partial(f, wire=0))])
@pytest.mark.parametrize(
    ("shots", "angle", "cause"), [((50, 50), 1.0, "shot vector"), (None, [1.0, 2.0], "batch of 2")]
)
def test_copies_of_a_lone_cost_are_refused_behind_a_wrapper(wrap, shots, angle, cause):
    @qml.qnode(qml.device("default.qubit", seed=0), shots=shots)
    def cost(angle, wire=0):
        qml.RY(angle, 0)
        return qml.expval(qml.Z(0))

    with pytest.raises(ValueError, match=cause):
        vqec.PPDOptimizer().step(wrap(cost), jnp.array(angle))
    with pytest.warns(UserWarning, match=cause):
        vqec.PPDOptimizer().step(lambda angle: cost(angle), jnp.array(angle))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("join", "n_calls"), [(tuple, 1), (pnp.array, 2)])
def test_a_qnode_may_return_a_vector_and_is_called_again_only_then(join, n_calls):
    calls = []

    @qml.qnode(qml.device("default.qubit"))
    def values(angle):
        calls.append(qml.RY(angle, 0))
        return join([qml.expval(qml.Z(0)), qml.expval(qml.X(0))])

    new = vqec.PrimalDualOptimizer(0.1).step(values, pnp.array(1.0))
    assert (new, len(calls)) == (pytest.approx(1 + 0.1 * np.sin(1)), n_calls)


def test_a_bare_qiskit_device_is_warned_of():
    backend = pytest.importorskip("qiskit_aer").AerSimulator()
    values = qnode(10).update(device=qml.device("qiskit.remote", wires=1, backend=backend))
    with pytest.warns(UserWarning, match=r"vqec\.batched"):
        vqec.PrimalDualOptimizer().step(values, pnp.array(1.0))


def test_an_array_in_the_place_of_the_cost_is_warned_of():
    with pytest.warns(UserWarning, match=r"shape \(2,\)"):
        vqec.PPDOptimizer().step(lambda t: (t**2, t[0] - 1), pnp.array([1.0, 2.0]))


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_batch_that_is_reduced_passes_in_silence():
    values, start = qnode(), np.array([1.0, 2.0])
    new = vqec.PPDOptimizer(0.1).step(lambda t: values(t)[0].sum(), pnp.array(start))
    assert new == pytest.approx(start + 0.1 * np.sin(start))


@pytest.mark.parametrize(
    ("function", "args", "leaf"),
    [
        (lambda p: p["w"] * p["bias"], [{"w": jnp.array(1.0), "bias": 2.0}], r"\['bias'\]"),
        (lambda p: p[0] * abs(p[1]), [[jnp.array(1.0), jnp.array(1j)]], r"0\[1\] is complex"),
        (lambda ws, b: ws[0] * b, [[pnp.array(1.0)], pnp.array(1.0)], "0 holds a tensor"),
    ],
)
def test_a_frozen_leaf_is_named(function, args, leaf):
    with pytest.warns(UserWarning, match=f"Not trained.*{leaf}"):
        vqec.PPDOptimizer().step(function, *args)
