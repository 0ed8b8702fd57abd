"""The digests by which a checkpoint recognises its problem and its ansatz.

A problem is known by its variables and terms, with coefficients as plain floats would have computed
them. A function of the bits enters by its values on 256 fixed bit strings. An ansatz is known by
its gates at fixed angles; one that draws them at random is not checked.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np
import pennylane as qml

from ..ansatz.callables import Ansatz, TwoLocalAnsatz, record
from ..ansatz.tracing import defer
from ..model import Problem
from ..model.atoms import BitFunction, Selection
from ..model.expressions.derived import Derived, atoms_in
from ..model.expressions.exact import stepwise_value
from ..model.expressions.terms import Terms
from ..model.expressions.tolerance import probe_bits
from ..run.sketches import elementary, has_small_matrix

#: Stands for an ansatz of the user's that has no digest.
UNKNOWN_ANSATZ = "custom"
# Gates enter a digest by their matrices, which no release of PennyLane changes. Wider ones are
# decomposed first.
_MOST_MATRIX_WIRES = 4


def fingerprint(problem: Problem, names: Iterable[str]) -> str:
    """A digest of the problem, with these names for its constraints."""
    places = {variable: k for k, variable in enumerate(problem.variables)}

    derived: dict[Derived, str] = {}

    def describe_atom(atom: Any) -> str:
        if isinstance(atom, Derived):
            return derived[atom]
        if isinstance(atom, BitFunction):
            values = atom(probe_bits(problem.n_qubits)) if atom.table is None else atom.table
            # Single precision for functions, whose last digits may differ between machines.
            data = values.astype("<f4" if atom.table is None else "<f8").tobytes()
            return hashlib.sha256(data).hexdigest()
        return str(places[atom] if atom in places else problem.register.affine_form(atom))

    def describe(terms: Terms) -> list[tuple[list[str], float]]:
        terms = {key: stepwise_value(c) for key, c in terms.items() if stepwise_value(c)}
        names = {atom: describe_atom(atom) for atom in set().union(*terms)}
        return sorted((sorted(names[atom] for atom in key), c) for key, c in terms.items())

    bodies = (part.body for rule in problem.constraints.values() for part in rule.conditions)
    for atom in atoms_in([body.terms for body in (problem.objective, *bodies)], with_zeros=True):
        if isinstance(atom, Derived):
            text = ascii((list(map(describe, atom.arguments)), atom.sides))
            derived[atom] = hashlib.sha256(text.encode()).hexdigest()
    content: list[Any] = [problem.sense, describe(problem.objective.terms)]
    content += [(_label(v.name), v.lower, v.upper) for v in problem.variables]
    content += [list(map(_label, v.options)) for v in problem.variables if isinstance(v, Selection)]
    for name, constraint in zip(names, problem.constraints.values(), strict=True):
        parts = [
            (describe(c.body.terms), stepwise_value(c.lower), stepwise_value(c.upper))
            for c in constraint.conditions
        ]
        content.append((name, constraint.kind, constraint.probability, parts))
    return hashlib.sha256(ascii(content).encode()).hexdigest()


def ansatz_fingerprint(ansatz: Ansatz, shape: tuple[int, ...], n_wires: int) -> Any:
    """A ``TwoLocal``'s settings, or a digest of any other ansatz's gates at fixed angles.

    An ansatz that fails at those angles, or draws its gates at random, has no digest.
    """
    if isinstance(ansatz, TwoLocalAnsatz):
        return vars(ansatz)
    try:
        with qml.QueuingManager.stop_recording(), np.errstate(all="ignore"):
            first, second = (_digest_of_gates(ansatz, shape, n_wires) for _ in range(2))
    except Exception:  # A true fault shows when the ansatz is run.
        return UNKNOWN_ANSATZ
    return f"a circuit with the digest {first}" if first == second else UNKNOWN_ANSATZ


def _digest_of_gates(ansatz: Ansatz, shape: tuple[int, ...], n_wires: int) -> str:
    params, wires = np.random.default_rng(0).uniform(0.1, 0.9, shape), list(range(n_wires))
    digest = hashlib.sha256()
    for gate in elementary(defer(record(ansatz, params, wires), wires), _MOST_MATRIX_WIRES):
        is_small = has_small_matrix(gate, _MOST_MATRIX_WIRES)
        name, numbers = ("", [gate.matrix()]) if is_small else (gate.name, gate.data)
        digest.update(ascii((name, list(map(_label, gate.wires)))).encode())
        for array in numbers:
            # Rounded, since the last digits may differ between machines. Adding 0 turns -0 into 0.
            digest.update((np.asarray(array, dtype="<c16").round(5) + 0j).tobytes())
    return digest.hexdigest()[:16]


def _label(name: Any) -> str:
    # The text of other objects may hold an address, which changes from run to run.
    return str(name) if isinstance(name, str | int | np.integer) else ""
