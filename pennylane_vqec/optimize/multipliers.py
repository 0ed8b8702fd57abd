"""What every optimizer checks: its equalities, its first multipliers, and each step's numbers."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..autodiff.linearization import CALLED_EQUALITIES


def as_positions(equalities: Any) -> list[int]:
    listed: list[Any] = list(equalities) if isinstance(equalities, Iterable) else [None]
    if not all(isinstance(m, Integral) and not isinstance(m, bool) and int(m) >= 0 for m in listed):
        raise ValueError(
            f"equalities= takes a list of zero-based positions such as [0, 2], got {equalities!r}."
        )
    return [int(m) for m in listed]


def equality_mask(given: Any, source: Any, n_constraints: int) -> NDArray:
    """Whether each constraint is an equality: as given, or else by ``source.equalities``."""
    if given is None and not hasattr(source, "equalities") and (own := CALLED_EQUALITIES.get()):
        raise ValueError(
            f"The function calls vqec.expectations, whose constraints {list(own)} are equalities. "
            "Give their positions among the function's own constraints as equalities=[...]."
        )
    positions = as_positions(getattr(source, "equalities", ()) if given is None else given)
    if any(position >= n_constraints for position in positions):
        raise ValueError(
            f"equalities={positions} does not fit {n_constraints} constraints. Positions "
            "start at 0 and do not count the cost."
        )
    mask = np.zeros(n_constraints, dtype=bool)
    mask[positions] = True
    return mask


def as_duals(duals: ArrayLike | None) -> NDArray | None:
    if duals is None:
        return None
    array = np.asarray(duals)
    if array.dtype.kind not in "iuf" or array.ndim > 1 or not np.isfinite(array).all():
        raise ValueError(
            f"duals= takes a finite number, or one for each constraint, got {duals!r}."
        )
    return np.array(array, dtype=float)


def fit_duals(given: NDArray | None, is_equality: NDArray) -> NDArray:
    """One starting multiplier for each constraint."""
    if given is not None and given.shape not in ((), is_equality.shape):
        raise ValueError(
            f"duals= has {given.size} entries, but there are {len(is_equality)} constraints. "
            "Give one number, or one for each constraint."
        )
    duals = np.full(len(is_equality), 0.0 if given is None else given)
    if len(negative := np.flatnonzero((duals < 0) & ~is_equality)):
        raise ValueError(
            f"Constraint {negative[0]} is an inequality, so its multiplier cannot be negative "
            f"({duals[negative[0]]}). Start it at 0 or more, or list it in equalities=."
        )
    return duals


def check_count(before: int, now: int, remedy: str = "call reset()") -> None:
    """Multipliers belong to constraints by position, so their number must stay the same."""
    if before != now:
        raise ValueError(
            f"The number of constraints changed from {before} to {now}. Return the same "
            f"constraints at every call, and {remedy} before starting on another problem."
        )


def check_finite(values: NDArray) -> None:
    """Refuse [F_0, ..., F_M] if one of them is NaN or infinite."""
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        what = f"Constraint {bad[0] - 1}" if bad[0] else "The cost"
        raise ValueError(f"{what} is NaN or infinite ({values[bad[0]]}), so no step was taken.")


def check_gradient(is_finite: Any) -> None:
    if not is_finite:
        raise ValueError(
            "The gradient is NaN or infinite, so no step was taken. Look for a square root, "
            "logarithm or division at zero."
        )


def check_step(*arrays: NDArray) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise ValueError("The step overflowed, so it was not taken. Use smaller step sizes.")
