"""The batched path on ``qiskit.remote``, on fake backends and Aer only."""

from functools import partial
from unittest import mock

import numpy as np
import pennylane as qml
import pytest
from pennylane_qiskit import qiskit_device, qiskit_session
from pennylane_qiskit.remote import RemoteDevice
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeFractionalBackend, FakeManilaV2

import pennylane_vqec as vqec
from pennylane_vqec.backend.providers import qiskit as ibm

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:Options .* no effect")

x = vqec.binaries("x", 3)
PROBLEM = vqec.Problem(maximize=[3, 2, 1] @ x, subject_to=[x.sum() <= 2])
SHORT = {"max_iterations": 3, "depth": 2, "seed": 0}


def remote(backend=None, wires=3, **options):
    return qml.device("qiskit.remote", wires=wires, backend=backend or AerSimulator(), **options)


@pytest.fixture
def jobs():
    """A record of each call of the Sampler: (sampler, pubs)."""
    with mock.patch.object(SamplerV2, "run", autospec=True, side_effect=SamplerV2.run) as run:
        yield lambda: [call.args for call in run.call_args_list]


@pytest.mark.parametrize("gradient", ["parameter-shift", "score"])
def test_three_steps_and_the_evaluation_are_four_jobs_of_one_transpiled_circuit(jobs, gradient):
    options = SHORT | {"device": remote(FakeManilaV2(), 5), "gradient": gradient}
    plan = vqec.dry_run(PROBLEM, **options)
    assert not jobs()
    with (
        mock.patch.object(qiskit_device, "transpile", wraps=qiskit_device.transpile) as transpile,
        qml.Tracker(options["device"]) as tracker,
    ):
        result = vqec.solve(PROBLEM, **options)
    assert len(jobs()) == result.n_jobs == plan.n_jobs == tracker.totals["batches"] == 4
    assert transpile.call_count == 1
    assert [len(pubs) for _, pubs in jobs()] == [1] * 4
    assert sum(len(pubs[0][1]) for _, pubs in jobs()) == result.n_circuits == plan.n_circuits
    assert result.n_shots == plan.n_shots == tracker.totals["shots"]
    assert plan.qpu_seconds == pytest.approx(2 * 4 + 0.00035 * plan.n_shots, abs=0.1)


def test_an_optimizer_sends_two_jobs_a_step(jobs):
    values = vqec.expectations(PROBLEM, vqec.TwoLocal, remote(), shots=20, seed=0)
    vqec.PPDOptimizer().step(values, qml.numpy.ones((2, 3)))
    assert [len(pubs[0][1]) for _, pubs in jobs()] == [13, 1]


def varied(p, w):
    qml.StatePrep(np.sqrt([0.2, 0.8]), w[2])
    qml.Hadamard(w[0])
    qml.CRY(p[0], [w[0], w[2]])
    qml.Barrier(w)
    qml.QubitUnitary(qml.matrix(qml.CRX(0.9, [0, 1])), [w[2], w[1]])
    qml.Rot(p[1], p[2], 0.3, w[1])
    qml.GlobalPhase(p[0])
    qml.IsingZZ(4 * p[1], [w[0], w[1]])
    qml.Identity(w)
    qml.RX(p[2] ** 2, w[0])
    qml.RZ(p[0], w[0])


@pytest.mark.parametrize(
    ("ansatz", "shape"),
    [(varied, (3,)), (vqec.TwoLocal, (4, 3)), (lambda p, w: qml.RY(p, w[1]), ())],
)
def test_values_and_gradients_equal_those_of_default_qubit(ansatz, shape):
    params = qml.numpy.array(np.random.default_rng(0).uniform(0, 3, shape))
    exact = vqec.expectations(PROBLEM, ansatz, "default.qubit")
    sampled = vqec.expectations(PROBLEM, ansatz, remote(wires=4), shots=4000, seed=0)
    assert np.allclose(sampled(params), exact(params), atol=0.1)
    assert np.allclose(qml.jacobian(sampled)(params), qml.jacobian(exact)(params), atol=0.2)


def test_bits_keep_their_order_across_bytes():
    wide = vqec.Problem(maximize=vqec.binaries("x", 11).sum())
    result = vqec.solve(wide, init="11010000101", depth=1, max_iterations=0, seed=0)
    bits = result.sample(50, device=remote(wires=12)).mean(axis=0).round()
    assert bits.tolist() == [1, 1, 0, 1, 0, 0, 0, 0, 1, 0, 1]


def test_free_angles_of_a_native_rzz_are_folded_into_its_range():
    def ansatz(p, w):
        qml.Hadamard(w[0])
        qml.IsingZZ(p, w[:2])
        qml.Hadamard(w[0])

    values = vqec.expectations(PROBLEM, ansatz, remote(FakeFractionalBackend()), 1000, seed=0)
    for angle in (-2.5, 0.7, 4.0):
        assert values(angle)[0] == pytest.approx(-3 * np.sin(angle / 2) ** 2, abs=0.35)


def test_the_users_session_layout_and_options_are_kept(jobs):
    device = remote(FakeManilaV2(), initial_layout=[4, 3, 2], max_execution_time=77)
    values = vqec.expectations(PROBLEM, vqec.TwoLocal, device, shots=5)
    with qiskit_session(device) as session:
        values(np.ones((2, 3)))
    values(np.ones((2, 3)))
    (inside, pubs), (outside, _) = jobs()
    assert (inside.mode, outside.mode) == (session, None)
    assert inside.options.max_execution_time == 77
    assert pubs[0][0].layout.initial_index_layout()[:3] == [4, 3, 2]


def test_a_transform_around_the_device_applies():
    flipped = qml.noise.insert(remote(), qml.RX, np.pi, position="end")
    assert vqec.expectations(PROBLEM, vqec.TwoLocal, flipped, 9)(np.zeros((1, 3)))[0] == -6


class FiveCircuits(AerSimulator):
    max_circuits = 5


def test_a_step_is_split_only_at_the_backends_limits(jobs):
    options = SHORT | {"shots": 10, "max_iterations": 1}
    result = vqec.solve(PROBLEM, device=remote(FiveCircuits()), **options)
    with mock.patch.object(ibm, "MAX_EXECUTIONS", 100):
        plan = vqec.dry_run(PROBLEM, device=remote(), max_shots=1000, **options)
        vqec.solve(PROBLEM, device=remote(), max_shots=1000, **options)
    assert [len(pubs[0][1]) for _, pubs in jobs()] == [5, 5, 3, 1, 10, 3, 1]
    assert (result.n_jobs, plan.n_jobs) == (4, 3)


class OwnExecute(RemoteDevice):
    def execute(self, circuits, execution_config=None):
        return super().execute(circuits, execution_config)


class Renamed(RemoteDevice):
    """As if a release kept its options under another name."""

    def __init__(self, **options):
        super().__init__(**options)
        self._options = vars(self).pop("_kwargs")

    def _execute_sampler(self, circuit, session):
        self._kwargs = self._options
        return super()._execute_sampler(circuit, session)


@pytest.mark.parametrize("kind", [OwnExecute, Renamed])
def test_without_the_parts_for_a_batch_each_circuit_is_counted_as_a_job(jobs, kind):
    device = kind(wires=3, backend=AerSimulator())
    result = vqec.solve(PROBLEM, device=device, depth=1, max_jobs=10, seed=0)
    assert len(jobs()) == result.n_jobs == 7 + 1
    assert result.bitstring == "110"


def test_a_result_that_failed_to_arrive_is_fetched_again_and_not_paid_for_twice():
    submitted, run = [], SamplerV2.run

    def losing_two_replies(*arguments, **options):
        submitted.append(job := run(*arguments, **options))
        job.result = mock.Mock(side_effect=[TimeoutError(), ConnectionResetError(), job.result()])
        return job

    with mock.patch.object(SamplerV2, "run", losing_two_replies), mock.patch("time.sleep"):
        result = vqec.solve(PROBLEM, device=remote(), retries=0, **SHORT)
    assert len(submitted) == result.n_jobs == 4


def test_a_job_that_failed_is_sent_again(jobs):
    class Unsteady(AerSimulator):
        def run(self, *arguments, **options):
            if len(jobs()) == 2:
                raise ConnectionError
            return super().run(*arguments, **options)

    with mock.patch("time.sleep"):
        result = vqec.solve(PROBLEM, device=remote(Unsteady()), **SHORT)
    assert (len(jobs()), result.n_jobs, len(result.history)) == (5, 5, 3)


def test_a_dry_run_counts_the_gates_after_routing():
    four = vqec.Problem(maximize=vqec.binaries("x", 4).sum())
    plan = partial(vqec.dry_run, four, device=remote(FakeManilaV2(), 4))
    assert plan().two_qubit_gates == 10
    assert (
        plan(entanglement="linear").two_qubit_gates,
        plan(entanglement="linear").two_qubit_depth,
    ) == (6, 4)
    # A line of qubits has no ring.
    assert plan(entanglement="circular").two_qubit_gates > 8
