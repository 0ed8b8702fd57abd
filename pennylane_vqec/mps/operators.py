"""A diagonal PennyLane operator on the chain: as a table, and as a polynomial."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..model.scoring.scorer import tabulate
from ..simulator.diagonal import Diagonal, select_wires
from .chain import ChainState
from .layers import Layout
from .polynomials import FACTORS, Sweep

#: A mean, and a function that computes its gradient.
Moment = tuple[float, Callable[[], NDArray]]


class ChainOperator:
    """``sites`` maps wires to sites; other wires hold 0."""

    def __init__(self, operator: Diagonal, layout: Layout, sites: dict[Hashable, int]) -> None:
        self._operator, self._layout, self._sites = operator, layout, sites
        self._sweeps: dict[int, tuple[Sweep, NDArray]] = {}
        self.offset = operator.offset

    @cached_property
    def table(self) -> NDArray:
        """The value on each bit string of the whole chain."""

        def score(bits: NDArray) -> NDArray:
            return self._operator.eigenvalues(select_wires(bits, self._sites, self._operator.wires))

        return tabulate(score, 1, self._layout.n_wires)[0]

    def moment(self, state: ChainState, power: int) -> Moment:
        """The mean of ``(operator - offset) ** power``, and a function that gives its gradient."""
        if power not in self._sweeps:
            self._sweeps[power] = self._plan(power)
        sweep, coefficients = self._sweeps[power]
        means, pullback = sweep(state)
        return coefficients @ means, lambda: pullback(coefficients)

    def _plan(self, power: int) -> tuple[Sweep, NDArray]:
        sites = [self._sites.get(wire) for wire in self._operator.wires]
        factors = np.tile(FACTORS["spin"], (self._layout.n_wires, 1))
        if (target := self._operator.target) is None:
            words = self._operator.words(power)
        else:
            is_possible = True
            for site, bit in zip(sites, target, strict=True):
                if site is None:
                    is_possible &= bit == 0
                else:
                    factors[site] = 1 - bit, bit
            words = {tuple(range(len(sites))): float(is_possible)}
        monomials = [
            tuple(sorted(s for k in word if (s := sites[k]) is not None)) for word in words
        ]
        return Sweep(self._layout, monomials, factors), np.array(list(words.values()))
