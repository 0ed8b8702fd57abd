"""Running a circuit forwards, and backwards for its gradient. Importing it imports Numba.

A state has shape (2, amplitudes): its real plane, and its imaginary one.

The phases, and the rotations of the 15 lowest wires, are applied to one cached piece of the state
at a time. Threads are used from 2¹⁸ amplitudes on.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...ansatz.mixer import euler_form
from ...ansatz.qaoa_layers import Word
from ..lanes import aligned
from . import measuring_kernel, pair_kernel, phase_kernel, rotation_kernel
from .recognise import Circuit
from .subspace import CHUNK_BITS, subspace_of
from .threads import MOST_PARTS, in_parts, n_parts
from .words import words_on


class Engine:
    """A free wire's gate is a real rotation between two phases, which join the layers' own."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit, mixer = circuit, circuit.mixer
        self._subspace = subspace = subspace_of(mixer.n_wires, mixer.groups)
        self._grid, self._n_free = subspace.grid, len(mixer.free)
        self._words = words_on(subspace, (*circuit.words, *((wire,) for wire in mixer.free)))
        self._free_tilts, self._pair_tilts = np.split(mixer.tilts, [self._n_free])
        self._pairs = subspace.places[mixer.pairs]

    def evolve(self, keeps_phases: bool = True) -> NDArray:
        """The circuit's state. Its last phases change no probability, and can be left out."""
        state, circuit, owed = self._start(), self._circuit, np.zeros(self._n_free)
        for phases, mixing in zip(circuit.phases, circuit.mixing, strict=True):
            phase, cos, sin = euler_form(mixing[: self._n_free], self._free_tilts)
            self._layer(state, np.r_[phases, owed - phase / 2 - np.pi / 4], (cos, sin))
            owed = np.pi / 4 - phase / 2
            self._exchange(state, mixing[self._n_free :])
        if keeps_phases and self._n_free:
            self._layer(state, np.r_[np.zeros(len(circuit.words)), owed], None)
        return state

    def gradient(self, values: NDArray) -> tuple[NDArray, NDArray]:
        """The derivative of the mean of ``values`` in the circuit's ``phases`` and ``mixing``."""
        circuit, n_free, n_words = self._circuit, self._n_free, len(self._circuit.words)
        by_phase, by_mixing = np.zeros(circuit.phases.shape), np.zeros(circuit.mixing.shape)
        ket = self.evolve()
        states = np.multiply(ket, values, out=aligned(2, len(values))), ket
        # Between these two rotations, a free wire's gate is a phase too.
        cos, sin = np.cos(self._free_tilts / 2), np.sin(self._free_tilts / 2)
        undone = None
        for layer in reversed(range(len(by_phase))):
            mixing = circuit.mixing[layer]
            for state in states:
                self._layer(state, undone, (cos, -sin))
            by_mixing[layer, n_free:] = self._undo_pairs(*states, mixing[n_free:])
            if n_free:
                by_mixing[layer, :n_free] = -self._words.slopes(*states)[n_words:]
                for state in states:
                    self._layer(state, np.r_[np.zeros(n_words), mixing[:n_free]], (cos, sin))
            by_phase[layer] = self._words.slopes(*states)[:n_words]
            undone = np.r_[-circuit.phases[layer], np.zeros(n_free)]
        return by_phase, by_mixing

    def table(self, words: dict[Word, float]) -> NDArray:
        """A sum of Z words on each string."""
        return words_on(self._subspace, tuple(words)).values(np.array([*words.values()], float))

    def mean(self, state: NDArray, values: NDArray) -> float:
        """The mean of one value for each string."""
        sums = np.zeros(MOST_PARTS)
        in_parts(len(values), measuring_kernel.weigh, state, values, sums)
        return float(sums.sum())

    def sample(self, state: NDArray, shots: int, rng: np.random.Generator) -> NDArray:
        """Bits of shape (shots, wires)."""
        return self._subspace.bits_at(measuring_kernel.draw(state, rng.random(shots)))

    def _start(self) -> NDArray:
        """The mixer's ground state, which is a product of a row's factor and a column's."""
        grid, n_high = self._grid, self._subspace.n_high
        halves = self._circuit.mixer.biases[np.argsort(self._subspace.places)] / 2
        high = np.exp(halves[:n_high] @ grid.row_bits)
        low = np.r_[np.exp(halves[n_high:] @ grid.column_bits), np.zeros(phase_kernel.STRIDE)]
        by_sector = np.add.reduceat(low**2, grid.sector_starts[:-1])
        high /= np.sqrt((high**2 * by_sector[grid.sectors]).sum())
        state = aligned(2, self._subspace.size)
        in_parts(state.shape[1], phase_kernel.tabulate, state[0], grid, high[None], low[None])
        state[1] = 0.0
        return state

    def _layer(
        self, state: NDArray, phases: NDArray | None, rotations: tuple[NDArray, NDArray] | None
    ) -> None:
        """Apply the words' phases, and then rotate each free wire by its cosine and sine."""
        size, none = state.shape[1], np.zeros((0, 0))
        high, low = (none, none) if phases is None else self._words.factored(phases)
        turns = np.zeros((2, 0)) if rotations is None else np.array(rotations)[:, ::-1].copy()
        near, chunks = turns[:, :CHUNK_BITS].copy(), self._subspace.chunks
        in_parts(size, phase_kernel.apply_layer, state, self._grid, high, low, near, chunks)
        for done in range(CHUNK_BITS, turns.shape[1], 3):
            in_parts(size, rotation_kernel.turn_high_bits, state, turns, done)

    def _exchange(self, state: NDArray, angles: NDArray) -> None:
        """Apply a layer's XY gates."""
        pairs, tilts = self._pairs, self._pair_tilts
        if not len(pairs):
            return
        sin = np.sin(angles)
        gates = np.c_[np.cos(angles), sin * np.cos(tilts), sin * np.sin(tilts)]
        # A gate touches about half of the amplitudes. Threads must wait for each other after it.
        work = state.shape[1] // 2
        step = len(pairs) if n_parts(work) == 1 else 1
        for k in range(0, len(pairs), step):
            own = pairs[k : k + step], gates[k : k + step]
            in_parts(work, pair_kernel.apply_pairs, state, self._grid, *own)

    def _undo_pairs(self, bra: NDArray, ket: NDArray, angles: NDArray) -> NDArray:
        """Undo a layer's XY gates, and return the derivative in each one's angle."""
        slopes = np.zeros(len(angles))
        for k in reversed(range(len(angles))):
            sums, tilt = np.zeros(MOST_PARTS), self._pair_tilts[k]
            arguments = bra, ket, self._grid, self._pairs[k], tilt, -angles[k], sums
            in_parts(ket.shape[1] // 2, pair_kernel.undo_pair, *arguments)
            slopes[k] = sums.sum()
        return slopes
