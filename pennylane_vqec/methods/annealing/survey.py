"""Estimating a problem's scales from samples, for terms that are not polynomials in the bits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.scoring.inner_lp import InnerLP
from ...model.scoring.structure import Groups, Structure
from .landscape import Landscape, measure
from .lp_slopes import Fit

_SAMPLES = 32
# The time allowed for the first fit of the LP's slopes, in the nanoseconds of `InnerLP.work`.
_MOST_LP_WORK = 1e9


class Survey(NamedTuple):
    """The structure with its network rows' measured units, its landscape, and the LP's fit."""

    structure: Structure
    landscape: Landscape
    fit: Fit | None = None


def survey(structure: Structure, lp: InnerLP | None) -> Survey:
    """Measure the problem on uniform samples, which are fixed and never become answers."""
    if not len(structure.network.windows):
        return Survey(structure, measure(structure, np.empty(0)))
    # Imported late, so that a dry run does not pay for Numba.
    from ...model.scoring.network_scoring import empty_network_scores, score_network

    rng, network, fit = np.random.default_rng(0), structure.network, None
    scores, bits = empty_network_scores(network, _SAMPLES), _uniform(structure.groups, rng)
    if lp is not None:
        n_batches = 1 + int(min(2 * len(lp.wires), _MOST_LP_WORK / lp.work)) // _SAMPLES
        scores = scores._replace(given=lp.totals(bits.T))
        fit = Fit.prior(len(lp.wires), scores.given.mean(axis=0))
        for batch in (bits, *(_uniform(structure.groups, rng) for _ in range(n_batches - 1))):
            fit = fit.updated(batch[lp.wires].T, lp.totals(batch.T))
        network = network.with_lp_slopes(fit.weights[:-1])
    score_network(network, structure.groups, bits, scores)
    return Survey(_with_units(structure, scores.slopes), measure(structure, scores.slopes), fit)


def _uniform(groups: Groups, rng: np.random.Generator) -> NDArray:
    """Decoded strings, of shape (wires, samples)."""
    sizes = np.diff(groups.starts).astype(int)[:, None]
    options = sizes + groups.may_be_empty[:, None]
    picks = rng.integers(options, size=(len(sizes), _SAMPLES))
    bits = np.zeros((len(groups.wires), _SAMPLES), np.uint8)
    group, sample = np.nonzero(picks < sizes)
    bits[groups.wires[groups.starts[group] + picks[group, sample]], sample] = 1
    return bits


def _with_units(structure: Structure, network_slopes: NDArray) -> Structure:
    """Set the unit of each of the network's rows to the median change that one wire makes in it."""
    network, units = structure.network, structure.units.copy()
    ends = np.searchsorted(network.outputs, 1 + np.arange(network.n_rows))
    for row, slopes in enumerate(np.split(np.abs(network_slopes), ends)[1:], -network.n_rows):
        if slopes.any():
            units[row] = np.median(slopes[slopes > 1e-9 * slopes.max()])
    return structure._replace(units=units)
