import numpy as np
import pennylane as qml
import pytest


def one_qubit(angle):
    qml.RY(angle, 0)
    return {"z": qml.expval(qml.Z(0)), "x": qml.expval(qml.X(0))}


@pytest.fixture
def circle():
    """Makes a QNode whose lowest z with x >= 0.6 is -0.8, at the multiplier 0.75."""

    def make(device="lightning.qubit", **options):
        if isinstance(device, str):
            device = qml.device(device, wires=1, seed=0)
        return qml.QNode(one_qubit, device, **options)

    return make


@pytest.fixture
def assert_same():
    def check(first, second):
        assert np.array_equal(first.params, second.params)
        assert first.histories == second.histories
        for name in ("status", "objective", "constraints", "outputs", "n_jobs", "n_shots", "seed"):
            assert getattr(first, name) == getattr(second, name)

    return check
