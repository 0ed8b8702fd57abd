"""Polynomials in variables rewritten as polynomials in the wires' bits or spins."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Literal

import numpy as np
from scipy import sparse

from ..atoms import Atom, WireSpin
from ..expressions.exact import Exact
from ..expressions.polynomial import Polynomial
from ..expressions.register import Register
from ..expressions.terms import MAX_TERMS, Monomial, check_term_count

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
