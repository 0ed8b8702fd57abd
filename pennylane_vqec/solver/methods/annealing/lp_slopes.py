"""How the LP's cost and distance from feasibility change along each wire.

An exact slope would take an LP for each wire. So the slopes are fitted to the samples' own LPs, by
a Kalman filter: a least-squares fit that forgets, since they drift as the search moves.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..start import distinct_rows

#: The fit holds a square matrix of this size at most.
MAX_LP_WIRES = 2000

# Variances, in units of one sample's misfit: of a slope and of the level before any sample, and
# what a step adds to each.
_SLOPE_PRIOR, _LEVEL_PRIOR = 10.0, 1e6
_SLOPE_DRIFT, _LEVEL_DRIFT = 0.005, 0.03
_SAMPLES_AT_ONCE = 64


class Fit(NamedTuple):
    """``weights`` has a row for each wire and one for the level, and a column for each total."""

    weights: NDArray
    covariance: NDArray

    @classmethod
    def prior(cls, n_wires: int, levels: NDArray) -> Fit:
        """No slopes, at these levels."""
        weights = np.vstack([np.zeros((n_wires, len(levels))), levels])
        return cls(weights, np.diag([*[_SLOPE_PRIOR] * n_wires, _LEVEL_PRIOR]))

    def updated(self, bits: NDArray, totals: NDArray) -> Fit:
        """After samples of shape (samples, wires), whose LPs gave ``totals``, (samples, totals)."""
        chosen = distinct_rows(bits)[0][:_SAMPLES_AT_ONCE] if bits.size else np.zeros(1, int)
        features = np.c_[bits[chosen], np.ones(len(chosen))]
        centre, covariance = features[:, :-1].mean(axis=0), self.covariance.copy()
        # A slope's drift turns the plane about the samples, and leaves its height there alone.
        drift = _SLOPE_DRIFT * (covariance.diagonal()[:-1] < _SLOPE_PRIOR)
        covariance[np.diag_indices(len(drift))] += drift
        covariance[-1, :-1] -= drift * centre
        covariance[:-1, -1] -= drift * centre
        covariance[-1, -1] += drift @ centre**2 + _LEVEL_DRIFT
        spread = features @ covariance
        gain = np.linalg.solve(spread @ features.T + np.eye(len(chosen)), spread).T
        covariance -= gain @ spread
        weights = self.weights + gain @ (totals[chosen] - features @ self.weights)
        return Fit(weights, (covariance + covariance.T) / 2)
