"""Evaluating many sparse polynomials on many samples at once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..atoms import MAX_INTEGER, Atom, BitFunction, index_to_bits
from ..expressions.derived import Derived, atoms_in
from ..expressions.polynomial import Polynomial
from ..expressions.register import Register
from ..expressions.terms import Terms

MAX_TABLE_WIRES = 24
MAX_TABLE_ENTRIES = 2**27

# Samples are scored in slices of about this many intermediate numbers, which stay in cache.
_SLICE_ENTRIES = 2**17
# Above this share of non-zero entries a dense product beats a sparse one.
_DENSE_SHARE = 0.08


def _matrix(entries: list[tuple[float, int, int]], shape: tuple[int, int]) -> Any:
    values, rows, columns = zip(*entries, strict=True) if entries else ((), (), ())
    matrix = sparse.csr_array((values, (rows, columns)), shape=shape, dtype=float)
    return matrix.toarray() if matrix.nnz >= _DENSE_SHARE * shape[0] * shape[1] else matrix


class Supply(NamedTuple):
    """Atoms whose values the caller supplies, by a function from bits to (atoms, samples)."""

    atoms: Sequence[Atom]
    values: Callable[[NDArray], NDArray]


class _Sums:
    """Evaluates polynomials, given a ``Scorer``'s columns as an array of shape (width, samples)."""

    def __init__(self, polynomials: Sequence[Terms], column: dict[Atom, int], width: int) -> None:
        terms = [{key: c for key, c in each.items() if c} for each in polynomials]
        self._quadratic_forms: list[tuple[int, NDArray]] = []
        linear: list[tuple[float, int, int]] = []
        products: dict[int, list[tuple[float, int, int]]] = defaultdict(list)
        keys: dict[int, dict[tuple[int, ...], int]] = defaultdict(dict)
        for row, polynomial in enumerate(terms):
            n_pairs = sum(len(key) == 2 for key in polynomial)
            form = None
            if n_pairs > max(width, _DENSE_SHARE * width**2 / 2):
                form = np.zeros((width, width))
                self._quadratic_forms.append((row, form))
            for key, coefficient in polynomial.items():
                factors, degree = tuple(column[atom] for atom in key), len(key)
                if degree < 2:
                    linear.append((coefficient, row, factors[0] if key else width - 1))
                elif degree == 2 and form is not None:
                    form[factors] += coefficient
                else:
                    position = keys[degree].setdefault(factors, len(keys[degree]))
                    products[degree].append((coefficient, row, position))
        self._linear = _matrix(linear, (len(terms), width))
        self._products = [
            (np.array(list(keys[degree])).T, _matrix(entries, (len(terms), len(keys[degree]))))
            for degree, entries in products.items()
        ]
        #: The most intermediate numbers for one sample.
        self.widest = max(width, len(terms), *map(len, keys.values()))

    def __call__(self, columns: NDArray) -> NDArray:
        values = self._linear @ columns
        for row, form in self._quadratic_forms:
            values[row] += np.einsum("as,as->s", form @ columns, columns)
        for factors, coefficients in self._products:
            monomials = columns[factors[0]]
            for factor in factors[1:]:
                monomials *= columns[factor]
            values += coefficients @ monomials
        return values


class _Level:
    """Derived atoms that do not depend on each other, evaluated together in adjacent columns."""

    def __init__(self, atoms: list[Derived], column: dict[Atom, int], width: int) -> None:
        self.sums = _Sums([terms for atom in atoms for terms in atom.arguments], column, width)
        self._starts = np.cumsum([0, *(len(atom.arguments) for atom in atoms[:-1])])
        self._columns = slice(column[atoms[0]], column[atoms[-1]] + 1)
        self._tests = np.array([k for k, atom in enumerate(atoms) if atom.window], dtype=int)
        self._windows = np.array([atom.window for atom in atoms if atom.window]).reshape(-1, 2, 1)

    def fill(self, columns: NDArray) -> None:
        values = self.sums(columns)
        if len(values) > len(self._starts):
            values = np.maximum.reduceat(values, self._starts)
        tested = values[self._tests]
        values[self._tests] = (self._windows[:, 0] <= tested) & (tested <= self._windows[:, 1])
        columns[self._columns] = values


def _levels(atoms: list[Atom]) -> list[list[Derived]]:
    depths: dict[Atom, int] = {}
    levels: dict[int, list[Derived]] = defaultdict(list)
    for atom in atoms:
        if isinstance(atom, Derived):
            inner = (depths.get(a, 0) for terms in atom.arguments for key in terms for a in key)
            depths[atom] = 1 + max(inner, default=0)
            levels[depths[atom]].append(atom)
    return [levels[depth] for depth in sorted(levels)]


class Scorer:
    """Maps bits of shape (samples, n) to values of shape (expressions, samples).

    It first fills a *column* of values for each atom. These are the wires, the decoded integers and
    spins, the functions, the supplied atoms, the derived ones, and last the number 1. So integers
    are multiplied whole, and nothing is expanded into bits.
    """

    def __init__(
        self, expressions: Sequence[Polynomial], register: Register, supply: Supply | None = None
    ) -> None:
        polynomials = [expression.terms for expression in expressions]
        atoms, self._n_wires = atoms_in(polynomials), register.n_wires
        self._supply = supply if supply and not set(atoms).isdisjoint(supply.atoms) else None
        #: The tables and functions of the bits that the expressions read.
        self.functions = [atom for atom in atoms if isinstance(atom, BitFunction)]
        levels = _levels(atoms)
        computed = [*self.functions, *(self._supply.atoms if self._supply else ())]
        computed += [atom for level in levels for atom in level]
        column = self._plan_decoding(set(atoms).difference(computed), register)
        first = register.n_wires + len(self._offsets)
        self._column = column | {atom: k for k, atom in enumerate(computed, first)}
        self._width = first + len(computed) + 1
        self._levels = [_Level(level, self._column, self._width) for level in levels]
        self._sums = _Sums(polynomials, self._column, self._width)
        widest = max(sums.widest for sums in (self._sums, *(each.sums for each in self._levels)))
        self._slice = max(64, _SLICE_ENTRIES // widest)

    def _plan_decoding(self, atoms: set[Atom], register: Register) -> dict[Atom, int]:
        """Give each atom a column: its wire if it is a plain bit, or else one after the wires."""
        column: dict[Atom, int] = {}
        offsets: list[float] = []
        decoding: list[tuple[float, int, int]] = []
        for atom in sorted(atoms, key=lambda atom: atom.serial):
            offset, weights = register.affine_form(atom)
            if offset == 0 and list(weights.values()) == [1]:
                (column[atom],) = weights
            else:
                column[atom] = register.n_wires + len(offsets)
                decoding += [(weight, len(offsets), wire) for wire, weight in weights.items()]
                offsets.append(offset)
        # Floats are quicker, but would round a value's distance from its lower bound past 2**53.
        kind = np.int64 if any(atom.largest > MAX_INTEGER / 2 for atom in atoms) else float
        self._offsets = np.array(offsets, dtype=kind)[:, None]
        self._decoding = _matrix(decoding, (len(offsets), register.n_wires)).astype(kind)
        return column

    @property
    def has_functions(self) -> bool:
        """Whether scoring calls a function of the user's, or an LP."""
        return self._supply is not None or any(atom.table is None for atom in self.functions)

    def __call__(self, bits: NDArray, then: Callable[[NDArray], NDArray] | None = None) -> NDArray:
        """Score ``bits``. ``then`` maps each slice of values while it is still in cache."""
        called, scores = self._called(bits), np.empty(0)
        for start in range(0, len(bits) or 1, self._slice):
            part = slice(start, start + self._slice)
            values = self._values(self._columns(bits[part], called[:, part]))
            values = values if then is None else then(values)
            if len(bits) <= self._slice:
                return values
            if not start:
                scores = np.empty((len(values), len(bits)))
            scores[:, part] = values
        return scores

    def _called(self, bits: NDArray) -> NDArray:
        return np.reshape([f(bits) for f in self.functions], (len(self.functions), len(bits)))

    def _columns(self, bits: NDArray, called: NDArray) -> NDArray:
        columns = np.empty((self._width, len(bits)))
        decoded = self._n_wires + len(self._offsets)
        columns[: self._n_wires] = bits[:, : self._n_wires].T
        if len(self._offsets):
            wires = columns[: self._n_wires].astype(self._offsets.dtype, copy=False)
            columns[self._n_wires : decoded] = self._decoding @ wires + self._offsets
        if self._supply is not None:
            called = np.vstack([called, self._supply.values(bits)])
        columns[decoded:] = 1.0
        columns[decoded : decoded + len(called)] = called
        for level in self._levels:
            level.fill(columns)
        return columns

    def _values(self, columns: NDArray) -> NDArray:
        return self._sums(columns)


def table_fits(n_rows: int, n_wires: int) -> bool:
    """Whether ``n_rows`` values for each bit string are within the stated limits."""
    return n_wires <= MAX_TABLE_WIRES and n_rows << n_wires <= MAX_TABLE_ENTRIES


def check_table(n_rows: int, n_wires: int) -> None:
    """Refuse a table that is past those limits."""
    if not table_fits(n_rows, n_wires):
        raise ValueError(
            f"A table of {n_rows} x 2**{n_wires} values is past the limit ({MAX_TABLE_WIRES} "
            f"wires, {MAX_TABLE_ENTRIES:,} entries). Give a number of shots, which need no table."
        )


def all_bits(n_wires: int, n_low: int = 15) -> Iterator[tuple[NDArray, NDArray]]:
    """Positions in ``qml.probs`` and their bits, 2**n_low at a time. The bits' array is reused."""
    n_high = max(0, n_wires - n_low)
    low = np.arange(1 << (n_wires - n_high))
    bits = index_to_bits(low, n_wires)
    for high in range(1 << n_high):
        bits[:, :n_high] = index_to_bits(np.asarray(high), n_high)
        yield low + high * len(low), bits


def tabulate(score: Callable[[NDArray], NDArray], n_rows: int, n_wires: int) -> NDArray:
    """Scores of all bit strings, of shape (n_rows, 2**n_wires)."""
    check_table(n_rows, n_wires)
    table = np.empty((n_rows, 1 << n_wires))
    for positions, bits in all_bits(n_wires):
        table[:, positions[0] : positions[-1] + 1] = score(bits)
    return table
