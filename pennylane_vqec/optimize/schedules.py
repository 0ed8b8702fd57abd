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
_SIZES = "stepsize", "dual_stepsize", "perturbation", "dual_perturbation"


@dataclass(frozen=True, repr=False)
class Harmonic:
    """a / (k + b)."""

    a: float
    b: float

    def __call__(self, k: int) -> float:
        return self.a / (k + self.b)

    def __repr__(self) -> str:
        return f"harmonic({self.a!r}, {self.b!r})"


@dataclass(frozen=True, repr=False)
class Geometric:
    """a * r**k."""

    a: float
    r: float

    def __call__(self, k: int) -> float:
        try:
            return self.a * self.r**k
        except OverflowError:
            return math.inf

    def __repr__(self) -> str:
        return f"geometric({self.a!r}, {self.r!r})"


def harmonic(a: float, b: float = 0.0) -> Harmonic:
    """The step-size schedule a / (k + b), for steps k = 1, 2, ...

    Args:
        a: the numerator, at least 0.
        b: the offset of the step count, above -1. A larger one makes the decay slower.

    >>> vqec.harmonic(12, 10)(2)
    1.0
    """
    if not (_is_finite(a) and _is_finite(b) and a >= 0 and b > -1):
        raise ValueError(f"harmonic(a, b) needs numbers a >= 0 and b > -1, got {a!r} and {b!r}.")
    return Harmonic(float(a), float(b))


def geometric(a: float, r: float) -> Geometric:
    """The step-size schedule a * r**k, for steps k = 1, 2, ...

    Args:
        a: the scale, at least 0. The first step size is a * r.
        r: the factor from each step to the next, above 0.

    >>> vqec.geometric(8, 0.5)(2)
    2.0
    """
    if not (_is_finite(a) and _is_finite(r) and a >= 0 and r > 0):
        raise ValueError(f"geometric(a, r) needs numbers a >= 0 and r > 0, got {a!r} and {r!r}.")
    return Geometric(float(a), float(r))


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


@dataclass(frozen=True)
class _Broadcast:
    """A step size whose arrays broadcast against each trainable array, as one flat vector."""

    size: StepSize
    shapes: Sequence[tuple[int, ...]]
    name: str

    def __call__(self, k: int) -> Any:
        size = size_at(self.size, k, self.name)
        if np.shape(size) in ((), (sum(map(math.prod, self.shapes)),)):
            return size
        try:
            return np.concatenate([np.broadcast_to(size, shape).ravel() for shape in self.shapes])
        except ValueError:
            raise ValueError(
                f"{self.name} has the shape {size.shape}, which does not broadcast to parameters "
                f"of the shapes {list(self.shapes)}. Give one number, or one for each parameter."
            ) from None


def for_parameters(rule: Any, shapes: Sequence[tuple[int, ...]]) -> Any:
    """``rule`` with its step sizes on the parameters fitted to arrays of these shapes."""
    sizes = {name: getattr(rule, name, 0.0) for name in ("stepsize", "perturbation")}
    fitted = {
        name: _Broadcast(size, shapes, name)
        for name, size in sizes.items()
        if not isinstance(size, Real | Harmonic | Geometric)
    }
    return replace(rule, **fitted) if fitted else rule


@dataclass(frozen=True)
class StepSizes:
    """The settings of a rule that takes a primal and a dual step."""

    stepsize: StepSize
    dual_stepsize: StepSize

    def __post_init__(self) -> None:
        # Schedules are checked as they are read.
        for name in _SIZES:
            if not callable(size := getattr(self, name, 0.0)):
                size_at(size, 1, name)

    def sizes(self, k: int) -> list[Any]:
        """Those of μ_θ, μ_λ, ν_θ and ν_λ that the rule has, for step ``k``."""
        return [size_at(getattr(self, name), k, name) for name in _SIZES if hasattr(self, name)]


@dataclass(frozen=True)
class PerturbedStepSizes(StepSizes):
    """The settings of a rule that first steps to a trial point."""

    perturbation: StepSize
    dual_perturbation: StepSize
