"""Exact sums for the samples on which floats cannot be trusted."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..atoms import Atom
from ..constraint import Condition
from ..expressions.exact import as_integers
from ..expressions.register import Register
from ..expressions.tolerance import bound_doubt, rounding, term_doubts, typical_values
from .scorer import Scorer, Supply

#: A value is computed again if rounding could have changed it by more than this share.
MOST_RELATIVE_ERROR = 2.0**-30
#: Exact sums are computed in batches of about this many terms, to bound their memory.
_TERMS_AT_ONCE = 2**20


class PreciseScorer(Scorer):
    """Scores the bodies of conditions, and sums the doubtful values of delicate ones exactly.

    A value is doubtful if it is near a bound, or has lost digits by cancellation. Afterwards it
    lies within its bounds if and only if the exact value does, up to the uncertainty of the terms
    that are non-zero for that sample. No further tolerance is needed.
    """

    def __init__(
        self, conditions: Sequence[Condition], register: Register, supply: Supply | None
    ) -> None:
        super().__init__([each.body for each in conditions], register, supply)
        self.roundings = [rounding(c.body, c.lower, c.upper, register.n_wires) for c in conditions]
        self._positions = np.flatnonzero([each.is_delicate for each in self.roundings])
        self._delicate = [conditions[k] for k in self._positions.tolist()]
        self._sides = np.array([(each.lower, each.upper) for each in self._delicate]).T
        self._errors, self._slacks, _ = np.array(self.roundings)[self._positions].T

    @cached_property
    def _exact(self) -> _ExactSums:
        return _ExactSums(self._delicate, self._column, self._n_wires)

    def first_value(self, bits: NDArray) -> float:
        """The first condition's body on one bit string, with no digit lost."""
        if not self.roundings[0].is_delicate:
            return float(self(bits[None])[0, 0])
        columns, first = self._columns(bits[None], self._called(bits[None])), np.zeros(1, int)
        return float(self._settled(first, first, columns)[0])

    def _values(self, columns: NDArray) -> NDArray:
        values = super()._values(columns)
        if not self._delicate:
            return values
        own = values[self._positions].T
        is_close = (np.abs(own - self._sides[:, None]) <= self._errors + self._slacks).any(axis=0)
        is_blurred = np.abs(own) * MOST_RELATIVE_ERROR < self._errors
        samples, rows = np.nonzero(is_close | is_blurred)
        if len(rows):
            work = np.cumsum(self._exact.lengths[rows]) // _TERMS_AT_ONCE
            for part in np.split(np.arange(len(work)), 1 + np.flatnonzero(np.diff(work))):
                settled = self._settled(rows[part], samples[part], columns)
                values[self._positions[rows[part]], samples[part]] = settled
        return values

    def _settled(self, rows: NDArray, samples: NDArray, columns: NDArray) -> NDArray:
        """For (delicate row, sample) pairs: the exact value, rounded to its side of each bound."""
        exact, (lower, upper) = self._exact, self._sides[:, rows]
        totals, doubts = exact.totals(rows, samples, columns)
        values = (totals / exact.denominators[rows]).astype(float)
        beyond = ((totals - exact.sides[:, rows]) / exact.denominators[rows]).astype(float)
        forgiven = np.minimum(doubts + exact.side_doubts[:, rows], self._slacks[rows])
        under, over = np.isfinite([lower, upper]) & ([[-1], [1]] * beyond > forgiven)
        values = np.where(under, np.minimum(values, np.nextafter(lower, -math.inf)), values)
        values = np.where(over, np.maximum(values, np.nextafter(upper, math.inf)), values)
        return np.where(under | over, values, np.clip(values, lower, upper))


class _ExactSums:
    """Conditions in flat arrays of Python integers, over one denominator a row."""

    def __init__(self, rows: Sequence[Condition], column: dict[Atom, int], n_wires: int) -> None:
        keys, numerators, doubts, by_row, side_doubts = [], [], [], [], []
        for row in rows:
            terms = {(): 0.0} | {key: c for key, c in row.body.terms.items() if c}
            sides = [side if math.isfinite(side) else 0.0 for side in (row.lower, row.upper)]
            (*above, low, high), denominator = as_integers([*terms.values(), *sides])
            has_bounds = math.isfinite(row.lower) or math.isfinite(row.upper)
            own_doubts = (
                term_doubts(row.body, typical_values(row.body, n_wires)) if has_bounds else {}
            )
            keys += list(terms)
            numerators += above
            doubts += [own_doubts.get(key, 0.0) for key in terms]
            by_row.append((len(terms), denominator, low, high))
            side_doubts.append([bound_doubt(side, row.body.precision) for side in sides])
        table = np.array(by_row, dtype=object).T
        self.lengths, self.denominators, self.sides = table[0].astype(int), table[1], table[2:]
        self.side_doubts = np.transpose(side_doubts)
        self._numerators, self._doubts = np.array(numerators, dtype=object), np.array(doubts)
        # Shorter products are padded with the scorer's last column, which is 1.
        self._factors = np.full((len(keys), max(1, *map(len, keys))), -1, dtype=np.int32)
        for factors, key in zip(self._factors, keys, strict=True):
            factors[: len(key)] = [column[atom] for atom in key]
        self._is_computed = np.isin(self._factors, [k for a, k in column.items() if a.is_computed])

    def totals(self, rows: NDArray, samples: NDArray, columns: NDArray) -> tuple[NDArray, NDArray]:
        """For (row, sample) pairs: the value's numerator, and the uncertainty of its terms."""
        lengths = self.lengths[rows]
        pairs = np.arange(len(rows)).repeat(lengths)
        terms = np.arange(len(pairs)) + (np.cumsum(self.lengths)[rows] - np.cumsum(lengths))[pairs]
        factors = columns[self._factors[terms], samples[pairs, None]]
        # The constant term always passes, so every pair keeps a term, as reduceat requires.
        is_on = (factors != 0).all(axis=1)
        pairs, terms, factors = pairs[is_on], terms[is_on], factors[is_on]
        firsts, is_computed = np.flatnonzero(np.diff(pairs, prepend=-1)), self._is_computed[terms]
        whole = np.where(is_computed, 1.0, factors)
        exact = whole.astype(np.int64).astype(object)
        exact[is_computed] = list(map(Fraction, factors[is_computed]))
        products = self._numerators[terms] * exact.prod(axis=1)
        doubts = self._doubts[terms] * np.abs(whole.prod(axis=1))
        return np.add.reduceat(products, firsts), np.add.reduceat(doubts, firsts)
