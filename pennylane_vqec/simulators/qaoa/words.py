"""Z words on a subspace, each split into its part on the rows and its part on the columns."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from ...ansatz.qaoa_layers import Word
from ..lanes import aligned
from . import phase_kernel
from .subspace import Subspace
from .threads import MOST_PARTS, in_parts


class Words:
    """Weighted sums of these words, as the tables of low rank that ``phase_kernel`` takes.

    Factor 0 holds the words that lie on the low wires alone. The others share a factor if they
    agree on those wires, so a quadratic on n wires has a rank of about n/2 + 2.
    """

    def __init__(self, subspace: Subspace, words: tuple[Word, ...]) -> None:
        self._subspace, grid, n_high = subspace, subspace.grid, subspace.n_high
        places = subspace.places.tolist()
        highs = [tuple(places[w] for w in word if places[w] < n_high) for word in words]
        lows = [tuple(places[w] - n_high for w in word if places[w] >= n_high) for word in words]
        self._is_low = np.array([not high for high in highs], dtype=bool)
        self._high_ids, self._high_signs = _signs(list(filter(None, highs)), grid.row_bits)
        self._low_ids, self._low_signs = _signs(
            list(compress(lows, self._is_low)), grid.column_bits
        )
        ids, signs = _signs(list(compress(lows, ~self._is_low)), grid.column_bits)
        self._factors = 1 + ids
        self._low = np.pad(signs, ((1, 0), (0, phase_kernel.STRIDE)))

    def factored(self, weights: NDArray) -> tuple[NDArray, NDArray]:
        """The factors of Σ weight · word on the rows and on the columns."""
        high, low = np.zeros((len(self._low), self._high_signs.shape[1])), aligned(*self._low.shape)
        high[0], low[:], is_low = 1.0, self._low, self._is_low
        add = phase_kernel.add_rows
        add(high, self._factors, self._high_signs, self._high_ids, weights[~is_low])
        add(low, 0 * self._low_ids, self._low_signs, self._low_ids, weights[is_low])
        return high, low

    def values(self, weights: NDArray) -> NDArray:
        """Σ weight · word on each string."""
        out, grid = np.empty(self._subspace.size), self._subspace.grid
        in_parts(len(out), phase_kernel.tabulate, out, grid, *self.factored(weights))
        return out

    def slopes(self, bra: NDArray, ket: NDArray) -> NDArray:
        """2 Im ⟨bra| word |ket⟩ for each word."""
        by_row = np.empty((len(self._low), self._high_signs.shape[1]))
        by_column, grid = np.zeros((MOST_PARTS, self._low_signs.shape[1])), self._subspace.grid
        in_parts(ket.shape[1], phase_kernel.pull_back, bra, ket, grid, self._low, by_row, by_column)
        slopes = np.empty(len(self._is_low))
        slopes[self._is_low] = (self._low_signs @ by_column.sum(axis=0))[self._low_ids]
        slopes[~self._is_low] = (by_row @ self._high_signs.T)[self._factors, self._high_ids]
        return slopes


words_on = lru_cache(maxsize=8)(Words)


def _signs(words: Sequence[Word], bits: NDArray) -> tuple[NDArray, NDArray]:
    """Each word's number among the distinct ones, and their values on the columns of ``bits``."""
    numbers: dict[Word, int] = {}
    ids = np.array([numbers.setdefault(word, len(numbers)) for word in words], dtype=int)
    signs = np.empty((len(numbers), bits.shape[1]))
    for word, k in numbers.items():
        signs[k] = 1.0 - 2.0 * np.bitwise_xor.reduce(bits[list(word)])
    return ids, signs
