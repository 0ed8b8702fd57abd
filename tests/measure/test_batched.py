"""``batched`` gives what the device inside gives, in fewer jobs and within its caps."""

import pickle
from functools import partial
from unittest import mock

import jax
import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pennylane.exceptions import DeviceError
from pennylane_qiskit import qiskit_device, qiskit_session
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import pennylane_vqec as vqec

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:Options .* no effect")

LABELS = [[0, 1, 2], [2, 0, 1], ["c", "a", "b"], [7, "x", 1], [0, 1, 2, "idle"]]
GATES = [
    lambda a, w: qml.RY(a, w[0]),
    lambda a, w: qml.CRX(a, w[:2]),
    lambda a, w: qml.Rot(a, 2 * a, 0.3, w[1]),
    lambda a, w: qml.IsingXY(a, w[1:]),
    lambda a, w: qml.PauliRot(a, "XYZ", w),
    lambda a, w: (qml.Toffoli(w), qml.adjoint(qml.S)(w[2]), qml.RX(a, w[2])),
    lambda a, w: qml.SingleExcitation(a, w[:2]),
]
MATRIX = np.array([[1, 2j, 0, 1], [-2j, 0, 1, 0], [0, 1, -1, 1j], [1, 0, -1j, 2]]) / 3
OBSERVABLES = [
    lambda w: qml.Y(w[0]),
    lambda w: qml.X(w[0]) @ qml.Z(w[2]),
    lambda w: 0.8 - (qml.Z(w[0]) + qml.Z(w[1]) @ qml.Z(w[0])) / 2,
    lambda w: qml.Hamiltonian([0.5, -0.4], [qml.X(w[0]) @ qml.Y(w[1]), qml.Z(w[0])]),
    lambda w: qml.Hermitian(MATRIX, w[:2]),
    lambda w: qml.Hermitian(np.diag([0.3, -1, 1, 0]), w[1:]),
    lambda w: qml.Hermitian(MATRIX[:2, :2], w[0]) @ qml.X(w[1]),
    lambda w: 0.5 * qml.Hermitian(MATRIX, w[1:]) + 0.5 * qml.Y(w[1]),
    lambda w: qml.Projector([1, 0], w[:2]),
    lambda w: qml.Projector([0.6, 0.8j], w[0]),
    lambda w: qml.Hadamard(w[2]),
    lambda w: qml.Identity(w[0]),
]
MEANS = [partial(lambda o, w: qml.expval(o(w)), o) for o in OBSERVABLES]
PROBABILITIES = [lambda w: qml.probs(w[:2]), lambda w: qml.probs()]
OTHERS = [
    *(partial(lambda o, w: qml.var(o(w)), o) for o in OBSERVABLES),
    lambda w: qml.probs(op=qml.X(w[1]) @ qml.Y(w[0])),
]
WIRE_ORDERS = st.permutations(range(3))


def remote(backend=None, wires=2, **options):
    backend = backend or AerSimulator()
    seed = {"simulator": {"seed_simulator": 1}}
    return qml.device("qiskit.remote", wires=wires, backend=backend, **seed | options)


def simulator(wires=None):
    return qml.device("default.qubit", wires=wires, seed=0)


DEVICES = {
    "default.qubit": simulator,
    "qiskit.remote": lambda wires: remote(wires=wires),
    "lightning.qubit": lambda wires: qml.device("lightning.qubit", wires=wires, seed=0),
}


@st.composite
def circuits(draw, measurements):
    labels = draw(st.sampled_from(LABELS))
    gates, measured = (
        draw(st.lists(st.tuples(st.sampled_from(kind), WIRE_ORDERS), min_size=1, max_size=most))
        for kind, most in ((GATES, 3), (measurements, 4))
    )

    def circuit(angles):
        for k, wire in enumerate(labels[:3]):
            qml.RX(0.5 + 0.7 * k, wire)
        for k, (gate, order) in enumerate(gates):
            gate(angles[k % 2], [labels[k] for k in order])
        return [measure([labels[k] for k in order]) for measure, order in measured]

    return labels, circuit, qml.numpy.array([draw(st.floats(0.2, 3)) for _ in range(2)])


def flat(circuit, device, **options):
    qnode = qml.QNode(circuit, device, **options)
    return lambda angles: qml.numpy.hstack(qnode(angles))


@pytest.mark.parametrize("name", DEVICES)
@given(case=circuits(MEANS + PROBABILITIES + OTHERS))
@pytest.mark.slow
def test_sampled_values_are_those_of_the_state(name, case):
    labels, circuit, angles = case
    device = vqec.batched(DEVICES[name](labels))
    sampled = flat(circuit, device, shots=10_000)(angles)
    assert sampled == pytest.approx(flat(circuit, simulator(labels))(angles), abs=0.06)
    assert device.n_jobs <= 1 and device.n_shots == 10_000 * device.n_circuits


@pytest.mark.parametrize("name", ["default.qubit", "qiskit.remote"])
@settings(max_examples=10)
@given(case=circuits(MEANS + PROBABILITIES))
@pytest.mark.slow
def test_sampled_gradients_are_those_of_the_state(name, case):
    labels, circuit, angles = case
    device = vqec.batched(DEVICES[name](labels), max_jobs=2)
    sampled = qml.jacobian(flat(circuit, device, shots=10_000))(angles)
    exact = qml.jacobian(flat(circuit, simulator(labels)))(angles)
    assert sampled == pytest.approx(exact, abs=0.12)


@pytest.mark.filterwarnings("ignore:Output seems independent")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        *(("default.qubit", {"diff_method": m}) for m in ("best", "parameter-shift", "adjoint")),
        ("default.qubit", {"diff_method": "finite-diff"}),
        ("lightning.qubit", {}),
        ("lightning.qubit", {"diff_method": "adjoint", "device_vjp": True}),
    ],
)
@settings(max_examples=5)
@given(case=circuits(MEANS[:5]))
def test_exact_values_and_gradients_pass_through(name, options, case):
    labels, circuit, angles = case
    device = vqec.batched(DEVICES[name](labels))
    own, bare = (flat(circuit, each, **options) for each in (device, DEVICES[name](labels)))
    assert np.array_equal(own(angles), bare(angles))
    assert np.array_equal(qml.jacobian(own)(angles), qml.jacobian(bare)(angles))
    assert device.n_jobs >= 2 and device.n_shots == 0


def structure(result):
    if isinstance(result, tuple | list):
        return list(map(structure, result))
    if isinstance(result, dict):
        return sorted(result.items())
    return np.shape(result), np.asarray(result).dtype.kind, np.round(result, 9).tolist()


@pytest.mark.parametrize("name", [*DEVICES, "braket.local.qubit", "qiskit.aer"])
@pytest.mark.parametrize("shots", [1, 5, (2, 3)])
@pytest.mark.parametrize("angle", [np.pi, np.array([0, np.pi])])
def test_samples_and_counts_have_pennylanes_form(name, shots, angle):
    def circuit():
        qml.RX(angle, "a")
        qml.Hadamard("b")
        qml.X("c")
        values = [qml.sample(wires=["c", "a"]), qml.sample(wires="a"), qml.sample(qml.X("b"))]
        values += [qml.sample(qml.Z("a") @ qml.Z("c") + 2 * qml.Z("c")), qml.var(qml.Z("a"))]
        if np.ndim(angle) == 0:
            values += [qml.counts(wires=["c", "a"]), qml.counts(qml.X("b"))]
            values += [qml.counts(qml.Z("c"), all_outcomes=True)]
        return values

    labels = ["a", "b", "c"]
    device = vqec.batched(DEVICES.get(name, partial(qml.device, name))(labels))
    expected = qml.QNode(circuit, simulator(labels), shots=shots)()
    assert structure(qml.QNode(circuit, device, shots=shots)()) == structure(expected)
    assert (device.n_jobs, device.n_circuits) == (1, np.size(angle))


def test_outputs_share_shots_and_need_no_table():
    wires = range(60)

    @qml.qnode(device := vqec.batched(qml.device("vqec.mps", wires=60, seed=0)), shots=50)
    def circuit():
        vqec.TwoLocal(np.pi / 2 * np.eye(1, 60), wires)
        chain = qml.sum(*(qml.Z(k) @ qml.Z(k + 1) for k in wires[:-1]))
        diagonal = qml.Hermitian(np.diag([5.0, 2.0]), 0)
        projector = qml.Projector([0] * 60, wires)
        return qml.sample(chain), qml.sample(wires=0), qml.expval(diagonal), qml.expval(projector)

    chain, bits, diagonal, projector = circuit()
    assert np.array_equal(chain, 59 - 2 * bits[:, 0]) and 0 < bits.mean() < 1
    assert (diagonal, projector) == pytest.approx((5 - 3 * bits.mean(), 1 - bits.mean()))
    assert device.n_circuits == 1
    with pytest.raises(ValueError, match="cannot hold 60 wires"):
        qml.QNode(qml.probs, device, shots=5)()
    assert device.n_circuits == 1


def readme(weights):
    vqec.TwoLocal(weights, wires=[0, 1])
    energy = -qml.Z(0) @ qml.Z(1) - qml.X(0) - qml.X(1)
    return qml.expval(energy), qml.expval(0.8 - (qml.Z(0) + qml.Z(1)) / 2)


@pytest.fixture
def jobs():
    with mock.patch.object(SamplerV2, "run", autospec=True, side_effect=SamplerV2.run) as run:
        yield lambda: [call.args for call in run.call_args_list]


def test_a_step_is_three_jobs_of_two_transpiled_circuits(jobs):
    device = vqec.batched(remote(FakeManilaV2()))
    qnode, weights = qml.QNode(readme, device), qml.numpy.eye(2)
    with (
        mock.patch.object(qiskit_device, "transpile", wraps=qiskit_device.transpile) as transpile,
        qml.Tracker(device) as tracker,
        pytest.warns(UserWarning, match="each circuit gets 1,024 shots") as caught,
    ):
        vqec.PPDOptimizer().step(qnode, weights)
    assert len(jobs()) == device.n_jobs == tracker.totals["batches"] == 3
    assert (transpile.call_count, device.n_shots) == (2, 20 * 1024)
    assert tracker.totals["shots"] == device.n_shots
    assert sum(w.category is UserWarning and "1,024" in str(w.message) for w in caught) == 1


def test_an_optimizer_on_the_bare_plugin_points_to_batched_at_its_first_step(recwarn):
    qnode = qml.QNode(lambda a: (qml.RY(a, 0), qml.expval(qml.Z(0)))[1], remote(), shots=5)
    optimizer, told = vqec.PPDOptimizer(), []
    for function in (qnode.update(device=vqec.batched(remote())), lambda a: 2 * qnode(a), qnode):
        optimizer.reset()
        for _ in range(2):
            optimizer.step(function, qml.numpy.array(1.0))
        told.append(sum("vqec.batched(device)" in str(w.message) for w in recwarn))
    assert told == [0, 1, 2]


@pytest.mark.parametrize("is_on_wrapper", [False, True])
def test_the_session_layout_and_options_are_kept(jobs, is_on_wrapper):
    bare = remote(FakeManilaV2(), initial_layout=[4, 3], max_execution_time=77, resilience_level=0)
    qnode = qml.QNode(readme, device := vqec.batched(bare), shots=5)
    with qiskit_session(device if is_on_wrapper else bare) as session:
        qnode(np.eye(2))
    qnode(np.eye(2))
    (inside, pubs), (outside, _) = jobs()
    assert (inside.mode, outside.mode, inside.options.max_execution_time) == (session, None, 77)
    assert pubs[0][0].layout.initial_index_layout()[:2] == [4, 3]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: vqec.batched(remote(resilience_level=2)), "no option resilience_level"),
        (lambda: vqec.batched(remote(execution={"meas_type": "kerneled"})), "returns no bits"),
        (lambda: vqec.batched("default.qubit"), "takes a device"),
        (lambda: vqec.batched(simulator(), max_shots=0), "max_shots must be"),
        (lambda: vqec.batched(simulator(), retries=-1), "retries must be"),
        (lambda: vqec.batched(simulator(), shot_limits=5), "must be a pair"),
    ],
)
def test_what_cannot_be_honoured_is_refused(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.parametrize(
    ("circuit", "message"),
    [
        (lambda: qml.classical_shadow([0]), "classical shadow"),
        (lambda: qml.expval(qml.Z("absent")), "absent"),
        (lambda: (qml.BitFlip(0.1, 0), qml.probs())[1], "BitFlip"),
        (qml.state, "not accepted"),
    ],
)
def test_a_circuit_that_cannot_run_costs_nothing(circuit, message):
    with pytest.raises((DeviceError, qml.exceptions.WireError), match=message):
        qml.QNode(circuit, device := vqec.batched(remote()), shots=9)()
    assert device.n_jobs == 0


def test_a_job_has_one_number_of_shots(jobs):
    tapes = [qml.tape.QuantumScript([qml.X(1)], [qml.sample()], shots=n) for n in (3, 7, 3)]
    results = qml.execute(tapes, device := vqec.batched(remote()))
    assert [bits.tolist() for bits in results] == [[[0, 1]] * n for n in (3, 7, 3)]
    assert (len(jobs()), device.n_shots) == (2, 13)


@pytest.mark.parametrize(
    ("caps", "calls", "name"),
    [
        ({"max_jobs": 2}, 2, "max_jobs"),
        ({"max_shots": 799}, 3, "max_shots"),
        ({"max_circuits": 5}, 2, "max_circuits"),
        ({"max_shots": 1}, 0, "max_shots"),
    ],
)
def test_a_batch_past_a_cap_is_not_sent(jobs, caps, calls, name):
    qnode = qml.QNode(readme, device := vqec.batched(remote(), **caps), shots=100)
    for _ in range(calls):
        qnode(np.eye(2))
    with pytest.raises(DeviceError, match=f"was not sent, since it would pass {name}"):
        qnode(np.eye(2))
    assert (len(jobs()), device.n_jobs, device.n_shots) == (calls, calls, 200 * calls)


def test_ibm_gets_ten_minutes_by_default_and_a_simulator_no_cap(jobs):
    with pytest.raises(DeviceError, match="default cap of 10 QPU minutes"):
        qml.QNode(readme, vqec.batched(remote()), shots=900_000)(np.eye(2))
    assert not jobs()
    qml.QNode(readme, device := vqec.batched(simulator()), shots=900_000)(np.eye(2))
    assert device.n_shots == 1_800_000


def test_limits_on_shots_are_kept():
    device = vqec.batched(simulator(2), shot_limits=(10, 40))
    with qml.Tracker(device) as tracker:
        assert qml.QNode(qml.sample, device, shots=100)().shape == (100, 2)
    assert (tracker.history["shots"], device.n_shots) == ([34] * 3, 102)
    with pytest.raises(ValueError, match="at least 10 shots"):
        qml.QNode(qml.sample, device, shots=9)()


@pytest.mark.parametrize("is_inside", [False, True])
def test_noise_does_not_meet_the_added_rotations(is_inside):
    noisy = partial(qml.noise.insert, op=qml.BitFlip, op_args=1.0, position="end")
    bare = qml.device("default.mixed", wires=2, seed=0)
    device = vqec.batched(noisy(bare)) if is_inside else noisy(vqec.batched(bare))

    @qml.qnode(device, shots=20)
    def circuit():
        qml.Hadamard(0)
        qml.RZ(0.0, 1)
        return qml.expval(qml.X(0)), qml.expval(qml.Z(1))

    assert circuit() == (1, -1)


@pytest.mark.parametrize("method", [None, "deferred", "tree-traversal", "on IBM"])
def test_mid_circuit_measurements(method):
    is_remote = method == "on IBM"
    device = vqec.batched(remote(wires=3) if is_remote else simulator())

    @(qml.defer_measurements if is_remote else lambda qnode: qnode)
    @qml.qnode(device, shots=400, mcm_method=None if is_remote else method)
    def circuit():
        qml.Hadamard(0)
        qml.cond(bit := qml.measure(0), qml.X)(1)
        return qml.expval(qml.Z(0) @ qml.Z(1)), qml.expval(bit)

    assert circuit() == pytest.approx((1, 0.5), abs=0.1)
    assert device.n_shots >= 400


@pytest.mark.parametrize("method", ["parameter-shift", "spsa", "hadamard"])
def test_jitted_gradients_and_trainable_coefficients(method):
    options = {"aux_wire": 1} if method == "hadamard" else {}
    options |= {"h": 0.3, "sampler_rng": 0} if method == "spsa" else {}
    device = vqec.batched(qml.device("default.qubit", wires=2, seed=jax.random.PRNGKey(0)))

    @qml.qnode(device, shots=20_000, diff_method=method, gradient_kwargs=options)
    def circuit(angle, weight):
        qml.RY(angle, 0)
        return qml.expval(weight * qml.X(0) + qml.Z(0))

    wanted = (0, 1) if method == "parameter-shift" else (0,)
    with jax.enable_x64():
        gradient = jax.jit(jax.grad(circuit, wanted), static_argnums=(1,) * (len(wanted) == 1))
        slopes = np.array(gradient(1.0, 2.0))
    expected = [2 * np.cos(1) - np.sin(1), np.sin(1)]
    assert slopes == pytest.approx(expected[: len(wanted)], abs=0.1)


def test_solve_and_expectations_draw_on_the_same_caps(jobs):
    x = vqec.binaries("x", 2)
    problem = vqec.Problem(maximize=[2, 1] @ x, subject_to=[x.sum() <= 1])
    device = vqec.batched(remote(), max_jobs=6)
    values = vqec.expectations(problem, vqec.TwoLocal, device, shots=10)
    values(np.ones((1, 2)))
    result = vqec.solve(problem, device=device, depth=1, tol=0, seed=0)
    assert (result.objective, result.n_jobs, result.cap) == (2, 5, "max_jobs")
    assert len(jobs()) == device.n_jobs == 6
    with pytest.raises(DeviceError, match="max_jobs"):
        values(np.ones((1, 2)))


@pytest.mark.parametrize("method", ["auto", "annealing"])
def test_solve_counts_on_a_batched_simulator(method):
    problem = vqec.Problem(maximize=vqec.binaries("x", 3).sum())
    device = vqec.batched(qml.device("vqec.mps"), max_shots=3000)
    result = vqec.solve(problem, device=device, method=method, seed=0)
    assert result.objective == 3 and 0 < result.n_shots == device.n_shots <= 3000


def test_the_device_can_go_to_another_process():
    device = vqec.batched(simulator(2), max_jobs=1)
    qml.QNode(qml.probs, device, shots=5)()
    assert pickle.loads(pickle.dumps(device)).n_shots == 5


@pytest.mark.parametrize(
    ("options", "cap"),
    [
        ({"max_jobs": 8}, "max_jobs"),
        ({"max_jobs": 10**6, "shots": 1000}, "the default cap of 10 QPU minutes"),
    ],
)
def test_solve_tells_its_own_cap_from_the_devices_default(options, cap):
    class Unknown(qml.devices.DefaultQubit):
        name = "unknown"

    problem = vqec.Problem(maximize=vqec.binaries("x", 2).sum())
    with pytest.warns(UserWarning, match="no known local simulator"):
        device = vqec.batched(Unknown(seed=0))
        result = vqec.solve(problem, device=device, depth=1, tol=0, seed=0, **options)
    assert result.cap == cap
