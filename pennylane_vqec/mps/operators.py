"""A diagonal PennyLane operator as a function of bits and as a polynomial."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray

from ..model.expressions.register import Register
from ..model.modelling.diagonal import diagonal
from ..model.scoring.expansion import expand
from ..model.scoring.scorer import Scorer, tabulate
from .chain import ChainState
from .layers import Layout
from .polynomials import FACTORS, Sweep
from .recognise import unsupported

#: A mean, and a function that computes its gradient.
Moment = tuple[float, Callable[[], NDArray]]


class DiagonalOperator:
    """A diagonal operator on the chain. ``sites`` maps wires to sites; other wires hold 0."""

    def __init__(self, operator: Any, layout: Layout, sites: dict[Hashable, int]) -> None:
        self._layout, self._sites = layout, sites
        self._sweeps: dict[int, tuple[Sweep, NDArray]] = {}
        self._target = None
        # As Z words, a projector on k wires would be 2**k terms.
        if isinstance(operator, qml.ops.qubit.BasisStateProjector):
            self.wires, self._target = operator.wires.tolist(), np.array(operator.data[0], int)
            return
        try:
            self._expression = diagonal(operator)
        except ValueError as error:
            cause = str(error).partition(". ")[0]
            raise unsupported(f"the observable {operator.name} ({cause})") from error
        self._register = Register([self._expression.terms])
        self.wires = [variable.name for variable in self._register.variables]

    @cached_property
    def _scorer(self) -> Scorer:
        return Scorer([self._expression], self._register)

    def eigenvalues(self, bits: NDArray) -> NDArray:
        """The value on each row of ``bits``, whose columns are :attr:`wires`."""
        if self._target is not None:
            return (bits == self._target).all(axis=1).astype(float)
        return self._scorer(bits)[0]

    @cached_property
    def table(self) -> NDArray:
        """The value on each bit string of the whole chain."""

        def score(bits: NDArray) -> NDArray:
            return self.eigenvalues(select_wires(bits, self._sites, self.wires))

        return tabulate(score, 1, self._layout.n_wires)[0]

    @property
    def offset(self) -> float:
        """The identity term. :meth:`moment` leaves it out, as it would swamp a variance."""
        return 0.0 if self._target is not None else self._expression.constant

    def moment(self, state: ChainState, power: int) -> Moment:
        """The mean of ``(operator - offset) ** power``, and a function that gives its gradient."""
        if power not in self._sweeps:
            self._sweeps[power] = self._plan(power)
        sweep, coefficients = self._sweeps[power]
        means, pullback = sweep(state)
        return coefficients @ means, lambda: pullback(coefficients)

    def _plan(self, power: int) -> tuple[Sweep, NDArray]:
        sites = [self._sites.get(wire) for wire in self.wires]
        factors = np.tile(FACTORS["spin"], (self._layout.n_wires, 1))
        if self._target is None:
            words = expand((self._expression - self.offset) ** power, self._register, "spin")
        else:
            is_possible = True
            for site, bit in zip(sites, self._target, strict=True):
                if site is None:
                    is_possible &= bit == 0
                else:
                    factors[site] = 1 - bit, bit
            words = {tuple(range(len(sites))): float(is_possible)}
        monomials = [
            tuple(sorted(s for k in word if (s := sites[k]) is not None)) for word in words
        ]
        return Sweep(self._layout, monomials, factors), np.array(list(words.values()))


def select_wires(bits: NDArray, sites: dict[Hashable, int], wires: list[Hashable]) -> NDArray:
    """The columns of the chain's (samples, sites) ``bits`` for ``wires``; zeros for idle ones."""
    chosen = bits[:, [sites.get(wire, 0) for wire in wires]]
    chosen[:, [wire not in sites for wire in wires]] = 0
    return chosen
