"""Finite differences of exact values: to check a Jacobian, and to replace one that is wrong."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..autodiff.linearization import ROUNDING, Linearization
from ..autodiff.parameters import Parameters
from ..optimize.quasi_newton import Point

# A suspect Jacobian is tested again with a step that is so many times shorter.
_SHORTER = 8


class Differences(NamedTuple):
    """Of the function ``values``, which is called only inside the parameters' box."""

    values: Callable[[NDArray], NDArray]
    box: Parameters
    epsilon: float

    def linearize(self, params: NDArray) -> Linearization:
        """From two calls for each parameter."""
        values = self.values(params)
        columns = np.zeros((len(params), len(values)))
        for k, length in enumerate(self.epsilon ** (1 / 3) * np.maximum(1.0, np.abs(params))):
            step = length * np.eye(1, len(params), k)[0]
            up, down = self.box.clip(params + step), self.box.clip(params - step)
            if up[k] > down[k]:
                columns[k] = (self.values(up) - self.values(down)) / (up[k] - down[k])
        return Linearization.dense(params, values, columns.T, epsilon=self.epsilon)

    def test(
        self, point: Point, allowed: NDArray, sizes: NDArray, direction: NDArray
    ) -> tuple[NDArray, NDArray]:
        """Along ``direction``: whether each row's slope is off by more, and its curvature.

        A wrong gradient is off by the same at any step, which rounding and curvature are not.
        ``sizes`` are those of the numbers that each row's value is worked out from.
        """
        direction = direction * np.maximum(1.0, np.abs(point.params))
        step = self.epsilon**0.25 * direction / np.sqrt(len(direction))
        errors, bends = self._errors(point, step)
        rounding = 0.1 * ROUNDING * self.epsilon * (sizes + np.abs(point.values))
        is_off = (np.abs(errors) - allowed) * np.linalg.norm(step) > rounding
        if is_off.any():
            is_off &= np.abs(self._errors(point, step / _SHORTER)[0] - errors) < np.abs(errors) / 3
        return is_off, np.nan_to_num(bends, nan=np.inf)

    def _errors(self, point: Point, step: NDArray) -> tuple[NDArray, NDArray]:
        moves = np.array([self.box.clip(point.params + own) for own in (step, -step)])
        up, down = (
            self.values(moved) - point.values - point.jacobian @ (moved - point.params)
            for moved in moves
        )
        length = np.linalg.norm(moves[0] - moves[1]) or np.inf
        return (up - down) / length, 4 * np.abs(up + down) / length**2
