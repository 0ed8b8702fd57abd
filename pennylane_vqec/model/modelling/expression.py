"""Polynomials with the operators that users write."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from numbers import Number
from typing import Any, ClassVar, NoReturn

import numpy as np

from ..constraint import Condition, Constraint, Program, is_true
from ..expressions.logic import indicator, largest_of
from ..expressions.operators import from_operator, is_from_qiskit
from ..expressions.polynomial import Polynomial, as_coefficient, precision_of
from ..expressions.register import Register
from ..scoring.expansion import to_hamiltonian

MAX_DEGREE = 10_000


def as_expression(value: Any) -> Expression:
    """``value`` itself, or the constant that it stands for."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = np.asarray(value)[()]
    if isinstance(value, Polynomial | Number | np.bool_):
        return Expression.of(value)
    if hasattr(value, "pauli_rep") or is_from_qiskit(value):
        return Expression.of(from_operator(value))
    raise TypeError(
        f"Expected a number or one expression, got {type(value).__name__}. Sum an array of "
        "expressions with .sum(); wrap a table or a function of the bits in vqec.diagonal()."
    )


def _broadcasting(method: Callable[[Expression, Expression], Any]) -> Callable[..., Any]:
    """Let a binary operation take a number, an expression, or an array of either."""

    def operation(self: Expression, other: Any) -> Any:
        if isinstance(other, Expression):
            return method(self, other)
        if getattr(other, "__array_ufunc__", True) is None:
            return NotImplemented
        if isinstance(other, list | tuple) or getattr(other, "ndim", 0) > 0:
            return Expression._spread(lambda entry: method(self, as_expression(entry)), other)
        return method(self, as_expression(other))

    return operation


class Expression(Polynomial):
    """A polynomial of any degree, whose factors may include ``abs`` and :func:`maximum`.

    Compare it with ``<=``, ``>=``, ``==`` or ``!=`` to get a constraint.

    Expressions come from :func:`binaries`, :func:`integer` and :func:`diagonal`.

    >>> x, k = vqec.binary("x"), vqec.integer("k", 0, 5)
    >>> (x + k) ** 2
    x + 2 x*k + k*k
    """

    __slots__ = ()
    # NumPy then leaves `array <= expression` to us instead of coercing it to booleans.
    __array_ufunc__ = None
    #: Maps a function over an array. Set by variables.py, which imports this one.
    _spread: ClassVar[Callable[..., Any]]

    def hamiltonian(
        self, problem: Program | None = None, wires: Sequence[Hashable] | None = None
    ) -> Any:
        """This expression as a sum of Pauli Z words.

        Args:
            problem: the problem whose layout of variables on wires to use. Needed only when the
                expression leaves out some of its variables, and never for ``problem.objective``.
            wires: labels to use in place of 0..n-1.

        >>> x = vqec.binaries("x", 2)
        >>> qml.matrix(x[0].hamiltonian(), wire_order=[0, 1]).diagonal().real
        array([0., 0., 1., 1.])
        """
        register = self._register if problem is None else problem.register
        return to_hamiltonian(self, register or Register([self.terms]), wires)

    def between(self, lower: float, upper: float) -> Constraint:
        """The single constraint ``lower <= self <= upper``.

        Args:
            lower: the lower bound, a number or ``-math.inf``.
            upper: the upper bound, a number or ``math.inf``.

        >>> vqec.integer("k", 0, 9).between(2, 5)
        2 <= k <= 5
        """
        if isinstance(lower, Polynomial) or isinstance(upper, Polynomial):
            raise TypeError(
                "The bounds of between() are numbers, not expressions. Write two constraints, or "
                "vqec.all_of(e >= lower, e <= upper)."
            )
        body = self
        if (precision := max(map(precision_of, (lower, upper)))) > self.precision:
            body = Expression(self.terms, self._register, precision)
        lower = lower if lower == -math.inf else as_coefficient(lower)
        upper = upper if upper == math.inf else as_coefficient(upper)
        if lower > upper:
            raise ValueError(f"The lower bound {lower} is above the upper bound {upper}.")
        return Constraint((Condition(body, lower, upper),))

    def implies(self, consequence: Any) -> Constraint:
        """The constraint that ``consequence`` holds wherever this 0/1 expression is 1.

        Args:
            consequence: a hard constraint, a list of them, or a 0/1 expression that must be 1.

        >>> k, x = vqec.integer("k", 0, 5), vqec.binary("x")
        >>> x.implies(k <= 2)
        k*x - 2 x <= 0
        """
        return is_true(self).implies(consequence)

    def _differ(self, other: Expression) -> Constraint:
        (equality,) = self._compare(other, True, True).conditions
        are_equal = indicator(equality.body, equality.lower, equality.upper)
        return Expression.of(are_equal).between(-math.inf, 0)

    def _compare(self, other: Expression, at_least: bool, at_most: bool) -> Constraint:
        if any(other.terms):
            body, bound = self - other, 0.0
        else:
            body, bound = self._joined(other, self.terms), other.constant
        return body.between(bound if at_least else -math.inf, bound if at_most else math.inf)

    __add__ = __radd__ = _broadcasting(Polynomial.__add__)
    __mul__ = __rmul__ = _broadcasting(Polynomial.__mul__)
    __truediv__ = _broadcasting(Polynomial.__truediv__)
    __sub__ = _broadcasting(Polynomial.__sub__)
    __rsub__ = _broadcasting(lambda self, other: other - self)
    __le__ = _broadcasting(lambda self, other: self._compare(other, False, True))
    __ge__ = _broadcasting(lambda self, other: self._compare(other, True, False))
    __eq__ = _broadcasting(lambda self, other: self._compare(other, True, True))
    __ne__ = _broadcasting(_differ)
    __rtruediv__ = _broadcasting(lambda self, other: other / self)
    __hash__ = object.__hash__

    def __lt__(self, other: object) -> NoReturn:
        raise TypeError(
            "Strict inequalities are not supported: write x < 3 as x <= 2. Nor are Python's max, "
            "min and sorted, which need values: use vqec.maximum(a, b) or vqec.minimum(a, b)."
        )

    __gt__ = __lt__

    def __abs__(self) -> Expression:
        return self._joined(self, largest_of([self, -self]).terms)

    def _not_polynomial(self, *_: object) -> NoReturn:
        raise TypeError(
            "An expression has no value before it is solved, so it is no index or exponent, and "
            "has no //, %, float, round or math. For table[k], or any function of an integer k, "
            "list the values and use vqec.lookup(values, k)."
        )

    __floordiv__ = __rfloordiv__ = __mod__ = __rmod__ = __rpow__ = _not_polynomial
    __index__ = __round__ = _not_polynomial

    def __bool__(self) -> bool:
        raise TypeError(
            "An expression has no truth value before it is solved. "
            "For binaries, write 'a and b' as a * b and 'not a' as 1 - a, "
            "and 'if a then b' as a.implies(b)."
        )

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
