"""One tape's state as a chain: its measurements and their derivatives."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pennylane.measurements import ExpectationMP, ProbabilityMP, VarianceMP

from ...model.scoring.scorer import tabulate
from ..diagonal import Diagonal, select_wires
from ..simulation import Simulation
from .chain import ChainState
from .engines import State, check_chain, choose_engine
from .environments import marginal
from .layers import MAX_DENSE_WIRES, SHIFTS, Layout, check_memory
from .polynomials import FACTORS, Sweep
from .recognise import Circuit, recognise, unsupported
from .tensors import MIN_BOND

#: A mean, and a function that computes its gradient.
Moment = tuple[float, Callable[[], NDArray]]


class ChainSimulation(Simulation):
    """Measures one recognised circuit."""

    device = "vqec.mps"
    differentiable = ExpectationMP, VarianceMP, ProbabilityMP
    recognise, unsupported = staticmethod(recognise), staticmethod(unsupported)
    _circuit: Circuit

    @property
    def _layout(self) -> Layout:
        return self._circuit.layout

    def _samples(self, shots: int, rng: np.random.Generator) -> NDArray:
        state = choose_engine(self._layout, shots)(self._layout, self._circuit.angles)
        return state.sample(shots, rng).T

    def _moment(self, measurement: Any) -> float:
        return self._statistic(measurement)[0]

    def _amplitudes(self) -> NDArray:
        return self._state.amplitudes

    def _slopes(self, measurement: Any) -> list[NDArray]:
        if isinstance(measurement, ProbabilityMP):
            by_angle = self._by_shifts(measurement)
        else:
            by_angle = self._statistic(measurement)[1]().ravel()
        return [by_angle[places].sum(axis=0) for places in self._circuit.slots]

    def _by_shifts(self, measurement: Any) -> NDArray:
        angles, size = self._circuit.angles, 1 << len(self._wires(measurement))
        check_memory(8 * angles.size * size, "the Jacobian of probs", "Measure fewer wires.")
        jacobian = np.zeros((angles.size, size))
        for place in range(angles.size):
            for shift in SHIFTS:
                circuit = self._circuit._replace(angles=angles.copy())
                circuit.angles.flat[place] += shift
                shifted = ChainSimulation(circuit, self._all_wires, self._shared)
                jacobian[place] += 0.5 * np.sign(shift) * shifted.exact(measurement)
        return jacobian

    @cached_property
    def _state(self) -> State:
        return choose_engine(self._layout, None)(self._layout, self._circuit.angles)

    @cached_property
    def _chain(self) -> ChainState:
        check_chain(self._layout)
        return ChainState(self._layout, self._circuit.angles)

    @property
    def _is_narrow(self) -> bool:
        """Whether computing all amplitudes is cheaper than contracting environments."""
        return self._layout.n_wires <= (MAX_DENSE_WIRES if self._layout.bond > 16 else 12)

    def _marginal(self, sites: list[int]) -> NDArray:
        n_wires = self._layout.n_wires
        if self._is_narrow or len(sites) == n_wires:
            others = tuple(set(range(n_wires)) - set(sites))
            return (self._state.amplitudes**2).reshape((2,) * n_wires).sum(axis=others)
        check_memory(
            16 * max(self._layout.bond, MIN_BOND) ** 2 << (len(sites) + 1) // 2,
            f"the marginal on {len(sites)} wires",
            "Measure fewer wires, or use shots.",
        )
        return marginal(self._chain, sites)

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
        key = plan.__name__, arguments, self._layout, tuple(self._sites)
        if key not in self._shared:
            self._shared[key] = plan(*arguments)
        return self._shared[key]

    def _table(self, operator: Diagonal) -> NDArray:
        """The value on each bit string of the whole chain."""

        def score(bits: NDArray) -> NDArray:
            return operator.eigenvalues(select_wires(bits, self._sites, operator.wires))

        return tabulate(score, 1, self._layout.n_wires)[0]

    def _swept(self, operator: Diagonal, power: int) -> Moment:
        """The mean of ``(operator - offset) ** power``, and a function that gives its gradient."""
        state = self._chain
        sweep, coefficients = self._planned(self._sweep, operator, power)
        means, pullback = sweep(state)
        return coefficients @ means, lambda: pullback(coefficients)

    def _sweep(self, operator: Diagonal, power: int) -> tuple[Sweep, NDArray]:
        sites = [self._sites.get(wire) for wire in operator.wires]
        factors = np.tile(FACTORS["spin"], (self._layout.n_wires, 1))
        if (target := operator.target) is None:
            words = operator.words(power)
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
