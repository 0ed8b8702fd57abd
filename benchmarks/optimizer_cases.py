"""Smooth problems with known optima, on which optimizers are compared.

Every case maps points, one to a row, to [F_0, ..., F_M]. The circuits run on a small state-vector
simulator of their own, since the comparison takes millions of them.
"""

from dataclasses import dataclass
from functools import cache

import hock_schittkowski
import numpy as np
import pennylane as qml
from scipy import optimize

CHEMICAL_ACCURACY = 1.6e-3


@dataclass
class Case:
    """``tolerances`` holds one for the cost's distance from ``optimum``, and one for each row."""

    start: np.ndarray
    optimum: float
    equalities: list
    tolerances: np.ndarray

    def error(self, point):
        """The true distance from the optimum and the worst violation, in tolerances."""
        misses = self.values(point[None])[0]
        misses[0] -= self.optimum
        for m in (-1, *self.equalities):
            misses[1 + m] = abs(misses[1 + m])
        return float(np.nan_to_num((misses / self.tolerances).max(), nan=np.inf))


@dataclass
class Formula(Case):
    function: object

    def values(self, points, shots=None, rng=None):
        return np.transpose(self.function(*points.T))

    def jacobian(self, point, shots=None, rng=None):
        return self.values(point + 1e-30j * np.eye(len(point))).imag.T / 1e-30


@dataclass
class Circuit(Case):
    """``settings`` holds each measured basis, and the value of each row for each outcome."""

    matrices: np.ndarray
    settings: list

    def values(self, points, shots=None, rng=None):
        states = layered_states(points, len(self.matrices[0]).bit_length() - 1)
        if shots is None:
            return np.einsum("mki,ki->km", states @ self.matrices, states)
        total = 0.0
        for basis, table in self.settings:
            chances = np.abs(states @ basis.T) ** 2
            counts = rng.multinomial(shots, chances / chances.sum(axis=1, keepdims=True))
            total = total + counts @ table.T / shots
        return total

    def jacobian(self, point, shots=None, rng=None):
        shifts = np.pi / 2 * np.eye(len(point))
        up, down = np.split(self.values(np.r_[point + shifts, point - shifts], shots, rng), 2)
        return (up - down).T / 2


def layered_states(points, n_wires):
    """The states of ``qml.BasicEntanglerLayers`` with RY rotations."""
    index = ring = np.arange(2**n_wires)
    for wire in range(n_wires):
        control, target = n_wires - 1 - wire, n_wires - 1 - (wire + 1) % n_wires
        ring = ring[index ^ (index >> control & 1) << target]
    states = np.tile(1.0 * (index == 0), (len(points), 1))
    for k, (cos, sin) in enumerate(zip(np.cos(points.T / 2), np.sin(points.T / 2), strict=True)):
        pairs = states.reshape(len(points), 2 ** (k % n_wires), 2, -1)
        zero, one, cos, sin = pairs[:, :, 0], pairs[:, :, 1], cos[:, None, None], sin[:, None, None]
        pairs[:, :, 0], pairs[:, :, 1] = cos * zero - sin * one, sin * zero + cos * one
        if (k + 1) % n_wires == 0:
            states = np.ascontiguousarray(states[:, ring])
    return states


def check_simulator():
    angles = np.random.default_rng(0).uniform(0, 6, (3, 4))
    matrix = qml.matrix(qml.BasicEntanglerLayers(angles, range(4), rotation=qml.RY))
    assert np.allclose(layered_states(angles.reshape(1, -1), 4)[0], matrix[:, 0])


def published(name):
    function, start, optimum, n_equalities = hock_schittkowski.PROBLEMS[name]
    tolerances = np.full(len(function(*start)), 1e-4)
    tolerances[0] *= max(1, abs(optimum))
    start = np.array(start, dtype=float)
    return Formula(start, optimum, list(range(n_equalities)), tolerances, function)


def nearly_parallel(seed):
    """Random real observables on four qubits, with H₂ = H₁ + 0.1 R, held at a random state's means.

    The optimum is that of the dual, the largest lowest eigenvalue of H₀ + λ·(H - b).
    """
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(3, 16, 16))
    matrices = (noise + noise.transpose(0, 2, 1)) / 8
    state = rng.normal(size=16)
    matrices[1:] -= (matrices[1:] @ state @ state / (state @ state))[:, None, None] * np.eye(16)

    def dual(duals):
        return -np.linalg.eigvalsh(np.tensordot([1, *duals], matrices, 1))[0]

    optimum = -optimize.minimize(dual, [0, 0], method="Nelder-Mead", tol=1e-10).fun
    matrices = np.array([matrices[0], matrices[1], matrices[1] + 0.1 * matrices[2]])
    spectra, bases = np.linalg.eigh(matrices)
    settings = [(bases[m].T, np.outer(np.eye(3)[m], spectra[m])) for m in range(3)]
    start = rng.uniform(0, 2 * np.pi, 6 * 4)
    return Circuit(start, optimum, [0, 1], np.full(3, 1e-3), matrices, settings)


def molecular_means(name, seed):
    """The lowest energy with ⟨N⟩ = 2 and ⟨S²⟩ = 2, from random angles. Means fix no sector."""
    optimum, matrices, settings = _molecule(name)
    n_wires = len(matrices[0]).bit_length() - 1
    start = np.random.default_rng(seed).uniform(0, 2 * np.pi, 4 * n_wires)
    return Circuit(start, optimum, [0, 1], np.full(3, CHEMICAL_ACCURACY), matrices, settings)


@cache
def _molecule(name):
    """In STO-3G. LiH keeps its core frozen, and three orbitals active. Lengths are in bohr."""
    symbols, length, orbitals = {"H2": (["H", "H"], 1.4, 2), "LiH": (["Li", "H"], 3.0, 3)}[name]
    molecule = qml.qchem.Molecule(symbols, np.array([[0, 0, 0], [0, 0, length]], dtype=float))
    energy, n = qml.qchem.molecular_hamiltonian(
        molecule, active_electrons=2, active_orbitals=orbitals
    )
    rows = [energy, qml.qchem.particle_number(n) - 2, qml.qchem.spin2(2, n) - 2]
    sentences = [qml.pauli.pauli_sentence(qml.simplify(row)) for row in rows]
    matrices = np.array([sentence.to_mat(range(n)).real for sentence in sentences])
    # The three commute, so the optimum is that of an LP over their joint eigenstates.
    vectors = np.linalg.eigh(np.tensordot([1, np.pi, np.e], matrices, 1))[1]
    energies, *means = np.einsum("ik,mij,jk->mk", vectors, matrices, vectors)
    optimum = optimize.linprog(energies, A_eq=[np.ones(2**n), *means], b_eq=[1, 0, 0]).fun
    return optimum, matrices, _settings(sentences, n)


def _settings(sentences, n):
    """One basis for each group of Pauli words that agree on every wire."""
    groups = []
    for word in sorted(dict.fromkeys(w for s in sentences for w in s), key=len, reverse=True):
        fits = (g for g in groups if all(g[0].get(wire, p) == p for wire, p in word.items()))
        if (group := next(fits, None)) is None:
            groups.append(group := ({}, []))
        group[0].update(word)
        group[1].append(word)
    settings = []
    for letters, words in groups:
        turns = qml.pauli.PauliWord(letters).operation().diagonalizing_gates()
        basis = qml.matrix(qml.tape.QuantumScript([qml.I(0), *turns]), wire_order=range(n))
        signs = [np.diag(basis @ word.to_mat(range(n)) @ basis.conj().T).real for word in words]
        table = np.real([[sentence.get(word, 0) for word in words] for sentence in sentences])
        settings.append((basis, table @ signs))
    return settings
