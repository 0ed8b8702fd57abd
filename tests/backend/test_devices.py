import copy

import numpy as np
import pennylane as qml
import pytest

import pennylane_vqec as vqec
from pennylane_vqec.backend import devices
from pennylane_vqec.backend.billing import BY_SHOT
from pennylane_vqec.backend.providers import Provider, default_shots
from pennylane_vqec.measure.estimator import Estimator
from pennylane_vqec.measure.runner import Runner, problem_wires

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:stevedore")

PENNYLANE = ["lightning.qubit", "default.qubit", "default.mixed"]
EVERY = [*PENNYLANE, "qiskit.aer", "qiskit.remote", "braket.local.qubit"]


def make(name, wires, **options):
    if name in PENNYLANE:
        return qml.device(name, wires=wires, seed=0, **options)
    if name == "qiskit.remote":
        from qiskit_ibm_runtime.fake_provider import FakeManilaV2

        options["backend"] = FakeManilaV2()
    return qml.device(name, wires=wires, **options)


def estimator_on(device, n, ansatz=vqec.TwoLocal):
    x = vqec.binaries("x", n)
    return Estimator(Runner(device, n), ansatz, vqec.Problem(minimize=x.sum()).observables)


def rng(seed=0):
    return np.random.default_rng(seed)


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize("wires", [3, [2, 0, 1], ["c", "a", "b"], [3, 2, 1, 4, 0]])
def test_bit_order(name, wires):
    bits = estimator_on(make(name, wires), 3).sample([[np.pi, 0, np.pi / 2]], 400, rng())
    assert np.allclose(bits.mean(axis=0), [1, 0, 0.5], atol=0.15)
    # Samples come in no order.
    assert np.count_nonzero(np.diff(bits[:, 2])) > 150


@pytest.mark.parametrize(
    ("wires", "expected"),
    [
        (None, [0, 1, 2]),
        ([2, 0, 1], [0, 1, 2]),
        (["z", 2, 1, 0], [0, 1, 2]),
        ([3, 1, 2], [3, 1, 2]),
        (["c", "a", "b", "d"], ["c", "a", "b"]),
    ],
)
def test_which_wires_are_used(wires, expected):
    assert problem_wires(make("default.qubit", wires), 3, {}) == expected


@pytest.mark.parametrize("name", EVERY)
def test_one_script_trains_on_every_device(name):
    x = vqec.binaries("x", 2)
    problem = vqec.Problem(maximize=2 * x[0] + x[1], subject_to=[x.sum() <= 1])
    device = make(name, 2)
    values = vqec.expectations(problem, vqec.TwoLocal, device, shots=200, seed=0)
    opt = vqec.PPDOptimizer(1.0, 0.5, duals=2.5)
    params = qml.numpy.full((1, 2), np.pi / 2)
    with qml.Tracker(device) as tracker:
        for _ in range(3):
            params = opt.step(values, params)
    assert tracker.totals["executions"] == 3 * (2 * 2 + 2)
    assert tracker.totals["shots"] == 3 * (2 * 2 + 2) * 200
    assert tracker.totals["batches"] == 3 * 2
    assert np.allclose(np.sin(params / 2) ** 2, [[1, 0]], atol=0.15)


@pytest.mark.parametrize(
    ("name", "options"), [*((n, {}) for n in EVERY), ("qiskit.aer", {"method": "statevector"})]
)
def test_all_randomness_comes_from_the_generator(name, options):
    device = make(name, 1, **options)
    estimator, global_state = estimator_on(device, 1), np.random.get_state()[1].copy()  # noqa: NPY002

    def draw(generator):
        return estimator.linearize([[np.pi]], 64, generator).batch.bits.reshape(2, 64)

    generator = rng()
    first, stored = draw(generator), copy.deepcopy(generator)
    second = draw(generator)
    assert np.array_equal(second, draw(stored))
    assert not np.array_equal(first, second)
    assert np.array_equal(global_state, np.random.get_state()[1])  # noqa: NPY002
    # Both shifts of an angle have one distribution here, so a shared seed would repeat the bits.
    assert not np.array_equal(first[0], first[1])


@pytest.mark.parametrize("name", PENNYLANE)
def test_the_users_device_keeps_its_own_stream(name):
    def stream(interrupt):
        device = make(name, 2)
        tape = qml.tape.QuantumScript([qml.Hadamard(0)], [qml.sample(wires=0)], shots=40)
        before = qml.execute([tape], device)
        bits = estimator_on(device, 2).sample([[1.0, 2.0]], 40, rng()) if interrupt else None
        return np.ravel([before, qml.execute([tape], device)]), bits

    (plain, _), (interrupted, bits) = stream(False), stream(True)
    assert np.array_equal(plain, interrupted)
    assert np.array_equal(bits, estimator_on(name, 2).sample([[1.0, 2.0]], 40, rng()))


@pytest.mark.parametrize("shots", [None, 20_000])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda device: qml.noise.insert(device, qml.BitFlip, 0.2, position="end"),
        lambda device: qml.add_noise(
            device,
            qml.NoiseModel({qml.noise.op_eq(qml.RY): qml.noise.partial_wires(qml.BitFlip, 0.2)}),
        ),
    ],
)
def test_a_wrapped_device_applies_its_noise(wrap, shots):
    estimator, params = estimator_on(wrap(make("default.mixed", 2)), 2), np.array([[0.3, 1.0]])
    at = estimator.linearize(params, shots, rng())
    tolerance = 0.015 if shots else 1e-9
    ones = (0.2 + 0.6 * np.sin(params / 2) ** 2).sum()
    assert np.allclose(at.center.values, ones, atol=tolerance)
    assert np.allclose(estimator.measure(params, shots, rng()).values, ones, atol=tolerance)
    assert np.allclose(at.gradient(np.ones(1)), 0.3 * np.sin(params), atol=tolerance)


@pytest.mark.parametrize("name", ["lightning.qubit", "qiskit.aer"])
def test_a_wrapped_ideal_device_applies_its_transform(name):
    estimator = estimator_on(qml.noise.insert(make(name, 1), qml.RX, np.pi, position="end"), 1)
    shots = None if name == "lightning.qubit" else 4000
    at = estimator.linearize([[1.0]], shots, rng())
    assert np.allclose(at.gradient(np.ones(1)), -np.sin(1) / 2, atol=0.03)


@pytest.mark.filterwarnings("ignore:Setting shots on device")
@pytest.mark.parametrize("name", PENNYLANE)
def test_shots_on_the_device_are_reported_but_not_used(name):
    device = make(name, 1, shots=3)
    assert (default_shots(device), default_shots(name)) == (3, None)
    estimator = estimator_on(device, 1)
    assert np.allclose(estimator.measure([[1.0]], None, rng()).values, np.sin(0.5) ** 2)
    assert len(estimator.sample([[1.0]], 8, rng())) == 8


@pytest.mark.parametrize("name", ["qiskit.aer", "qiskit.remote"])
def test_exact_runs_are_refused_on_samplers(name):
    with pytest.raises(ValueError, match="only samples"):
        estimator_on(make(name, 2), 2).check(np.ones((1, 2)), None)


@pytest.mark.parametrize("name", EVERY)
def test_local_simulators(name):
    expected = name != "qiskit.remote"
    assert devices.is_local_simulator(name) == expected
    assert devices.is_local_simulator(make(name, 2)) == expected


@pytest.mark.parametrize(
    ("device", "n", "message"),
    [
        ("lightning.qbit", 2, "Did you mean 'lightning.qubit'"),
        ("lightning.qubit", 60, "vqec.mps"),
        ("default.mixed", 24, "cannot hold 24 wires"),
        (qml.device("lightning.qubit", wires=60, seed=0), 2, "cannot hold 60 wires"),
        (qml.device("default.qubit", wires=2, seed=0), 3, "needs 3 wires.*only 2"),
        (qml.devices.DefaultQubit, 2, "device must be a name"),
    ],
)
def test_unusable_devices_are_refused(device, n, message):
    with pytest.raises((ValueError, TypeError), match=message):
        estimator_on(device, n)


def test_a_name_that_needs_a_backend_says_so():
    with pytest.raises(ValueError, match="from its name alone"):
        estimator_on("qiskit.remote", 2)


class RefusesSamplesEarly(qml.devices.DefaultQubit):
    def preprocess_transforms(self, execution_config=None):
        program = super().preprocess_transforms(execution_config)
        program.add_transform(
            qml.devices.preprocess.validate_measurements,
            sample_measurements=lambda m: isinstance(m, qml.measurements.CountsMP),
        )
        return program


class RefusesSamplesLate(qml.devices.DefaultQubit):
    def execute(self, circuits, execution_config=None):
        if not isinstance(circuits[0].measurements[0], qml.measurements.CountsMP):
            raise NotImplementedError
        return super().execute(circuits, execution_config)


@pytest.mark.parametrize("kind", [RefusesSamplesEarly, RefusesSamplesLate])
@pytest.mark.parametrize("is_checked_first", [False, True])
def test_a_device_that_refuses_samples_is_asked_for_counts(kind, is_checked_first):
    estimator, params = estimator_on(kind(seed=0), 3), np.array([[np.pi, 0, np.pi / 2]])
    if is_checked_first:
        estimator.check(params, 400)
    bits = estimator.sample(params, 400, rng())
    assert np.allclose(bits.mean(axis=0), [1, 0, 0.5], atol=0.15)
    assert np.count_nonzero(np.diff(bits[:, 2])) > 150


def test_a_simulator_without_the_private_generator_runs_as_it_is():
    class Later(qml.devices.Device):
        name = "default.qubit"

        def execute(self, circuits, execution_config=None):
            self.calls = getattr(self, "calls", 0) + 1
            return qml.execute(circuits, qml.device("default.qubit", seed=0))

    bits = estimator_on(device := Later(), 2).sample([[np.pi, 0]], 2, rng())
    assert (bits.tolist(), device.calls) == ([[1, 0]] * 2, 1)


def test_a_new_provider_is_one_class():
    class Rented(qml.devices.DefaultQubit):
        name = "rented.qpu"

    class Renting(Provider):
        claims = staticmethod(lambda device: devices.device_name(device) == Rented.name)
        billing = classmethod(lambda cls, device: BY_SHOT)

        def most_circuits(self, shots):
            return 2

    with pytest.warns(UserWarning, match="bills by the shot"):
        device = vqec.batched(Rented(wires=1))
    qml.execute([qml.tape.QuantumScript([], [qml.probs()], shots=5)] * 5, device)
    assert (device.n_jobs, device.n_shots) == (3, 25)
