"""What a function executes is counted and capped, wherever it keeps its QNodes."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import jax
import numpy as np
import pennylane as qml
import pytest
from pennylane import execute

import pennylane_vqec as vqec

pytestmark = pytest.mark.filterwarnings("ignore:.*default cap")

minimize = partial(vqec.minimize, seed=0, subject_to={1: (0.6, None)})


class PerShot(qml.devices.DefaultQubit):
    name = "ionq.qpu"

    def __init__(self):
        super().__init__(wires=1, seed=0)
        self.bill = []

    def execute(self, circuits, execution_config=None):
        self.bill += [circuit.shots.total_shots for circuit in circuits]
        return super().execute(circuits, execution_config)


def circuit(angle):
    qml.RY(angle, 0)
    return qml.expval(qml.Z(0)), qml.expval(qml.X(0))


class Model:
    def __init__(self, qnode):
        self.parts = {"all": [qnode]}

    def loss(self, angle):
        return self.parts["all"][0](angle)


def by_tapes(qnode, angle):
    tape = qml.tape.make_qscript(circuit, shots=50)(angle)
    return execute([tape], qnode.device, diff_method="parameter-shift")[0]


def in_thread(qnode, angle):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(qnode, angle).result()


def after_compiling(qnode):
    (compiled := jax.jit(qnode))(jax.numpy.array(2.0)), qnode.device.bill.clear()
    return {"fn": lambda angle: compiled(angle), "params": jax.numpy.array(2.0)}


PLACES = {
    "method": lambda qnode: {"fn": Model(qnode).loss},
    "args": lambda qnode: {
        "fn": lambda angle, own: own.q(angle),
        "args": (SimpleNamespace(q=qnode),),
    },
    "made inside": lambda qnode: {"fn": lambda a: qml.QNode(circuit, qnode.device, shots=50)(a)},
    "tapes": lambda qnode: {"fn": partial(by_tapes, qnode)},
    "thread": lambda qnode: {"fn": partial(in_thread, qnode)},
    "compiled": after_compiling,
    "batched": lambda qnode: {"fn": Model(qnode.update(device=vqec.batched(qnode.device))).loss},
}


@pytest.mark.parametrize("place", PLACES)
def test_a_paid_qnode_gets_the_default_cap(place):
    qnode = qml.QNode(circuit, device := PerShot(), shots=50)
    with pytest.warns(UserWarning, match="within the default cap of 10,000 shots and 100 circuits"):
        result = minimize(**{"params": 2.0, "max_iterations": 500} | PLACES[place](qnode))
    assert (result.n_circuits, result.n_shots) == (len(device.bill), sum(device.bill))
    assert 80 < result.n_circuits <= 100 and result.device == "ionq.qpu"
    assert result.cap == "the default cap of 10,000 shots and 100 circuits"
    assert np.sin(result.params) == pytest.approx(0.6, abs=0.25)


def test_a_problems_expectations_are_capped():
    x = vqec.binaries("x", 1)
    problem = vqec.Problem(maximize=x.sum(), subject_to=[(x.sum() <= 0.5).on_average()])
    values = vqec.expectations(problem, vqec.TwoLocal, device := PerShot(), shots=300)
    result = minimize(values, np.ones((1, 1)), subject_to={1: (None, 0)})
    assert 5000 < result.n_shots == sum(device.bill) <= 10_000


def test_a_step_that_does_not_fit_is_refused_with_nothing_sent():
    qnode = qml.QNode(circuit, device := PerShot(), shots=4000)
    with pytest.raises(ValueError, match=r"past the default cap .* Nothing was sent"):
        minimize(Model(qnode).loss, 2.0)
    assert not device.bill


def test_a_function_on_a_device_whose_cap_is_spent_is_refused():
    qnode = qml.QNode(circuit, vqec.batched(device := PerShot(), max_circuits=2), shots=10)
    qnode(2.0)
    with pytest.raises(ValueError, match="past max_circuits"):
        minimize(Model(qnode).loss, 2.0)
    assert len(device.bill) == 2


def test_a_function_that_sends_more_than_it_first_did_stays_within_its_cap():
    qnode = qml.QNode(circuit, device := PerShot(), shots=10)

    def growing(angle):
        calls = [qnode(angle) for _ in range(1 if angle == 2.0 else 7)]
        return calls[0]

    result = minimize(growing, 2.0)
    assert result.status == "budget" and 50 < result.n_circuits == len(device.bill) <= 100


def test_a_paid_device_that_appears_midway_is_sent_nothing():
    paid, free = (
        qml.QNode(circuit, PerShot(), shots=10),
        qml.QNode(circuit, qml.device("default.qubit")),
    )
    with pytest.raises(ValueError, match="did not at the given parameters"):
        minimize(lambda angle: (free if angle == 2.0 else paid)(angle), 2.0)
    assert not paid.device.bill


def test_a_qnode_that_allows_second_derivatives():
    qnode = qml.QNode(
        circuit, qml.device("default.qubit"), diff_method="parameter-shift", max_diff=2
    )
    assert minimize(Model(qnode).loss, 1.0, starts=1).objective == pytest.approx(-0.8, abs=1e-5)
    stepped = vqec.PPDOptimizer(0.1, dual_perturbation=0).step(qnode, qml.numpy.array(1.0))
    assert stepped == pytest.approx(1 + 0.1 * np.sin(1))


def test_a_kept_stand_in_is_never_trained_on():
    qnode, kept = qml.QNode(circuit, PerShot(), shots=10), {}

    def relative(angle):
        kept["zero"] = kept.get("zero") or qnode(0.0)
        return np.subtract(qnode(angle), kept["zero"])

    with pytest.raises(ValueError, match="keep a result from its first call"):
        minimize(relative, 2.0)


@pytest.mark.parametrize(
    ("shots", "cap"), [(None, {"max_circuits": 15}), (20, {"max_shots": 5000})]
)
def test_a_simulator_is_counted_capped_and_seeded(shots, cap):
    qnode = qml.QNode(circuit, qml.device("default.qubit", wires=1), shots=shots)
    run, before = partial(minimize, Model(qnode).loss, 0.7, **cap), qml.workflow.execution.run
    with qml.Tracker(qnode.device) as tracker:
        result = run()
    assert result.n_circuits == tracker.totals["simulations"] <= cap.get("max_circuits", 250)
    assert result.n_shots == tracker.totals.get("shots", 0) <= cap.get("max_shots", 0)
    assert result.histories == run().histories and len(result.history) > 1
    assert qml.workflow.execution.run is before
