"""Sparse polynomials, and the conversion of numbers to their coefficients."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Hashable, Mapping
from decimal import Decimal
from fractions import Fraction
from numbers import Integral
from typing import Any, Self

import numpy as np

from ..atoms import Atom, Flag, Variable
from .derived import Derived, atoms_in
from .exact import Exact
from .register import Register
from .terms import Terms, add, as_text, divide, multiply, scale

#: The precision of a double.
EPSILON = sys.float_info.epsilon
# Integers from this size on are kept as ``Exact``: a sum of a few hundred passes 2**53, beyond
# which floats skip integers.
_LARGE_INTEGER = 2**45


def is_narrow(data: Any) -> bool:
    """Whether a number or an array holds floats of less than double precision."""
    kind = getattr(data, "dtype", None)
    return isinstance(kind, np.dtype) and kind.kind == "f" and kind.itemsize < 8


def precision_of(data: Any) -> float:
    """The machine epsilon of a number's or an array's type, and never less than a double's."""
    return float(np.finfo(data.dtype).eps) if is_narrow(data) else EPSILON


def as_coefficient(value: Any) -> float:
    if isinstance(value, Exact):
        return value
    number = complex(value)
    if number.imag or not math.isfinite(number.real):
        raise ValueError(
            f"Coefficients and bounds must be finite real numbers, got {value}. "
            "Look for NaN or infinite entries in the data."
        )
    if abs(number.real) >= _LARGE_INTEGER and isinstance(value, Integral):
        return Exact(int(value))
    if isinstance(value, Fraction | Decimal) and value != number.real:
        return Exact(Fraction(value))
    return number.real


class Polynomial:
    """The data and the arithmetic of an expression. An operand is a polynomial or a number."""

    __slots__ = ("_goes_first", "_register", "_rest", "_size", "_terms", "precision")

    def __init__(
        self, terms: Terms, register: Register | None = None, precision: float = EPSILON
    ) -> None:
        self._terms, self._register, self._size = terms, register, len(terms)
        #: The machine epsilon of the narrowest type that its data came in.
        self.precision = precision
        # Sums are lazy: ``_terms`` holds the shorter operand's terms and ``_rest`` is the longer
        # operand, until ``terms`` merges them. So adding n terms one by one costs O(n).
        # ``_goes_first`` says that the shorter operand was the left one, to keep the terms' order.
        self._rest: Polynomial | None = None
        self._goes_first = False

    @classmethod
    def of(cls, value: Any) -> Self:
        """Convert a polynomial or a number to this class."""
        if isinstance(value, cls):
            return value
        if isinstance(value, Polynomial):
            return cls(value.terms, value._register, value.precision)
        return cls({(): as_coefficient(value)}, None, precision_of(value))

    @property
    def terms(self) -> Terms:
        """Coefficients by monomial. Zero terms stay, so that no variable drops out of a model."""
        if self._rest is not None:
            links = [self]
            while links[-1]._rest is not None:
                links.append(links[-1]._rest)
            merged = {key: 0.0 for link in links if link._goes_first for key in link._terms}
            for link in reversed(links):
                for key, coefficient in link._terms.items():
                    before = merged.get(key)
                    merged[key] = add(before, coefficient) if before else 0.0 + coefficient
            self._terms, self._rest, self._goes_first = merged, None, False
            self._size = len(merged)
        return self._terms

    @property
    def constant(self) -> float:
        """The term with no variable."""
        return self.terms.get((), 0.0)

    @property
    def degree(self) -> int:
        """The most factors in one term."""
        return max((len(key) for key, value in self.terms.items() if value), default=0)

    def evaluate(self, assignment: Mapping[Hashable, Any]) -> float:
        """The value of this expression at an assignment.

        Args:
            assignment: the variables' values by name, such as ``result.assignment``.

        >>> x = vqec.binaries("x", 2)
        >>> (3 * x[0] - x[1]).evaluate({"x[0]": 1, "x[1]": 1})
        2.0
        """
        values: dict[Atom, float] = {}
        for atom in atoms_in([self.terms], with_zeros=True):
            if isinstance(atom, Derived):
                values[atom] = atom.of(_value(terms, values) for terms in atom.arguments)
            elif isinstance(atom, Flag):
                values[atom] = float(atom is atom.selection.flag(assignment[atom.selection.name]))
            elif isinstance(atom, Variable):
                values[atom] = float(assignment[atom.name])
            else:
                raise ValueError(
                    f"{atom!r} reads wires, not named variables. Use problem.evaluate()."
                )
        return _value(self.terms, values)

    def _joined(self, other: Polynomial, terms: Terms) -> Self:
        precision = max(self.precision, other.precision)
        return type(self)(terms, self._register or other._register, precision)

    def __add__(self, other: Any) -> Any:
        other = self.of(other)
        goes_first = self._size < other._size
        shorter, longer = (self, other) if goes_first else (other, self)
        total = self._joined(other, shorter.terms)
        total._rest, total._goes_first = longer, goes_first
        total._size += longer._size
        return total

    def __sub__(self, other: Any) -> Any:
        return self + -self.of(other)

    def __mul__(self, other: Any) -> Any:
        other = self.of(other)
        for left, right in ((self, other), (other, self)):
            if len(right.terms) == 1 and () in right.terms:
                return self._joined(other, scale(left.terms, right.constant))
        return self._joined(other, multiply(self.terms, other.terms))

    def __truediv__(self, other: Any) -> Any:
        if (other := self.of(other)).degree:
            raise TypeError(
                "Cannot divide by a variable. Multiply both sides by it instead or, for 1 / k, "
                "list its values and use vqec.lookup(values, k)."
            )
        if not other.constant:
            raise ZeroDivisionError("An expression was divided by zero.")
        return self._joined(other, divide(self.terms, other.constant))

    def __neg__(self) -> Self:
        return self._joined(self, {key: -c for key, c in self.terms.items()})

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.terms, self._register, self.precision)

    def __repr__(self) -> str:
        return as_text(self.terms)


def _value(terms: Terms, values: Mapping[Atom, float]) -> float:
    def products(number: Callable[[float], float]) -> list[float]:
        return [math.prod(map(values.__getitem__, k), start=number(c)) for k, c in terms.items()]

    total = sum(parts := products(float))
    if abs(total) * 2**10 < sum(map(abs, parts)) < math.inf:
        total = sum(products(Exact))
    return float(total)
