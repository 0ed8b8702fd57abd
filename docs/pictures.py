"""Draw the README's picture and the circuit: ``python docs/pictures.py docs/images``."""

import sys
from itertools import groupby
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml

import pennylane_vqec as vqec
from pennylane_vqec.analysis.canvas import BLUE, GREY, ORANGE

ENERGY = -qml.Z(0) @ qml.Z(1) - qml.X(0) - qml.X(1)
MAGNETISATION = (qml.Z(0) + qml.Z(1)) / 2
LEAST_MAGNETISATION = 0.8


@qml.qnode(qml.device("lightning.qubit"))
def values(weights):
    vqec.TwoLocal(weights, wires=[0, 1])
    return qml.expval(ENERGY), qml.expval(LEAST_MAGNETISATION - MAGNETISATION)


def training_path(optimizer, function):
    """The magnetisation and the energy before each step, from the README's starting angles."""
    weights, path = qml.numpy.eye(2), []
    for _ in range(150):
        energy, shortfall = values(weights)
        path.append((LEAST_MAGNETISATION - shortfall, energy))
        weights = optimizer.step(function, weights)
    return np.transpose(path)


def lowest_energies():
    """The lowest energy at each magnetisation: the ground states in a longitudinal field."""
    matrices = qml.matrix(MAGNETISATION, [0, 1]), qml.matrix(ENERGY, [0, 1])
    fields = np.linspace(-0.05, 12, 600)
    states = [np.linalg.eigh(matrices[1] - field * matrices[0])[1][:, 0] for field in fields]
    return [[np.vdot(state, matrix @ state).real for state in states] for matrix in matrices]


def constrained_vqe():
    figure, ax = plt.subplots(figsize=(7, 2.9), layout="constrained")
    ax.axvspan(LEAST_MAGNETISATION, 1, color=BLUE, alpha=0.1, lw=0, label="feasible")
    ax.plot(*lowest_energies(), color=GREY, ls="--", lw=1, label="lowest possible energy")
    plain = training_path(qml.GradientDescentOptimizer(0.2), lambda weights: values(weights)[0])
    constrained = training_path(vqec.PPDOptimizer(0.2, 0.5), values)
    for path, color, label in (plain, ORANGE, "plain VQE"), (constrained, BLUE, "PPDOptimizer"):
        ax.plot(*path, ".-", color=color, lw=1, ms=4, label=label)
        ax.plot(*path[:, -1], "*", color=color, ms=14)
    ax.annotate("start", plain[:, 0], (-6, 0), textcoords="offset points", ha="right", va="center")
    ax.set(xlabel="magnetisation", ylabel="energy", xlim=(-0.04, 1))
    ax.legend(frameon=False, loc="upper left", reverse=True)
    return figure


def two_local():
    gates = vqec.TwoLocal(np.zeros((3, 4)), wires=range(4)).decomposition()
    layered = []
    for _, layer in groupby(gates, key=lambda gate: gate.name):
        layered += [*layer, qml.Barrier(range(4), only_visual=True)]
    tape = qml.tape.QuantumScript(layered[:-1], [qml.sample(wires=range(4))])
    figure, _ = qml.drawer.tape_mpl(tape, style="black_white", fontsize=24)
    return figure


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    constrained_vqe().savefig(folder / "constrained-vqe.png", dpi=100)
    two_local().savefig(folder / "two-local.png", dpi=45)
