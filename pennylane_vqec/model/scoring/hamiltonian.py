"""An expression as a sum of Pauli Z words."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import pennylane as qml

from ..atoms import BitFunction
from ..expressions.operators import walsh_coefficients
from ..expressions.polynomial import Polynomial
from ..expressions.register import Register
from ..expressions.terms import check_term_count
from .expansion import expand
from .scorer import Scorer, tabulate


def to_hamiltonian(
    expression: Polynomial, register: Register, wires: Sequence[Hashable] | None = None
) -> Any:
    """A ``qml.Hamiltonian`` of Z words; tables and functions go through all 2**n values."""
    labels = list(range(register.n_wires) if wires is None else wires)
    if len(labels) < register.n_wires:
        raise ValueError(f"This expression needs {register.n_wires} wires, got {len(labels)}.")
    if any(isinstance(atom, BitFunction) for key in expression.terms for atom in key):
        check_term_count(2**register.n_wires)
        scorer = Scorer([expression], register)
        words = walsh_coefficients(tabulate(scorer, 1, register.n_wires)[0])
    else:
        words = expand(expression, register, "spin")
    words = words or {(): 0.0}
    with qml.QueuingManager.stop_recording():
        identity = qml.Identity(labels[0] if labels else 0)
        observables = [
            qml.prod(*(qml.Z(labels[wire]) for wire in word)) if word else identity
            for word in words
        ]
        return qml.Hamiltonian(list(map(float, words.values())), observables)
