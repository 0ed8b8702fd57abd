"""What one circuit's best samples teach: the warm start's chances, and the multipliers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...measure.estimator import Outcomes
from ...model.scoring.observables import Observables
from ..scaling import grown
from ..start import Memory, distinct_rows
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

    def pace(self, outcomes: Outcomes) -> float:
        """How much longer than at the stated shots a step can be."""
        return (len(outcomes.weights) / self.shots) ** 0.25

    def step(
        self, memory: Memory, outcomes: Outcomes, observables: Observables, is_closing: bool
    ) -> Memory:
        """The chances and the multipliers after these samples, weighted by their Lagrangian's rank.

        A search counts each string once, which keeps it broad, and lets some break a row. The
        closing round does neither, so that it settles on feasible strings.
        """
        assert outcomes.bits is not None
        lagrangian, multipliers = self.lagrangian, memory["multipliers"]
        chosen = slice(None) if is_closing else distinct_rows(outcomes.bits)[0]
        bits, costs, pace = outcomes.bits[chosen], outcomes.scores[0, chosen], self.pace(outcomes)
        distances = observables.distances(observables.bodies(bits))[lagrangian.bodies]
        is_broken = distances > 0
        surcharges = is_broken * (self.least_violation * lagrangian.units[:, None])
        # Only noise breaks a row that the mixer keeps. Such samples rank last.
        misses = np.zeros(len(bits))
        for wires, ones in lagrangian.mixer.groups:
            misses += np.abs(bits[:, wires].sum(axis=1, dtype=int) - ones)
        order = np.lexsort((costs + multipliers @ (distances + surcharges), misses))
        weights = np.exp(-np.argsort(order) / (self.elite * pace**2))
        weights /= weights.sum()

        target, first = weights @ bits, self.first_chances
        chances = target + (1 - self.stepsize) ** pace * (memory["chances"] - target)
        share = self.closing_share if is_closing else self.uniform_share
        excess = is_broken.mean(axis=1) if is_closing else is_broken @ weights - self.broken_share
        exponents, units = self.dual_stepsize * excess, self.first_multipliers
        return {
            "chances": np.clip(chances, share * first, 1 - share * (1 - first)),
            "multipliers": grown(multipliers, exponents, units, self.multiplier_range),
        }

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
