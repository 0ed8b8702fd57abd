import math
import tracemalloc
from functools import partial

import numpy as np
import pennylane as qml
import pytest

import pennylane_vqec as vqec
from pennylane_vqec.measure.estimator import Estimator
from pennylane_vqec.measure.runner import Runner

DUALS = np.array([1.0, 0.7, -0.4])


def problem_on(n):
    x = vqec.binaries("x", n)
    return vqec.Problem(
        minimize=np.arange(1, n + 1) @ x - 4 * x[0] * x[-1] + 2,
        subject_to=[(x.sum() <= 1).on_average(), (x[0] <= x[1]).with_probability(0.9)],
    )


def estimator_on(n, ansatz, device):
    return Estimator(Runner(device, n), ansatz, problem_on(n).observables)


def table_on(n):
    x = ((np.arange(2**n)[:, None] >> np.arange(n)[::-1]) & 1).T
    objective = np.arange(1, n + 1) @ x - 4 * x[0] * x[-1] + 2
    return np.array([objective, x.sum(axis=0) - 1, 0.9 - (x[0] <= x[1])])


def reference(ansatz, params, n=3):
    """Values, and the weighted gradient by central differences, from a plain QNode."""

    @qml.qnode(qml.device("default.mixed" if ansatz is noisy else "default.qubit", seed=0))
    def probs(p):
        ansatz(p, list(range(n)))
        return qml.probs(wires=range(n))

    steps = 1e-5 * np.eye(params.size).reshape(-1, *params.shape)
    slopes = [DUALS @ table_on(n) @ (probs(params + h) - probs(params - h)) / 2e-5 for h in steps]
    return table_on(n) @ probs(params), np.reshape(slopes, params.shape)


def rng(seed=0):
    return np.random.default_rng(seed)


def shared(p, w):
    for k in w:
        qml.RY(p[0] * p[1] + qml.math.sin(p[2]), k)
    qml.CNOT([w[0], w[1]])
    qml.RX(p[0] ** 2, w[1])


def four_term(p, w):
    qml.Hadamard(w[0])
    qml.CRY(p[0], [w[0], w[2]])
    qml.SingleExcitation(p[1], [w[1], w[2]])
    qml.ctrl(qml.RX, [w[0], w[2]])(p[2], w[1])
    qml.Hadamard(w[0])


def fixed_and_trained(p, w):
    qml.BasisState(np.array([1, 0, 1]), w)
    qml.Rot(0.3, 0.5, 0.7, w[0])
    qml.QubitUnitary(qml.matrix(qml.RX(0.4, 0)), w[1])
    qml.Rot(p[0], p[1], 0.2, w[0])
    qml.GlobalPhase(p[0])
    qml.adjoint(qml.RY(p[2], w[1]))
    qml.pow(qml.RX(p[1], w[2]), 2)
    qml.PauliRot(p[2], "XYX", w)


def evolution(p, w):
    qml.ApproxTimeEvolution(qml.X(w[0]) @ qml.Y(w[1]) + 0.5 * qml.X(w[2]), p[0], 2)
    qml.evolve(qml.Y(w[0]) @ qml.X(w[2]), p[1])
    qml.AngleEmbedding(p, w, rotation="Y")


def ancilla(p, w):
    qml.RY(p[0], 3)
    qml.CRY(p[1], [3, w[2]])
    qml.RY(p[2], w[0])


def measured_midway(p, w):
    qml.RY(p[0], w[0])
    qml.cond(qml.measure(w[0]), qml.RY)(p[1], w[1])
    qml.RY(p[2], w[2])


def stacked_by_numpy(p, w):
    vqec.TwoLocal(np.array([[p[0], p[1], p[2]], [p[2], 0.5, p[0]]]), w)
    qml.BasicEntanglerLayers(np.array([[p[1], 0.2, p[0]]]), w)


def noisy(p, w):
    vqec.TwoLocal(p, w)
    qml.AmplitudeDamping(0.4, w[0])
    qml.BitFlip(qml.math.sin(p[0, 0]) ** 2, w[1])


ANSATZES = [
    (vqec.TwoLocal, (2, 3)),
    (partial(vqec.TwoLocal, entanglement="circular", repeats=2), (2, 3)),
    (qml.StronglyEntanglingLayers, (1, 3, 3)),
    (lambda p, w: qml.RY(p, w[1]), ()),
    (shared, (3,)),
    (four_term, (3,)),
    (fixed_and_trained, (3,)),
    (evolution, (3,)),
    (ancilla, (3,)),
    (measured_midway, (3,)),
    (stacked_by_numpy, (3,)),
]


@pytest.mark.parametrize("name", ["default.qubit", "lightning.qubit"])
@pytest.mark.parametrize(("ansatz", "shape"), ANSATZES)
def test_exact_values_and_gradients_of_any_ansatz(name, ansatz, shape):
    params = rng().uniform(0, 3, shape)
    values, gradient = reference(ansatz, params)
    estimator = estimator_on(3, ansatz, qml.device(name, wires=5, seed=0))
    estimator.check(params, None)
    at = estimator.linearize(params, None, rng())
    assert np.allclose(at.center.values, values)
    assert np.allclose(estimator.measure(params, None, rng()).values, values)
    assert at.gradient(DUALS).shape == shape
    assert np.allclose(at.gradient(DUALS), gradient, atol=1e-7)


@pytest.mark.parametrize(("ansatz", "shape"), ANSATZES[:8])
def test_sampled_values_and_gradients_are_close(ansatz, shape):
    params = rng().uniform(0, 3, shape)
    values, gradient = reference(ansatz, params)
    estimator = estimator_on(3, ansatz, "lightning.qubit")
    at = estimator.linearize(params, 20_000, rng())
    assert np.allclose(at.center.values, values, atol=0.06)
    assert np.allclose(at.gradient(DUALS), gradient, atol=0.15)


@pytest.mark.parametrize("name", ["default.qubit", "lightning.qubit"])
def test_the_ladder_that_simulators_substitute_changes_nothing(name):
    params = rng().uniform(0, 3, (2, 7))
    at = estimator_on(7, vqec.TwoLocal, name).linearize(params, None, rng())
    values, gradient = reference(vqec.TwoLocal, params, 7)
    assert np.allclose(at.center.values, values)
    assert np.allclose(at.gradient(DUALS), gradient, atol=1e-7)


def test_channels_in_the_ansatz_apply():
    params = rng().uniform(0, 3, (2, 3))
    at = estimator_on(3, noisy, "default.mixed").linearize(params, None, rng())
    values, gradient = reference(noisy, params)
    assert not np.allclose(values, reference(vqec.TwoLocal, params)[0], atol=0.01)
    assert np.allclose(at.center.values, values)
    assert np.allclose(at.gradient(DUALS), gradient, atol=1e-7)


@pytest.mark.parametrize("wires", [[2, 0, 1], ["c", "a", "b"], [7, 2, 1, 0], 5, None])
def test_adjoint_gradient_on_any_labels(wires):
    params = rng().uniform(0, 3, (2, 3))
    device = qml.device("lightning.qubit", wires=wires, seed=0)
    at = estimator_on(3, vqec.TwoLocal, device).linearize(params, None, rng())
    values, gradient = reference(vqec.TwoLocal, params)
    assert np.allclose(at.center.values, values)
    assert np.allclose(at.gradient(DUALS), gradient, atol=1e-7)
    assert not at.pullback(np.zeros(8)).any()


@pytest.mark.parametrize(
    ("name", "shots", "shifted"),
    [
        ("lightning.qubit", 7, 12),
        ("lightning.qubit", None, 0),
        ("default.qubit", 1, 12),
        ("default.qubit", None, 12),
        ("default.mixed", 7, 12),
    ],
)
def test_counters_match_the_tracker_and_a_gradient_is_one_batch(account, name, shots, shifted):
    device, params = qml.device(name, wires=3, seed=0), np.ones((2, 3))
    estimator = estimator_on(3, vqec.TwoLocal, device)
    with qml.Tracker(device) as tracker:
        estimator.check(params, shots)
        assert estimator.shifted_circuits(params, shots) == shifted
        assert not tracker.totals
        at = estimator.linearize(params, shots, rng())
        at.gradient(DUALS), at.gradient(-DUALS)
        assert tracker.totals["batches"] == 1
        estimator.measure(params, shots, rng())
        estimator.sample(params, 5, rng())
    assert account.usage.circuits == tracker.totals["executions"] == shifted + 3
    assert account.usage.shots == tracker.totals["shots"] == (shifted + 2) * (shots or 0) + 5
    if shots:
        assert at.batch.bits.shape == (shifted * shots, 3)


class CoinFlips(qml.devices.Device):
    """Stands in for wide hardware."""

    def execute(self, circuits, execution_config=None):
        shapes = [(c.shots.total_shots, len(c.measurements[0].wires)) for c in circuits]
        return tuple(rng().integers(2, size=shape) for shape in shapes)


def test_shots_need_no_table():
    estimator = estimator_on(60, vqec.TwoLocal, CoinFlips(wires=60))
    tracemalloc.start()
    gradient = estimator.linearize(np.ones((1, 60)), 10, rng()).gradient(DUALS)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert gradient.shape == (1, 60)
    assert peak < 2**25


def test_sampling_needs_no_observables():
    estimator = Estimator(Runner("default.qubit", 2), vqec.TwoLocal)
    bits = estimator.sample([[np.pi, 0]], 3, rng())
    assert bits.dtype == np.uint8
    assert bits.tolist() == [[1, 0]] * 3
    with pytest.raises(ValueError, match="only sample"):
        estimator.measure([[np.pi, 0]], 3, rng())


@pytest.mark.parametrize(
    ("ansatz", "n", "shots", "message"),
    [
        (vqec.TwoLocal, 25, None, "Give a number of shots"),
        (vqec.TwoLocal, 23, None, "47 x 2"),
        (vqec.TwoLocal, 3, 10**9, "at most"),
        (lambda p, w: qml.measure(w[0], postselect=1), 3, 5, "postselects"),
        (lambda p, w: qml.X(w[0]), 3, 5, "Nothing is trainable"),
        (lambda p, w: qml.RY(math.cos(p[0, 0]), w[0]), 3, 5, "qml.numpy or qml.math"),
        (lambda p, w: qml.RY(p[0, 0] * np.inf, w[0]), 3, 5, "NaN or infinite"),
        (lambda p, w: qml.RY(p[0], w[0]), 3, 5, "no parameter-shift rule"),
        (lambda p, w: qml.AmplitudeDamping(p[0, 0] / 2, w[0]), 3, 5, "no parameter-shift rule"),
        (lambda p, w: (qml.RY(p[0, 0], w[0]), qml.probs()), 3, 5, "only apply gates"),
    ],
)
def test_impossible_runs_are_refused_early(ansatz, n, shots, message):
    estimator = estimator_on(n, ansatz, CoinFlips(wires=n))
    with pytest.raises((ValueError, TypeError), match=message):
        estimator.check(np.ones((1, n)), shots)


@pytest.mark.parametrize("shots", [0, 2.5])
def test_shots_are_a_count(shots):
    with pytest.raises(ValueError, match="shots must be"):
        vqec.expectations(problem_on(3), vqec.TwoLocal, "default.qubit", shots)


def test_check_finds_gates_that_the_device_lacks():
    estimator = estimator_on(3, noisy, "lightning.qubit")
    with pytest.raises(qml.exceptions.DeviceError, match="AmplitudeDamping"):
        estimator.check(np.ones((1, 3)), 5)


def test_a_device_may_offer_its_own_estimator_unless_it_is_wrapped():
    class Offering(qml.devices.DefaultQubit):
        def two_local_estimator(self, runner, ansatz, observables):
            return "own"

    device = Offering(seed=0)
    assert Estimator.on(Runner(device, 3), vqec.TwoLocal, (2, 3)) == "own"
    assert type(Estimator.on(Runner(device, 3), shared, (3,))) is Estimator
    wrapped = qml.noise.insert(device, qml.RX, 0.1)
    assert type(Estimator.on(Runner(wrapped, 3), vqec.TwoLocal, (2, 3))) is Estimator
