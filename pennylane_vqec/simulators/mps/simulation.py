"""One tape's state as a chain: its measurements and their derivatives."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pennylane.measurements import ExpectationMP, ProbabilityMP, VarianceMP

from ...model.scoring.scorer import tabulate
from ..diagonal import Diagonal, words_on_sites
from ..refusals import check_memory
from ..simulation import Simulation
from .chain import ChainState
from .engines import State, state_of
from .environments import FACTORS, Sweep, marginal
from .layers import MAX_DENSE_WIRES, SHIFTS, Circuit
from .recognise import recognise

#: A mean, and a function that computes its gradient in the angles.
Moment = tuple[float, Callable[[], NDArray]]


class ChainSimulation(Simulation):
    """Measures one recognised circuit: from all amplitudes if it is narrow, or by environments."""

    device = "vqec.mps"
    differentiable = ExpectationMP, VarianceMP, ProbabilityMP
    recognise = staticmethod(recognise)
    _circuit: Circuit

    def jacobian(self, measurement: Any) -> list[NDArray]:
        if not isinstance(measurement, ProbabilityMP):
            return self._circuit.to_values(self._statistic(measurement)[1]())
        angles, size = self._circuit.angles, 1 << len(self._wires(measurement))
        check_memory(8 * angles.size * size, "the Jacobian of probs", "Measure fewer wires.")
        by_angle = np.zeros((*angles.shape, size))
        for place in np.ndindex(angles.shape):
            for shift in SHIFTS:
                circuit = self._circuit._replace(angles=angles.copy())
                circuit.angles[place] += shift
                shifted = ChainSimulation(circuit, self._all_wires, self._shared)
                by_angle[place] += 0.5 * np.sign(shift) * shifted._exact(measurement)
        return self._circuit.to_values(by_angle)

    @cached_property
    def _is_narrow(self) -> bool:
        """Whether computing all amplitudes is cheaper than contracting environments."""
        layout = self._circuit.layout
        return layout.n_wires <= (MAX_DENSE_WIRES if layout.bond > 16 else 12)

    @cached_property
    def _state(self) -> State:
        return state_of(self._circuit, None)

    @cached_property
    def _chain(self) -> ChainState:
        return ChainState(self._circuit.layout, self._circuit.angles)

    def _samples(self, shots: int, rng: np.random.Generator) -> NDArray:
        return state_of(self._circuit, shots).sample(shots, rng).T

    def _moment(self, measurement: Any) -> float:
        return self._statistic(measurement)[0]

    def _amplitudes(self) -> NDArray:
        return np.exp(-1j * self._circuit.phase) * self._state.amplitudes

    def _marginal(self, wires: list[Hashable]) -> NDArray:
        n_wires, sites = self._circuit.layout.n_wires, [self._sites[wire] for wire in wires]
        if not self._is_narrow and len(sites) < n_wires:
            return marginal(self._chain, sites)
        others = tuple(set(range(n_wires)) - set(sites))
        return (self._state.amplitudes**2).reshape((2,) * n_wires).sum(axis=others)

    def _statistic(self, measurement: Any) -> Moment:
        operator, is_mean = self._diagonal(measurement), isinstance(measurement, ExpectationMP)
        if self._is_narrow:
            state, table = self._state, self._planned(self._table, operator)
            if not is_mean:
                table = (table - table @ state.amplitudes**2) ** 2
            weighted = table * state.amplitudes
            return weighted @ state.amplitudes, lambda: 2 * state.pullback(weighted)
        mean, d_mean = self._swept(operator, 1)
        if is_mean:
            return mean + operator.offset, d_mean
        square, d_square = self._swept(operator, 2)
        return max(square - mean**2, 0.0), lambda: d_square() - 2 * mean * d_mean()

    def _planned(self, plan: Callable[..., Any], *arguments: Hashable) -> Any:
        """``plan(*arguments)``, made once for the tapes of a batch that have this layout."""
        key = plan.__name__, arguments, self._circuit.layout, tuple(self._sites)
        if key not in self._shared:
            self._shared[key] = plan(*arguments)
        return self._shared[key]

    def _table(self, operator: Diagonal) -> NDArray:
        """The value on each bit string of the whole chain."""
        n_wires = self._circuit.layout.n_wires
        return tabulate(lambda bits: self._eigenvalues(operator, bits), 1, n_wires)[0]

    def _swept(self, operator: Diagonal, power: int) -> Moment:
        """The mean of ``(operator - offset) ** power``."""
        sweep, coefficients = self._planned(self._sweep, operator, power)
        means, pullback = sweep(self._chain)
        return coefficients @ means, lambda: pullback(coefficients)

    def _sweep(self, operator: Diagonal, power: int) -> tuple[Sweep, NDArray]:
        layout, target = self._circuit.layout, operator.target
        factors = np.tile(FACTORS["spin"], (layout.n_wires, 1))
        # A projector is one monomial, whose factors are 1 at the target's bit and 0 at the other.
        for wire in target.keys() & self._sites:
            factors[self._sites[wire]] = 1 - target[wire], target[wire]
        is_possible = not any(target[wire] for wire in target.keys() - self._sites)
        words = {tuple(target): float(is_possible)} if target else operator.words(power)
        terms = words_on_sites(words, self._sites)
        return Sweep(layout, list(terms), factors), np.array(list(terms.values()))
