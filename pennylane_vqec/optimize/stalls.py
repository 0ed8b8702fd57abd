"""Noticing from the values alone that a run does not mend a constraint."""

from __future__ import annotations

from collections import deque

import numpy as np
from numpy.typing import NDArray

from ..warning import warn
from .state import project

# A miss that changes by no more than this share in so many steps is at rest.
_STILL, _STEPS = 0.02, 150
# A smaller miss may be rounding. One above this share of the row's largest value is no jitter.
_LEAST_MISS, _LARGE = 1e-5, 0.1


class StallWatch:
    """Keeps the latest values of the constraints, and warns once."""

    def __init__(self) -> None:
        self._recent: deque[NDArray] = deque(maxlen=_STEPS)
        self._peaks: NDArray | float = 0.0
        self._rounding: NDArray | float = 0.0
        self._has_warned = False

    def record(self, constraint_values: NDArray, epsilon: float) -> None:
        """Add one step's [F_1, ..., F_M], computed with this machine epsilon."""
        self._recent.append(constraint_values.copy())
        self._peaks = np.maximum(self._peaks, np.abs(constraint_values))
        self._rounding = _LEAST_MISS + 100 * epsilon * self._peaks

    def steady(self, is_equality: NDArray, steps: int, margin: float = 5) -> NDArray:
        """How far each row is broken, if that is ``margin`` times its scatter in so many steps."""
        window = np.array(self._recent)[-steps:]
        misses = np.abs(project(window.mean(axis=0), is_equality))
        is_steady = misses > margin * window.std(axis=0) + self._rounding
        return misses * is_steady * (len(window) == steps)

    def lasting(self, is_equality: NDArray, may_rise: bool) -> NDArray:
        """How far each row is broken, if all the steps on record have not brought it closer."""
        if len(window := np.array(self._recent)) < _STEPS:
            return np.zeros(len(is_equality))
        thirds = np.abs(project(np.mean(np.split(window, 3), axis=1), is_equality))
        noise = 3 * np.diff(window, axis=0).std(axis=0) / np.sqrt(_STEPS / 3)
        is_broken = thirds > np.maximum(2 * noise, _LARGE * self._peaks) + self._rounding
        is_broken |= self.steady(is_equality, _STEPS) > 0
        change = thirds.max(axis=0) - (thirds[-1] if may_rise else thirds.min(axis=0))
        is_stuck = is_broken[-1] & (change <= _STILL * thirds[-1] + noise)
        # Rows that conflict can take turns at being broken.
        return thirds[-1] * is_stuck * is_broken.any(axis=1).all()

    def report(self, misses: NDArray, remedy: str) -> None:
        """Name the row that is broken most, unless none is or that has been done."""
        if misses.any() and not self._has_warned:
            self._has_warned = True
            warn(
                f"Constraint {misses.argmax()} is broken by {misses.max():.3g}, and is not getting "
                f"closer. {remedy} If the circuit conserves it, start in a state that meets it."
            )
