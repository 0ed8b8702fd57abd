"""An operator's label meets the device's wire of that label, against a plain QNode."""

import networkx as nx
import numpy as np
import pennylane as qml
import pytest

import pennylane_vqec as vqec

ANGLES = np.array([[0.5, 0.4], [0.3, 0.7]])


def maxcut(names):
    a, b, c, d, e = names
    cost, mixer = qml.qaoa.maxcut(nx.Graph([(c, a), (c, b), (c, d), (d, e)]))

    def ansatz(params, wires):
        for wire in wires:
            qml.Hadamard(wire)
        for gamma, beta in params:
            qml.qaoa.cost_layer(gamma, cost)
            qml.qaoa.mixer_layer(beta, mixer)

    @qml.qnode(qml.device("default.qubit"))
    def mean(params):
        ansatz(params, list(names))
        return qml.expval(cost)

    return vqec.Problem(minimize=cost), ansatz, mean


@pytest.mark.parametrize("names", ["abcde", [1, 2, 3, 4, 5], [0, 1, 2, 3, 4], [4, "b", 0, 7, 1]])
@pytest.mark.parametrize("order", [None, [0, 1, 2, 3, 4], [3, 0, 4, 2, 1]])
def test_values_equal_those_of_a_qnode(names, order):
    problem, ansatz, mean = maxcut(names)
    device = order and qml.device("lightning.qubit", wires=[names[k] for k in order])
    values = vqec.expectations(problem, ansatz, device or "lightning.qubit")
    assert values(ANGLES)[0] == pytest.approx(mean(ANGLES))


@pytest.mark.parametrize("device", ["lightning.qubit", qml.device("default.qubit", list("ecbad"))])
def test_a_result_keeps_its_labels_when_stored(tmp_path, device):
    problem, ansatz, mean = maxcut("abcde")
    options = {"ansatz": ansatz, "init": ANGLES, "shots": None, "max_iterations": 3, "seed": 0}
    result = vqec.solve(problem, device=device, **options)
    assert result.expected_objective == pytest.approx(mean(result.params))
    result.save(tmp_path / "run.json")
    loaded = vqec.Result.load(tmp_path / "run.json", ansatz=ansatz)
    assert loaded.wires == result.wires == tuple(v.name for v in problem.variables)
    cuts = [problem.evaluate(bits) for bits in loaded.sample(2000)]
    assert np.mean(cuts) == pytest.approx(mean(result.params), abs=0.1)
