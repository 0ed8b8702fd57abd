"""The size of a phase operator as a mixer feels it, which frees QAOA's angles of units."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from ..model.scoring.expansion import WirePolynomial
from .mixer import Mixer

# Relative size below which a coefficient is what rounding left of a cancellation.
_NOISE = 1e-13
# Under an XY mixer an operator is sized on this many strings, and on fewer past this many bits.
_PROBES, _PROBED_BITS = 4096, 2**24


class LocalField:
    """The root mean square of half the change that one move of the mixer makes to an operator.

    A move flips a free wire, or swaps a 1 with a 0 in a group, and then counts for two wires.
    """

    def __init__(self, mixer: Mixer) -> None:
        self._n_wires, self._spins = mixer.n_wires, None
        if mixer.groups:
            rng = np.random.default_rng(0)
            bits = mixer.draw(min(_PROBES, 1 + _PROBED_BITS // mixer.n_wires), rng)
            flips = _moves(bits, mixer, rng)
            self._spins = 1 - 2 * np.array([bits.T, (bits ^ flips).T], dtype=np.int8)
            self._n_flips = max(1, int(flips.sum()))

    def normalised(self, words: WirePolynomial) -> WirePolynomial:
        """The operator without its constant, and with a local field of 1."""
        largest = max((abs(weight) for word, weight in words.items() if word), default=0.0)
        kept = {
            word: w / largest for word, w in words.items() if word and abs(w) > _NOISE * largest
        }
        field = self._of(kept)
        return {word: float(weight / field) for word, weight in kept.items()}

    def shares(self, operators: list[WirePolynomial], fields: list[float]) -> tuple[float, ...]:
        """Weights for normalised operators, the cost first, whose sum has a local field of 1.

        Each of the others gets its field on its own wires, split among those that meet there.
        """
        wires = [list({wire for word in words for wire in word}) for words in operators[1:]]
        crowds = np.bincount([wire for own in wires for wire in own], minlength=self._n_wires)
        shares = [fields[0]] + [
            field * math.sqrt(len(own) / self._n_wires) / crowds[own].mean() if own else 0.0
            for field, own in zip(fields[1:], wires, strict=True)
        ]
        total: WirePolynomial = defaultdict(float)
        for share, words in zip(shares, operators, strict=True):
            for word, weight in words.items():
                total[word] += share * weight
        field = self._of(total)
        return tuple(float(share / field if field > 1e-6 else share) for share in shares)

    def _of(self, words: WirePolynomial) -> float:
        """That of flips alone without groups, or if no probed move changes the operator."""
        squares = sum(len(word) * weight**2 for word, weight in words.items())
        by_flips = math.sqrt(squares / max(1, self._n_wires))
        if self._spins is None:
            return by_flips
        values = np.zeros(self._spins.shape[::2])
        for word, weight in words.items():
            values += weight * self._spins[:, word].prod(axis=1)
        by_moves = math.sqrt(((values[1] - values[0]) ** 2).sum() / 4 / self._n_flips)
        return by_moves if by_moves > 1e3 * _NOISE * by_flips else by_flips


def _moves(bits: NDArray, mixer: Mixer, rng: np.random.Generator) -> NDArray:
    """For each string, the wires that one move flips. The wires take turns to be the first."""
    rows = np.arange(len(bits))
    firsts, flips = rows % mixer.n_wires, np.zeros_like(bits)
    flips[rows, firsts] = 1
    for wires, ones in mixer.groups:
        own = rows[np.isin(firsts, wires)]
        differs = bits[own][:, wires] != bits[own, firsts[own], None]
        partners = np.array(wires)[(differs * rng.random(differs.shape)).argmax(axis=1)]
        flips[own, partners if 0 < ones < len(wires) else firsts[own]] ^= 1
    return flips
