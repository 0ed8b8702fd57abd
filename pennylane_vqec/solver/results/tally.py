"""Statistics of a distribution's outcomes, gathered in slices so that memory stays bounded."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ...measure.estimator import Outcomes
from ...methods.start import Sample, best_samples, distinct_rows
from ...model.atoms import index_to_bits
from ...model.scoring.observables import Observables

_SLICE_ENTRIES = 2**20


class Moments:
    """Weighted means and variances along the last axis."""

    def __init__(self, size: int) -> None:
        self.means, self.variances, self.weight = np.zeros(size), np.zeros(size), 0.0

    def add(self, values: NDArray, weights: NDArray) -> None:
        """Chan's update, which loses no digits to a large mean."""
        if not (weight := weights.sum()):
            return
        self.weight += weight
        share, means = weight / self.weight, values @ (weights / weight)
        variances, gaps = (values - means[:, None]) ** 2 @ (weights / weight), means - self.means
        self.variances += share * (variances - self.variances + (1 - share) * gaps**2)
        self.means += share * gaps

    @property
    def errors(self) -> NDArray:
        """The means' standard errors, if the weights count samples."""
        if self.weight <= 1:
            return np.full(len(self.means), np.inf)
        return np.sqrt(self.variances / (self.weight - 1))


class Tally:
    """Weighted outcomes under a problem's observables.

    ``bits_at`` maps indices in ``weights`` to those outcomes' bits.

    Attributes:
        weights, costs: for each outcome, its weight and its F_0.
        is_feasible, meets_all: for each outcome, whether it meets the hard constraints, and whether
            it meets every constraint on its own.
        figures: the moments of [F_0..F_M], followed by those of the conditions' left sides.
        sizes: the mean absolute value of each of F_0..F_M.
        of_feasible: the moments of [F_0..F_M] and then of their absolute values, over the feasible
            outcomes. This and ``sizes`` are zero if all constraints are hard.
        met: for each row, the share of outcomes that meet its conditions.
        best: the best distinct feasible samples; empty for a table.
        least_infeasible: the bits of an outcome that breaks the fewest hard rows.
    """

    def __init__(
        self,
        observables: Observables,
        bits_at: Callable[[NDArray], NDArray],
        weights: NDArray,
        are_samples: bool,
    ) -> None:
        n_bodies, n_rows, size = len(observables.tolerances), observables.n_rows, len(weights)
        self.weights, self.costs, self.meets_all = weights, np.empty(size), np.empty(size, bool)
        self.figures, self.of_feasible = Moments(n_rows + n_bodies), Moments(2 * n_rows)
        self.sizes = np.zeros(n_rows)
        self.best: tuple[Sample, ...] = ()
        n_broken, unmet = np.empty(size), np.zeros(len(observables.rows))
        step = max(1, _SLICE_ENTRIES // max(n_bodies, observables.n_wires))
        for first in range(0, size, step):
            part = np.arange(first, min(size, first + step))
            bodies = observables.bodies(bits := bits_at(part))
            scores, own = observables.scores_of(bodies), weights[part]
            self.figures.add(np.r_[scores, bodies], own)
            unmet += ~observables.rows_met(bodies) @ own
            self.costs[part], self.meets_all[part] = scores[0], observables.meets_all(scores)
            n_broken[part] = observables.is_hard @ scores[1:]
            if not observables.is_hard.all():
                self.sizes += np.abs(scores) @ own
                self.of_feasible.add(np.r_[scores, np.abs(scores)], own * (n_broken[part] == 0))
            if are_samples:
                self.best = best_samples(self.best, Outcomes(scores, own, bits), observables)
        self.sizes /= weights.sum()
        self.met = np.clip(1 - unmet / weights.sum(), 0.0, 1.0)
        self.least_infeasible = bits_at(np.argmin(n_broken, keepdims=True))[0]
        self.is_feasible = n_broken == 0

    def share(self, chosen: NDArray) -> float:
        """The weight of some outcomes."""
        return float(self.weights[chosen].sum() / self.weights.sum())


def tally_samples(observables: Observables, draws: list[NDArray], shares: list[float]) -> Tally:
    """Tally each circuit's bits, of shape (samples, n), weighted by its entry in ``shares``.

    The weights add up to the effective sample size.
    """
    worth = 1 / sum(share**2 / len(bits) for share, bits in zip(shares, draws, strict=True))
    strings, weights = [], []
    for share, bits in zip(shares, draws, strict=True):
        firsts, counts = distinct_rows(bits)
        strings.append(bits[firsts])
        weights.append(counts * (worth * share / len(bits) if draws[1:] else 1.0))
    return Tally(observables, np.concatenate(strings).__getitem__, np.concatenate(weights), True)


def tally_table(observables: Observables, probabilities: NDArray) -> Tally:
    """For the probabilities of all bit strings. A table gives no samples."""
    n_wires = observables.n_wires
    return Tally(observables, lambda part: index_to_bits(part, n_wires), probabilities, False)
