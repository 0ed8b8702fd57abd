"""How the LP's cost and distance from feasibility change along each wire.

An exact slope would take an LP for each wire. So the slopes are fitted to the samples' own LPs, by
a Kalman filter: a least-squares fit that forgets, since they drift as the search moves.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..start import distinct_rows

#: The most wires that the LP may depend on, since the fit keeps a dense covariance matrix of them.
MAX_LP_WIRES = 2000

# Variances, relative to that of one sample's residual: the priors of a slope and of the intercept
# ("level"), and the process noise that each step adds to them.
_SLOPE_PRIOR, _LEVEL_PRIOR = 10.0, 1e6
_SLOPE_DRIFT, _LEVEL_DRIFT = 0.005, 0.03
_SAMPLES_AT_ONCE = 64


class Fit(NamedTuple):
    """A linear model of the LP's two totals, its cost and its distance from feasibility.

    ``weights`` has a column for each total. Its rows are each wire's slope, and last the intercept.
    """

    weights: NDArray
    covariance: NDArray

    @classmethod
    def prior(cls, n_wires: int, levels: NDArray) -> Fit:
        """The fit before any sample: zero slopes, and ``levels`` as the intercepts."""
        weights = np.vstack([np.zeros((n_wires, len(levels))), levels])
        return cls(weights, np.diag([*[_SLOPE_PRIOR] * n_wires, _LEVEL_PRIOR]))

    def updated(self, bits: NDArray, totals: NDArray) -> Fit:
        """After samples of shape (samples, wires), whose LPs gave ``totals``, (samples, totals)."""
        chosen = distinct_rows(bits)[0][:_SAMPLES_AT_ONCE] if bits.size else np.zeros(1, int)
        features = np.c_[bits[chosen], np.ones(len(chosen))]
        centre, covariance = features[:, :-1].mean(axis=0), self.covariance.copy()
        # The intercept drifts against the slopes, so that their drift leaves the prediction at the
        # samples' mean unchanged.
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
