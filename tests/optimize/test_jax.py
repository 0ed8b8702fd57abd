import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest
from two_angles import qnode

import pennylane_vqec as vqec

START = np.array([0.4, 1.1])
OPTIMIZERS = [
    vqec.PPDOptimizer,
    vqec.PrimalDualOptimizer,
    vqec.ExtragradientOptimizer,
    vqec.DualDecompositionOptimizer,
    vqec.AdaptivePPDOptimizer,
]


def formula(t):
    return jnp.cos(t[0]) * jnp.cos(t[1]), 0.7 - jnp.sin(t[0]), jnp.cos(t[1]) - 0.6


def train(kind, function, params, steps=2, **options):
    opt = kind(equalities=[1])
    for _ in range(steps):
        params = opt.step(function, params, **options)
    return params, opt.duals


@pytest.mark.parametrize("kind", OPTIMIZERS)
def test_every_optimizer_takes_the_steps_that_it_takes_with_autograd(kind, doubles):
    found, duals = train(kind, jax.jit(formula), jnp.array(START))
    expected, expected_duals = train(kind, qnode(), qml.numpy.array(START))
    assert isinstance(found, jax.Array) and found.dtype == np.float64
    assert np.allclose([*found, *duals], [*expected, *expected_duals], atol=1e-10, rtol=0)


@pytest.mark.parametrize("transform", [lambda f: f, jax.jit])
@pytest.mark.parametrize("how", [("backprop",), ("parameter-shift", "lightning.qubit")])
def test_qnodes(transform, how, doubles):
    found, _ = train(vqec.PPDOptimizer, transform(qnode(*how)), jnp.array(START))
    assert np.allclose(found, train(vqec.PPDOptimizer, formula, jnp.array(START))[0], atol=1e-10)


def test_a_step_takes_one_jacobian(doubles):
    circuit = qnode("parameter-shift")
    with qml.Tracker(circuit.device) as tracker:
        vqec.AdaptivePPDOptimizer().step(circuit, jnp.array(START))
    assert tracker.totals["simulations"] == 2 * 2 + 1


def test_single_precision_reaches_the_optimum_and_stays():
    found, duals = train(vqec.AdaptivePPDOptimizer, jax.jit(formula), jnp.array(START), 100)
    cosine = np.sqrt(1 - 0.7**2)
    assert found.dtype == np.float32
    assert np.allclose(formula(found), [-0.6 * cosine, 0, 0], atol=1e-4)
    assert np.allclose(duals, [0.6 * 0.7 / cosine, cosine], atol=1e-2)


@pytest.mark.parametrize("has_grad_fn", [False, True])
def test_pytrees_are_trained_and_other_arguments_are_not(has_grad_fn):
    def function(tree, data, count, shift):
        return tree["a"] @ data + count * tree["b"][0] ** 2, shift - tree["a"]

    tree, data = {"a": jnp.ones(2), "b": (jnp.array(1.0),)}, np.array([3.0, 4.0])
    opt, grad_fn = vqec.PrimalDualOptimizer(0.1, 0.5), jax.jacobian(function)
    options = {"shift": jnp.array(3.0), "grad_fn": grad_fn if has_grad_fn else None}
    new, same, count = opt.step(function, tree, data, jnp.array(2), **options)
    assert np.allclose([*new["a"], *new["b"]], [0.7, 0.6, 0.6]) and same is data and count == 2
    assert opt.duals.tolist() == [1, 1]


def fit(a, data, b):
    return ((a * data + b) ** 2).sum(), 1 - b


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("argnums", [0, -1, (0, 2), (2, 0)])
@pytest.mark.parametrize("way", ["option", "keyword", "grad_fn", "compute_grad"])
def test_argnums_trains_what_jax_grad_would(argnums, way):
    args = jnp.array([1.0, 2.0]), jnp.array([3.0, 4.0]), jnp.array(0.5)
    expected = list(args)
    for k in np.atleast_1d(argnums).tolist():
        expected[k] -= 0.1 * jax.grad(lambda *own: fit(*own)[0], k)(*args)
    opt = vqec.PrimalDualOptimizer(0.1, argnums=1 if way == "keyword" else argnums)
    if way == "compute_grad":
        found = opt.apply_grad(opt.compute_grad(lambda *own: fit(*own)[0], args, {})[0], args)
    elif way == "keyword":
        found, _ = opt.step_and_cost(fit, *args, argnums=argnums)
    else:
        found = opt.step(
            fit, *args, grad_fn=jax.jacobian(fit, argnums) if way != "option" else None
        )
    assert found[1] is args[1] and np.allclose(np.hstack(found), np.hstack(expected))


@pytest.mark.parametrize(
    ("argnums", "message"),
    [(None, r"argnums=\(0, 1\)"), ((0, 2), "one of the arguments"), ((), "Nothing is")]
    + [(bad, "distinct positions") for bad in (3, (0, -3), 0.0, True, "a")],
)
def test_data_is_never_trained_by_a_guess(argnums, message):
    with pytest.raises(ValueError, match=message):
        vqec.PPDOptimizer().step(fit, jnp.ones(2), jnp.ones(2), 0.5, argnums=argnums)


def test_argnums_may_change_between_steps_and_also_freezes_autograd_arrays():
    opt, args = (
        vqec.AdaptivePPDOptimizer(),
        [qml.numpy.ones(2), qml.numpy.ones(2), qml.numpy.ones(1)],
    )
    for argnums in [2] * 20 + [0] * 20:
        args = opt.step(fit, *args, argnums=argnums)
    assert np.allclose(np.hstack(args), [-1, -1, 1, 1, 1], atol=1e-3)


def test_what_cannot_be_trained_is_refused_by_name():
    opt = vqec.PPDOptimizer()
    with pytest.raises(ValueError, match="Jit the objective"):
        jax.jit(lambda t: opt.step(formula, t))(jnp.array(START))
    with pytest.raises(ValueError, match="JAX array of floats"):
        opt.step(formula, jnp.array([1, 2]))
    with pytest.raises(TypeError, match="must return real numbers"):
        opt.step(lambda t: (t[0], t[1] <= 1), jnp.array(START))
    with pytest.raises(TypeError, match="must return real numbers"):
        opt.step(lambda t: 1j * t, jnp.array(START))


def product_means(angles):
    ones = jnp.sin(angles[0] / 2) ** 2
    return jnp.array([-3 * ones[0] - ones[1], ones.sum() - 0.5])


def expectations(device, shots=None):
    x = vqec.binaries("x", 2)
    problem = vqec.Problem(maximize=[3, 1] @ x, subject_to=[(x.sum() == 0.5).on_average()])
    return vqec.expectations(problem, vqec.TwoLocal, device, shots, seed=0)


@pytest.mark.parametrize("device", ["vqec.mps", "lightning.qubit"])
@pytest.mark.parametrize(
    "transform",
    [
        lambda f: f,
        jax.jacrev,
        jax.jacfwd,
        lambda f: jax.jit(jax.jacrev(f)),
        lambda f: jax.grad(lambda t: jax.jit(f)(2 * t).prod()),
        lambda f: lambda t: jax.vmap(f)(jnp.array([t, 2 * t])),
    ],
)
def test_expectations_under_each_transform(device, transform):
    angles = jnp.array([START])
    found = transform(expectations(device))(angles)
    assert isinstance(found, jax.Array)
    assert np.allclose(found, transform(product_means)(angles), atol=1e-5)


def test_jitted_expectations_draw_new_shots_and_keep_their_equalities():
    values, angles = jax.jit(expectations("vqec.mps", 1000)), jnp.array([[0.3, 0.3]])
    assert len({float(values(angles)[0]) for _ in range(5)}) > 1
    opt = vqec.PPDOptimizer()
    opt.step(values, angles)
    assert opt.duals[0] < 0


def test_expectations_has_no_hessian():
    with pytest.raises(ValueError, match="first derivatives only"):
        jax.hessian(expectations("vqec.mps"))(jnp.array([START]))


def test_jax_is_optional():
    program = (
        "import sys; sys.modules['jax'] = sys.modules['optax'] = None\n"
        "import pennylane as qml, pennylane_vqec as vqec\n"
        "problem = vqec.Problem(minimize=vqec.binary('x'))\n"
        "values = vqec.expectations(problem, vqec.TwoLocal, 'vqec.mps')\n"
        "assert vqec.PPDOptimizer().step(values, qml.numpy.ones((1, 1))) < 1"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize("loop", ["scan", "fori_loop"])
def test_a_jitted_loop_draws_new_shots(loop):
    problem = vqec.Problem(maximize=np.sqrt([2, 3, 5]) @ vqec.binaries("x", 3))
    values = vqec.expectations(problem, vqec.TwoLocal, "default.qubit", shots=100, seed=0)

    def four(w):
        if loop == "scan":
            return jax.lax.scan(lambda carry, _: (carry, values(w)[0]), 0, None, 4)[1]
        return jax.lax.fori_loop(0, 4, lambda k, a: a.at[k].set(values(w)[0]), jnp.zeros(4))

    assert len(set(jax.jit(four)(jnp.ones((2, 3))).tolist())) == 4
