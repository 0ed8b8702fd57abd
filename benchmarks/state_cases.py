"""Constrained VQE problems with references from exact diagonalisation or from the dual."""

from dataclasses import dataclass
from functools import cache, partial
from itertools import product

import numpy as np
import pennylane as qml
from scipy import optimize

import pennylane_vqec as vqec

BOHR = 0.529177210903


@dataclass
class StateCase:
    """Level ``level`` of the cost among the states that meet ``limits``; 0 is the lowest."""

    observables: dict
    limits: dict
    ansatz: object
    shape: tuple
    level: int = 0
    spread: float = np.pi

    @property
    def wires(self):
        return sorted(set().union(*(each.wires for each in self.observables.values())))

    def qnode(self, device="lightning.qubit", **options):
        @qml.qnode(qml.device(device, wires=self.wires, seed=0), **options)
        def circuit(weights):
            self.ansatz(weights, wires=self.wires)
            return {name: qml.expval(each) for name, each in self.observables.items()}

        return circuit

    def start(self, seed):
        return np.random.default_rng(seed).uniform(-self.spread, self.spread, self.shape)

    def matrix(self, name):
        return self.observables[name].sparse_matrix(self.wires).toarray()

    def levels(self):
        """The cost's eigenvalues in the sector."""
        basis = np.eye(2 ** len(self.wires))
        for name, sector in self.limits.items():
            values, vectors = np.linalg.eigh(basis.conj().T @ self.matrix(name) @ basis)
            basis = basis @ vectors[:, np.isclose(values, sector.value, atol=1e-6)]
        return np.linalg.eigvalsh(basis.conj().T @ self.matrix("cost") @ basis)

    def rows(self):
        """Each limit on a mean as (name, sign, bound, whether it is an equality)."""
        found = []
        for name, limit in self.limits.items():
            if not isinstance(limit, tuple):
                found.append((name, 1, limit, True))
                continue
            sides = zip((-1, 1), limit, strict=True)
            found += [(name, sign, bound, False) for sign, bound in sides if bound is not None]
        return found

    def dual_optimum(self):
        """The largest lowest eigenvalue of the Lagrangian, which no feasible state is below."""
        cost, rows = self.matrix("cost"), self.rows()
        terms = [sign * (self.matrix(name) - b * np.eye(len(cost))) for name, sign, b, _ in rows]
        found = optimize.minimize(
            lambda duals: -np.linalg.eigvalsh(cost + np.tensordot(duals, terms, 1))[0],
            np.full(len(rows), 0.1),
            method="Nelder-Mead",
            bounds=[(None if row[3] else 0, None) for row in rows],
            tol=1e-11,
        )
        return -found.fun


def total(kind, wires):
    return qml.sum(*map(kind, wires))


def chain(n, x, y, z):
    kinds = (x, qml.X), (y, qml.Y), (z, qml.Z)
    return qml.sum(*(c * (p(k) @ p(k + 1)) for k in range(n - 1) for c, p in kinds if c))


def real_layers(weights, wires):
    qml.BasicEntanglerLayers(weights, wires, rotation=qml.RY)


def complex_layers(weights, wires):
    for k, layer in enumerate(weights):
        for wire in wires[:-1] * bool(k):
            qml.CNOT([wire, wire + 1])
        for wire, (y, z) in zip(wires, layer, strict=True):
            qml.RY(y, wire)
            qml.RZ(z, wire)


def excitations(electrons, weights, wires):
    """Layers of all single and double excitations. They keep N and Sz, but not the total spin."""
    singles, doubles = qml.qchem.excitations(electrons, len(wires))
    qml.BasisState(qml.qchem.hf_state(electrons, len(wires)), wires)
    for layer in weights:
        for angle, own in zip(layer, [*doubles, *singles], strict=True):
            (qml.DoubleExcitation if len(own) == 4 else qml.SingleExcitation)(angle, own)


def hopping(weights, wires):
    """Rotations that may give any magnetisation, and then layers that keep it."""
    for wire in wires:
        qml.RY(weights[0, 0, wire], wire)
    for layer in weights:
        for k in [*wires[:-1:2], *wires[1:-1:2]]:
            qml.SingleExcitation(layer[1, k], [k, k + 1])
            qml.CRZ(layer[2, k], [k, k + 1])


@cache
def molecule(name):
    """H, N and S² in STO-3G. LiH keeps its core frozen."""
    symbols, places, active = {
        "H2": (["H"] * 2, [0, 0.742], None),
        "H4": (["H"] * 4, [0, 1.0, 2.0, 3.0], None),
        "LiH": (["Li", "H"], [0, 1.595], 2),
    }[name]
    coordinates = np.array([[0, 0, z / BOHR] for z in places], dtype=float)
    energy, n = qml.qchem.molecular_hamiltonian(
        qml.qchem.Molecule(symbols, coordinates), active_electrons=active
    )
    electrons, number = active or len(symbols), qml.qchem.particle_number(n)
    # spin2 takes the number of electrons as fixed. The second term makes it right for any number.
    spin = qml.simplify(qml.qchem.spin2(electrons, n) + 0.75 * (number - electrons * qml.I(0)))
    return {"cost": energy, "N": number, "S2": spin}, electrons, n


def hydrogen(level):
    observables = {name: molecule("H2")[0][name] for name in ("cost", "N")}
    limits = {"N": vqec.eigenvalue(2)}
    return StateCase(observables, limits, qml.StronglyEntanglingLayers, (3, 4, 3), level)


def hubbard():
    energy = qml.spin.fermi_hubbard("chain", [2], hopping=1.0, coulomb=-4.0)
    observables = {"cost": energy, "N": qml.qchem.particle_number(4)}
    return StateCase(observables, {"N": vqec.eigenvalue(1)}, real_layers, (4, 4))


def spin_state(name, spin, level, layers):
    observables, electrons, n = molecule(name)
    size = sum(map(len, qml.qchem.excitations(electrons, n)))
    limits = {"N": vqec.eigenvalue(electrons), "S2": vqec.eigenvalue(spin)}
    ansatz = partial(excitations, electrons)
    return StateCase(observables, limits, ansatz, (layers, size), level, spread=0.1)


def xxz(flips, layers):
    observables = {"cost": chain(10, 0.25, 0.25, 0.125), "Sz": 0.5 * total(qml.Z, range(10))}
    return StateCase(observables, {"Sz": vqec.eigenvalue(5 - flips)}, hopping, (layers, 3, 10))


def two_qubits():
    cost = qml.Z(0) @ qml.Z(1) + qml.X(0) + qml.X(1)
    observables = {"cost": cost, "YI": qml.Y(0), "IZ": qml.Z(1)}
    return StateCase(observables, {"YI": (0.2, None), "IZ": (0.1, None)}, complex_layers, (2, 2, 2))


def ising(n, layers):
    cost = chain(n, 0, 0, -1) - 1.5 * total(qml.X, range(n))
    observables = {"cost": cost, "M": total(qml.Z, range(n)) / n}
    return StateCase(observables, {"M": (0.6, None)}, real_chain, (layers, n))


def real_chain(weights, wires):
    vqec.TwoLocal(weights, wires, entanglement="linear")


def heisenberg():
    staggered = qml.sum(*((-1) ** k / 4 * qml.Z(k) for k in range(4)))
    observables = {"cost": chain(4, 0.25, 0.25, 0.25), "staggered": staggered}
    return StateCase(observables, {"staggered": 0.5}, real_layers, (5, 4))


def polarised_hydrogen():
    """H₂ with a fifth of an electron in the antibonding orbital."""
    observables = {"cost": molecule("H2")[0]["cost"], "antibonding": 1 - total(qml.Z, [2, 3]) / 2}
    ansatz = partial(excitations, 2)
    return StateCase(observables, {"antibonding": (0.2, None)}, ansatz, (1, 3), spread=0.5)


def random_rows(seed, n=3, layers=4):
    """Random real observables of up to two wires, with two rows that a random state just meets."""
    rng = np.random.default_rng(seed)
    words = [p(k) for k in range(n) for p in (qml.X, qml.Z)]
    words += [p(k) @ p(k + 1) for k, p in product(range(n - 1), (qml.X, qml.Y, qml.Z))]
    observables = {
        name: qml.dot(rng.normal(size=len(words)) / np.sqrt(len(words)), words)
        for name in ("cost", "first", "second")
    }
    case, state = StateCase(observables, {}, real_layers, (layers, n)), rng.normal(size=2**n)
    first, second = (
        state @ case.matrix(k).real @ state / (state @ state) for k in list(observables)[1:]
    )
    case.limits = {"first": first, "second": (None, second)}
    return case
