"""A run that rests at a broken constraint gets out, or says so once."""

import warnings

import numpy as np
import pennylane as qml
import pytest
from pennylane import numpy as pnp

import pennylane_vqec as vqec


def train(opt, formula, start, steps, noise=0.0, seed=0):
    """The last point and the warnings, with noise on the values and on the gradients."""
    rng, x = np.random.default_rng(seed), pnp.array(start, dtype=float)

    def values(x):
        return rng.normal(formula(np.array(x)), noise)

    def jacobian(x):
        shifted = np.array(x) + 1e-30j * np.eye(len(x))
        return rng.normal(np.array([formula(each) for each in shifted]).imag.T / 1e-30, noise)

    with warnings.catch_warnings(record=True, action="always") as caught:
        for _ in range(steps):
            x = opt.step(values, x, grad_fn=jacobian)
    return np.array(x), [str(each.message) for each in caught]


def circle(t):
    """The least cost is at sin t = 0.6."""
    return np.cos(t[0]), 0.6 - np.sin(t[0])


@pytest.mark.parametrize("seed", range(3))
def test_a_steep_start_does_not_keep_the_multiplier_small(seed):
    def steep(x):
        return x[0] ** 2 + x[1] ** 2, np.exp(-6 * x[0]) + 3 - x[0]

    x, said = train(vqec.AdaptivePPDOptimizer(), steep, [-1.5, 1], 300, 0.01, seed)
    assert np.allclose(x, [3, 0], atol=0.1) and not said


def test_step_sizes_that_have_decayed_start_again():
    opt = vqec.AdaptivePPDOptimizer(vqec.geometric(0.1, 0.9))
    x, said = train(opt, lambda x: (x[0] ** 2, 1.5 - x[0]), [0], 200)
    assert x[0] > 1.4 and not said


@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize("kind", [vqec.AdaptivePPDOptimizer, vqec.PPDOptimizer])
def test_a_bound_out_of_reach_is_reported_once(kind, noise):
    def rows(t):
        return np.cos(t[0]), t[0] - 9, 1.5 - np.sin(t[0])

    _, said = train(kind(), rows, [1.5], 400, noise)
    assert len(said) == 1 and said[0].startswith("Constraint 1 is broken by 0.")


@pytest.mark.parametrize("noise", [0, 0.03])
def test_rows_that_contradict_each_other_are_reported(noise):
    opt = vqec.AdaptivePPDOptimizer()
    _, said = train(opt, lambda x: (x[1] ** 2, x[0] - 1, 2 - x[0]), [0, 1], 250, noise)
    assert len(said) == 1 and "is broken by" in said[0]


@pytest.mark.parametrize(
    "kind",
    [
        vqec.PPDOptimizer,
        vqec.PrimalDualOptimizer,
        vqec.ExtragradientOptimizer,
        vqec.DualDecompositionOptimizer,
        vqec.AdaptivePPDOptimizer,
    ],
)
def test_a_start_with_no_gradient_is_reported_again_after_a_reset(kind):
    opt = kind()
    for _ in range(2):
        x, said = train(opt, lambda t: (-np.cos(t[0]), np.cos(t[0]) - 0.2), [0], 160)
        assert x == [0] and len(said) == 1 and "Constraint 0 is broken by 0.8," in said[0]
        opt.reset()


@pytest.mark.parametrize("noise", [0, 0.03, 0.3])
@pytest.mark.parametrize("kind", [vqec.AdaptivePPDOptimizer, vqec.PPDOptimizer])
def test_a_run_that_converges_says_nothing(kind, noise):
    x, said = train(kind(), circle, [1], 1200, noise)
    assert np.sin(x[0]) == pytest.approx(0.6, abs=0.15) and not said


@pytest.mark.filterwarnings("error")
def test_the_rounding_of_large_units_is_no_broken_row():
    opt, x = vqec.AdaptivePPDOptimizer(equalities=[0]), pnp.ones(1, dtype=np.float32)
    for _ in range(220):
        x = opt.step(lambda x: (x[0], 1e6 * (x[0] ** 2 - 2.0)), x)
    assert x[0] == pytest.approx(np.sqrt(2)) and abs(opt.constraint_values[0]) > 0.01


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", [0.01, 0.1])
def test_noise_leads_off_a_start_with_no_gradient(noise, seed):
    opt = vqec.AdaptivePPDOptimizer()
    x, _ = train(opt, lambda t: (-np.cos(t[0]), np.cos(t[0]) - 0.2), [0], 150, noise, seed)
    assert np.cos(x[0]) < 0.3


@pytest.mark.parametrize("seed", range(2))
def test_a_row_that_is_conserved_on_average_leaves_the_cost_alone(seed):
    @qml.set_shots(1000)
    @qml.qnode(qml.device("lightning.qubit", wires=2, seed=seed), diff_method="parameter-shift")
    def circuit(t):
        qml.RY(t[0], 0)
        qml.Hadamard(1)
        qml.RZ(t[1], 1)
        return qml.expval(qml.Z(0)), qml.expval(0.9 * qml.I(1) - qml.Z(1))

    opt, t = vqec.AdaptivePPDOptimizer(), pnp.array([1.5, 0.3])
    with pytest.warns(UserWarning, match="Constraint 0 is broken by 0.[89]"):
        for _ in range(70):
            t = opt.step(circuit, t)
    assert np.cos(t[0]) < -0.99 and opt.duals == [0]
