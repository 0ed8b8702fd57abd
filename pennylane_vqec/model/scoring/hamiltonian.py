"""An expression as a sum of Pauli Z words."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray

from ..expressions.derived import atoms_in
from ..expressions.operators import walsh_coefficients
from ..expressions.polynomial import Polynomial
from ..expressions.register import Register
from ..expressions.terms import MAX_TERMS, Terms, as_text
from .expansion import WirePolynomial, expand, is_polynomial
from .scorer import Scorer, tabulate


def spin_words(expression: Polynomial, register: Register) -> WirePolynomial:
    """Coefficients by Z word. A non-polynomial term is tabulated on its wires and transformed."""
    plain: Terms = {}
    by_wires: dict[tuple[int, ...], Terms] = {}
    for key, coefficient in expression.terms.items():
        if is_polynomial(term := Polynomial({key: coefficient})):
            plain[key] = coefficient
            continue
        wires = tuple(register.wires_of(atoms_in([term.terms])))
        by_wires.setdefault(wires, {})[key] = coefficient
    if sum(2 ** len(wires) for wires in by_wires) > MAX_TERMS:
        wires, terms = max(by_wires.items(), key=lambda item: len(item[0]))
        raise ValueError(
            f"{as_text(terms)} is no polynomial, and reads {len(wires)} wires. As Z words, such "
            f"terms would number more than {MAX_TERMS:,}, which is the limit. vqec.solve with its "
            "own ansatz needs no Z words."
        )
    words = expand(Polynomial(plain), register, "spin")
    for wires, terms in by_wires.items():
        for word, coefficient in walsh_coefficients(_table(terms, wires, register)).items():
            on_wires = tuple(wires[k] for k in word)
            words[on_wires] = words.get(on_wires, 0.0) + coefficient
    return words


def _table(terms: Terms, wires: tuple[int, ...], register: Register) -> NDArray:
    scorer = Scorer([Polynomial(terms)], register)

    def score(own_bits: NDArray) -> NDArray:
        bits = np.zeros((len(own_bits), register.n_wires), dtype=np.uint8)
        bits[:, list(wires)] = own_bits
        return scorer(bits)

    return tabulate(score, 1, len(wires))[0]


def to_hamiltonian(
    expression: Polynomial, register: Register, wires: Sequence[Hashable] | None = None
) -> Any:
    """A ``qml.Hamiltonian`` of Z words."""
    labels = list(range(register.n_wires) if wires is None else wires)
    if len(labels) < register.n_wires:
        raise ValueError(f"This expression needs {register.n_wires} wires, got {len(labels)}.")
    words = spin_words(expression, register) or {(): 0.0}
    with qml.QueuingManager.stop_recording():
        identity = qml.Identity(labels[0] if labels else 0)
        observables = [
            qml.prod(*(qml.Z(labels[wire]) for wire in word)) if word else identity
            for word in words
        ]
        return qml.Hamiltonian(list(map(float, words.values())), observables)
