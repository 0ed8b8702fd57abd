"""A problem's typical magnitudes, which make annealing independent of its units.

Polynomials give them by their coefficients. Other terms are measured on uniform samples, which are
fixed and never become answers.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.scoring.inner_lp import InnerLP
from ...model.scoring.structure import Groups, Structure
from ..start import distinct_rows

#: The most wires that the LP may depend on, since the fit keeps a dense covariance matrix of them.
MAX_LP_WIRES = 2000

_SAMPLES = 32
# The time allowed for the first fit of the LP's slopes, in the nanoseconds of `InnerLP.work`.
_MOST_LP_WORK = 1e9
# Variances, relative to that of one sample's residual: the priors of a slope and of the intercept
# ("level"), and the process noise that each step adds to them.
_SLOPE_PRIOR, _LEVEL_PRIOR = 10.0, 1e6
_SLOPE_DRIFT, _LEVEL_DRIFT = 0.005, 0.03
_SAMPLES_AT_ONCE = 64


class Fit(NamedTuple):
    """A linear model of the LP's two totals, its cost and its distance from feasibility.

    An exact slope would take an LP for each wire. So the slopes are fitted to the samples' own LPs,
    by a Kalman filter: a least-squares fit that forgets, since they drift as the search moves.
    ``weights`` has a column for each total. Its rows are each wire's slope, and last the intercept.
    """

    weights: NDArray
    covariance: NDArray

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


class Landscape(NamedTuple):
    """A problem's typical magnitudes, under the uniform distribution on decoded bit strings.

    Attributes:
        temperature: by how much a wire typically changes the cost.
        log_range: the log of the ratio of ``temperature`` to the lower quartile of those changes,
            or 0 if that is negative. T may fall this much further, to resolve cheap wires.
        diversity: the mean number of groups in which two samples differ.
    """

    temperature: float
    log_range: float
    diversity: float


class Survey(NamedTuple):
    """The structure with its network rows' measured units, its landscape, and the LP's fit."""

    structure: Structure
    landscape: Landscape
    fit: Fit | None = None


def survey(structure: Structure, lp: InnerLP | None) -> Survey:
    if not len(structure.network.windows):
        return Survey(structure, _landscape(structure, np.empty(0)))
    # Imported late, so that a dry run does not pay for Numba.
    from ...model.scoring.network_scoring import empty_network_scores, score_network

    rng, network, fit = np.random.default_rng(0), structure.network, None
    scores, bits = empty_network_scores(network, _SAMPLES), _uniform(structure.groups, rng)
    if lp is not None:
        n_batches = 1 + int(min(2 * len(lp.wires), _MOST_LP_WORK / lp.work)) // _SAMPLES
        scores = scores._replace(given=lp.totals(bits.T))
        weights = np.vstack([np.zeros((len(lp.wires), 2)), scores.given.mean(axis=0)])
        fit = Fit(weights, np.diag([*[_SLOPE_PRIOR] * len(lp.wires), _LEVEL_PRIOR]))
        for batch in (bits, *(_uniform(structure.groups, rng) for _ in range(n_batches - 1))):
            fit = fit.updated(batch[lp.wires].T, lp.totals(batch.T))
        network = network.with_lp_slopes(fit.weights[:-1])
    score_network(network, structure.groups, bits, scores)
    # The unit of each of the network's rows is the median change that one wire makes in it.
    units = structure.units.copy()
    ends = np.searchsorted(network.outputs, 1 + np.arange(network.n_rows))
    for row, slopes in enumerate(np.split(np.abs(scores.slopes), ends)[1:], -network.n_rows):
        if slopes.any():
            units[row] = np.median(slopes[slopes > 1e-9 * slopes.max()])
    return Survey(structure._replace(units=units), _landscape(structure, scores.slopes), fit)


def _uniform(groups: Groups, rng: np.random.Generator) -> NDArray:
    """Decoded strings, of shape (wires, samples)."""
    sizes = np.diff(groups.starts).astype(int)[:, None]
    options = sizes + groups.may_be_empty[:, None]
    picks = rng.integers(options, size=(len(sizes), _SAMPLES))
    bits = np.zeros((len(groups.wires), _SAMPLES), np.uint8)
    group, sample = np.nonzero(picks < sizes)
    bits[groups.wires[groups.starts[group] + picks[group, sample]], sample] = 1
    return bits


def _landscape(structure: Structure, network_slopes: NDArray) -> Landscape:
    groups, cost, group_of = structure.groups, structure.cost, structure.groups.of_wire
    sizes, n_wires = np.diff(groups.starts).astype(float), len(group_of)
    options = sizes + groups.may_be_empty
    # The cost's mean slope along each wire, and its variance if the terms were unrelated.
    chances, degrees = 1 / options[group_of[cost.factors]], np.diff(cost.factor_starts)
    of_others = np.multiply.reduceat(chances, cost.factor_starts[:-1]).repeat(degrees) / chances
    coefficients = cost.coefficients.repeat(degrees)
    slopes = cost.linear + np.bincount(cost.factors, coefficients * of_others, n_wires)
    variances = np.bincount(cost.factors, coefficients**2 * of_others * (1 - of_others), n_wires)

    def within_groups(slopes: NDArray) -> NDArray:
        """Where a group cannot be empty, only the differences between its wires count."""
        sums = np.add.reduceat(slopes[groups.wires], groups.starts[:-1])
        return slopes - (sums.T / sizes * ~groups.may_be_empty).T[group_of]

    if len(network_slopes):
        own = within_groups(network_slopes[:n_wires])
        slopes, variances = slopes + own.mean(axis=1), variances + own.var(axis=1)
    changes, diversity = np.sqrt(within_groups(slopes) ** 2 + variances), (1 - 1 / options).sum()
    if not len(felt := changes[changes > 1e-12 * np.abs(slopes).max()]):
        return Landscape(1.0, 0.0, diversity)
    # If few wires have a cost, as in bin packing, the mean over all wires would be so low a
    # temperature that those few freeze at once.
    temperature = max(changes.mean(), felt.mean() / 2)
    log_range = max(0.0, math.log(temperature / np.quantile(felt, 0.25)))
    return Landscape(temperature, log_range, diversity)
