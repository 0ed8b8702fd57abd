"""Sparse polynomials in binary and integer variables."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Hashable, Mapping, Sequence
from numbers import Integral, Number
from typing import TYPE_CHECKING, Any

import numpy as np

from .atoms import Variable
from .constraint import Condition, Constraint
from .exact import Exact
from .terms import Terms, divide, multiply, scale

if TYPE_CHECKING:
    from .problem import Problem
    from .register import Register

MAX_DEGREE = 10_000

#: The precision of a double.
EPSILON = sys.float_info.epsilon
# A few hundred integers of this size add up to more than a float can count.
_LARGE_INTEGER = 2**45


def as_expression(value: Any) -> Expression:
    """``value`` itself, or the constant that it stands for."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = np.asarray(value)[()]
    if isinstance(value, Expression):
        return value
    if isinstance(value, Number | np.bool_):
        return Expression({(): _coefficient(value)}, None, precision_of(value))
    if hasattr(value, "pauli_rep"):
        from .diagonal import diagonal

        return diagonal(value)
    raise TypeError(
        f"Expected a number or one expression, got {type(value).__name__}. Sum an array of "
        "expressions with .sum(); wrap a table or a function of the bits in vqec.diagonal()."
    )


def is_narrow(data: Any) -> bool:
    """Whether a number or an array holds floats of less than double precision."""
    kind = getattr(data, "dtype", None)
    return isinstance(kind, np.dtype) and kind.kind == "f" and kind.itemsize < 8


def precision_of(data: Any) -> float:
    """The machine epsilon of a number's or an array's type, and never less than a double's."""
    return float(np.finfo(data.dtype).eps) if is_narrow(data) else EPSILON


def _coefficient(value: Any) -> float:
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
    return number.real


def _broadcasting(method: Callable[[Expression, Expression], Any]) -> Callable[..., Any]:
    """Let a binary operation take a number, an expression, or an array of either."""

    def operation(self: Expression, other: Any) -> Any:
        if isinstance(other, Expression):
            return method(self, other)
        if isinstance(other, list | tuple) or (isinstance(other, np.ndarray) and other.ndim):
            from .arrays import map_entries

            return map_entries(lambda entry: method(self, as_expression(entry)), other)
        return method(self, as_expression(other))

    return operation


class Expression:
    """A polynomial of any degree. Compare it with ``<=``, ``>=`` or ``==`` to get a constraint.

    Expressions come from :func:`binaries`, :func:`integer` and :func:`diagonal`.

    >>> x, k = vqec.binary("x"), vqec.integer("k", 0, 5)
    >>> (x + k) ** 2
    x + 2 x*k + k*k
    """

    __slots__ = ("_goes_first", "_register", "_rest", "_size", "_terms", "precision")
    # NumPy then leaves `array <= expression` to us instead of coercing it to booleans.
    __array_ufunc__ = None

    def __init__(
        self, terms: Terms, register: Register | None = None, precision: float = EPSILON
    ) -> None:
        self._terms, self._register, self._size = terms, register, len(terms)
        #: The machine epsilon of the narrowest type that its data came in.
        self.precision = precision
        # A sum holds its shorter side's terms and points to the rest, to be merged on first use.
        # So adding n terms one by one costs O(n), on either side.
        self._rest: Expression | None = None
        self._goes_first = False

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
                    merged[key] = merged.get(key, 0.0) + coefficient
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

    def evaluate(self, assignment: Mapping[Hashable, float]) -> float:
        """The value at an assignment of variable names, such as ``result.assignment``.

        >>> x = vqec.binaries("x", 2)
        >>> (3 * x[0] - x[1]).evaluate({"x[0]": 1, "x[1]": 1})
        2.0
        """
        terms = self._terms_at(assignment, float)
        total = sum(terms)
        if abs(total) * 2**10 < sum(map(abs, terms)) < math.inf:
            total = sum(self._terms_at(assignment, Exact))
        return float(total)

    def _terms_at(
        self, assignment: Mapping[Hashable, float], number: Callable[[float], float]
    ) -> list[float]:
        values = []
        for key, coefficient in self.terms.items():
            value = number(coefficient)
            for atom in key:
                if not isinstance(atom, Variable):
                    raise ValueError(
                        f"{atom!r} reads wires, not named variables. Use problem.evaluate()."
                    )
                value *= float(assignment[atom.name])
            values.append(value)
        return values

    def hamiltonian(
        self, problem: Problem | None = None, wires: Sequence[Hashable] | None = None
    ) -> Any:
        """This polynomial as a sum of Pauli Z words.

        Args:
            problem: use this problem's wires. Needed only when the expression leaves out some
                of the problem's variables; ``problem.objective`` knows its problem.
            wires: labels to use in place of 0..n-1.

        >>> x = vqec.binaries("x", 2)
        >>> qml.matrix(x[0].hamiltonian(), wire_order=[0, 1]).diagonal().real
        array([0., 0., 1., 1.])
        """
        from .expansion import to_hamiltonian
        from .register import Register

        register = self._register if problem is None else problem.register
        return to_hamiltonian(self, register or Register([self]), wires)

    def between(self, lower: float, upper: float) -> Constraint:
        """The single constraint ``lower <= self <= upper``.

        >>> vqec.integer("k", 0, 9).between(2, 5)
        2 <= k <= 5
        """
        body = self
        if (precision := max(map(precision_of, (lower, upper)))) > self.precision:
            body = Expression(self.terms, self._register, precision)
        lower = lower if lower == -math.inf else _coefficient(lower)
        upper = upper if upper == math.inf else _coefficient(upper)
        if lower > upper:
            raise ValueError(f"The lower bound {lower} is above the upper bound {upper}.")
        return Constraint((Condition(body, lower, upper),))

    def _joined(self, other: Expression, terms: Terms) -> Expression:
        precision = max(self.precision, other.precision)
        return Expression(terms, self._register or other._register, precision)

    def _add(self, other: Expression) -> Expression:
        goes_first = self._size < other._size
        shorter, longer = (self, other) if goes_first else (other, self)
        total = self._joined(other, shorter.terms)
        total._rest, total._goes_first = longer, goes_first
        total._size += longer._size
        return total

    def _multiply(self, other: Expression) -> Expression:
        for left, right in ((self, other), (other, self)):
            if len(right.terms) == 1 and () in right.terms:
                return left._joined(right, scale(left.terms, right.constant))
        return self._joined(other, multiply(self.terms, other.terms))

    def _divide(self, other: Expression) -> Expression:
        if other.degree:
            raise TypeError("Cannot divide by a variable. Multiply both sides by it instead.")
        if not other.constant:
            raise ZeroDivisionError("An expression was divided by zero.")
        return self._joined(other, divide(self.terms, other.constant))

    def _compare(self, other: Expression, at_least: bool, at_most: bool) -> Constraint:
        if any(other.terms):
            body, bound = self - other, 0.0
        else:
            body, bound = self._joined(other, self.terms), other.constant
        return body.between(bound if at_least else -math.inf, bound if at_most else math.inf)

    __add__ = __radd__ = _broadcasting(_add)
    __mul__ = __rmul__ = _broadcasting(_multiply)
    __truediv__ = _broadcasting(_divide)
    __sub__ = _broadcasting(lambda self, other: self._add(-other))
    __rsub__ = _broadcasting(lambda self, other: other._add(-self))
    __le__ = _broadcasting(lambda self, other: self._compare(other, False, True))
    __ge__ = _broadcasting(lambda self, other: self._compare(other, True, False))
    __eq__ = _broadcasting(lambda self, other: self._compare(other, True, True))
    __hash__ = object.__hash__

    def __lt__(self, other: object) -> Any:
        raise TypeError("Strict inequalities are not supported. Write x < 3 as x <= 2.")

    __gt__ = __lt__

    def __ne__(self, other: object) -> Any:
        raise TypeError("!= is not a constraint. For integers, write (a - b) ** 2 >= 1.")

    def __bool__(self) -> bool:
        raise TypeError(
            "An expression has no truth value before it is solved. "
            "For binaries, write 'a and b' as a * b and 'not a' as 1 - a."
        )

    def __neg__(self) -> Expression:
        return self._joined(self, {key: -c for key, c in self.terms.items()})

    def __pos__(self) -> Expression:
        return self

    def __pow__(self, exponent: int) -> Expression:
        if not isinstance(exponent, Number) or not 0 <= exponent <= MAX_DEGREE or exponent % 1:
            raise ValueError(
                f"The exponent must be a whole number from 0 to {MAX_DEGREE}, got {exponent!r}. "
                "Use vqec.diagonal(function) for other functions of the bits."
            )
        if exponent == 0:
            return self * 0 + 1
        if exponent == 1:
            return self
        half = self ** (int(exponent) // 2)
        return half * half * self if exponent % 2 else half * half

    def __reduce__(self) -> tuple[Any, ...]:
        return Expression, (self.terms, self._register, self.precision)

    def __repr__(self) -> str:
        shown = [(key, c) for key, c in self.terms.items() if c]
        text = ""
        for key, coefficient in shown[:8]:
            number = "" if key and abs(coefficient) == 1 else f"{abs(coefficient):.6g} "
            term = (number + "*".join(map(repr, key))).rstrip()
            text += f" {'-' if coefficient < 0 else '+'} {term}"
        if len(shown) > 8:
            text += f" + ... ({len(shown)} terms)"
        return ("-" if text[1:2] == "-" else "") + text[3:] or "0"
