"""``vqec.jax.PPD``, against ``PPDOptimizer``, plain Optax and known optima."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pennylane as qml
import pytest
from two_angles import qnode

import pennylane_vqec as vqec
from pennylane_vqec.jax import PPD, PPDState

pytestmark = pytest.mark.usefixtures("singles")

START, COSINE = np.array([0.4, 1.1]), np.sqrt(1 - 0.7**2)


def formula(t):
    return jnp.cos(t[0]) * jnp.cos(t[1]), 0.7 - jnp.sin(t[0]), jnp.cos(t[1]) - 0.6


def scanned(opt, fn, params, steps):
    def step(pair, _):
        return opt.step(fn, *pair), None

    return jax.lax.scan(step, (params, opt.init(fn, params)), length=steps)[0]


def looped(opt, fn, params, steps):
    state = opt.init(fn, params)
    for _ in range(steps):
        params, state = opt.step(fn, params, state)
    return params, state


@pytest.mark.parametrize(
    ("train", "fn"),
    [(looped, formula), (scanned, qnode()), (scanned, qnode("parameter-shift", "lightning.qubit"))],
)
@pytest.mark.parametrize(
    "sizes",
    [(0.3, 0.2, 0.4), (vqec.harmonic(2), vqec.geometric(0.3, 0.9), [0.1, 0.7]), (0.3, 0, 0)],
)
def test_with_sgd_it_takes_the_steps_of_ppd_optimizer(train, fn, sizes, doubles):
    reference, circuit = vqec.PPDOptimizer(0.2, *sizes, equalities=[1], duals=[0.1, -0.2]), qnode()
    expected = qml.numpy.array(START)
    for _ in range(30):
        expected, cost = reference.step_and_cost(circuit, expected)
    opt = PPD(optax.sgd(0.2), *sizes, equalities=[1], duals=[0.1, -0.2])
    found, state = train(opt, fn, jnp.array(START), 30)
    assert np.allclose([*found, *state.duals], [*expected, *reference.duals], atol=1e-12, rtol=0)
    assert np.allclose(state.values, [cost, *reference.constraint_values], atol=1e-12, rtol=0)


@pytest.mark.parametrize("units", [(1, 1, 1), (1e3, 1e-2, 1e4), (1e-3, 1e2, 1e-2)])
def test_the_defaults_reach_the_optimum_in_any_units(units):
    def fn(t):
        return jnp.array(formula(t)) * jnp.array(units)

    found, state = scanned(PPD(optax.adam(0.05), equalities=[1]), fn, jnp.array(START), 400)
    assert found.dtype == state.duals.dtype == np.float32
    assert np.allclose(formula(found), [-0.6 * COSINE, 0, 0], atol=2e-3)
    duals = state.duals * np.array(units[1:]) / units[0]
    assert np.allclose(duals, [0.6 * 0.7 / COSINE, COSINE], atol=0.02)


@pytest.mark.parametrize(
    ("fn", "start", "optimum"),
    [
        (lambda x: (x**2, 1 - x), 0.0, 1),
        (lambda x: (0.0, (x - 1) ** 2 - 1e-6), 0.0, 1),
        (lambda x: (1 + jnp.cos(x), x - 2), np.pi, 2),
        (lambda x: (-x, x**4 - 1), 0.0, 1),
        (lambda x: (x**2, 1 - x, 2 - 2 * x, x - 50), -9.0, 1),
    ],
    ids=["from the free optimum", "no cost", "flat to rounding", "flat row", "far and parallel"],
)
def test_the_defaults_leave_awkward_starts(fn, start, optimum):
    found, _ = scanned(PPD(optax.adam(optax.cosine_decay_schedule(0.1, 900))), fn, start, 900)
    assert found == pytest.approx(optimum, abs=0.02)


def test_a_conserved_row_does_not_disturb_the_training():
    def fn(t):
        return *formula(t), jnp.sin(t[0] * t[1]) ** 2 + jnp.cos(t[0] * t[1]) ** 2 - 1

    found, _ = scanned(PPD(optax.adam(0.05), equalities=[1, 2]), fn, jnp.array(START), 400)
    assert np.allclose(formula(found), [-0.6 * COSINE, 0, 0], atol=2e-3)


def test_the_constraint_holds_though_the_optimizer_decays_and_freezes():
    parts = {"a": optax.adamw(0.05, weight_decay=0.2), "b": optax.set_to_zero()}
    opt = PPD(optax.multi_transform(parts, {"a": "a", "b": "b"}))
    found, _ = scanned(opt, lambda p: (p["a"] ** 2, 3 - p["a"] - p["b"]), {"a": 0.0, "b": 1.0}, 600)
    assert (found["a"], found["b"]) == (pytest.approx(2, abs=0.01), 1)


def test_without_constraints_it_is_the_optimizer_inside():
    adam, expected = optax.adam(0.1), jnp.array(START)
    state = adam.init(expected)
    for _ in range(5):
        updates, state = adam.update(jax.grad(lambda t: formula(t)[0])(expected), state)
        expected += updates
    assert np.allclose(looped(PPD(adam), lambda t: formula(t)[0], START, 5)[0], expected)


def test_a_python_loop_equals_a_compiled_one(doubles):
    opt = PPD(optax.adam(0.05))
    (found, state), (expected, other) = (f(opt, formula, START, 20) for f in (looped, scanned))
    assert np.allclose([*found, *state.duals], [*expected, *other.duals], atol=1e-12, rtol=0)


@pytest.mark.parametrize("sizes", [(), (0.3, 0.2, 0.4)])
@pytest.mark.slow
def test_each_mapped_start_equals_its_serial_run(sizes, doubles):
    opt, circuit = PPD(optax.adam(0.05), *sizes), qnode()
    train = jax.jit(lambda t: scanned(opt, circuit, t, 30))
    starts = np.random.default_rng(0).uniform(0, 6, (64, 2))
    found, state = jax.vmap(train)(starts)
    serial = list(map(train, starts))
    assert np.allclose(found, [params for params, _ in serial], atol=1e-10, rtol=0)
    assert np.allclose(state.duals, [own.duals for _, own in serial], atol=1e-10, rtol=0)


def test_sizes_can_be_mapped_over():
    def dual(size):
        return scanned(PPD(optax.sgd(0.1), size), lambda x: (x, 2.0), 1.0, 3)[1].duals[0]

    assert jax.vmap(dual)(jnp.array([0.5, 1.0])).tolist() == [3, 6]


def test_any_pytree_keeps_its_types_and_arguments_reach_the_function(doubles):
    def fn(tree, batch, *, key):
        cost = tree["a"] @ batch + tree["n"] * tree["b"][0] + tree["act"](tree["z"]) ** 2
        return cost, jax.random.uniform(key, (2,)) - tree["a"]

    tree = {"a": jnp.zeros(2, "float32"), "b": [1.0, None], "n": 2, "z": 1j, "act": abs}
    opt, key, batch = PPD(optax.sgd(0.1), 0.5, 0, 0), jax.random.key(0), jnp.array([3.0, 4.0])
    new, state = opt.step(fn, tree, opt.init(fn, tree, batch, key=key), batch, key=key)
    assert np.allclose([*new["a"], new["b"][0], new["z"]], [-0.3, -0.4, 0.8, 0.8j])
    assert (new["a"].dtype, new["n"], new["act"], new["b"][1]) == (np.float32, 2, abs, None)
    assert np.allclose(state.duals, 0.5 * jax.random.uniform(key, (2,)))


def test_minibatches_meet_the_constraint_on_the_whole_data():
    data = np.random.default_rng(0).normal(2, 1, 1000).astype("float32")
    opt = PPD(optax.adam(optax.cosine_decay_schedule(0.05, 2000)))

    def fn(x, key):
        batch = jax.random.choice(key, data, (100,))
        return jnp.mean((x - batch) ** 2), jnp.mean(x * batch) - 2

    keys = jax.random.split(jax.random.key(0), 2000)
    first = 0.0, opt.init(fn, 0.0, keys[0])
    (found, _), _ = jax.lax.scan(lambda pair, key: (opt.step(fn, *pair, key), None), first, keys)
    assert found == pytest.approx(2 / data.mean(), abs=0.02)


@pytest.mark.parametrize(("perturbation", "circuits"), [(0, 5), (0.1, 6)])
def test_a_step_takes_one_jacobian(perturbation, circuits):
    opt, circuit = PPD(optax.adam(0.1), perturbation=perturbation), qnode("parameter-shift")
    state = opt.init(circuit, START)
    with qml.Tracker(circuit.device) as tracker:
        opt.step(circuit, START, state)
    assert tracker.totals["simulations"] == circuits


def test_expectations_brings_its_equalities():
    x = vqec.binaries("x", 2)
    problem = vqec.Problem(maximize=[3, 1] @ x, subject_to=[(x.sum() == 1.5).on_average()])
    values = vqec.expectations(problem, vqec.TwoLocal, "vqec.mps")
    assert scanned(PPD(optax.adam(0.1)), values, jnp.full((1, 2), 0.3), 1)[1].duals[0] < 0


@pytest.mark.parametrize(
    "accumulating",
    [
        optax.MultiSteps(optax.sgd(0.1), 3),
        optax.chain(optax.sgd(0.1 / 3), optax.apply_every(3)),
        optax.apply_if_finite(optax.MultiSteps(optax.sgd(0.1), 3).gradient_transformation(), 1),
    ],
)
def test_accumulated_minibatches_take_the_steps_of_their_whole_batch(accumulating, doubles):
    def fn(t, shift=0.0):
        return jnp.array(formula(t)) + shift

    sizes, shifts = (0.3, 0.0, 0.0), jnp.tile(jnp.array([0.5, 0.25, -0.75]), 20)
    expected, whole = scanned(PPD(optax.sgd(0.1), *sizes, equalities=[1]), fn, START, 20)
    opt = PPD(accumulating, *sizes, equalities=[1])
    first = START, opt.init(fn, START)
    (found, state), _ = jax.lax.scan(
        lambda p, shift: (opt.step(fn, *p, shift), None), first, shifts
    )
    assert np.allclose([*found, *state.duals], [*expected, *whole.duals], atol=1e-6, rtol=0)
    assert np.allclose(state.values, whole.values, atol=1e-6, rtol=0)


def skip_large(gradient, step, params):
    return optax.skip_large_updates(gradient, step, params, max_squared_norm=1e-3)


@pytest.mark.parametrize("sizes", [(), (0.3, 0.2, 0.4)])
@pytest.mark.parametrize(
    "waiting",
    [
        optax.adamw(lambda count: 0.05 * (count >= 5)),
        optax.set_to_zero(),
        optax.MultiSteps(optax.adam(0.05), 6),
        optax.MultiSteps(optax.adam(0.05), 1, should_skip_update_fn=skip_large),
    ],
)
def test_the_multipliers_wait_with_the_parameters(waiting, sizes):
    found, state = scanned(PPD(waiting, *sizes, duals=0.25), formula, jnp.array(START), 5)
    assert np.allclose(found, START) and state.duals.tolist() == [0.25, 0.25]


@pytest.mark.parametrize("kind", [optax.adam, optax.sgd])
def test_the_multipliers_slow_down_with_the_rate(kind):
    slow, slower = (
        scanned(PPD(kind(rate)), formula, START, 9)[1].duals[0] for rate in (1e-5, 1e-7)
    )
    assert slower > 0 and slow / slower == pytest.approx(100, rel=0.01)


@pytest.mark.parametrize(
    "resting",
    [
        optax.chain(optax.add_decayed_weights(0.5), optax.sgd(0.05)),
        optax.chain(optax.sgd(0.05), optax.keep_params_nonnegative()),
    ],
)
def test_parameters_that_rest_are_not_taken_for_frozen(resting):
    found, _ = scanned(PPD(resting), lambda x: (x, 0.1 - x), 0.0, 600)
    assert found == pytest.approx(0.1, abs=1e-4)


@pytest.mark.parametrize("cooldown", [0, 4])
@pytest.mark.parametrize("every", [1, 3])
def test_a_plateau_scheduler_cuts_the_rate_only_once_the_constraints_hold(cooldown, every):
    inner = optax.chain(optax.adam(0.05), optax.contrib.reduce_on_plateau(cooldown=cooldown))
    opt = PPD(inner if every == 1 else optax.MultiSteps(inner, every), equalities=[0, 1])
    rng = np.random.default_rng(0)
    rows, bounds = rng.normal(size=(8, 2, 6)), rng.normal(size=(8, 2))

    def train(a, b):
        return scanned(opt, lambda x: (x @ x, a @ x - b), jnp.zeros(6), 1500 * every)

    found, state = jax.vmap(train)(rows, bounds)
    assert np.allclose(found, (np.linalg.pinv(rows) @ bounds[..., None])[..., 0], atol=5e-3)
    assert (optax.tree.get(state.optimizer_state, "scale") < 1e-3).all()


def test_a_plateau_scheduler_is_left_alone_where_no_constraint_binds():
    inner = optax.chain(optax.adam(0.3), optax.contrib.reduce_on_plateau(0.5, 3, cooldown=2))
    expected, state = 1.0, inner.init(1.0)
    step = jax.jit(inner.update)
    for _ in range(30):
        update, state = step(2 * expected, state, value=expected**2 + 1)
        expected += update
    found, ours = scanned(PPD(inner), lambda x: (x**2 + 1, x - 9), 1.0, 30)
    assert ours.optimizer_state[1].scale == state[1].scale < 1
    assert found == pytest.approx(float(expected), abs=1e-5)


def test_noise_at_a_bound_is_a_plateau():
    def fn(x, noise):
        return x**2 + noise[0], 1 - x + noise[1]

    opt = PPD(optax.chain(optax.adam(0.05), optax.contrib.reduce_on_plateau(accumulation_size=10)))
    noise = np.random.default_rng(0).normal(0, 0.1, (2000, 2))
    first = 0.0, opt.init(fn, 0.0, noise[0])
    (found, state), _ = jax.lax.scan(lambda p, each: (opt.step(fn, *p, each), None), first, noise)
    assert found == pytest.approx(1, abs=0.05) and state.optimizer_state[1].scale < 0.02


def test_a_state_keeps_the_layout_in_which_it_is_saved():
    inner = optax.MultiSteps(optax.chain(optax.adam(0.05), optax.contrib.reduce_on_plateau()), 2)
    saved = PPDState(np.ones(2), np.ones(3), np.array(4), np.ones(3), inner.init(START))
    _, state = looped(PPD(inner), formula, START, 1)
    assert state._fields == ("duals", "values", "count", "scales", "optimizer_state")
    assert jax.tree.map(np.shape, state) == jax.tree.map(np.shape, saved)


def test_a_nan_shows_in_the_parameters_or_is_skipped_whole():
    def fn(x, bound):
        return x**2, bound - x

    for inner, expected in (optax.sgd(0.1), np.nan), (optax.apply_if_finite(optax.sgd(0.1), 3), 1):
        opt = PPD(inner, duals=0.5)
        found, state = opt.step(fn, 1.0, opt.init(fn, 1.0, 2.0), np.nan)
        assert found == pytest.approx(expected, nan_ok=True)
        assert state.duals.tolist() == [0.5] and np.isfinite(state.scales).all()


@pytest.mark.parametrize(
    ("fn", "options", "message"),
    [
        (lambda t: {"cost": t[0], "a": t[1]}, {}, "must return real numbers"),
        (lambda t: (t[0], t[1] <= 1), {}, "as g - b"),
        (lambda t: 1j * t, {}, "real numbers"),
        (lambda t: (), {}, "at least the cost"),
        (lambda t: (t, t[0]), {}, r"the shape \(2,\)"),
        (lambda t: jnp.outer(t, t), {}, r"the shape \(2, 2\)"),
        (qml.set_shots(qnode("parameter-shift"), [5, 5]), {}, "shot vector"),
        (formula, {"equalities": [2]}, "does not fit 2 constraints"),
        (formula, {"duals": -1}, "cannot be negative"),
        (formula, {"dual_stepsize": [1, 2, 3]}, "3 entries"),
        (formula, {"dual_stepsize": -1}, "not negative"),
        (formula, {"dual_stepsize": lambda k: -k}, "not negative"),
        (formula, {"perturbation": [1, 2]}, "one number"),
    ],
)
def test_bad_input_is_refused_by_name(fn, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        looped(PPD(optax.sgd(0.1), **options), fn, jnp.array(START), 1)


def test_misuse_is_refused_by_name():
    opt = PPD(optax.sgd(0.1))
    with pytest.raises(TypeError, match="an Optax optimizer"):
        PPD(optax.adam)
    with pytest.raises(ValueError, match="Nothing is trainable"):
        opt.init(formula, jnp.array([1, 2]))
    with pytest.raises(TypeError, match=r"opt\.init"):
        opt.step(formula, START, START)
    with pytest.raises(ValueError, match="changed from 2 to 1"):
        opt.step(lambda t: t, START, opt.init(formula, START))
    with pytest.raises(TypeError, match="line search"):
        looped(PPD(optax.lbfgs()), formula, START, 1)


def test_training_imports_no_pennylane():
    program = (
        "import sys, optax, pennylane_vqec.jax as ours\n"
        "opt, fn = ours.PPD(optax.adam(0.1)), lambda x: (x**2, 1 - x)\n"
        "opt.step(fn, 0.0, opt.init(fn, 0.0))\n"
        "assert 'pennylane' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
