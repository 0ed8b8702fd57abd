"""Step sizes: numbers, or functions of the step count k = 1, 2, ..."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

StepSize = ArrayLike | Callable[[int], ArrayLike]


@dataclass(init=False, repr=False, unsafe_hash=True)
class harmonic:
    """The step-size schedule a / (k + b), for steps k = 1, 2, ...

    Args:
        a: the numerator, at least 0.
        b: the offset of the step count, above -1. A larger one makes the decay slower.

    >>> vqec.harmonic(12, 10)(2)
    1.0
    """

    a: float
    b: float

    def __init__(self, a: float, b: float = 0.0) -> None:
        if not (_is_finite(a) and _is_finite(b) and a >= 0 and b > -1):
            raise ValueError(f"harmonic(a, b) needs numbers a >= 0 and b > -1, got {a!r}, {b!r}.")
        self.a, self.b = float(a), float(b)

    def __call__(self, k: int) -> float:
        return self.a / (k + self.b)

    def __repr__(self) -> str:
        return f"harmonic({self.a!r}, {self.b!r})"


@dataclass(init=False, repr=False, unsafe_hash=True)
class geometric:
    """The step-size schedule a * r**k, for steps k = 1, 2, ...

    Args:
        a: the scale, at least 0. The first step size is a * r.
        r: the factor from each step to the next, above 0.

    >>> vqec.geometric(8, 0.5)(2)
    2.0
    """

    a: float
    r: float

    def __init__(self, a: float, r: float) -> None:
        if not (_is_finite(a) and _is_finite(r) and a >= 0 and r > 0):
            raise ValueError(f"geometric(a, r) needs numbers a >= 0 and r > 0, got {a!r}, {r!r}.")
        self.a, self.r = float(a), float(r)

    def __call__(self, k: int) -> float:
        try:
            return self.a * self.r**k
        except OverflowError:
            return math.inf

    def __repr__(self) -> str:
        return f"geometric({self.a!r}, {self.r!r})"


def _is_finite(number: Any) -> bool:
    return isinstance(number, Real) and math.isfinite(number)


def size_at(size: StepSize, k: int, name: str = "A step size") -> Any:
    """The step size for step ``k``: a float, or an array if one was given."""
    given = size(k) if callable(size) else size
    if isinstance(given, float) and 0 <= given < math.inf:
        return given
    value = np.asarray(given)
    if value.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a number or a function of the step count, got {given!r}.")
    if not (np.isfinite(value) & (value >= 0)).all():
        when = f" at step {k}" if callable(size) else ""
        raise ValueError(f"{name} must be finite and not negative, got {given!r}{when}.")
    return value.astype(float) if value.ndim else float(value)


def for_parameters(rule: Any, shapes: Sequence[tuple[int, ...]]) -> Any:
    """``rule`` with its step sizes on the parameters fitted to arrays of these shapes."""
    return replace(rule, shapes=shapes)
