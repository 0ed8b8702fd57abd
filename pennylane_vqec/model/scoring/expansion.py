"""Expressions rewritten as polynomials in the wires' bits or spins, and so as Hamiltonians."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, Literal

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from scipy import sparse

from ..atoms import Atom, WireSpin
from ..expressions.derived import atoms_in
from ..expressions.exact import Exact
from ..expressions.operators import walsh_coefficients
from ..expressions.polynomial import Polynomial
from ..expressions.register import Register
from ..expressions.terms import MAX_TERMS, Monomial, Terms, as_text, check_term_count
from .scorer import Scorer, tabulate

Basis = Literal["bit", "spin"]
WirePolynomial = dict[tuple[int, ...], float]
_Factor = dict[frozenset[int], float]

#: If a term's variables can multiply to more than this, the expansion is summed exactly.
_LARGE_PRODUCT = 2**20


@dataclass(frozen=True)
class WireTerms:
    """Several polynomials over one list of monomials.

    Attributes:
        basis: whether a factor is a wire's bit (0, 1) or its spin (+1, -1).
        monomials: sorted tuples of distinct wires; ``()`` is the constant.
        coefficients: sparse, (polynomials, monomials).
    """

    basis: Basis
    monomials: list[tuple[int, ...]]
    coefficients: sparse.csr_array


def is_polynomial(expression: Polynomial) -> bool:
    """Whether it is a polynomial in the bits: no function, derived atom or output of an LP."""
    return not any(atom.is_computed for key, c in expression.terms.items() if c for atom in key)


def wire_terms(expressions: Sequence[Polynomial], register: Register) -> WireTerms | None:
    """The expressions in the basis they were written in, or None if one is not a polynomial."""
    atoms = {atom for expression in expressions for key in expression.terms for atom in key}
    if not all(map(is_polynomial, expressions)):
        return None
    basis: Basis = "spin" if any(isinstance(atom, WireSpin) for atom in atoms) else "bit"
    sums = [expand(expression, register, basis) for expression in expressions]
    monomials = list(dict.fromkeys(chain([()], *sums)))
    return WireTerms(basis, monomials, as_matrix(sums, monomials))


def as_matrix(sums: list[dict], keys: list | range) -> sparse.csr_array:
    """A row for each dict, and a column for each of ``keys``."""
    columns = {key: k for k, key in enumerate(keys)}
    entries = [
        (row, columns[key], weight)
        for row, own in enumerate(sums)
        for key, weight in own.items()
        if weight and key in columns
    ]
    rows, places, weights = np.array(entries, dtype=float).reshape(-1, 3).T
    return sparse.csr_array(
        (weights, (rows.astype(int), places.astype(int))), (len(sums), len(keys))
    )


def expansion_size(expression: Polynomial, register: Register, basis: Basis) -> int:
    """A bound on the terms that :func:`expand` forms."""
    keys = [key for key, coefficient in expression.terms.items() if coefficient]
    factors = _factors(keys, register, basis)
    return sum(_size_bound(key, factors) for key in keys)


def expand(expression: Polynomial, register: Register, basis: Basis) -> WirePolynomial:
    """Coefficients by sorted tuple of wires, with b*b = b for bits and z*z = 1 for spins.

    If terms are large enough to cancel, they are summed exactly, and the constant term is returned
    as an ``Exact``.
    """
    check_term_count(expansion_size(expression, register, basis))
    terms = {key: coefficient for key, coefficient in expression.terms.items() if coefficient}
    factors = _factors(terms, register, basis)
    combine = frozenset.union if basis == "bit" else frozenset.symmetric_difference
    may_cancel = any(math.prod(atom.largest for atom in key) > _LARGE_PRODUCT for key in terms)
    total: WirePolynomial = {}
    for key, coefficient in terms.items():
        product = {frozenset[int](): Exact(coefficient) if may_cancel else coefficient}
        for atom in key:
            previous, product = product, {}
            for wires, value in previous.items():
                for other, weight in factors[atom].items():
                    merged = combine(wires, other)
                    product[merged] = product.get(merged, 0.0) + value * weight
        for wires, value in product.items():
            ordered = tuple(sorted(wires))
            total[ordered] = total.get(ordered, 0.0) + value
    return {key: float(value) if key else value for key, value in total.items() if value}


def _factors(keys: Iterable[Monomial], register: Register, basis: Basis) -> dict[Atom, _Factor]:
    """Each atom of these monomials as a weighted sum of wires."""
    factors = {}
    for atom in dict.fromkeys(chain.from_iterable(keys)):
        offset, weights = register.affine_form(atom)
        if basis == "spin":
            offset += sum(weights.values()) / 2
            weights = {wire: -weight / 2 for wire, weight in weights.items()}
        factor = {frozenset[int](): offset} | {frozenset([w]): v for w, v in weights.items()}
        factors[atom] = {wires: value for wires, value in factor.items() if value}
    return factors


def _size_bound(key: Monomial, factors: dict[Atom, _Factor]) -> int:
    size = 1
    for atom in set(key):
        choices, power = len(factors[atom]), key.count(atom)
        size *= min(math.comb(choices + power - 1, power), 2**choices)
    return min(size, MAX_TERMS + 1)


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
