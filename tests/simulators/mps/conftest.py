"""The reference: the circuit written gate by gate, on default.qubit."""

from itertools import combinations

import numpy as np
import pennylane as qml
import pytest
from scipy import stats


class Reference:
    @staticmethod
    def gates(weights, wires, entanglement="full", repeats=1):
        n = len(wires)
        pairs = [(k, k + 1) for k in range(n - 1)]
        if entanglement == "full":
            pairs = list(combinations(range(n), 2))
        elif entanglement == "circular" and n > 2:
            pairs.append((n - 1, 0))
        for _ in range(repeats):
            for layer in range(len(weights)):
                for a, b in pairs if layer else ():
                    qml.CZ([wires[a], wires[b]])
                for k, wire in enumerate(wires):
                    qml.RY(weights[layer, k], wire)

    @classmethod
    def amplitudes(cls, weights, *settings):
        wires = range(weights.shape[1])

        @qml.qnode(qml.device("default.qubit", wires=wires, seed=0))
        def circuit(weights):
            cls.gates(weights, wires, *settings)
            return qml.state()

        return qml.math.real(circuit(weights))

    @classmethod
    def gradient(cls, table, weights, *settings):
        def mean(weights):
            return qml.math.sum(table * cls.amplitudes(weights, *settings) ** 2)

        return qml.grad(mean)(qml.numpy.array(weights))

    @staticmethod
    def fit(bits, probabilities):
        """The p-value of a chi-squared test, with rare outcomes pooled."""
        index = bits.astype(int) @ (1 << np.arange(bits.shape[1]))[::-1]
        seen = np.bincount(index, minlength=len(probabilities))
        expected = len(bits) * probabilities
        rare = expected < 5
        seen = np.append(seen[~rare], seen[rare].sum())
        expected = np.append(expected[~rare], expected[rare].sum())
        statistic = ((seen - expected) ** 2 / np.maximum(expected, 1)).sum()
        return stats.chi2.sf(statistic, len(seen) - 1)


@pytest.fixture(scope="session")
def reference():
    return Reference
