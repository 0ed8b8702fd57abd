"""``minimize`` with shots: accuracy, error bars, verdicts and bills."""

from functools import partial
from unittest import mock

import jax
import numpy as np
import pennylane as qml
import pytest
from qiskit_ibm_runtime.base_primitive import BasePrimitiveV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import pennylane_vqec as vqec
from pennylane_vqec.backend.budget import Usage

pytestmark = pytest.mark.slow

minimize = partial(vqec.minimize, seed=0, subject_to={"x": (0.6, None)})


class Remote(qml.devices.DefaultQubit):
    name = "remote"


class PerShot(qml.devices.DefaultQubit):
    name = "ionq.qpu"


class Flaky(Remote):
    """The jobs whose numbers are in ``failing`` raise a connection error."""

    failing, calls = (), 0

    def execute(self, circuits, execution_config=None):
        self.calls += 1
        if self.calls in self.failing:
            raise ConnectionError("lost")
        return super().execute(circuits, execution_config)


@pytest.mark.parametrize("device", ["lightning.qubit", "default.qubit"])
def test_max_shots_is_spent_and_counted(circle, device):
    circuit = circle(device)
    with qml.Tracker(circuit.device) as tracker:
        result = minimize(circuit, 1.0, max_shots=400_000, max_iterations=60)
    assert 390_000 < result.n_shots == tracker.totals["shots"] <= 400_000
    assert result.n_circuits == tracker.totals["executions"]
    assert result.n_jobs == tracker.totals["batches"] == 2 * 60 + 3
    assert (result.status, result.feasible) == ("converged", True)
    assert np.sin(result.params) == pytest.approx(0.6, abs=0.008)
    assert result.constraints["x"].multiplier == pytest.approx(0.75, abs=0.05)
    steps = np.diff(result.history.n_shots)
    assert steps[-1] > 10 * steps[0]


def test_heavier_terms_get_more_shots():
    @qml.qnode(qml.device("default.qubit"))
    def circuit(angle):
        qml.RY(angle, 0)
        return qml.expval(qml.Z(0) + 0.1 * qml.X(0))

    with qml.Tracker(circuit.device) as tracker:
        vqec.minimize(circuit, 1.0, max_shots=100_000, max_iterations=2, seed=0)
    of_z, of_x = tracker.history["shots"][-2:]
    assert of_z / of_x == pytest.approx(10, rel=0.05)


def test_the_qnodes_own_shots_are_kept_and_the_run_stops_by_itself(circle):
    circuit = circle(shots=300)
    with qml.Tracker(circuit.device) as tracker:
        result = minimize(circuit, 1.0)
    assert set(tracker.history["shots"][:-4]) == {300}
    assert result.status == "converged" and len(result.history) < 200
    assert np.cos(result.params) == pytest.approx(-0.8, abs=0.04)


def test_jax_parameters(circle):
    result = minimize(circle(), jax.numpy.array(2.0), max_shots=100_000, max_iterations=20)
    assert result.n_shots <= 100_000 and np.sin(result.params) == pytest.approx(0.6, abs=0.02)


def test_a_noisy_function(circle):
    circuit = circle(shots=300)
    result = minimize(lambda angle: circuit(angle), 1.0, max_iterations=40)
    assert result.feasible and np.cos(result.params) == pytest.approx(-0.8, abs=0.03)
    assert result.standard_error == pytest.approx(0.6 / np.sqrt(32 * 300), rel=0.4)


def test_a_measurement_in_mid_circuit():
    @qml.qnode(qml.device("default.qubit"), shots=20)
    def circuit(angle):
        qml.RY(angle, 0)
        qml.cond(qml.measure(0), qml.X)(1)
        return qml.expval(qml.Z(1))

    with qml.Tracker(circuit.device) as tracker:
        result = vqec.minimize(circuit, 1.0, max_shots=1500, seed=0)
    assert result.n_shots == tracker.totals["shots"] <= 1500 and np.cos(result.params) < -0.9


def test_standard_errors_and_tolerances_hold(circle):
    """At points around the bound, with no training."""
    circuit, scores, verdicts = circle(shots=400), [], []
    for seed, angle in enumerate(np.arcsin(np.linspace(0.45, 0.62, 120))):
        report = minimize(circuit, angle, max_iterations=0, seed=seed).constraints["x"]
        scores.append((report.value - np.sin(angle)) / report.standard_error)
        verdicts.append((report.satisfied, 0.6 - np.sin(angle) <= report.tolerance, angle))
    is_met, is_within, angles = np.transpose(verdicts)
    assert np.std(scores) == pytest.approx(1, abs=0.2) and abs(np.mean(scores)) < 0.3
    assert is_within[is_met > 0].mean() >= 0.95 and 0.3 < is_met.mean() < 0.7
    assert is_met[np.sin(angles) >= 0.6].all()


def test_an_impossible_row_ends_the_spending(circle):
    result = minimize(circle(), 1.0, subject_to={"x": (1.3, None)}, max_shots=10**6)
    assert (result.status, result.violated) == ("stalled", ["x"]) and result.n_shots < 300_000


def test_a_huge_budget_is_not_spent(circle):
    result = minimize(circle(), 2.5, max_shots=10**15, max_iterations=2)
    assert result.n_shots < 10**7


@pytest.mark.parametrize("cap", [200, 1234, 20_000])
@pytest.mark.parametrize("starts", [1, 3])
def test_small_caps_hold(circle, cap, starts):
    result = minimize(circle(), 1.0, max_shots=cap, max_jobs=30, starts=starts)
    assert result.n_shots <= cap and result.n_jobs <= 30
    assert result.status == "budget" and "max_" in result.cap
    report, truth = result.constraints["x"], np.sin(result.params)
    assert abs(report.value - truth) < report.tolerance
    if result.feasible:
        assert truth > 0.6 - report.tolerance > 0
    else:
        assert report.shots_to_decide or truth < 0.6
    assert result.feasible or cap < 20_000


def test_a_device_that_bills_by_the_shot_gets_its_default_cap(circle):
    with pytest.warns(UserWarning, match="within the default cap of 10,000 shots"):
        result = minimize(circle(PerShot(wires=1, seed=0)), 2.0)
    assert 9000 < result.n_shots <= 10_000 and result.n_circuits <= 100
    assert np.sin(result.params) == pytest.approx(0.6, abs=0.08)


@pytest.mark.parametrize("cap", [{"max_jobs": 9}, {"max_iterations": 500}, {"max_circuits": 999}])
def test_one_cap_leaves_the_default_on_shots(circle, cap):
    with pytest.warns(UserWarning, match="within the default cap of 10,000 shots"):
        result = minimize(circle(PerShot(wires=1, seed=0)), 2.0, **cap)
    assert result.n_shots <= 10_000 and result.n_circuits <= cap.get("max_circuits", 100)


@pytest.mark.filterwarnings("ignore:.*within the default cap")
def test_a_short_run_does_not_spend_the_whole_default(circle):
    with mock.patch(
        "pennylane_vqec.backend.providers.base.Provider.can_be_exact", return_value=False
    ):
        result = minimize(circle(Remote(wires=1, seed=0)), 2.0, max_iterations=2)
    assert Usage(result.n_jobs, 0, result.n_shots).qpu_seconds < 30


@pytest.mark.parametrize("on_device", [True, False])
def test_readout_noise(circle, on_device):
    flip = qml.noise.partial_wires(qml.BitFlip, 0.1)
    model = qml.NoiseModel({}, meas_map={qml.noise.meas_eq(qml.expval): flip})
    device = qml.device("default.mixed", wires=1)
    circuit = circle(qml.add_noise(device, model) if on_device else device, shots=500)
    circuit = circuit if on_device else qml.add_noise(circuit, model)
    result = minimize(circuit, 2.0, subject_to={}, max_iterations=15)
    assert result.objective == pytest.approx(-0.8, abs=0.05) and result.standard_error < 0.03


def test_a_batched_devices_caps_hold_and_count(circle):
    device = vqec.batched(Remote(wires=1, seed=0), max_jobs=13, shot_limits=(50, 150))
    result = minimize(circle(device, shots=200), 2.0)
    assert (result.n_jobs, result.n_shots) == (device.n_jobs, device.n_shots)
    assert (result.n_jobs, result.status, result.cap) == (13, "budget", "max_jobs")


def test_lost_jobs_are_sent_again_and_counted(circle):
    device = Flaky(wires=1, seed=0)
    device.failing = 2, 7, 10
    with mock.patch("time.sleep"):
        result = minimize(circle(device, shots=50), 2.0, max_iterations=3)
    assert result.n_jobs == device.calls == 2 * 3 + 3 + 3 and len(result.history) == 3


def test_an_outage_keeps_the_result_so_far(circle):
    device = Flaky(wires=1, seed=0)
    device.failing = range(5, 99)
    with mock.patch("time.sleep"), pytest.raises(ConnectionError) as caught:
        minimize(circle(device, shots=50), 2.0, max_iterations=9, retries=1)
    result = caught.value.result
    assert (result.status, result.feasible, len(result.history)) == ("interrupted", False, 2)
    assert np.isnan(result.standard_error) and "interrupted" in str(result)


def test_ctrl_c_sends_nothing_more_to_a_remote_device(circle):
    def interrupt(step):
        raise KeyboardInterrupt

    result = minimize(circle(Remote(wires=1), shots=50), 2.0, max_iterations=9, callback=interrupt)
    assert (result.status, result.n_jobs) == ("interrupted", 2)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:Options .* no effect")
def test_a_fake_ibm_backend(circle):
    device = qml.device("qiskit.remote", wires=1, backend=FakeManilaV2())
    counted = {"autospec": True, "side_effect": BasePrimitiveV2._run}
    with mock.patch.object(BasePrimitiveV2, "_run", **counted) as run:
        result = minimize(circle(device), 2.4, max_jobs=13, max_shots=30_000)
    assert result.n_jobs == run.call_count == 13 and result.n_shots <= 30_000
    assert result.constraints["x"].value == pytest.approx(0.6, abs=0.1)


@pytest.mark.filterwarnings("ignore:.*within the default cap")
def test_the_default_cap_by_time_holds(circle):
    device = Remote(wires=1, seed=0)
    with mock.patch(
        "pennylane_vqec.backend.providers.base.Provider.can_be_exact", return_value=False
    ):
        result = minimize(circle(device), 1.0)
    assert 550 < Usage(result.n_jobs, 0, result.n_shots).qpu_seconds <= 600
    assert result.status == "converged" and np.sin(result.params) == pytest.approx(0.6, abs=0.005)
