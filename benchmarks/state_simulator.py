"""A quick simulator for the controls of ``minimize.py``, and for the true value of any answer."""

import numpy as np
import pennylane as qml
from scipy import sparse

from pennylane_vqec.ansatz.tracing import decompose
from pennylane_vqec.measure.readout import Readout


class Simulator:
    """A case's circuit, in which each parameter is the angle of at most one gate."""

    def __init__(self, case):
        self.case, self.size, wires = case, int(np.prod(case.shape)), case.wires
        # Angles that tell which parameter each gate has.
        labels = np.arange(self.size, dtype=float).reshape(case.shape)
        tape, self.gates = qml.tape.make_qscript(case.ansatz)(labels, wires=wires), []
        for gate in decompose(tape.operations, _is_simple):
            if not gate.num_params:
                self.gates.append((None, _sparse(gate, wires), None))
                continue
            generator = qml.generator(gate, "observable")
            rate = np.abs(np.linalg.eigvalsh(qml.matrix(generator))).max()
            self.gates.append((int(gate.data[0]), _sparse(generator, wires) / rate, rate))
        self.matrices = {name: _sparse(each, wires) for name, each in case.observables.items()}
        point = case.start(0)
        ours, theirs = self.means(point.ravel()), case.qnode()(point)
        assert all(np.isclose(ours[name], theirs[name]) for name in ours)

    def states(self, points):
        """One column for each point."""
        states = np.eye(2 ** len(self.case.wires), 1, dtype=complex).repeat(len(points), axis=1)
        for k, matrix, rate in self.gates:
            states = matrix @ states if k is None else _turned(states, matrix, rate * points[:, k])
        return states

    def means(self, point):
        (state,) = self.states(np.reshape(point, (1, -1))).T
        return {name: np.vdot(state, each @ state).real for name, each in self.matrices.items()}

    def linearize(self, point, operators):
        """The means of these operators and their Jacobian, by the adjoint method."""
        state = self.states(point[None])
        both = np.hstack([state, *(each @ state for each in operators)])
        values, jacobian = (
            (state.conj().T @ both[:, 1:]).real[0],
            np.zeros((len(operators), self.size)),
        )
        for k, matrix, rate in reversed(self.gates):
            if k is None:
                both = matrix.conj().T @ both
                continue
            jacobian[:, k] = -2 * rate * (both[:, 1:].conj().T @ (matrix @ both[:, 0])).imag
            both = _turned(both, matrix, -rate * point[k])
        return values, jacobian


class Sampler:
    """The rows of a case with limits on means, from samples in the bases that ``batched`` uses.

    It has what the contenders of ``optimizers.py`` ask of a case. A parameter costs two circuits
    even where its gate needs four, which favours the controls.
    """

    def __init__(self, simulator, seed):
        case, self.simulator = simulator.case, simulator
        rows, self.start = case.rows(), case.start(seed).ravel()
        self.equalities = [m for m, row in enumerate(rows) if row[3]]
        self.tolerances = np.ones(1 + len(rows))
        sentences = [case.observables["cost"].pauli_rep]
        sentences += [(case.observables[name].pauli_rep - b) * sign for name, sign, b, _ in rows]
        readout = Readout([qml.expval(each.operation()) for each in sentences], None)
        self.settings, placed = [], set()
        for setting in readout.settings:
            turns = qml.tape.QuantumScript([qml.I(0), *setting.rotations])
            basis = qml.matrix(turns, wire_order=case.wires)
            own = {w for s in sentences for w in s if w.items() <= setting.bases.items()} - placed
            placed |= own
            signs = {w: np.diag(basis @ w.to_mat(case.wires) @ basis.conj().T).real for w in own}
            table = [
                sum(np.real(s.get(w, 0.0)) * signs[w] for w in sorted(own, key=str))
                for s in sentences
            ]
            self.settings.append((basis, np.array(table)))

    def values(self, points, shots=None, rng=None):
        states, total = self.simulator.states(points), 0.0
        for basis, table in self.settings:
            chances = (np.abs(basis @ states) ** 2).T
            chances /= chances.sum(axis=1, keepdims=True)
            total = (
                total + (rng.multinomial(shots, chances) / shots if shots else chances) @ table.T
            )
        return total

    def jacobian(self, point, shots=None, rng=None):
        def differences(step, shots):
            shifts = step * np.eye(len(point))
            up, down = np.split(self.values(np.r_[point + shifts, point - shifts], shots, rng), 2)
            return (up - down).T / 2

        noise = differences(np.pi / 2, shots) - differences(np.pi / 2, None)
        return differences(1e-6, None) / 1e-6 + noise

    def error(self, point, optimum):
        """The worse of the cost's true error and the true violation."""
        cost, *rows = self.values(np.reshape(point, (1, -1)))[0]
        return max(abs(cost - optimum), *rows, *(-rows[m] for m in self.equalities))


def _is_simple(gate):
    return gate.has_generator if gate.num_params else gate.has_matrix and len(gate.wires) <= 2


def _sparse(operator, wires):
    matrix = sparse.csr_matrix(qml.matrix(operator, wire_order=wires))
    matrix.eliminate_zeros()
    return matrix


def _turned(states, generator, angles):
    """exp(i · angle · G) for a generator whose eigenvalues are among -1, 0 and 1."""
    once = generator @ states
    return states + (np.cos(angles) - 1) * (generator @ once) + 1j * np.sin(angles) * once
