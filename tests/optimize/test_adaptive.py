import numpy as np
import pennylane as qml
import pytest
from autograd.tracer import getval
from pennylane import numpy as pnp

import pennylane_vqec as vqec
from pennylane_vqec.optimize.ascent import ascend_in_metric

START = np.array([0.4, 1.1])


def values(t):
    return pnp.stack([pnp.cos(t[0]) * pnp.cos(t[1]), 0.7 - pnp.sin(t[0]), pnp.cos(t[1]) - 0.6])


def jacobian(t):
    (s0, s1), (c0, c1) = np.sin(t), np.cos(t)
    return np.array([[-s0 * c1, -c0 * s1], [-c0, 0], [0, -s1]])


def train(function, steps, start=START, equalities=(1,), **sizes):
    opt, t = vqec.AdaptivePPDOptimizer(equalities=equalities, **sizes), pnp.array(start)
    for _ in range(steps):
        t = opt.step(function, t)
    return t, opt


def test_first_order_steps_equal_the_formulas():
    t, lam, scale, mean, square, overlaps = START, np.zeros(2), np.zeros(3), 0, 0, None
    for k in range(1, 6):
        f, rows = np.array(values(t)), jacobian(t)
        rows[2] += rows[1]
        f[2] += f[1]
        scale = np.maximum(scale, np.linalg.norm(rows, axis=1))
        gram, miss = rows[1:] @ rows[1:].T, f[1:] / scale[1:]
        overlaps = gram if overlaps is None else 0.9 * overlaps + 0.1 * gram
        cosine = overlaps[0, 1] / np.sqrt(overlaps[0, 0] * overlaps[1, 1])
        cosine /= 1.005 + 2 * miss @ miss
        push = np.linalg.solve([[1, cosine], [cosine, 1]], miss) * scale[0] / scale[1:]
        gradient = rows[0] + (lam + 2 * push) @ rows[1:]
        mean, square = 0.7 * mean + 0.3 * gradient, 0.999 * square + 0.001 * gradient**2
        spread = np.sqrt(square / (1 - 0.999**k)) + 1e-9 * scale[0]
        t = t - 0.05 * mean / (1 - 0.7**k) / spread
        lam = lam + 0.2 * push
    mixing = np.array([[1, 0, 0], [0, 1, 0], [0, 1, 1]])
    found, opt = train(lambda t: mixing @ values(t), 5, equalities=[0, 1], stepsize=0.05)
    assert np.allclose([*found, *opt.duals], [*t, *lam], atol=1e-10, rtol=0)


def test_a_multiplier_with_no_step_size_stays():
    _, opt = train(values, 20, dual_stepsize=[0.0, 0.2], duals=[0.3, 0.0])
    assert opt.duals[0] == pytest.approx(0.3) and abs(opt.duals[1]) > 0.01


def test_the_step_in_a_metric_meets_the_optimality_conditions():
    rng = np.random.default_rng(0)
    for _ in range(50):
        rows, is_equality = rng.normal(size=(8, 3)), rng.random(8) < 0.2
        metric, slope = rows @ rows.T + 0.01 * np.eye(8), rng.normal(size=8)
        duals = np.maximum(rng.normal(size=8), 0)
        moved = ascend_in_metric(duals, slope, metric, is_equality)
        rest = slope - metric @ (moved - duals)
        assert (moved[~is_equality] >= 0).all() and (rest < 1e-8).all()
        assert np.allclose(rest[is_equality | (moved > 0)], 0, atol=1e-8)


def noisy(function, size, seed=0):
    """With noise on the values and on the gradients, as from shots."""
    rng = np.random.default_rng(seed)

    def measured(x):
        exact = function(x)
        tilt = rng.normal(0, size, (len(exact), len(x))) @ (x - getval(x))
        return exact + rng.normal(0, size, len(exact)) + tilt

    return measured


@pytest.mark.parametrize(
    ("steps", "sizes", "tolerance"),
    [(30, {}, 1e-8), (300, {"stepsize": vqec.harmonic(2, 20)}, 0.03)],
)
def test_nearly_parallel_equalities_are_told_apart(steps, sizes, tolerance):
    def rows(x):
        return pnp.stack([(x[2] ** 2 + (x[1] - 1) ** 2) / 2, x[0] - 0.6, x[0] + 0.1 * x[1] - 0.6])

    x, opt = train(rows, steps, [1.0, 0.5, 0.5], [0, 1], **sizes)
    assert np.allclose(x, [0.6, 0, 0], atol=tolerance)
    assert np.allclose(opt.duals, [-10, 10], rtol=5 * tolerance)


def polygon(x):
    """Thirty sides around the unit circle; the cost falls towards the side at angle 0."""
    angles = np.arange(30) * np.pi / 15
    sides = x[0] * np.cos(angles) + x[1] * np.sin(angles) - 1
    return pnp.concatenate([pnp.stack([(x[0] - 3) ** 2 + x[1] ** 2]) / 4, sides])


@pytest.mark.parametrize(("noise", "steps", "tolerance"), [(0, 20, 1e-8), (0.01, 120, 0.06)])
def test_more_rows_than_parameters(noise, steps, tolerance):
    x, opt = train(noisy(polygon, noise), steps, [-2.0, 2.0], [])
    assert np.allclose(x, [1, 0], atol=tolerance)
    assert opt.duals.sum() == pytest.approx(1, abs=5 * tolerance)


def test_past_the_dense_limits_it_still_converges(monkeypatch):
    monkeypatch.setattr("pennylane_vqec.optimize.adaptive.MOST_COUPLED_CONSTRAINTS", 1)
    t, _ = train(values, 400)
    assert np.allclose(values(t)[1:], 0, atol=5e-3)


def test_hock_schittkowski_71_and_no_drift_afterwards():
    def rows(x):
        cost = x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]
        return cost, pnp.sum(x**2) - 40, 25 - pnp.prod(x), 1 - x, x - 5

    opt, x, costs = vqec.AdaptivePPDOptimizer(equalities=[0]), pnp.array([1.0, 5, 5, 1]), []
    for _ in range(80):
        x, cost = opt.step_and_cost(rows, x)
        costs.append(cost)
    assert np.allclose(costs[20:], 17.0140173, atol=1e-6, rtol=0)


def test_it_follows_an_objective_that_changes_after_it_has_settled():
    opt, x = vqec.AdaptivePPDOptimizer(), pnp.array([0.0, 0.0])
    for bound in (1.0, 1.5, 0.5):
        for _ in range(40):
            x = opt.step(lambda x, b: (pnp.sum((x - 2) ** 2), x[0] + x[1] - b), x, b=bound)
        assert np.allclose(x, bound / 2, atol=1e-6)


def test_rows_that_contradict_each_other_end_between_their_bounds():
    with pytest.warns(UserWarning, match="is broken by 0.5"):
        x, opt = train(lambda x: (x[1] ** 2, x[0] - 1, 2 - x[0]), 150, [0.0, 1.0], [])
    assert 1 <= x[0] <= 2 and abs(x[1]) < 0.05 and np.isfinite(opt.duals).all()


@pytest.mark.parametrize("units", [(1, 1, 1), (1e6, 1e-6, 1e6), (1e-6, 1e6, 1e-6)])
def test_it_reaches_the_kkt_point_in_any_units(units):
    t, opt = train(lambda t: values(t) * np.array(units), 30)
    cosine = np.sqrt(1 - 0.7**2)
    assert np.allclose(values(t), [-0.6 * cosine, 0, 0], atol=1e-8)
    assert np.allclose(opt.duals * units[1:] / units[0], [0.6 * 0.7 / cosine, cosine], atol=1e-6)


def test_a_step_takes_one_jacobian():
    device = qml.device("default.qubit", seed=0)

    @qml.qnode(device, diff_method="parameter-shift")
    def circuit(t):
        qml.RY(t[0], 0)
        qml.RY(t[1], 1)
        return qml.expval(qml.Z(0)), qml.expval(qml.X(0)), qml.expval(qml.Z(1))

    with qml.Tracker(device) as tracker:
        vqec.AdaptivePPDOptimizer().step(circuit, pnp.array(START))
    assert tracker.totals["simulations"] == 2 * 2 + 1


@pytest.fixture(scope="module")
def hydrogen():
    """The energy and the particle number, which the ansatz conserves; and the ground energy."""
    molecule = qml.qchem.Molecule(["H", "H"], np.array([[0, 0, 0], [0, 0, 1.4]]))
    operators = qml.qchem.molecular_hamiltonian(molecule)[0], qml.qchem.particle_number(4)
    matrices = [qml.matrix(operator, wire_order=range(4)) for operator in operators]

    @qml.qnode(qml.device("default.qubit"))
    def circuit(w):
        qml.BasisState(np.array([1, 1, 0, 0]), range(4))
        qml.DoubleExcitation(w[0], [0, 1, 2, 3])
        qml.SingleExcitation(w[1], [0, 2])
        qml.SingleExcitation(w[2], [1, 3])
        return [qml.expval(qml.Hermitian(matrix, range(4))) for matrix in matrices]

    return lambda w: pnp.stack(circuit(w)), np.linalg.eigvalsh(matrices[0])[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_conserved_row_changes_nothing(hydrogen, seed):
    (circuit, ground), start = hydrogen, np.random.default_rng(seed).normal(0, 0.5, 3)
    w, opt = train(lambda w: circuit(w) - np.array([0, 2]), 30, start, [0])
    assert circuit(w)[0] == pytest.approx(ground, abs=1e-7)
    assert opt.duals == [0]


def test_a_conserved_row_that_is_broken_is_reported(hydrogen):
    with pytest.warns(UserWarning, match="Constraint 0 is broken by 1"):
        train(lambda w: hydrogen[0](w) - np.array([0, 3]), 10, [0.1, 0.2, 0.3], [0])


def test_a_row_in_tiny_units_is_not_taken_for_rounding():
    tiny, plain = (train(lambda t, k=k: values(t) * [1, k, 1], 25)[0] for k in (1e-14, 1))
    assert tiny == pytest.approx(plain, abs=1e-6)


def test_single_precision():
    @qml.qnode(qml.device("default.qubit"))
    def circuit(t):
        qml.RY(t[0], 0)
        return qml.expval(qml.Z(0)), qml.expval(0.6 * qml.I(0) - qml.X(0))

    t, _ = train(circuit, 30, np.ones(1, dtype=np.float32), [])
    assert np.cos(t[0]) == pytest.approx(-0.8, abs=1e-4)


def test_gradients_along_one_random_direction_converge():
    """As SPSA's are. The least of Σ cos t with mean(sin t) >= 0.6 is at sin t = 0.6."""

    def function(t):
        return pnp.stack([pnp.cos(t).mean(), 0.6 - pnp.sin(t).mean()])

    def miss(rng):
        def estimate(t):
            signs = rng.choice([-1, 1], 6)
            return np.outer(np.array([-np.sin(t), -np.cos(t)]) @ signs / 6, signs)

        opt, t = vqec.AdaptivePPDOptimizer(), pnp.array(rng.uniform(0, 3, 6))
        for _ in range(300):
            t = opt.step(function, t, grad_fn=estimate)
        return np.abs(function(t) - [-0.8, 0]).max()

    assert max(miss(np.random.default_rng(seed)) for seed in range(10)) < 0.03
