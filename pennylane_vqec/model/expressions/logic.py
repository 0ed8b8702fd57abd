"""Maxima, indicators and substitution. A ``Derived`` atom is made only where bounds require it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from ..atoms import Atom
from .derived import Derived, atoms_in
from .polynomial import EPSILON, Polynomial
from .terms import Terms, extent, is_whole
from .tolerance import argument_error, indicator_tolerance, sum_error


def total(parts: Iterable[Polynomial]) -> Polynomial:
    """The sum."""
    return sum(parts, Polynomial({}))


def largest_of(parts: Sequence[Polynomial]) -> Polynomial:
    """The maximum of ``parts``. A part whose bounds show that it cannot win is dropped."""
    parts = [inner for part in parts for inner in _unnested(part)]
    for part in parts:
        sum_error(part, 0.0)  # A blurred big M could make a part seem unable to win.
    extents = [extent(part.terms) for part in parts]
    best = max(range(len(parts)), key=extents.__getitem__)
    is_kept = [k == best or high > extents[best][0] for k, (_, high) in enumerate(extents)]
    kept = [part for part, keeps in zip(parts, is_kept, strict=True) if keeps]
    dropped = [part for part, keeps in zip(parts, is_kept, strict=True) if not keeps]
    return _with_variables_of(unexpanded(kept) if kept[1:] else kept[0], dropped)


def smallest_of(parts: Sequence[Polynomial]) -> Polynomial:
    """The minimum."""
    return -largest_of([-part for part in parts])


def unexpanded(parts: Sequence[Polynomial]) -> Polynomial:
    """The maximum as a single ``Derived`` atom, which products will not multiply out."""
    for part in parts:
        argument_error(part)
    precision = max(part.precision for part in parts)
    return Polynomial({(Derived([part.terms for part in parts]),): 1.0}, None, precision)


def indicator(body: Polynomial, lower: float, upper: float) -> Polynomial:
    """1 where ``lower <= body <= upper``, and else 0."""
    tolerance, (least, most) = indicator_tolerance(body, lower, upper), extent(body.terms)
    low, high = lower - tolerance, upper + tolerance
    if most < low or high < least or low <= least <= most <= high:
        return _with_variables_of(Polynomial({(): float(low <= least <= high)}), [body])
    if is_whole(body.terms) and most - least == 1:
        return (body - least) * float(low <= most <= high) + (-body + most) * float(low <= least)
    return Polynomial({(Derived([body.terms], (lower, upper), tolerance),): 1.0})


def is_bit(body: Polynomial) -> bool:
    """Whether its values are surely 0 and 1."""
    least, most = extent(body.terms)
    return is_whole(body.terms) and least >= 0 and most <= 1


class Substitution:
    """Replaces atoms by polynomials, also inside the arguments of derived atoms."""

    def __init__(self, values: dict[Atom, Polynomial], bodies: Iterable[Polynomial]) -> None:
        """``bodies`` must include every polynomial that the substitution will be applied to."""
        self._values = dict(values)
        precision = max((value.precision for value in values.values()), default=EPSILON)
        for atom in atoms_in([body.terms for body in bodies]):
            if isinstance(atom, Derived) and any(map(self._changes, atom.arguments)):
                parts = [self(Polynomial(terms, None, precision)) for terms in atom.arguments]
                self._values[atom] = (
                    indicator(parts[0], *atom.sides) if atom.sides else unexpanded(parts)
                )

    def __call__(self, body: Polynomial) -> Polynomial:
        if not self._changes(body.terms):
            return body
        kept: Terms = {}
        parts = []
        for key, coefficient in body.terms.items():
            if self._values.keys().isdisjoint(key):
                kept[key] = coefficient
            elif coefficient:
                part = Polynomial({tuple(a for a in key if a not in self._values): coefficient})
                for atom in key:
                    part = part * self._values[atom] if atom in self._values else part
                parts.append(part)
        return total([Polynomial(kept, None, body.precision), *parts])

    def _changes(self, terms: Terms) -> bool:
        return any(atom in self._values for key in terms for atom in key)


def _unnested(part: Polynomial) -> list[Polynomial]:
    match list(part.terms.items()):
        case [((Derived(sides=None) as atom,), 1.0)]:
            return [Polynomial(terms, None, part.precision) for terms in atom.arguments]
    return [part]


def _with_variables_of(result: Polynomial, parts: Sequence[Polynomial]) -> Polynomial:
    """``result`` plus a zero term for each atom of ``parts``, which keeps those in the model."""
    return result + Polynomial({(a,): 0.0 for part in parts for key in part.terms for a in key})
