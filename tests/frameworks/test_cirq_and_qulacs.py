"""Plugins on PennyLane's legacy device interface."""

import numpy as np
import pennylane as qml
import pytest
from pennylane_cirq import SimulatorDevice

import pennylane_vqec as vqec

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")

NAMES = ["cirq.simulator", "qulacs.simulator"]
x = vqec.binaries("x", 3)
PROBLEM = vqec.Problem(maximize=[3, 2, 1] @ x + 10, subject_to=[x.sum() <= 2])


@pytest.mark.parametrize("device", [*NAMES, SimulatorDevice(3)], ids=str)
def test_solve_runs_on(device):
    result = vqec.solve(PROBLEM, device=device, shots=50, depth=1, starts=1, max_shots=5000, seed=0)
    assert (result.bitstring, result.objective) == ("110", 15)
    assert result.sample(200, device=device).mean(axis=0).round().tolist() == [1, 1, 0]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("wires", [3, [2, 0, 1], ["c", "a", "b"], [3, 2, 1, 4, 0]])
def test_bits_keep_their_order_and_a_seed_fixes_them(name, wires):
    device, before = qml.device(name, wires=wires), np.random.get_state()[1].copy()  # noqa: NPY002
    angles = np.array([[np.pi, 0, np.pi / 2]])
    result = vqec.solve(PROBLEM, init=angles, max_iterations=0, seed=0)
    first, again, other = (result.sample(400, device, seed) for seed in (0, 0, 1))
    assert first.mean(axis=0) == pytest.approx([1, 0, 0.5], abs=0.15)
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert np.array_equal(before, np.random.get_state()[1])  # noqa: NPY002
