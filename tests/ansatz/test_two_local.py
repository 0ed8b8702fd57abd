import pickle
from functools import partial, reduce

import numpy as np
import pennylane as qml
import pytest

from pennylane_vqec import TwoLocal
from pennylane_vqec.ansatz.callables import TwoLocalAnsatz, as_two_local
from pennylane_vqec.ansatz.two_local import entangling_pairs

PAIRS = {
    "full": [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)],
    "linear": [(0, 1), (1, 2), (2, 3)],
    "circular": [(0, 1), (1, 2), (2, 3), (3, 0)],
}
LAYOUTS = [{}, {"ladder": True}, {"entanglement": "circular", "repeats": 2}]


def angles(*shape):
    return np.random.default_rng(0).uniform(0, 6, shape)


def written_out(weights, pairs):
    bits = (np.arange(16)[:, None] >> np.arange(4)[::-1]) & 1
    signs = np.diag((-1.0) ** sum(bits[:, a] * bits[:, b] for a, b in pairs))
    layers = [
        reduce(np.kron, [[[np.cos(t), -np.sin(t)], [np.sin(t), np.cos(t)]] for t in row / 2])
        for row in weights
    ]
    return reduce(lambda before, layer: layer @ signs @ before, layers)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_is_a_valid_operation(layout):
    qml.ops.functions.assert_valid(TwoLocal(angles(2, 3), ["a", 0, "c"], **layout))


@pytest.mark.parametrize("entanglement", PAIRS)
@pytest.mark.parametrize("repeats", [1, 3])
def test_matrix_equals_the_formula(entanglement, repeats):
    weights = angles(3, 4)
    expected = np.linalg.matrix_power(written_out(weights, PAIRS[entanglement]), repeats)
    assert np.allclose(qml.matrix(TwoLocal(weights, range(4), entanglement, repeats)), expected)


@pytest.mark.parametrize("n", range(1, 7))
def test_ladder_is_the_same_unitary_from_neighbour_gates(n):
    ladder = TwoLocal(angles(2, n), range(n), ladder=True)
    assert np.allclose(qml.matrix(ladder), qml.matrix(TwoLocal(angles(2, n), range(n))))
    steps = [g.wires[1] - g.wires[0] for g in ladder.decomposition() if len(g.wires) == 2]
    assert steps == [1] * (2 * (n - 1))


@pytest.mark.parametrize("entanglement", ["linear", "circular"])
def test_a_line_or_ring_is_two_gates_deep_at_any_width(entanglement):
    gates = TwoLocal(angles(2, 40), range(40), entanglement).decomposition()
    assert qml.tape.QuantumScript(gates).graph.get_depth() == 1 + 2 + 1


def test_circular_on_one_or_two_wires_is_linear():
    assert entangling_pairs(1, "circular") == []
    assert entangling_pairs(2, "circular") == [(0, 1)]


@pytest.mark.parametrize("name", ["default.qubit", "lightning.qubit", "default.mixed", "vqec.mps"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_parameter_shift_in_a_qnode_equals_backpropagation(name, layout):
    def circuit(weights):
        TwoLocal(weights, range(3), **layout)
        return qml.expval(qml.Z(0) @ qml.Z(2))

    weights = qml.numpy.array(angles(2, 3))
    shifted = qml.QNode(circuit, qml.device(name, wires=3, seed=0), diff_method="parameter-shift")
    reference = qml.QNode(circuit, qml.device("default.qubit", seed=0), diff_method="backprop")
    assert np.allclose(qml.grad(shifted)(weights), qml.grad(reference)(weights))


def test_lists_and_batches_of_weights():
    batch = angles(2, 2, 3)
    matrices = qml.matrix(TwoLocal(batch, range(3)))
    assert np.allclose(matrices[1], qml.matrix(TwoLocal(batch[1].tolist(), range(3))))


@pytest.mark.parametrize(
    ("weights", "options", "message"),
    [
        (angles(3), {}, r"shape \(depth, 3\)"),
        ([0.1, 0.2, 0.3], {}, r"shape \(depth, 3\)"),
        (angles(3, 2), {}, r"shape \(depth, 3\)"),
        (angles(0, 3), {}, "depth at least 1"),
        (angles(1, 3), {"entanglement": "ring"}, "entanglement must be"),
        (angles(1, 3), {"repeats": 0}, "repeats must be"),
        (angles(1, 3), {"entanglement": "linear", "ladder": True}, "full layer"),
    ],
)
def test_bad_settings_are_refused(weights, options, message):
    with pytest.raises(ValueError, match=message):
        TwoLocal(weights, range(3), **options)


@pytest.mark.parametrize(
    ("ansatz", "expected"),
    [
        (TwoLocal, TwoLocalAnsatz()),
        (TwoLocalAnsatz("linear"), TwoLocalAnsatz("linear")),
        (partial(TwoLocal, repeats=2), TwoLocalAnsatz(repeats=2)),
        (lambda p, w: TwoLocal(p, w, ladder=True), TwoLocalAnsatz(ladder=True)),
        (lambda p, w: TwoLocal(2 * p, w), None),
        (lambda p, w: TwoLocal(np.clip(p, -100, 100), w), None),
        (lambda p, w: TwoLocal(np.maximum(p, -100), w), None),
        (lambda p, w: TwoLocal(p % (2 * np.pi), w), None),
        (lambda p, w: TwoLocal(p[::-1], w), None),
        (lambda p, w: TwoLocal(p, w[::-1]), None),
        (lambda p, w: (TwoLocal(p, w), qml.X(w[0])), None),
        (qml.BasicEntanglerLayers, None),
    ],
)
def test_recognition(ansatz, expected):
    assert as_two_local(ansatz, (2, 3), 3) == expected


def test_ansatz_is_picklable():
    assert pickle.loads(pickle.dumps(TwoLocalAnsatz("linear", 2))) == TwoLocalAnsatz("linear", 2)


def test_a_noise_model_on_the_qnode_reaches_each_gate():
    @qml.qnode(qml.device("default.mixed", wires=2))
    def circuit():
        TwoLocal(np.zeros((2, 2)), [0, 1])
        return qml.expval(qml.Z(0))

    model = qml.NoiseModel({qml.noise.op_eq(qml.RY): qml.noise.partial_wires(qml.BitFlip, 0.2)})
    assert qml.add_noise(circuit, model)() == pytest.approx((1 - 2 * 0.2) ** 2)
