import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pennylane.exceptions import DeviceError, QuantumFunctionError, WireError

import pennylane_vqec as vqec

LABELS = ["b", 2, "a", 0]
DEVICE_WIRES = [0, "idle", "a", "b", 2]


def angles(*shape):
    return qml.numpy.array(np.random.default_rng(0).uniform(0, 7, shape))


def hamiltonian():
    return 0.5 * qml.Z("a") @ qml.Z(0) - 2 * qml.Z("b") @ qml.Z("idle") + 3 * qml.I(2)


def both(function, wires=None, **options):
    return [
        qml.QNode(function, qml.device("vqec.mps", wires=wires, seed=0), **options),
        qml.QNode(function, qml.device("default.qubit", wires=wires, seed=0)),
    ]


def assert_same(found, expected):
    if isinstance(expected, tuple):
        for a, b in zip(found, expected, strict=True):
            assert_same(a, b)
    else:
        assert np.shape(found) == np.shape(expected)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


@pytest.fixture(params=["amplitudes", "environments"])
def route(request, monkeypatch):
    if request.param == "environments":
        monkeypatch.setattr(
            "pennylane_vqec.simulators.mps.simulation.ChainSimulation._is_narrow", False
        )


@pytest.mark.parametrize("device_wires", [None, DEVICE_WIRES])
@pytest.mark.parametrize("settings", [("full", 2), ("linear", 1), ("circular", 1)])
def test_exact_measurements(route, device_wires, settings):
    def circuit(weights):
        vqec.TwoLocal(weights, LABELS, *settings)
        return (
            qml.state(),
            qml.probs(),
            qml.probs([0, "idle", "b", "a"]),
            qml.probs("idle"),
            qml.probs(op=qml.Z("a") @ qml.Z("b")),
            qml.expval(hamiltonian()),
            qml.var(hamiltonian()),
            qml.expval(qml.I(2)),
            qml.expval(qml.Projector([1, 0, 0], [0, "idle", "b"])),
            qml.expval(qml.Projector([1, 1], [0, "idle"])),
            qml.var(qml.Projector([1, 0], [2, "a"])),
            qml.expval(qml.Hermitian(np.diag([3.0, -1, 4, 1]), [0, "b"])),
        )

    assert_same(*(node(angles(3, 4)) for node in both(circuit, device_wires)))


@pytest.mark.parametrize("wires", [[2, 0, 1], [3, 1, 2], ["y", "x", 0]])
def test_order_without_device_wires(wires):
    def circuit(weights):
        vqec.TwoLocal(weights, wires, "linear")
        return qml.probs()

    assert_same(*(node(angles(2, 3)) for node in both(circuit)))


def test_no_gates(route):
    def circuit():
        return qml.state(), qml.probs(1), qml.expval(qml.Z(0))

    assert_same(*(node() for node in both(circuit, 2)))


@pytest.mark.parametrize("method", ["best", "adjoint", "parameter-shift"])
@pytest.mark.parametrize("settings", [("full", 2), ("circular", 1), ("full", 1, True)])
def test_derivatives(route, method, settings):
    def circuit(weights):
        vqec.TwoLocal(weights**2, LABELS, *settings)
        return qml.expval(hamiltonian()), qml.var(qml.Z("a") @ qml.Z(0)), qml.probs([0, "b"])

    assert_same(
        *(
            qml.jacobian(lambda w, node=node: qml.math.hstack(node(w)))(angles(2, 4))
            for node in both(circuit, diff_method=method)
        )
    )


@pytest.mark.parametrize("method", ["device", "parameter-shift"])
def test_broadcast_angles(method):
    def circuit(weights):
        vqec.TwoLocal(weights, range(3))
        return qml.expval(qml.Z(0) @ qml.Z(2))

    ours, theirs = both(circuit, diff_method=method)
    assert_same(ours(angles(2, 2, 3)), theirs(angles(2, 2, 3)))
    if method == "device":
        assert_same(*(qml.jacobian(node)(angles(2, 2, 3)) for node in (ours, theirs)))


def test_trainable_coefficients_and_second_derivatives():
    def circuit(weights, coefficients):
        vqec.TwoLocal(weights, range(2))
        return qml.expval(qml.dot(coefficients, [qml.Z(0), qml.Z(0) @ qml.Z(1)]))

    assert_same(*(qml.grad(node)(angles(2, 2), angles(2)) for node in both(circuit)))
    with pytest.raises(QuantumFunctionError, match="does not support device"):
        qml.grad(both(circuit, diff_method="device")[0])(angles(2, 2), angles(2))
    nodes = both(circuit, max_diff=2)
    assert_same(*(qml.jacobian(qml.grad(node))(angles(2, 2), [1.0, 2.0]) for node in nodes))


def test_derivative_of_a_bare_tape(reference):
    weights = np.array(angles(2, 3))
    tape = qml.tape.QuantumScript(
        [vqec.TwoLocal(weights, range(3), repeats=2)], [qml.expval(qml.Z(0))]
    )
    expected = reference.gradient(np.repeat([1, -1], 4), weights, "full", 2)
    assert_same(qml.device("vqec.mps").compute_derivatives(tape), expected)


def test_wide_circuits_write_out_no_cz_gates():
    device, weights = qml.device("vqec.mps"), angles(2, 30) / 20

    def circuit(weights):
        vqec.TwoLocal(weights, range(30))
        return qml.expval(qml.Z(0) @ qml.Z(29))

    with qml.Tracker(device) as tracker:
        shifted = qml.grad(qml.QNode(circuit, device, diff_method="parameter-shift"))(weights)
    # PennyLane shifts only the 32 gates that can reach the observable.
    assert tracker.totals["executions"] == 1 + 2 * 32
    assert tracker.history["resources"][0].num_gates == 61
    with qml.Tracker(device) as tracker:
        assert_same(qml.grad(qml.QNode(circuit, device))(weights), shifted)
    assert (tracker.totals["executions"], tracker.totals["derivatives"]) == (1, 1)


@pytest.mark.parametrize("entanglement", ["full", "linear", "circular"])
def test_gates_written_by_hand(reference, entanglement):
    def circuit(weights):
        for wire in sorted(LABELS, key=str):
            qml.RY(0.3, wire)
        reference.gates(weights, LABELS, entanglement, 2)
        qml.Barrier(LABELS)
        vqec.TwoLocal(weights, LABELS[::-1], "linear")
        return qml.state()

    assert_same(*(node(angles(2, 4)) for node in both(circuit, DEVICE_WIRES)))


def test_interleaved_and_missing_gates_and_the_ladder():
    def circuit(weights):
        qml.RY(weights[0, 0], 0)
        for k in range(3):
            qml.RY(weights[0, k + 1], k + 1)
            qml.CZ([k + 1, k])
            qml.RY(weights[1, k], k)
        for k in (2, 0, 1):
            qml.CZ([k, k + 1])
        vqec.TwoLocal.compute_decomposition(weights, [2, 0, 3, 1], ladder=True)
        return qml.state()

    assert_same(*(node(angles(2, 4)) for node in both(circuit, 4)))


@pytest.mark.parametrize(
    ("extra", "measure", "named"),
    [
        (lambda: qml.RX(0.1, 0), qml.probs, "gate RX"),
        (lambda: qml.Hadamard(1), qml.probs, "gate Hadamard"),
        (lambda: qml.CNOT([0, 1]), qml.probs, "gate CNOT"),
        (lambda: [qml.adjoint(qml.S(k)) for k in range(4)], qml.probs, r"gate Adjoint\(S\)"),
        (lambda: qml.CZ([0, 2]), qml.probs, r"CZ gates on \[\[0, 2\]\]"),
        (lambda: [qml.CZ([0, k]) for k in (1, 2, 3)], qml.probs, "CZ gates"),
        (lambda: vqec.TwoLocal(np.ones((2, 3)), range(3)), qml.probs, "CZ gates"),
        (lambda: qml.measure(0), qml.probs, "gate MidMeasure"),
        (list, lambda: qml.expval(qml.X(0)), "observable PauliX"),
        (list, lambda: qml.probs(op=qml.X(0)), "PauliX"),
        (list, lambda: qml.density_matrix(0), "DensityMatrix"),
    ],
)
def test_other_circuits_are_refused_by_name(extra, measure, named):
    @qml.qnode(qml.device("vqec.mps"))
    def circuit():
        vqec.TwoLocal(np.ones((2, 4)), range(4))
        extra()
        return measure()

    with pytest.raises(DeviceError, match=f"{named}.*lightning.qubit"):
        circuit()


@pytest.mark.parametrize(
    ("measure", "shots", "error", "message"),
    [
        (qml.state, None, ValueError, "limit of 26 wires"),
        (qml.probs, None, ValueError, "limit of 26 wires"),
        (qml.probs, 5, ValueError, "limit of 26 wires"),
        (lambda: qml.counts(all_outcomes=True), 5, ValueError, "limit of 20 wires"),
        (qml.sample, 10**9, ValueError, "fewer shots"),
        (qml.sample, None, DeviceError, "Set shots"),
        (qml.state, 5, DeviceError, "with shots"),
        (lambda: qml.probs(40), None, WireError, "not found"),
    ],
)
def test_impossible_measurements(measure, shots, error, message):
    @qml.qnode(qml.device("vqec.mps", wires=40), shots=shots)
    def circuit():
        vqec.TwoLocal(np.ones((2, 40)), range(40))
        return measure()

    with pytest.raises(error, match=message):
        circuit()


def test_sampled_measurements_share_their_shots(reference):
    def circuit(weights):
        vqec.TwoLocal(weights, LABELS)
        energy = hamiltonian
        return (
            *(qml.sample(), qml.counts(wires=["b", 0]), qml.probs(["b", 0]), qml.sample(energy())),
            *(qml.expval(energy()), qml.var(energy()), qml.counts(energy(), all_outcomes=True)),
        )

    node = both(circuit, DEVICE_WIRES, shots=[3000, 1])[0]
    (bits, counts, probs, energies, mean, variance, levels), single = node(angles(3, 4))
    assert (bits.shape, single[0].shape, single[3].shape) == ((3000, 5), (1, 5), (1,))
    assert reference.fit(bits[:, [3, 4, 2, 0]], reference.amplitudes(angles(3, 4)) ** 2) > 1e-4
    assert not bits[:, 1].any()
    assert counts["10"] == np.sum((bits[:, 3] == 1) & (bits[:, 0] == 0)) == round(3000 * probs[2])
    spins = 1 - 2 * bits
    assert_same(energies, 0.5 * spins[:, 2] * spins[:, 0] - 2 * spins[:, 3] + 3)
    assert_same((mean, variance), (energies.mean(), energies.var()))
    assert levels == {level: np.sum(energies == level) for level in (0.5, 1.5, 4.5, 5.5)}
    assert sorted(single[-1].values()) == [0, 0, 0, 1]


def test_a_thousand_wires():
    wanted, weights = np.random.default_rng(0).integers(0, 2, 1000), np.zeros((3, 1000))
    weights[-1] = np.pi * wanted

    def run(measure, shots):
        @qml.qnode(qml.device("vqec.mps", wires=1000, seed=0), shots=shots)
        def circuit():
            vqec.TwoLocal(weights, range(1000))
            return measure(), qml.expval(qml.Projector(wanted, range(1000)))

        return circuit()

    assert run(qml.counts, 5) == ({"".join(map(str, wanted)): 5}, 1)
    expected = np.eye(4)[2 * wanted[999] + wanted[3]]
    assert_same(run(lambda: qml.probs([999, 3]), None), (expected, 1))


def test_gradient_with_shots():
    def circuit(weights):
        vqec.TwoLocal(weights, range(3))
        return qml.expval(qml.Z(0) @ qml.Z(2))

    found, exact = (qml.grad(node)(angles(2, 3)) for node in both(circuit, shots=10_000))
    assert 0 < np.abs(found - exact).max() < 0.04


def test_seeds_and_global_state():
    def draw(seed):
        tape = qml.tape.QuantumScript([vqec.TwoLocal(angles(2, 9), range(9))], [qml.sample()], 20)
        return qml.device("vqec.mps", seed=seed).execute(tape).tolist()

    before = np.random.get_state()  # noqa: NPY002
    assert draw(1) == draw(1) != draw(2)
    assert draw(None) != draw(None)
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


@pytest.mark.parametrize("name", ["lightning.qubit", "qiskit.aer"])
def test_trained_angles_carry_over(reference, name):
    if name == "qiskit.aer":
        pytest.importorskip("pennylane_qiskit")
    x = vqec.binaries("x", 4)
    problem = vqec.Problem(maximize=[3, 1, 2, 1] @ x, subject_to=[(x.sum() <= 1.5).on_average()])
    values = vqec.expectations(problem, vqec.TwoLocal, qml.device("vqec.mps"))
    optimizer, weights = vqec.PPDOptimizer(0.1, 0.1, 0.05, 0.05), angles(3, 4)
    for _ in range(30):
        weights = optimizer.step(values, weights)

    def circuit(measure):
        vqec.TwoLocal(np.array(weights), range(4))
        return measure()

    expected = qml.QNode(circuit, qml.device("vqec.mps"))(qml.probs)
    seed = {"seed_simulator" if name == "qiskit.aer" else "seed": 0}
    bits = qml.QNode(circuit, qml.device(name, wires=4, **seed), shots=4000)(qml.sample)
    assert reference.fit(bits, expected) > 1e-4


@given(
    st.sampled_from([1, 2, 3]),
    st.integers(1, 3),
    st.sampled_from(["full", "linear", "circular"]),
    st.integers(1, 2),
    st.sampled_from(["trainable", "frozen", "numpy", "list"]),
    st.sampled_from(["best", "parameter-shift"]),
    st.integers(0, 10**6),
)
def test_narrow_circuits_with_any_kind_of_angles(
    n_wires, depth, entanglement, repeats, kind, method, seed
):
    values = np.random.default_rng(seed).uniform(0, 7, (depth, n_wires))
    weights = {"numpy": values, "list": values.tolist()}.get(
        kind, qml.numpy.array(values, requires_grad=kind == "trainable")
    )

    def circuit(weights, last):
        vqec.TwoLocal(weights, range(n_wires), entanglement, repeats)
        qml.RY(last, 0)
        return qml.probs()

    nodes, last = both(circuit, diff_method=method), qml.numpy.array(0.3)
    assert_same(*(node(weights, 0.3) for node in nodes))
    assert_same(*(qml.jacobian(node)(weights, last) for node in nodes))


def with_idle_and_inverse_gates(weights):
    vqec.TwoLocal(weights[:2], range(3))
    qml.GlobalPhase(weights[0, 0])
    qml.Snapshot("half")
    qml.adjoint(qml.RY(weights[2, 0], 0))
    qml.adjoint(qml.adjoint(qml.RY(weights[2, 1], 1)))
    qml.adjoint(qml.GlobalPhase(0.3, wires=2))
    qml.adjoint(vqec.TwoLocal(weights[1:], range(3), "linear"))


@pytest.mark.filterwarnings("ignore:Casting complex", "ignore:Snapshots are not supported")
@pytest.mark.parametrize("diff_method", ["best", "parameter-shift"])
def test_phases_snapshots_and_adjoints_are_as_on_default_qubit(diff_method):
    def measured(weights, measure=lambda: qml.expval(qml.Z(0) @ qml.Z(2))):
        with_idle_and_inverse_gates(weights)
        return measure()

    weights = qml.numpy.array(np.random.default_rng(0).uniform(0, 6, (3, 3)))
    ours = qml.QNode(measured, qml.device("vqec.mps"), diff_method=diff_method)
    theirs = qml.QNode(measured, qml.device("default.qubit", seed=0))
    assert np.allclose(qml.grad(ours)(weights), qml.grad(theirs)(weights))
    plain = np.array(weights)
    assert np.allclose(ours(plain, qml.state), theirs(plain, qml.state))
    assert np.allclose(qml.snapshots(ours)(plain)["half"], qml.snapshots(theirs)(plain)["half"])


def test_a_global_phase_reaches_the_state_alone():
    def circuit(weights):
        vqec.TwoLocal(weights, range(2))
        qml.GlobalPhase(0.4, wires=2)
        return qml.state(), qml.probs(), qml.expval(qml.Z(0))

    assert_same(*(node(np.array(angles(2, 2))) for node in both(circuit)))


@pytest.mark.parametrize("dtype", [None, "int8", "float32"])
def test_samples_have_the_type_that_is_asked_for(dtype):
    def circuit():
        vqec.TwoLocal(np.array(angles(2, 2)), range(2))
        return qml.sample(qml.Z(0), dtype=dtype), qml.sample(dtype=dtype)

    ours, theirs = ([part.dtype for part in qml.set_shots(node, 3)()] for node in both(circuit))
    assert ours == theirs
