"""A QNode that the tests of every framework train: cos a cos b, 0.7 - sin a and cos b - 0.6."""

import pennylane as qml


def qnode(diff_method="backprop", device="default.qubit"):
    @qml.qnode(qml.device(device, wires=2), diff_method=diff_method)
    def circuit(t):
        qml.RY(t[0], 0)
        qml.RY(t[1], 1)
        rows = qml.Z(0) @ qml.Z(1), 0.7 * qml.I(0) - qml.X(0), qml.Z(1) - 0.6 * qml.I(1)
        return tuple(map(qml.expval, rows))

    return circuit
