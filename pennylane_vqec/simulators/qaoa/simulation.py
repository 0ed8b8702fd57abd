"""One tape's state in its subspace: its measurements and their derivatives."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pennylane.measurements import ExpectationMP, VarianceMP

from ..diagonal import Words, words_on_sites
from ..simulation import Simulation
from .recognise import Circuit, recognise


class QAOASimulation(Simulation):
    """Measures one recognised circuit."""

    device = "vqec.qaoa"
    differentiable = ExpectationMP, VarianceMP
    recognise = staticmethod(recognise)
    _circuit: Circuit

    def jacobian(self, measurement: Any) -> list[NDArray]:
        values = self._values(measurement)
        vars(self).pop("_state", None)  # The reverse pass holds two states of its own.
        return list(self._circuit.to_parameters(*self._engine.gradient(values)))

    def table_slopes(self, table: NDArray) -> NDArray:
        """The derivative of the mean of a table on all wires, in each of the gates' parameters."""
        values = np.asarray(table, dtype=float)[self._places(self._all_wires)]
        return self._circuit.to_parameters(*self._engine.gradient(values))

    @cached_property
    def _engine(self) -> Any:
        from .engine import Engine  # It imports Numba, which a dry run does not need.

        return Engine(self._circuit)

    @cached_property
    def _state(self) -> NDArray:
        """Right but for a phase on each string."""
        return self._engine.evolve(keeps_phases=False)

    def _samples(self, shots: int, rng: np.random.Generator) -> NDArray:
        return self._engine.sample(self._state, shots, rng)

    def _moment(self, measurement: Any) -> float:
        mean = self._engine.mean(self._state, self._values(measurement))
        return mean + isinstance(measurement, ExpectationMP) * self._diagonal(measurement).offset

    def _amplitudes(self) -> NDArray:
        amplitudes = np.zeros(1 << len(self._sites), dtype=complex)
        places = self._places(list(self._sites))
        amplitudes.real[places], amplitudes.imag[places] = self._engine.evolve()
        return amplitudes

    def _marginal(self, wires: list[Hashable]) -> NDArray:
        chances = np.einsum("ij,ij->j", self._state, self._state)
        if len(wires) == len(self._sites) and not self._circuit.mixer.groups:
            return chances
        return np.bincount(self._places(wires), chances, 1 << len(wires))

    def _values(self, measurement: Any) -> NDArray:
        """On each string, what the measurement is the mean of, less the operator's offset."""
        operator = self._diagonal(measurement)
        if operator.target:
            # With spins s, the number of bits that differ from the target's is Σ (1 ∓ s) / 2.
            words: Words = {(wire,): bit - 0.5 for wire, bit in operator.target.items()}
            values = (self._table(words) == -len(words) / 2).astype(float)
        else:
            values = self._table(operator.words())
        if isinstance(measurement, VarianceMP):
            values -= self._engine.mean(self._state, values)
            values *= values
        return values

    def _places(self, wires: list[Hashable]) -> NDArray:
        """Each string's index among those of these wires."""
        halves: Words = {(wire,): 2.0**k / 2 for k, wire in enumerate(reversed(wires))}
        return (sum(halves.values()) - self._table(halves)).astype(np.int64)

    def _table(self, words: Words) -> NDArray:
        return self._engine.table(words_on_sites(words, self._sites))
