"""Arithmetic on a polynomial's terms: in floats, or exactly where floats would lose the answer."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from typing import Any

from ..atoms import MAX_INTEGER, Atom, Flag, Selection
from .exact import Exact, as_integers, stepwise_value

Monomial = tuple[Atom, ...]
Terms = dict[Monomial, float]

MAX_TERMS = 2_000_000

# Arithmetic turns exact when the ratio that ``_range`` computes exceeds this, since floats would
# keep fewer than five digits of the polynomial's small terms.
_MOST_RANGE = 2.0**36
#: Beside a big M, a number is small if it is at most this share of it.
BIG_M_GAP = 1e-6

_by_serial = operator.attrgetter("serial")


def monomial(*atoms: Atom) -> Monomial:
    """The canonical key of a product: sorted, with each binary variable once."""
    factors: list[Atom] = []
    for atom in sorted(atoms, key=_by_serial):
        if not (atom.is_binary and factors and factors[-1] is atom):
            factors.append(atom)
    return tuple(factors)


def check_term_count(count: int) -> None:
    """Raise if an expansion would have more than ``MAX_TERMS`` terms. Call it before expanding."""
    if count > MAX_TERMS:
        raise ValueError(
            f"Expanding this polynomial takes more than {MAX_TERMS:,} terms, which is the limit. "
            "Write it as a function of the bits with vqec.diagonal(function), "
            "which is never expanded."
        )


def size(terms: Terms) -> float:
    """An upper bound on the sum of the terms' absolute values."""
    return sum(abs(c) * math.prod(atom.largest for atom in key) for key, c in terms.items())


def term_extent(
    key: Monomial, coefficient: float, known: Mapping[Atom, tuple[float, float]]
) -> tuple[float, float]:
    """Lower and upper bounds on one term. ``known`` replaces the extents of some atoms."""
    corners = [float(coefficient)]
    for atom in key:
        ends = known.get(atom) or atom.extent
        corners = [c * end if c and end else 0.0 for c in corners for end in ends]
        corners = [min(corners), max(corners)]
    return corners[0], corners[-1]


def extent(
    terms: Terms, known: Mapping[Atom, tuple[float, float]] | None = None
) -> tuple[float, float]:
    """Lower and upper bounds on a polynomial, given that each choice takes exactly one option."""
    ends: list[tuple[float, float]] = []
    by_selection: dict[Selection, list[float]] = {}
    for key, coefficient in terms.items():
        if len(key) == 1 and isinstance(key[0], Flag):
            by_selection.setdefault(key[0].selection, []).append(coefficient)
        else:
            ends.append(term_extent(key, coefficient, known or {}))
    for selection, values in by_selection.items():
        values += [0.0] * (len(values) < len(selection.options))
        ends.append((float(min(values)), float(max(values))))
    return sum(low for low, _ in ends), sum(high for _, high in ends)


def is_whole(terms: Terms) -> bool:
    """Whether a polynomial surely takes whole values only."""
    return all(
        float(c).is_integer() and all(atom.is_whole for atom in key)
        for key, c in terms.items()
        if c
    )


def as_text(terms: Terms, name: Callable[[Atom], str] = repr, most: int = 8) -> str:
    """The first terms, written out."""
    shown = [(key, c) for key, c in terms.items() if c]
    text = ""
    for key, coefficient in shown[:most]:
        number = "" if key and abs(coefficient) == 1 else f"{abs(coefficient):.6g} "
        term = (number + "*".join(map(name, key))).rstrip()
        text += f" {'-' if coefficient < 0 else '+'} {term}"
    if len(shown) > most:
        text += f" + ... ({len(shown)} terms)"
    return ("-" if text[1:2] == "-" else "") + text[3:] or "0"


def add(first: float, second: float) -> float:
    """The sum of two coefficients. It is exact if a huge one would swallow the other's digits."""
    total = first + second
    is_huge = _MOST_RANGE < abs(total) < math.inf
    if is_huge and 0 < min(abs(first), abs(second)) < BIG_M_GAP * abs(total):
        return Exact(first) + second
    return total


def scale(terms: Terms, factor: float) -> Terms:
    """Each coefficient times ``factor``."""
    may_round = len(terms) > 1 and abs(factor) != 1
    if may_round and (_is_big_m(terms, factor) or _needs_digits(terms, factor)):
        factor = Exact(factor)
    return {key: factor * c for key, c in terms.items()}


def divide(terms: Terms, divisor: float) -> Terms:
    """Each coefficient over ``divisor``."""
    if len(terms) > 1 and _needs_digits(terms, 1 / divisor):
        divisor = Exact(divisor)
    return {key: c / divisor for key, c in terms.items()}


def multiply(left: Terms, right: Terms) -> Terms:
    """The product. A variable that would drop out keeps a zero term, to stay in the model."""
    first, second = ({key: c for key, c in side.items() if c} for side in (left, right))
    check_term_count(len(first) * len(second))
    if _product_needs_digits(first, second):
        product = _exact_product(first, second)
    else:
        product = _product(first, second)
    for side in (left, right):
        for key, coefficient in side.items():
            if not coefficient or not product:
                product.update({(atom,): product.get((atom,), 0.0) for atom in key})
    return product


def _product(left: dict[Monomial, Any], right: dict[Monomial, Any]) -> dict[Monomial, Any]:
    product: dict[Monomial, Any] = {}
    for left_key, left_coefficient in left.items():
        for right_key, right_coefficient in right.items():
            key = monomial(*left_key, *right_key)
            product[key] = product.get(key, 0) + left_coefficient * right_coefficient
    return product


def _exact_product(left: Terms, right: Terms) -> Terms:
    (first, below), (second, other_below) = as_integers(left.values()), as_integers(right.values())
    above = _product(dict(zip(left, first, strict=True)), dict(zip(right, second, strict=True)))
    floats = _product(*({k: stepwise_value(c) for k, c in side.items()} for side in (left, right)))
    return {key: Exact(Fraction(above[key], below * other_below), c) for key, c in floats.items()}


def _product_needs_digits(left: Terms, right: Terms) -> bool:
    fewer, more = sorted((left, right), key=len)
    if not fewer or len(more) < 2:
        return False
    if len(fewer) == 1:
        return _needs_digits(more, *fewer.values())
    return _range(left, min) * _range(right, min) > _MOST_RANGE and _are_finite(left, right)


def _needs_digits(terms: Terms, factor: float) -> bool:
    """Whether scaling must be exact, because rounding each term could spoil a cancellation."""
    is_huge = max(map(abs, terms.values())) * abs(factor) >= MAX_INTEGER
    may_lose = is_huge or (abs(factor) != 1 and _range(terms, max) > _MOST_RANGE)
    return may_lose and math.isfinite(factor) and _are_finite(terms)


def _is_big_m(terms: Terms, factor: float) -> bool:
    """Whether a huge factor scales a switch such as 1 - y."""
    is_huge = _MOST_RANGE < abs(factor) < math.inf
    return is_huge and is_whole(terms) and min(terms.values()) < 0 < max(terms.values())


def _range(terms: Terms, pick: Callable[[Iterable[float]], float]) -> float:
    """``size(terms)`` over the coefficient that ``pick`` selects, or over 1 if that is smaller."""
    return size(terms) / min(1.0, pick(map(abs, terms.values())) or 1.0)


def _are_finite(*polynomials: Terms) -> bool:
    return all(math.isfinite(c) for terms in polynomials for c in terms.values())
