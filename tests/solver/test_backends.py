"""One script, with only the device changed."""

import numpy as np
import pennylane as qml
import pytest
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import pennylane_vqec as vqec

pytestmark = pytest.mark.slow


def noisy():
    device = qml.device("default.mixed", wires=3, seed=0)
    return qml.noise.insert(device, qml.DepolarizingChannel, 0.01, position="all")


DEVICES = {
    "vqec.mps": lambda: "vqec.mps",
    "lightning.qubit": lambda: "lightning.qubit",
    "permuted wires": lambda: qml.device("lightning.qubit", wires=[2, 0, 1], seed=0),
    "string labels": lambda: qml.device("default.qubit", wires=["c", "a", "b"], seed=0),
    "spare wires": lambda: qml.device("vqec.mps", wires=7),
    "no wires given": lambda: qml.device("default.qubit", seed=0),
    "default.mixed with noise": noisy,
    "qiskit.aer": lambda: qml.device("qiskit.aer", wires=3),
    "qiskit.remote": lambda: qml.device("qiskit.remote", wires=5, backend=FakeManilaV2()),
    "braket.local.qubit": lambda: "braket.local.qubit",
}


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("name", DEVICES)
def test_the_same_script_runs_on(name):
    device, x = DEVICES[name](), vqec.binaries("x", 3)
    problem = vqec.Problem(maximize=[3, 2, 1] @ x + 10, subject_to=[x.sum() <= 2])
    result = vqec.solve(problem, device=device, shots=50, depth=1, starts=1, max_shots=5000, seed=0)
    assert (result.bitstring, result.objective) == ("110", 15)
    assert result.probability > 0.5
    assert result.expected_objective == pytest.approx(15, abs=1)
    assert result.sample(200, device=device).mean(axis=0).round().tolist() == [1, 1, 0]


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "name", ["permuted wires", "qiskit.aer", "qiskit.remote", "braket.local.qubit"]
)
def test_a_mixture_runs_on(name):
    device, x = DEVICES[name](), vqec.binaries("x", 3)
    problem = vqec.Problem(maximize=[3, 2, -1] @ x, subject_to=[(x.sum() <= 1.5).on_average()])
    options = {"gradient": "score", "depth": 1, "max_jobs": 24, "max_shots": 20_000}
    result = vqec.solve(problem, device=device, mixture=True, seed=0, **options)
    assert result.feasible and len(result.mixture) == 2
    assert result.expected_objective == pytest.approx(4, abs=0.5)
    assert result.sample(400, device=device).mean(axis=0) == pytest.approx([1, 0.5, 0], abs=0.2)


def test_a_device_that_may_cost_money_gets_one_start():
    problem = vqec.Problem(maximize=vqec.binaries("x", 3).sum())
    assert vqec.dry_run(problem, device=DEVICES["qiskit.remote"]()).starts == 1
    assert vqec.dry_run(problem, device="lightning.qubit").starts > 1
    assert vqec.dry_run(problem, device="braket.local.qubit").starts > 1


@pytest.mark.parametrize("name", ["default.tensor", "default.qutrit", "braket.local.ahs"])
def test_a_dry_run_refuses_a_device_that_cannot_run(name):
    with pytest.raises(ValueError, match=f"{name} cannot be used: it"):
        vqec.dry_run(vqec.Problem(maximize=vqec.binary("x")), device=name)


class Legacy(qml.devices.QubitDevice):
    """The least that a plugin on PennyLane's old interface has: RY gates on separate wires."""

    name = short_name = "legacy"
    pennylane_requires, version, author = ">=0.1", "1", ""
    operations, observables = {"RY"}, {"PauliZ"}

    def apply(self, operations, **options):
        self.angles = np.array([gate.data[0] for gate in operations])

    def generate_samples(self):
        uniforms = np.random.default_rng(self.num_executions).random((self.shots, self.num_wires))
        return (uniforms < np.sin(self.angles / 2) ** 2).astype(int)


@pytest.mark.filterwarnings("ignore:Setting shots on device")
@pytest.mark.parametrize(("own", "used"), [(None, 50), (30, 30)])
def test_auto_shots_on_a_legacy_device_object(own, used):
    problem = vqec.Problem(maximize=[1, -1] @ vqec.binaries("x", 2))
    result = vqec.solve(problem, device=Legacy(2, shots=own), depth=1, max_jobs=9, seed=0)
    assert (result.bitstring, result.history.n_shots[0]) == ("10", 5 * used)


def test_auto_shots_keep_the_noise_of_a_wrapped_device():
    problem = vqec.Problem(maximize=vqec.binaries("x", 3).sum())
    flipped = qml.noise.insert(
        qml.device("default.mixed", wires=3, seed=0), qml.BitFlip, 0.5, "end"
    )
    result = vqec.solve(problem, device=flipped, init="111", max_iterations=0, seed=0)
    assert result.probability == pytest.approx(1 / 8, abs=0.04)


def test_hardware_gets_the_neighbour_form_of_the_full_layer():
    class Remote(qml.devices.DefaultQubit):
        name = "some.backend"

    problem = vqec.Problem(maximize=vqec.binaries("x", 6).sum())
    trained, device = vqec.solve(problem, method="cvar", starts=1, seed=0), Remote(seed=0)
    with qml.Tracker(device) as tracker:
        assert trained.sample(100, device=device).mean() > 0.95
    assert tracker.history["resources"][0].gate_sizes[2] == 2 * 2 * (6 - 1)
