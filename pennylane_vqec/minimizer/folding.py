"""The problem that an update rule sees: the means and the box as rows, the leakages in the cost.

A leakage is never negative, so its gradient vanishes where it holds, and no multiplier balances it
there. It gets a weight instead, which rises while its row is broken and no further. If it commutes
with the cost, any weight above a threshold is exact. A larger one only narrows the valley.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..autodiff.parameters import Parameters
from ..optimize.adaptive import MOST_COUPLED_CONSTRAINTS
from ..optimize.ascent import ascend_in_metric
from ..optimize.quasi_newton import Point
from .rows import Rows

# With the cost and the leakage each in units of its size. Beginning low avoids more local optima.
_FIRST = 0.25
# A leakage lowers the cost by less than so many times the cost's size.
_MOST_GAIN = 10


class Folding:
    """Maps a point of the user's rows to the rule's.

    Attributes:
        n_box: the number of the box's rows.
        only_clips: whether they would be past the rule's limit, and so are left out. Clipping then
            keeps the box, which suits first-order steps alone.
        is_equality: for the means, and then the box.
    """

    def __init__(self, rows: Rows, parameters: Parameters) -> None:
        offsets, size = np.r_[-parameters.upper, parameters.lower], len(parameters.first)
        sides = np.flatnonzero(np.isfinite(offsets))
        self.only_clips = len(sides) > max(0, MOST_COUPLED_CONSTRAINTS - rows.n_means)
        sides = sides[:0] if self.only_clips else sides
        self._rows, self._offsets, self.n_box = rows, offsets[sides], len(sides)
        self._parameters = parameters
        self._box = np.zeros((self.n_box, size))
        self._box[range(self.n_box), sides % size] = np.where(sides < size, 1.0, -1.0)
        self.is_equality = self.with_box(rows.is_equality[: rows.n_means], False)

    def __call__(self, point: Point, weights: NDArray) -> Point:
        (params, values, jacobian), rows = point, self._rows
        box = self._box @ params + self._offsets
        return Point(
            params,
            np.r_[values[0] + weights @ values[rows.leakages], values[rows.means], box],
            np.vstack(
                [jacobian[0] + weights @ jacobian[rows.leakages], jacobian[rows.means], self._box]
            ),
        )

    def with_box(self, of_means: NDArray, filler: float) -> NDArray:
        return np.r_[of_means, np.full(self.n_box, filler)]

    def along_box(self, point: Point, duals: NDArray) -> Point:
        """If the box has no rows: with no slope in a parameter that descent would push out."""
        if not self.only_clips:
            return point
        (params, _, jacobian), box = point, self._parameters
        is_free = np.where(np.r_[1.0, duals] @ jacobian > 0, params > box.lower, params < box.upper)
        return point._replace(jacobian=jacobian * is_free)

    def balance(
        self, point: Point, duals: NDArray, scales: NDArray, reach: NDArray, damping: float = 1e-8
    ) -> tuple[NDArray, NDArray]:
        """The multipliers near ``duals`` that leave the least gradient of L, and that gradient.

        An inequality that lies further than its ``reach`` inside its bound gets none.
        """
        means, n_means = self._rows.means, self._rows.n_means
        _, values, jacobian = self(point, duals[n_means:])
        units = self.with_box(scales[means], 1.0)
        is_active = self.is_equality | (values[1:] >= -self.with_box(reach[means], 1e-5))
        slopes = (jacobian[1:] / units[:, None])[is_active]
        found = self.with_box(duals[:n_means], 0.0) * units * is_active
        found[is_active] = ascend_in_metric(
            found[is_active],
            -slopes @ (jacobian[0] + found[is_active] @ slopes),
            slopes @ slopes.T + damping * np.eye(len(slopes)),
            self.is_equality[is_active],
        )
        gradient = jacobian[0] + found[is_active] @ slopes
        return np.r_[(found / units)[:n_means], duals[n_means:]], gradient


def first_weights(cost_size: float, sizes: NDArray) -> NDArray:
    return _FIRST * (cost_size or 1.0) / np.where(sizes > 0, sizes, 1.0)


def are_held_back(
    weights: NDArray, leakages: NDArray, slopes: NDArray, gradient: NDArray
) -> NDArray:
    """Whether the cost cancels a leakage's pull, given the gradients of each and of the whole.

    The nearer a row is to holding, the more of all other descent must have ended first.
    """
    norms = np.linalg.norm(slopes, axis=1)
    pulls, along = weights * norms, slopes @ gradient / np.where(norms > 0, norms, 1.0)
    across = np.sqrt(np.maximum(0.0, gradient @ gradient - along**2))
    allowed = np.clip(leakages, 0.0, 1.0) ** 0.25 * np.maximum(pulls, pulls - along)
    return (along < pulls / 2) & (across < allowed)


def are_saturated(weights: NDArray, leakages: NDArray, cost_size: float) -> NDArray:
    """Whether a leakage already outweighs the cost, so that more weight cannot lower it.

    What holds it up is then the circuit, another row or the device's noise.
    """
    return weights * leakages > _MOST_GAIN * (cost_size or 1.0)


def are_lost(before: NDArray, now: NDArray, is_saturated: NDArray) -> NDArray:
    """Whether a leakage has settled where no gradient helps: in another sector, or saturated."""
    return ((now > 0.5) | is_saturated) & (now > 0.9 * before)
