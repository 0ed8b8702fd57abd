"""The contract of qml.GradientDescentOptimizer, and the options beyond it."""

import pickle

import numpy as np
import pennylane as qml
import pytest
from pennylane import numpy as pnp

import pennylane_vqec as vqec


def cost(a, frozen, b, scale=1.0):
    return scale * pnp.sum(pnp.sin(a) * frozen) * b**2


def limits(a, frozen, b, scale=1.0):
    return pnp.stack([a[0, 0] * b - 0.1, scale * pnp.sum(a)])


def values(*args, **kwargs):
    return cost(*args, **kwargs), limits(*args, **kwargs)


def stacked(*args, **kwargs):
    return pnp.hstack(values(*args, **kwargs))


def arguments():
    return pnp.array([[0.1, 0.2], [0.3, 0.4]]), pnp.array(2.0, requires_grad=False), pnp.array(0.7)


def run(opt, function, steps=3, **options):
    args = arguments()
    for _ in range(steps):
        args, value = opt.step_and_cost(function, *args, scale=1.5, **options)
    return args, value


def flat(opt, *args, **options):
    (a, _, b), value = run(opt, *args, **options)
    return np.hstack([a.ravel(), b, value, opt.duals])


def pair(x):
    return x[0] ** 2, 1 - x[0], x[1]


@pytest.mark.parametrize("kind", [vqec.PPDOptimizer, vqec.PrimalDualOptimizer])
@pytest.mark.parametrize("grad_fn", [None, qml.grad(cost), lambda *a, **k: qml.grad(cost)(*a, **k)])
def test_without_constraints_it_is_gradient_descent(kind, grad_fn):
    assert isinstance(kind(), qml.GradientDescentOptimizer)
    ours, our_cost = run(kind(), cost, grad_fn=grad_fn)
    theirs, their_cost = run(qml.GradientDescentOptimizer(), cost, grad_fn=grad_fn)
    assert our_cost == pytest.approx(their_cost, abs=1e-14)
    assert type(ours) is type(theirs)
    for one, other in zip(ours, theirs, strict=True):
        assert np.allclose(one, other, rtol=0, atol=1e-14)
        assert (one.shape, one.requires_grad) == (other.shape, other.requires_grad)


def test_one_argument_comes_back_unwrapped_and_is_not_changed():
    x = pnp.array([1.0, 2.0], dtype=np.float32)
    new = vqec.PPDOptimizer(0.25).step(lambda x: x @ x, x)
    assert (new.tolist(), new.dtype, new.requires_grad) == ([0.5, 1.0], np.float32, True)
    assert x.tolist() == [1, 2]


def test_every_way_to_give_constraints_agrees():
    def make(**options):
        return vqec.PPDOptimizer(0.02, 0.3, 0.03, 0.4, **options)

    scalars = [lambda *a, m=m, **k: limits(*a, **k)[m] for m in (0, 1)]
    expected = flat(make(), stacked)
    assert expected[-1] > 0
    for other in (
        flat(make(), values),
        flat(make(constraints=[limits]), cost),
        flat(make(constraints=scalars), cost),
        flat(make(constraints=scalars[1]), lambda *a, **k: stacked(*a, **k)[:2]),
        flat(make(), stacked, grad_fn=qml.jacobian(stacked)),
        flat(make(constraints=limits), cost, grad_fn=qml.grad(cost)),
    ):
        assert np.allclose(other, expected, rtol=0, atol=1e-12)


def test_grad_fn_is_used_and_plain_steps_look_at_the_cost_once():
    calls, opt, x = [], vqec.PPDOptimizer(0.5), pnp.array([1.0, 2.0])
    for _ in range(3):
        new = opt.step(lambda x: calls.append(x) or 0.0, x, grad_fn=lambda x: [2, 0])
    assert (new.tolist(), len(calls)) == ([0, 2], 1)
    with pytest.raises(ValueError, match="whole Jacobian"):
        vqec.PPDOptimizer().step(pair, x, grad_fn=lambda x: [2, 0])
    opt = vqec.PrimalDualOptimizer(0.5, duals=[1, 2])
    assert opt.step(pair, x, grad_fn=lambda x: [[1, 0], [1, 0], [0, 1]]).tolist() == [0, 1]


def test_reset_and_attributes():
    opt = vqec.PPDOptimizer(vqec.harmonic(0.3), duals=0.5)
    first = flat(opt, values)
    assert not np.allclose(first, flat(opt, values))
    opt.reset()
    assert (opt.duals, opt.constraint_values) == (0.5, None)
    assert np.array_equal(first, flat(opt, values))
    opt.stepsize, opt.dual_stepsize, opt.duals = 0, 0, [3, 4]
    assert flat(opt, values)[[0, -2, -1]].tolist() == [0.1, 3, 4]


def test_a_pickled_optimizer_goes_on_where_it_was():
    opt = vqec.PPDOptimizer(vqec.harmonic(0.3), [0.1, 0.2])
    run(opt, values)
    assert np.array_equal(flat(pickle.loads(pickle.dumps(opt)), values), flat(opt, values))


def test_initial_state_ignores_and_keeps_progress():
    opt = vqec.PPDOptimizer(duals=[1, 2])
    run(opt, values)
    reached = opt.duals
    state = opt.initial_state(np.ones((2, 2)), [False, True])
    assert (state.params.shape, state.duals.tolist(), state.count) == ((4,), [1, 2], 0)
    assert np.array_equal(opt.duals, reached)
    with pytest.raises(ValueError, match="Leave equalities= out"):
        vqec.PPDOptimizer(equalities=[0]).initial_state([1.0], [False, True])


def test_apply_grad_never_drops_constraints():
    opt, x = vqec.PPDOptimizer(vqec.harmonic(0.5)), pnp.array([1.0, 2.0])
    assert opt.apply_grad((np.ones(2),), (x,))[0].tolist() == [0.5, 1.5]
    opt.step(pair, x)
    with pytest.raises(ValueError, match="ignore the constraints"):
        opt.apply_grad((np.ones(2),), (x,))


@pytest.mark.parametrize(
    ("params", "message"),
    [
        (np.ones(2), "Nothing is trainable"),
        ([pnp.array(1.0), pnp.array(1.0)], "Nothing is trainable"),
        (pnp.array([1, 2]), "array of floats"),
        (pnp.array([np.nan, 1.0]), "parameters are NaN"),
    ],
)
def test_bad_parameters(params, message):
    with pytest.raises(ValueError, match=message):
        vqec.PPDOptimizer().step(pair, params)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"duals": [0, -1]}, "Constraint 1 is an inequality"),
        ({"duals": [1]}, "1 entries, but there are 2"),
        ({"duals": [np.nan, 0]}, "finite number"),
        ({"equalities": [2]}, "does not fit 2 constraints"),
        ({"equalities": [-1]}, "zero-based"),
        ({"equalities": [True, False]}, "zero-based"),
        ({"equalities": 1}, "zero-based"),
        ({"constraints": [vqec.binary("x") <= 0]}, "takes functions"),
        ({"constraints": [lambda x: x[0] <= 1]}, "as g - b"),
        ({"constraints": [lambda x: None]}, "must return real numbers"),
        ({"stepsize": -0.1}, "stepsize must be finite"),
        ({"perturbation": "big"}, "perturbation must be a number"),
        ({"dual_stepsize": lambda k: np.nan}, "at step 1"),
        ({"dual_stepsize": [0.1, 0.2, 0.3]}, "3 entries"),
        ({"dual_step": 0.1}, "dual_step"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        vqec.PPDOptimizer(**options).step(pair, pnp.ones(2))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("function", "grad_fn", "message"),
    [
        (lambda x: pair(x)[:2], None, "changed from 2 to 1"),
        (lambda x: pair(x)[: 3 if x[0] == 1 else 2], None, "changed from 2 to 1"),
        (lambda x: (x[0], x[1], pnp.log(-x[0])), None, "Constraint 1 is NaN"),
        (lambda x: (x[0] * np.inf, x[1], x[0]), None, "The cost is NaN"),
        (lambda x: (pnp.sqrt(x[0] - 1), x[1], x[0]), None, "gradient is NaN"),
        (lambda x: (x[0], x[1], pnp.log(x[0] - 0.9999)), lambda x: np.ones((3, 2)), "is NaN"),
        (lambda x: (1j * x[0], x[1], x[0]), None, "must return real numbers"),
        (pair, lambda x: np.ones(2), "whole Jacobian"),
        (pair, lambda x: np.ones((2, 3)), "grad_fn returned shapes"),
    ],
)
def test_a_failed_step_leaves_the_state_alone(function, grad_fn, message):
    opt, twin = (vqec.PPDOptimizer(vqec.harmonic(0.1)) for _ in range(2))
    x = pnp.ones(2)
    opt.step(pair, x), twin.step(pair, x)
    with pytest.raises(TypeError if "real" in message else ValueError, match=message):
        opt.step(function, x, grad_fn=grad_fn)
    assert np.array_equal(opt.constraint_values, twin.constraint_values)
    assert np.array_equal(opt.step(pair, x), twin.step(pair, x))
    assert np.array_equal(opt.duals, twin.duals)


def test_inner_steps_must_be_positive():
    with pytest.raises(ValueError, match="inner_steps"):
        vqec.DualDecompositionOptimizer(inner_steps=0)


@pytest.mark.parametrize("separate", [False, True])
def test_compute_grad_is_that_of_the_lagrangian(separate):
    def limit(t):
        return 0.6 - pnp.sin(t)

    opt = vqec.PPDOptimizer(constraints=[limit] * separate, duals=2.0)
    function = pnp.cos if separate else lambda t: (pnp.cos(t), limit(t))
    (gradient,), value = opt.compute_grad(function, (pnp.array(1.0),), {})
    assert (gradient, value) == pytest.approx((-np.sin(1) - 2 * np.cos(1), np.cos(1)))


def test_apply_grad_advances_the_schedule():
    opt = vqec.PPDOptimizer(vqec.harmonic(1, 0))
    moves = [opt.apply_grad((1.0,), (pnp.array(0.0),))[0] for _ in range(3)]
    assert moves == pytest.approx([-1, -1 / 2, -1 / 3])
    assert opt.step(lambda t: t, pnp.array(0.0)) == pytest.approx(-1 / 4)


def test_an_array_of_step_sizes_broadcasts_as_in_gradient_descent():
    sizes, start = np.array([0.1, 0.01]), pnp.ones((2, 2))
    ours, theirs = (
        kind(sizes).step(lambda w: (w**2).sum(), start)
        for kind in (vqec.PPDOptimizer, qml.GradientDescentOptimizer)
    )
    assert np.allclose(ours, theirs)
    with pytest.raises(ValueError, match="does not broadcast"):
        vqec.PPDOptimizer(sizes).step(pnp.sum, pnp.ones(3))


def test_bounds_are_refused_with_the_way_to_write_them():
    with pytest.raises(TypeError, match=r"no option bounds.*lower - x"):
        vqec.PPDOptimizer(bounds=[(0, 1)])
