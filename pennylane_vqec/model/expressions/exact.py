"""Coefficients that keep all their digits, for polynomials whose terms nearly cancel."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any


def _keeping_digits(operation: Callable[[Any, Any], Any]) -> Callable[[Exact, Any], Any]:
    def method(self: Exact, other: Any) -> Any:
        if not isinstance(other, int | float):
            return NotImplemented
        if not math.isfinite(other):
            return operation(float(self), other)
        return Exact(operation(self.value, exact_value(other)), _stepwise(operation, self, other))

    return method


def _stepwise(operation: Callable[[Any, Any], Any], left: float, right: float) -> float:
    try:
        return float(operation(stepwise_value(left), stepwise_value(right)))
    except ZeroDivisionError:
        return math.nan


class Exact(float):
    """A float that also carries its exact value as a fraction. Arithmetic with it stays exact.

    Attributes:
        value: the fraction.
        stepwise: the result of the same operations in plain floats. The digest by which a
            checkpoint recognises its problem uses this number.
    """

    __slots__ = ("stepwise", "value")
    value: Fraction
    stepwise: float

    def __new__(cls, value: float | Fraction, stepwise: float | None = None) -> Exact:
        if isinstance(value, Exact):
            return value
        try:
            number = super().__new__(cls, value)
        except OverflowError:
            number = super().__new__(cls, math.inf if value > 0 else -math.inf)
        number.value = value if isinstance(value, Fraction) else Fraction(value)
        number.stepwise = float(number) if stepwise is None else stepwise
        return number

    __add__ = __radd__ = _keeping_digits(operator.add)
    __mul__ = __rmul__ = _keeping_digits(operator.mul)
    __sub__ = _keeping_digits(operator.sub)
    __rsub__ = _keeping_digits(lambda self, other: other - self)
    __truediv__ = _keeping_digits(operator.truediv)
    __rtruediv__ = _keeping_digits(lambda self, other: other / self)

    def __neg__(self) -> Exact:
        return Exact(-self.value, -self.stepwise)

    def __reduce__(self) -> tuple[Any, ...]:
        return Exact, (self.value, self.stepwise)


def exact_value(number: float) -> Fraction:
    """The fraction that a finite number stands for."""
    return number.value if isinstance(number, Exact) else Fraction(number)


def stepwise_value(number: float) -> float:
    """The number as plain floats would have computed it."""
    return number.stepwise if isinstance(number, Exact) else float(number)


def as_integers(numbers: Iterable[float]) -> tuple[list[int], int]:
    """Numerators over one denominator, which add much faster than fractions do."""
    ratios = [(n.value if isinstance(n, Exact) else n).as_integer_ratio() for n in numbers]
    common = math.lcm(*{denominator for _, denominator in ratios})
    return [numerator * (common // denominator) for numerator, denominator in ratios], common
