"""Exact sums for the samples on which floats cannot be trusted."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..atoms import Atom, BitFunction, Solved
from ..expressions.derived import Derived
from ..expressions.exact import as_integers
from ..expressions.polynomial import Polynomial
from ..expressions.register import Register
from ..expressions.tolerance import Rounding, bound_doubt, term_doubts, typical_values
from .scorer import Scorer, Supply

#: A value is computed again if rounding could have changed it by more than this share.
MOST_RELATIVE_ERROR = 2.0**-30
#: Exact sums are computed in batches of about this many terms, to bound their memory.
_TERMS_AT_ONCE = 2**20


class DelicateRow(NamedTuple):
    """A row that one float tolerance cannot decide. ``position`` is its index in the values."""

    position: int
    expression: Polynomial
    lower: float
    upper: float
    rounding: Rounding


class CloseCalls:
    """Recomputes exactly the values that are near a bound, or have lost digits by cancellation.

    Afterwards a value lies within its bounds if and only if the exact value does, up to the
    uncertainty of the terms that are non-zero for that sample. No further tolerance is needed.
    """

    def __init__(
        self, rows: Sequence[DelicateRow], register: Register, supply: Supply | None
    ) -> None:
        self._rows, self._register, self._supply = rows, register, supply
        self._positions = np.array([row.position for row in rows])
        numbers = [(r.lower, r.upper, r.rounding.error, r.rounding.slack) for r in rows]
        self._lower, self._upper, self._errors, self._slacks = np.array(numbers).T

    @cached_property
    def _sums(self) -> _ExactSums:
        return _ExactSums(self._rows, self._register, self._supply)

    def __call__(self, values: NDArray, bits: NDArray, every: bool = False) -> None:
        """Correct ``values``, of shape (expressions, samples), in place.

        With ``every``, all samples are recomputed and not only the doubtful ones.
        """
        own, reach = values[self._positions].T, self._errors + self._slacks
        is_close = (np.abs(own - self._lower) <= reach) | (np.abs(own - self._upper) <= reach)
        is_blurred = np.abs(own) * MOST_RELATIVE_ERROR < self._errors
        all_samples, all_rows = np.nonzero(is_close | is_blurred | every)
        if not len(all_rows):
            return
        work = np.cumsum(self._sums.lengths[all_rows]) // _TERMS_AT_ONCE
        for part in np.split(np.arange(len(work)), 1 + np.flatnonzero(np.diff(work))):
            rows, samples = all_rows[part], all_samples[part]
            exact, under, over = self._sums(rows, bits, samples)
            lower, upper = self._lower[rows], self._upper[rows]
            exact = np.where(under, np.minimum(exact, np.nextafter(lower, -math.inf)), exact)
            exact = np.where(over, np.maximum(exact, np.nextafter(upper, math.inf)), exact)
            settled = np.where(under | over, exact, np.clip(exact, lower, upper))
            values[self._positions[rows], samples] = settled


class _ExactSums:
    """The rows in flat arrays of Python integers, over one denominator a row."""

    def __init__(
        self, rows: Sequence[DelicateRow], register: Register, supply: Supply | None
    ) -> None:
        keys: list[tuple[Atom, ...]] = []
        numerators: list[int] = []
        doubts: list[float] = []
        by_row, side_doubts = [], []
        for _, expression, lower, upper, _ in rows:
            terms = {(): 0.0} | {key: c for key, c in expression.terms.items() if c}
            sides = [side if math.isfinite(side) else 0.0 for side in (lower, upper)]
            (*above, low, high), denominator = as_integers([*terms.values(), *sides])
            own_doubts = {}
            if math.isfinite(lower) or math.isfinite(upper):
                own_doubts = term_doubts(expression, typical_values(expression, register.n_wires))
            keys += terms
            numerators += above
            doubts += [own_doubts.get(key, 0.0) for key in terms]
            by_row.append((len(terms), denominator, low, high))
            side_doubts.append([bound_doubt(side, expression.precision) for side in sides])
        lengths, self._denominators, *self._sides = np.array(by_row, dtype=object).T
        self.lengths = lengths.astype(int)
        self._starts = np.cumsum(self.lengths) - self.lengths
        self._numerators, self._doubts = np.array(numerators, dtype=object), np.array(doubts)
        self._side_doubts = np.array(side_doubts).T
        self._has_side = np.isfinite([(row.lower, row.upper) for row in rows]).T
        self._slacks = np.array([row.rounding.slack for row in rows])
        self._plan_factors(keys, register, supply)

    def _plan_factors(
        self, keys: list[tuple[Atom, ...]], register: Register, supply: Supply | None
    ) -> None:
        """Columns are the number 1, then the variables and spins, then the functions."""
        atoms = dict.fromkeys(atom for key in keys for atom in key)
        self._functions = [a for a in atoms if isinstance(a, BitFunction | Derived | Solved)]
        alone = [Polynomial({(atom,): 1.0}) for atom in self._functions]
        self._call = Scorer(alone, register, supply=supply)
        variables = [a for a in atoms if not isinstance(a, BitFunction | Derived | Solved)]
        forms = [(1, {}), *map(register.affine_form, variables)]
        self._offsets = np.array([offset for offset, _ in forms], dtype=np.int64)
        entries = [(c, k, w) for k, (_, weights) in enumerate(forms) for w, c in weights.items()]
        weights, columns, wires = np.array(entries, dtype=np.int64).reshape(-1, 3).T
        shape = register.n_wires, len(forms)
        self._decoding = sparse.csc_array((weights, (wires, columns)), shape=shape)
        column = {atom: k for k, atom in enumerate([*variables, *self._functions], 1)}
        self._factors = np.zeros((len(keys), max(1, *map(len, keys))), dtype=np.int32)
        for factors, key in zip(self._factors, keys, strict=True):
            factors[: len(key)] = [column[atom] for atom in key]

    def __call__(self, rows: NDArray, bits: NDArray, samples: NDArray) -> list[NDArray]:
        """For (row, sample) pairs: the value, whether it is too low, and whether too high."""
        chosen, samples = np.unique(samples, return_inverse=True)
        bits, n_variables = bits[chosen], len(self._offsets)
        columns = bits[:, : self._decoding.shape[0]].astype(np.int64) @ self._decoding
        columns += self._offsets
        if self._functions:
            called = [list(map(Fraction, values)) for values in self._call(bits)]
            columns = np.hstack([columns.astype(object), np.array(called, dtype=object).T])
        lengths = self.lengths[rows]
        pairs = np.arange(len(rows)).repeat(lengths)
        terms = np.arange(len(pairs)) + (self._starts[rows] - np.cumsum(lengths) + lengths)[pairs]
        factors = columns[samples[pairs, None], self._factors[terms]]
        # The constant term always passes, so every pair keeps a term, as reduceat requires.
        is_on = (factors != 0).all(axis=1)
        pairs, terms, factors = pairs[is_on], terms[is_on], factors[is_on]
        firsts = np.flatnonzero(np.diff(pairs, prepend=-1))
        products = self._numerators[terms] * factors.astype(object).prod(axis=1)
        totals, denominators = np.add.reduceat(products, firsts), self._denominators[rows]
        sizes = np.where(self._factors[terms] < n_variables, factors.astype(float), 1.0)
        doubts = np.add.reduceat(self._doubts[terms] * np.abs(sizes.prod(axis=1)), firsts)
        found = [(totals / denominators).astype(float)]
        for side, sign in enumerate((-1, 1)):
            excess = sign * ((totals - self._sides[side][rows]) / denominators).astype(float)
            forgiven = np.minimum(doubts + self._side_doubts[side][rows], self._slacks[rows])
            found.append(self._has_side[side][rows] & (excess > forgiven))
        return found
