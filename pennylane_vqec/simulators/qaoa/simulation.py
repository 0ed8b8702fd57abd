"""One tape's state in its subspace: its measurements and their derivatives."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from pennylane.measurements import ExpectationMP, VarianceMP

from ..simulation import Simulation
from .recognise import Circuit, recognise, unsupported

if TYPE_CHECKING:
    from .engine import Engine


class QAOASimulation(Simulation):
    """Measures one recognised circuit."""

    device = "vqec.qaoa"
    differentiable = ExpectationMP, VarianceMP
    recognise, unsupported = staticmethod(recognise), staticmethod(unsupported)
    _circuit: Circuit

    def table_slopes(self, table: NDArray) -> NDArray:
        """The derivative of the mean of a table on all wires, in each of the gates' parameters."""
        places = self._places([self._sites.get(wire) for wire in self._all_wires])
        return self._pulled_back(np.asarray(table, dtype=float)[places])

    @cached_property
    def _engine(self) -> Engine:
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
        places = self._places(list(self._sites.values()))
        amplitudes.real[places], amplitudes.imag[places] = self._engine.evolve()
        return amplitudes

    def _marginal(self, sites: list[int]) -> NDArray:
        chances = np.einsum("ij,ij->j", self._state, self._state)
        if len(sites) == len(self._sites) and not self._circuit.mixer.groups:
            return chances
        return np.bincount(self._places(list(sites)), chances, 1 << len(sites))

    def _slopes(self, measurement: Any) -> list[NDArray]:
        return list(self._pulled_back(self._values(measurement)))

    def _pulled_back(self, values: NDArray) -> NDArray:
        vars(self).pop("_state", None)  # The reverse pass holds two states of its own.
        return self._circuit.to_parameters(*self._engine.gradient(values))

    def _values(self, measurement: Any) -> NDArray:
        """On each string, what the measurement is the mean of, less the operator's offset."""
        operator = self._diagonal(measurement)
        sites = [self._sites.get(wire) for wire in operator.wires]
        if operator.target is not None:
            # With spins s, the number of bits that differ from the target's is Σ (1 ∓ s) / 2.
            words = {(k,): bit - 0.5 for k, bit in enumerate(operator.target.tolist())}
            values = (self._table(words, sites) == -len(sites) / 2).astype(float)
        else:
            values = self._table(operator.words(), sites)
        if isinstance(measurement, VarianceMP):
            values -= self._engine.mean(self._state, values)
            values *= values
        return values

    def _places(self, sites: list[int | None]) -> NDArray:
        """Each string's index among those of these sites. None stands for an idle wire."""
        halves = {(k,): 2.0 ** (len(sites) - k - 2) for k in range(len(sites))}
        return (sum(halves.values()) - self._table(halves, sites)).astype(np.int64)

    def _table(self, words: dict[Any, float], sites: list[int | None]) -> NDArray:
        """A sum of words on positions in ``sites``, on each string."""
        on_sites: dict[tuple[int, ...], float] = defaultdict(float)
        for word, weight in words.items():
            on_sites[tuple(site for k in word if (site := sites[k]) is not None)] += weight
        return self._engine.table(on_sites)
