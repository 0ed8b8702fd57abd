"""``minimize`` on random QNodes, against the QNode's own values and finite differences of them."""

import copy

import numpy as np
import pennylane as qml
import pytest
from scipy import optimize

import pennylane_vqec as vqec

LABELS = [0, 1, 2], [2, 0, 1], ["b", "c", "a"], [7, "x", 3], [0, 2, 5]
#: A device, and the QNode's options.
WAYS = [
    ("lightning.qubit", {}),
    ("lightning.qubit", {"diff_method": "adjoint"}),
    ("lightning.qubit", {"diff_method": "adjoint", "device_vjp": True}),
    ("lightning.qubit", {"diff_method": "parameter-shift", "max_diff": 2}),
    ("default.qubit", {"diff_method": "backprop"}),
    ("default.qubit", {"diff_method": "adjoint"}),
    ("default.qubit", {"diff_method": "adjoint", "device_vjp": True}),
    ("default.qubit", {"diff_method": "finite-diff"}),
    ("default.qubit", {"diff_method": "hadamard", "gradient_kwargs": {"aux_wire": "aux"}}),
    ("default.qubit", {"diff_method": "spsa"}),
    ("default.mixed", {"diff_method": "parameter-shift"}),
]


def words(rng, wires, count=3):
    def word():
        own = [wires[k] for k in rng.permutation(len(wires))[: rng.integers(1, 3)]]
        factors = [(qml.X, qml.Y, qml.Z)[rng.integers(3)](wire) for wire in own]
        return qml.prod(*factors)

    return [word() for _ in range(count)]


def pauli_sum(rng, wires):
    return qml.dot(rng.normal(size=3), words(rng, wires))


def hermitian(rng, wires):
    matrix = rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4))
    return qml.Hermitian((matrix + matrix.conj().T) / 4, wires[:0:-1])


def sparse(rng, wires):
    return qml.SparseHamiltonian(pauli_sum(rng, wires).sparse_matrix(wires), wires)


OPERATORS = [
    pauli_sum,
    hermitian,
    sparse,
    lambda rng, wires: words(rng, wires, 1)[0],
    lambda rng, wires: -0.7 * (qml.Z(wires[2]) + qml.X(wires[0]) @ qml.Z(wires[1])) + 0.3,
    lambda rng, wires: qml.Projector(np.array([1, 0]), wires[:0:-1]),
    lambda rng, wires: hermitian(rng, wires) + 0.5 * qml.Hadamard(wires[0]),
    lambda rng, wires: qml.Hamiltonian(
        qml.numpy.array(rng.normal(size=10), requires_grad=False),
        [qml.I(wires[0]), *words(rng, wires, 9)],
    ),
]


def draw(seed):
    """A QNode that PennyLane differentiates without an error, its observables and a start."""
    rng, (name, options) = np.random.default_rng(seed), WAYS[seed % len(WAYS)]
    for attempt in range(50):
        labels = LABELS[rng.integers(len(LABELS))]
        wires, listed = ([labels[k] for k in rng.permutation(3)] for _ in range(2))
        kinds = (seed + attempt) % len(OPERATORS), *rng.integers(len(OPERATORS), size=2)
        observables = [OPERATORS[k](rng, wires) for k in kinds]

        def circuit(w, wires=wires, observables=observables):
            for k, wire in enumerate(wires):
                qml.RY(w[k], wire)
            qml.CNOT(wires[:2])
            qml.IsingXX(w[3], wires[:0:-1])
            qml.RX(w[4], wires[0])
            qml.RZ(w[0] + w[4], wires[1])
            return [qml.expval(each) for each in observables]

        listed += ["aux"] * ("gradient_kwargs" in options)
        device = qml.device(name, wires=listed if rng.random() < 0.5 else None, seed=0)
        qnode, start = qml.QNode(circuit, device, **options), rng.uniform(-3, 3, 5)
        try:
            qml.grad(lambda w, qnode=qnode: sum(qnode(w)))(qml.numpy.array(start))
        except Exception:
            continue
        return qnode, observables, start, rng
    raise AssertionError("PennyLane differentiates none.")


def numbers_of(observable):
    data = [each.toarray() if hasattr(each, "toarray") else each for each in observable.data]
    return np.hstack([*map(np.ravel, data), list((observable.pauli_rep or {}).values())])


def kkt_residual(values, params, limits):
    """The least gradient of the Lagrangian over multipliers of the right signs."""
    steps = 1e-5 * np.eye(len(params))
    jacobian = np.transpose([values(params + h) - values(params - h) for h in steps]) / 2e-5
    columns = [np.zeros(len(params))]
    for k, (lower, upper) in limits.items():
        value = values(params)[k]
        assert lower - 1e-5 <= value <= upper + 1e-5
        columns += [jacobian[k] * (value > upper - 1e-4), -jacobian[k] * (value < lower + 1e-4)]
    return optimize.nnls(np.transpose(columns), -jacobian[0])[1]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "seed", [*range(11), *(pytest.param(k, marks=pytest.mark.slow) for k in range(11, 44))]
)
def test_the_result_is_the_qnodes_own_and_a_kkt_point(seed):
    qnode, observables, start, rng = draw(seed)

    def values(params):
        return np.array(qnode(np.asarray(params)), dtype=float)

    # Some point meets these limits.
    _, first, second = values(rng.uniform(-3, 3, 5))
    limits = {1: (first - 0.05, np.inf), 2: (second, second + 0.1 * rng.integers(2))}
    given = start.copy(), copy.deepcopy(limits), list(map(numbers_of, observables))
    result = vqec.minimize(qnode, start, subject_to=limits, starts=1, seed=seed, max_iterations=150)

    own = values(result.params)
    assert list(result.outputs.values()) == pytest.approx(own, abs=1e-10)
    reported = [result.objective, *(each.value for each in result.constraints.values())]
    assert reported == pytest.approx(own, abs=1e-10)
    if result.status == "converged" and qnode.diff_method != "spsa":
        assert kkt_residual(values, np.asarray(result.params), limits) < 1e-3
    assert np.array_equal(start, given[0]) and limits == given[1]
    assert all(map(np.array_equal, map(numbers_of, observables), given[2]))
