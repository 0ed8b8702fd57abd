"""The LP over distributions on the bit strings that meet the hard constraints.

An optimum mixes at most M + 1 bit strings, so it is found by column generation: solve the LP on
a few of them, look through all for those that its multipliers price lower, and repeat.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from ..model.expressions.tolerance import probe_bits
from ..model.scoring.observables import Observables
from .enumeration import check_width, slices

MAX_LP_WIRES = 24

_NEW_COLUMNS = 512
_TOLERANCE = 1e-9


class Mixture(NamedTuple):
    """Weights on some positions of ``qml.probs``, their [F_0..F_M], and a multiplier a row.

    ``rounding`` is how far F_0 may be off.
    """

    indices: NDArray
    weights: NDArray
    values: NDArray
    duals: NDArray
    rounding: float


def _low_quartile(values: NDArray) -> float:
    return float(np.quantile(np.unique(values), 0.25, method="lower"))


def _small_size(row: NDArray) -> float:
    """A unit in which huge entries, however many, do not drown the rest of the row."""
    sizes = np.abs(row)
    noise = min(1e-9, 1e-14 * sizes.max())
    return _low_quartile(sizes[sizes > noise]) if sizes.any() else 1.0


class SimplexProgram:
    """Minimises F_0 subject to the average and chance rows. TimeoutError past ``deadline``."""

    def __init__(self, observables: Observables, deadline: float = math.inf) -> None:
        check_width(
            observables,
            MAX_LP_WIRES,
            "The LP for average and chance constraints",
            "Use a smaller instance as the yardstick.",
        )
        self._observables, self._deadline = observables, deadline
        soft = np.flatnonzero(~observables.is_hard)
        # An equality is two inequalities.
        self._rows = 1 + np.r_[soft, observables.equalities].astype(int)
        self._signs = np.r_[np.ones(len(soft)), -np.ones(len(observables.equalities))]
        probe = observables.score(probe_bits(observables.n_wires))
        self._center = _low_quartile(probe[0])
        probe[0] -= self._center
        self._scales = np.array([_small_size(row) for row in probe])
        self._indices = np.empty(0, dtype=np.int64)
        self._scores = np.empty((observables.n_rows, 0))
        self._add_columns(np.eye(1, observables.n_rows)[0], math.inf)

    def optimum(self, margin: float = 0.0) -> Mixture | None:
        """The cheapest mixture with every F_m <= -margin, or None if there is none."""
        if not len(self._indices):
            return None
        excess = 0.0
        if len(self._rows):
            _, excess = self._generate(margin, give=np.ones(len(self._rows)), enough=0.0)
        if excess > _TOLERANCE:
            return None
        return self._generate(margin, allowed=max(0.0, excess))[0]

    def deepest(self) -> Mixture:
        """The mixture whose largest F_m is least."""
        scales = self._scales[self._rows]
        return self._generate(0.0, give=scales.min() / scales)[0]

    def _generate(
        self,
        margin: float,
        give: NDArray | None = None,
        enough: float = -math.inf,
        allowed: float = 0.0,
    ) -> tuple[Mixture, float]:
        """Minimise F_0 or, with ``give``, the t at which each scaled row is at most t * give."""
        factors = self._signs / self._scales[self._rows]
        cost_factor = 1 / self._scales[0] if give is None else 0.0
        while True:
            cost = cost_factor * (self._scores[0] - self._center)
            matrix = factors[:, None] * self._scores[self._rows]
            found = optimize.linprog(
                np.r_[cost, 1.0],
                A_ub=np.c_[matrix, np.zeros(len(factors)) if give is None else -give],
                b_ub=allowed - margin * np.abs(factors),
                A_eq=[np.r_[np.ones(len(cost)), 0.0]],
                b_eq=[1.0],
                bounds=[*[(0, None)] * len(cost), (0, 0) if give is None else (None, None)],
                options=dict.fromkeys(
                    ("primal_feasibility_tolerance", "dual_feasibility_tolerance"), _TOLERANCE
                ),
            )
            if not found.success:
                raise ValueError(
                    f"HiGHS could not solve the LP ({found.message}). Bring very large entries "
                    "closer to the rest."
                )
            prices = np.maximum(0.0, -found.ineqlin.marginals)
            weights = np.bincount(self._rows, prices * factors, len(self._scales)).astype(float)
            weights[0] = cost_factor
            level = float((weights @ self._scores).min())
            if found.fun <= enough or not self._add_columns(weights, level - _TOLERANCE):
                shares = np.maximum(0.0, found.x[:-1])
                shares /= shares.sum()
                values, unit = self._scores @ shares, self._scales[0]
                duals = unit * weights[1:]
                return Mixture(self._indices, shares, values, duals, unit * _TOLERANCE), found.fun

    def _add_columns(self, weights: NDArray, level: float) -> bool:
        """Add the bit strings whose weighted scores are furthest below ``level``, if any."""
        new, new_scores = self._indices[:0], self._scores[:, :0]
        for indices, scores in slices(self._observables, self._deadline):
            chosen = np.flatnonzero((weights @ scores < level) & self._observables.feasible(scores))
            chosen = chosen[~np.isin(indices[chosen], self._indices)]
            new, new_scores = np.r_[new, indices[chosen]], np.c_[new_scores, scores[:, chosen]]
            if len(new) > _NEW_COLUMNS:
                prices = weights @ new_scores
                kept = np.argpartition(prices, _NEW_COLUMNS)[:_NEW_COLUMNS]
                new, new_scores, level = new[kept], new_scores[:, kept], prices[kept].max()
        self._indices, self._scores = np.r_[self._indices, new], np.c_[self._scores, new_scores]
        return bool(len(new))
