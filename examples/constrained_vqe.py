"""The paper's method on lightning.qubit, checked by exact diagonalisation: ``make demo``."""

import sys

import numpy as np
import pennylane as qml
from scipy.optimize import minimize_scalar

import pennylane_vqec as vqec

WIRES, LEAST_MAGNETISATION, STEPS, TOLERANCE = [0, 1], 0.8, 150, 0.001

energy = -qml.Z(0) @ qml.Z(1) - qml.X(0) - qml.X(1)
magnetisation = (qml.Z(0) + qml.Z(1)) / 2


@qml.qnode(qml.device("lightning.qubit", wires=WIRES))
def values(weights):
    """The cost, then what must be <= 0."""
    vqec.TwoLocal(weights, WIRES)
    return qml.expval(energy), qml.expval(LEAST_MAGNETISATION - magnetisation)


def train(depth):
    optimizer = vqec.PPDOptimizer(stepsize=0.2, dual_stepsize=0.5)
    weights = qml.numpy.eye(depth, len(WIRES))
    for _ in range(STEPS):
        weights = optimizer.step(values, weights)
    cost, shortfall = values(weights)
    return cost, LEAST_MAGNETISATION - shortfall, optimizer.duals[0]


def exact_optimum():
    """By duality: the highest ground energy of the Lagrangian, over its multiplier."""
    cost, shortfall = (qml.matrix(h, WIRES) for h in (energy, LEAST_MAGNETISATION - magnetisation))
    best = minimize_scalar(lambda y: -np.linalg.eigvalsh(cost + y * shortfall)[0], bounds=(0, 100))
    return -best.fun, LEAST_MAGNETISATION, best.x


if __name__ == "__main__":
    print(f"The lowest energy of two Ising spins with magnetisation >= {LEAST_MAGNETISATION}")
    found, exact = train(depth=2), exact_optimum()
    rows = {"PPDOptimizer": found, "exact": exact, "no entanglement": train(depth=1)}
    print(f"{'':16}{'energy':>9}{'magnetisation':>15}{'multiplier':>12}")
    for name, (cost, mean, multiplier) in rows.items():
        print(f"{name:16}{cost:9.3f}{mean:15.3f}{multiplier:12.3f}")
    if not np.allclose(found[:2], exact[:2], rtol=0, atol=TOLERANCE):
        sys.exit(f"FAILED: PPDOptimizer is more than {TOLERANCE} from the exact answer.")
    print(f"Checked: PPDOptimizer is within {TOLERANCE} of the exact energy and magnetisation.")
