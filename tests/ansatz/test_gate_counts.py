import numpy as np
import pennylane as qml
import pytest

import pennylane_vqec as vqec
from pennylane_vqec.ansatz.gate_counts import count_gates


@pytest.mark.parametrize(
    ("gates", "expected"),
    [
        ([qml.IsingXY(0.1, [0, 1]), qml.SWAP([2, 3]), qml.CZ([1, 2])], (3, 2)),
        ([qml.Barrier([0, 1]), qml.Identity([0, 1]), qml.GlobalPhase(0.1, wires=[0, 1])], (0, 0)),
        ([qml.QFT([0, 1])], (2, 2)),
        ([qml.BasicEntanglerLayers(np.ones((3, 2)), [0, 1])], (3, 3)),
        ([qml.Toffoli([0, 1, 2])], (6, 6)),
        ([vqec.TwoLocal(np.ones((3, 2)), [0, 1], repeats=2)], (4, 4)),
        ([vqec.TwoLocal(np.ones((2, 5)), list("abcde"))], (8, 8)),
        ([qml.QubitUnitary(np.eye(2**7), range(7))], None),
    ],
)
def test_two_qubit_gates_and_their_depth(gates, expected):
    assert count_gates(gates) == expected
