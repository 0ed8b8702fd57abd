"""What one circuit's best samples teach: the warm start's chances, and the multipliers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .lagrangian import Lagrangian


@dataclass(frozen=True)
class Learning:
    """The update rule. Its constants are for ``shots`` a step, and more shots allow longer steps.

    Attributes:
        elite: the samples' weights fall by a factor of e every so many ranks.
        stepsize: the share of the way that the chances move towards the weighted samples.
        uniform_share: each bit keeps at least this share of its first chance of being 0, and 1.
        closing_share: the same in the closing round.
        first_multiplier: in units of the cost per unit of the row.
        crowding: the power of ``Lagrangian.crowds`` by which that is divided.
        multiplier_range: the least and the most multiple of its first value that one can reach.
        dual_stepsize, broken_share: a multiplier's logarithm moves by the first times how far the
            weight of the samples that break its row exceeds the second.
        least_violation: in ranking, any violation counts as this many of its row's units more.
    """

    lagrangian: Lagrangian
    shots: int = 10
    elite: float = 2.0
    stepsize: float = 0.35
    uniform_share: float = 0.5
    closing_share: float = 0.2
    first_multiplier: float = 1.5
    crowding: float = 0.38
    multiplier_range: tuple[float, float] = (1 / 3, 100.0)
    dual_stepsize: float = 0.4
    broken_share: float = 0.25
    least_violation: float = 0.35

    @cached_property
    def first_chances(self) -> NDArray:
        """Each wire's chance of being 1 without a warm start."""
        mixer = self.lagrangian.mixer
        chances = np.full(mixer.n_wires, 0.5)
        for wires, ones in mixer.groups:
            chances[list(wires)] = ones / len(wires)
        return chances

    @cached_property
    def first_multipliers(self) -> NDArray:
        lagrangian = self.lagrangian
        unit = lagrangian.cost_unit / lagrangian.units
        return self.first_multiplier * unit / lagrangian.crowds**self.crowding

    def pace(self, shots: int) -> float:
        """How much longer than at the stated shots a step can be."""
        return (shots / self.shots) ** 0.25

    def weights(
        self, bits: NDArray, costs: NDArray, distances: NDArray, multipliers: NDArray, pace: float
    ) -> NDArray:
        """Of the samples, by the rank of their Lagrangian. They add up to 1."""
        surcharges = (distances > 0) * (self.least_violation * self.lagrangian.units[:, None])
        # Only noise breaks a row that the mixer keeps. Such samples rank last.
        misses = np.zeros(len(bits))
        for wires, ones in self.lagrangian.mixer.groups:
            misses += np.abs(bits[:, wires].sum(axis=1, dtype=int) - ones)
        order = np.lexsort((costs + multipliers @ (distances + surcharges), misses))
        weights = np.exp(-np.argsort(order) / (self.elite * pace**2))
        return weights / weights.sum()

    def moved(self, chances: NDArray, target: NDArray, pace: float, is_closing: bool) -> NDArray:
        """The chances after a step towards the weighted samples' mean."""
        chances = target + (1 - self.stepsize) ** pace * (chances - target)
        share = self.closing_share if is_closing else self.uniform_share
        return np.clip(chances, share * self.first_chances, 1 - share * (1 - self.first_chances))

    def ascended(self, multipliers: NDArray, excess: NDArray) -> NDArray:
        """The multipliers after a step, for rows that are broken this much too often."""
        limits = np.outer(self.multiplier_range, self.first_multipliers)
        return np.clip(multipliers * np.exp(self.dual_stepsize * excess), *limits)

    def bias(self, chances: NDArray) -> NDArray:
        """The change in each wire's log odds or, in a one-hot group, in its log chance."""
        first, bias = self.first_chances, np.zeros(len(chances))
        is_open = (first > 0) & (first < 1)
        has_odds = is_open.copy()
        for wires, ones in self.lagrangian.mixer.groups:
            has_odds[list(wires)] &= ones > 1
        bias[is_open] = np.log(chances[is_open] / first[is_open])
        bias[has_odds] -= np.log((1 - chances[has_odds]) / (1 - first[has_odds]))
        return bias
