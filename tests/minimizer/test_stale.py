"""A checkpoint never answers for another circuit, other outputs or another device."""

from functools import partial

import numpy as np
import pennylane as qml
import pytest
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError

import pennylane_vqec as vqec

ENERGY = qml.Z(0) @ qml.Z(1) + 0.5 * qml.X(0)


def qnode(gates=lambda: None, cost=ENERGY, other=None, device=None, **options):
    def circuit(w):
        gates()
        qml.RY(w[0], 0), qml.RY(w[1], 1)
        return {"cost": qml.expval(cost), "other": qml.expval(other or qml.Z(1))}

    return qml.QNode(circuit, device or qml.device("default.mixed", wires=3), **options)


def sparse(word):
    return qml.SparseHamiltonian(word.sparse_matrix([0, 1]), [0, 1])


def conditioned(outcome):
    qml.Hadamard(2)
    qml.cond(qml.measure(2) == outcome, qml.X)(0)


def of_outcomes(weights):
    def circuit(w):
        qml.RY(w[0], 0), qml.RY(w[1], 1)
        return qml.expval(weights[0] * qml.measure(0) + weights[1] * qml.measure(1))

    return qml.QNode(circuit, qml.device("default.qubit"))


def shifted(shift, shots=None):
    own = qnode(shots=shots)
    return lambda w: (own(w)["cost"], own(w)["other"] + shift)


def wrapped(own):
    return lambda w: own(w)


#: By name: a function of one setting, and two values of it.
CHANGES = {
    "template's state": (
        lambda bits: qnode(lambda: qml.AllSinglesDoubles([0.3], [0, 1], np.array(bits), [[0, 1]])),
        ([1, 0], [0, 1]),
    ),
    "template's gate": (lambda r: qnode(lambda: qml.AngleEmbedding([1], [0], r)), "XY"),
    "word": (lambda word: qnode(lambda: qml.PauliRot(0.3, word, [0, 1])), ("XY", "YX")),
    "control": (lambda v: qnode(lambda: qml.ctrl(qml.RX(1, 0), 1, control_values=v)), (0, 1)),
    "condition": (lambda outcome: qnode(partial(conditioned, outcome)), (0, 1)),
    "mid-circuit output": (of_outcomes, ((1, 2), (2, 1))),
    "transform": (lambda p: qml.noise.insert(qnode(), qml.BitFlip, p), (0.01, 0.02)),
    "sparse": (lambda w: qnode(cost=sparse(qml.X(w)), device=qml.device("default.qubit")), (0, 1)),
    "small term": (lambda j: qnode(cost=1e6 * qml.I(0) + j * qml.Z(0)), (1.0, 1.001)),
    "reported output": (lambda word: qnode(other=word(1)), (qml.X, qml.Y)),
    "function's other output": (shifted, (0.0, 1e-4)),
    "noisy function's output": (partial(shifted, shots=10), (0.0, 1e-4)),
    "noisy function's gate": (lambda a: wrapped(qnode(lambda: qml.RX(a, 0), shots=10)), (0, 1e-4)),
}


@pytest.fixture
def run(tmp_path):
    return partial(vqec.minimize, params=np.ones(2), seed=0, checkpoint=tmp_path / "run")


@pytest.mark.parametrize("name", CHANGES)
def test_any_change_is_refused(run, tmp_path, name):
    make, (old, new) = CHANGES[name]
    run = partial(run, starts=1, max_iterations=1)
    assert run(make(old)).objective == run(make(old)).objective
    before = (tmp_path / "run").read_bytes()
    with pytest.raises(ValueError, match="another problem"):
        run(make(new))
    assert (tmp_path / "run").read_bytes() == before


def test_the_last_digits_of_another_machine_are_no_change(run):
    first = run(qnode(), starts=1)
    again = run(qnode(cost=qml.Z(0) @ qml.Z(1) + (0.5 + 3e-16) * qml.X(0)), starts=1)
    assert (again.objective, again.n_jobs) == (first.objective, first.n_jobs)


def damped(rate):
    return qml.noise.insert(qml.device("default.mixed", wires=2), qml.AmplitudeDamping, rate, "end")


@pytest.mark.parametrize(
    "devices",
    [
        lambda: (qml.device("lightning.qubit", wires=2), damped(0.3)),
        lambda: (damped(0.1), damped(0.3)),
    ],
)
def test_on_another_device_the_run_goes_on_there(run, devices):
    old, new = (qnode(device=device) for device in devices())
    first, second = run(old, starts=2), run(new, starts=2)
    assert second.status == "converged" and len(second.history) > len(
        first.histories[second.best_start]
    )
    assert second.objective == pytest.approx(float(new(second.params)["cost"]))
    assert np.abs(qml.grad(lambda w: new(w)["cost"])(second.params)).max() < 1e-4
    assert second.objective > first.objective + 0.05


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_from_a_simulator_to_one_chip_and_to_another(run):
    def chip(error):
        (noise := NoiseModel()).add_all_qubit_readout_error(
            ReadoutError([[1 - error, error], [error, 1 - error]])
        )
        backend = AerSimulator(noise_model=noise)
        return qnode(device=qml.device("qiskit.remote", wires=2, backend=backend), shots=500)

    exact = run(qnode(device=qml.device("lightning.qubit", wires=2)))
    steps = len(exact.history)
    good = run(chip(0.01), max_iterations=steps + 2)
    assert (good.device, len(good.histories), len(good.history)) == ("qiskit.remote", 1, steps + 2)
    assert run(chip(0.01), max_iterations=steps + 2).n_jobs == good.n_jobs
    with pytest.raises(ValueError, match=r"from another device.*left as it is"):
        run(chip(0.2), max_jobs=good.n_jobs)
    assert run(chip(0.2), max_iterations=steps + 4).objective > good.objective + 0.3
