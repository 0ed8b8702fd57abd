"""The Lagrangian as a phase operator.

A row's term λ · (distance from its bounds) is no polynomial. So a·g² + b·g is fitted to it, for the
row's left side g, by least squares over the warm start's distribution. A row that is not linear
gets b·g alone, since its square would need gates on many wires.
"""

from __future__ import annotations

import math
from collections.abc import Container
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...ansatz.kept_rows import MAX_LAYER_GATES, shortened
from ...ansatz.mixer import Mixer
from ...ansatz.qaoa_layers import Word, side_by_side
from ...model.expressions.terms import MAX_TERMS
from ...model.scoring.expansion import WirePolynomial, as_matrix
from ...model.scoring.observables import Observables
from ...model.scoring.structure import tightened

# Relative size below which a difference is rounding.
_NOISE = 1e-9


@dataclass(frozen=True)
class Lagrangian:
    """The cost and the rows that need multipliers, as sums of Z words without their constants.

    Attributes:
        bodies: those rows' indices in ``Observables.bodies``.
        cost: the cost's coefficient of each word.
        sides, squares: those of each row's g and g², of shape (rows, words).
        lower, upper: the bounds on g.
        draws: how many strings a fit is taken over. They are computed classically from the warm
            start, and are never answers.
        focus: a string's weight in the fit falls by a factor of exp(focus) for each standard
            deviation of its Lagrangian, since the circuit moves weight to the good strings.
        curvature: a factor on the fitted a.
    """

    mixer: Mixer
    words: tuple[Word, ...]
    bodies: NDArray
    cost: NDArray
    sides: sparse.csr_array
    squares: sparse.csr_array
    lower: NDArray
    upper: NDArray
    draws: int = 256
    focus: float = 1.2
    curvature: float = 1.1

    @classmethod
    def of(cls, observables: Observables, mixer: Mixer, kept: Container[int]) -> Lagrangian:
        """Rows that the mixer keeps, or that always hold, are left out."""
        rows = {
            body: row
            for body in range(1, len(observables.sides))
            if body not in kept and (row := _row(observables, body))
        }
        sides = [words for words, _, _ in rows.values()]
        linear = [words if all(len(word) == 1 for word in words) else {} for words in sides]
        pairs = [math.comb(len(words), 2) for words in linear]
        _check_size(max([len(rows), *pairs]), sum(pairs))
        sums = [observables.spin_words(0), *sides, *map(_square, linear)]
        sums = [shortened(words, mixer.groups) for words in sums]
        # A product of two spins of a one-hot group leaves a constant, which moves the bounds.
        shifts = np.array([words.get((), 0.0) for words in sums[1 : 1 + len(rows)]])
        used = {word for words in sums for word, weight in words.items() if word and weight}
        used |= {(wire,) for wire in range(mixer.n_wires)}
        _check_size(len(used))
        words = side_by_side(used, mixer.n_wires)
        table = as_matrix(sums, words)
        lower, upper = np.array([bounds for _, *bounds in rows.values()]).reshape(-1, 2).T - shifts
        cost, n_rows = table[[0]].toarray()[0], len(rows)
        parts = table[1 : 1 + n_rows], table[1 + n_rows :]
        return cls(mixer, tuple(words), np.array([*rows], dtype=int), cost, *parts, lower, upper)

    @cached_property
    def cost_unit(self) -> float:
        """About what flipping one of its bits changes the cost by; 1 if the cost is constant."""
        bits = self.mixer.draw(self.draws, np.random.default_rng(0))
        wires = {wire for k in np.flatnonzero(self.cost) for wire in self.words[k]}
        return 2 * _spread(self.cost, self._signs(bits)) / math.sqrt(len(wires) or 1) or 1.0

    @cached_property
    def units(self) -> NDArray:
        """The same for each row's g."""
        squares = self.sides.power(2) @ np.array(list(map(len, self.words)))
        return np.where(squares, 2 * np.sqrt(squares / np.maximum(1, self._reads.sum(axis=1))), 1)

    @cached_property
    def crowds(self) -> NDArray:
        """For each row, the mean number of rows that read one of its wires."""
        reads = self._reads
        return np.maximum(1, reads @ reads.sum(axis=0) / np.maximum(1, reads.sum(axis=1)))

    def phase_operator(
        self, bias: NDArray, multipliers: NDArray, rng: np.random.Generator
    ) -> NDArray:
        """Each word's coefficient under this warm start, scaled so that a flip changes about 2."""
        bits = replace(self.mixer, bias=tuple(bias)).draw(self.draws, rng)
        weights = self.coefficients(signs := self._signs(bits), multipliers)
        spread = _spread(weights, signs)
        return weights * (2 * math.sqrt(bits.var(axis=0).sum()) / spread if spread else 0.0)

    def coefficients(self, signs: NDArray, multipliers: NDArray) -> NDArray:
        """Those of the cost plus the fitted terms, given each word's sign on each string."""
        units, sides = self.units[:, None], self.sides @ signs
        excess = np.maximum(sides - self.upper[:, None], self.lower[:, None] - sides)
        distances = np.where(excess > _NOISE * units, excess, 0.0)
        losses = self.cost @ signs + multipliers @ distances
        shares = np.exp(-self.focus * (losses - losses.min()) / (losses.std() or 1.0))
        shares /= shares.sum()
        # In each row's unit, with the square made orthogonal to 1 and to g.
        means = sides @ shares
        linear, targets = (sides - means[:, None]) / units, distances / units
        variances = linear**2 @ shares + _NOISE
        skews = linear**2 * linear @ shares / variances
        square = linear**2 - skews[:, None] * linear - variances[:, None]
        a = self.curvature * (targets * square) @ shares / (square**2 @ shares + _NOISE)
        a *= np.diff(self.squares.indptr) > 0
        b = (targets * linear) @ shares / variances - a * (skews + 2 * means / self.units)
        return (
            self.cost
            + (multipliers * b) @ self.sides
            + (multipliers * a / self.units) @ self.squares
        )

    @cached_property
    def _wires(self) -> NDArray:
        """Each word's wires, filled up with one past the last."""
        longest, spare = max(map(len, self.words)), (self.mixer.n_wires,)
        return np.array([word + spare * (longest - len(word)) for word in self.words])

    @cached_property
    def _reads(self) -> sparse.csr_array:
        """1 where a row reads a wire."""
        wires = [dict.fromkeys(word, 1.0) for word in self.words]
        return (abs(self.sides) @ as_matrix(wires, range(self.mixer.n_wires))).sign()

    def _signs(self, bits: NDArray) -> NDArray:
        padded = np.vstack([bits.T, np.zeros(len(bits), dtype=np.uint8)])
        return 1.0 - 2.0 * np.bitwise_xor.reduce(padded[self._wires], axis=1)


def _row(observables: Observables, body: int) -> tuple[WirePolynomial, float, float] | None:
    """A condition's words and their bounds, or None if it cannot be broken."""
    if (row := observables.bit_row(body)) is not None and row.is_linear:
        # A big M would hide the row's other terms.
        row = tightened(row)
        words = {word: -weight / 2 for word, weight in row.terms.items()}
        constant, lower, upper = row.constant - sum(words.values()), row.lower, row.upper
    else:
        words, (lower, upper) = observables.spin_words(body), observables.sides[body]
        constant = words.pop((), 0.0)
    lower, upper = float(lower - constant), float(upper - constant)
    reach = sum(map(abs, words.values()))
    return None if lower <= -reach and reach <= upper else (words, lower, upper)


def _square(linear: WirePolynomial) -> WirePolynomial:
    return {u + v: 2 * linear[u] * linear[v] for u, v in combinations(sorted(linear), 2)}


def _check_size(n_gates: int, n_terms: int = 0) -> None:
    if n_gates > MAX_LAYER_GATES or n_terms > MAX_TERMS:
        raise ValueError(
            f"method='qaoa' would need {max(n_gates, n_terms):,} terms or more in a layer, with "
            f"one for each pair of wires in a linear row. The limits are {MAX_LAYER_GATES:,} gates "
            f"or rows, and {MAX_TERMS:,} terms before they are summed. Use method='annealing'."
        )


def _spread(weights: NDArray, signs: NDArray) -> float:
    """The standard deviation of a sum of words; 0 if that is only rounding."""
    largest = np.abs(weights).max()
    spread = float((weights / (largest or 1.0) @ signs).std())
    return largest * spread if spread > _NOISE else 0.0
