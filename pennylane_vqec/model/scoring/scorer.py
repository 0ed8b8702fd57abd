"""Evaluating many sparse polynomials on many samples at once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..atoms import Atom, BitFunction, index_to_bits
from ..expressions.polynomial import Polynomial
from ..expressions.register import Register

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


class Scorer:
    """Maps bits of shape (samples, n) to values of shape (expressions, samples).

    Integers are decoded first and multiplied afterwards, so nothing is expanded into bits.
    ``correct(values, bits)`` may then change values in place.
    """

    def __init__(
        self,
        expressions: Sequence[Polynomial],
        register: Register,
        correct: Callable[[NDArray, NDArray], None] | None = None,
    ) -> None:
        self._correct = correct
        terms = [{k: c for k, c in e.terms.items() if c and k} for e in expressions]
        self._n_wires = register.n_wires
        self._constants = np.array([e.constant for e in expressions], dtype=float)[:, None]
        column = self._plan_atoms({atom for row in terms for key in row for atom in key}, register)
        n_columns = register.n_wires + len(self._offsets) + len(self._functions)

        self._quadratic_forms: list[tuple[int, NDArray]] = []
        linear: list[tuple[float, int, int]] = []
        products: dict[int, list[tuple[float, int, int]]] = defaultdict(list)
        keys: dict[int, dict[tuple[int, ...], int]] = defaultdict(dict)
        for row, polynomial in enumerate(terms):
            n_pairs = sum(len(key) == 2 for key in polynomial)
            form = None
            if n_pairs > max(n_columns, _DENSE_SHARE * n_columns**2 / 2):
                form = np.zeros((n_columns, n_columns))
                self._quadratic_forms.append((row, form))
            for key, coefficient in polynomial.items():
                factors, degree = tuple(column[atom] for atom in key), len(key)
                if degree == 1:
                    linear.append((coefficient, row, factors[0]))
                elif degree == 2 and form is not None:
                    form[factors] += coefficient
                else:
                    position = keys[degree].setdefault(factors, len(keys[degree]))
                    products[degree].append((coefficient, row, position))
        self._linear = _matrix(linear, (len(terms), n_columns))
        self._products = [
            (np.array(list(keys[degree])).T, _matrix(entries, (len(terms), len(keys[degree]))))
            for degree, entries in products.items()
        ]
        widest = max(n_columns, len(terms), *map(len, keys.values()))
        self._slice = max(64, _SLICE_ENTRIES // widest)

    def _plan_atoms(self, used: set[Atom], register: Register) -> dict[Atom, int]:
        """Give each atom a column: the wires, then decoded values, then functions."""
        atoms = sorted(used, key=lambda atom: atom.serial)
        self._functions = [atom for atom in atoms if isinstance(atom, BitFunction)]
        column: dict[Atom, int] = {}
        offsets: list[float] = []
        decoding: list[tuple[float, int, int]] = []
        for atom in atoms:
            if isinstance(atom, BitFunction):
                continue
            offset, weights = register.affine_form(atom)
            if offset == 0 and list(weights.values()) == [1]:
                (column[atom],) = weights
            else:
                column[atom] = register.n_wires + len(offsets)
                decoding += [(weight, len(offsets), wire) for wire, weight in weights.items()]
                offsets.append(offset)
        first = register.n_wires + len(offsets)
        column |= {function: first + k for k, function in enumerate(self._functions)}
        self._offsets = np.array(offsets, dtype=float)[:, None]
        self._decoding = _matrix(decoding, (len(offsets), register.n_wires))
        return column

    @property
    def has_functions(self) -> bool:
        """Whether scoring calls a function of the user's."""
        return any(atom.table is None for atom in self._functions)

    def __call__(self, bits: NDArray, then: Callable[[NDArray], NDArray] | None = None) -> NDArray:
        """Score ``bits``. ``then`` maps each slice of values while it is still in cache."""
        called = np.array([f(bits) for f in self._functions]).reshape(-1, len(bits) or 1)
        scores = None
        for start in range(0, len(bits) or 1, self._slice):
            part = slice(start, start + self._slice)
            values = self._evaluate(bits[part], called[:, part])
            if self._correct is not None:
                self._correct(values, bits[part])
            values = values if then is None else then(values)
            if len(bits) <= self._slice:
                return values
            if scores is None:
                scores = np.empty((len(values), len(bits)))
            scores[:, part] = values
        assert scores is not None
        return scores

    def _evaluate(self, bits: NDArray, called: NDArray) -> NDArray:
        columns = bits[:, : self._n_wires].T.astype(float, order="C")
        if len(self._offsets):
            columns = np.vstack([columns, self._decoding @ columns + self._offsets])
        if len(called):
            columns = np.vstack([columns, called])
        values = self._linear @ columns
        for row, form in self._quadratic_forms:
            values[row] += np.einsum("as,as->s", form @ columns, columns)
        for factors, coefficients in self._products:
            monomials = columns[factors[0]]
            for factor in factors[1:]:
                monomials *= columns[factor]
            values += coefficients @ monomials
        values += self._constants
        return values


def table_fits(n_rows: int, n_wires: int) -> bool:
    """Whether ``n_rows`` values for each bit string are within the stated limits."""
    return n_wires <= MAX_TABLE_WIRES and n_rows << n_wires <= MAX_TABLE_ENTRIES


def tabulate(score: Callable[[NDArray], NDArray], n_rows: int, n_wires: int) -> NDArray:
    """Scores of all bit strings, of shape (n_rows, 2**n_wires)."""
    if not table_fits(n_rows, n_wires):
        raise ValueError(
            f"A table of {n_rows} x 2**{n_wires} values is past the limit ({MAX_TABLE_WIRES} "
            f"wires, {MAX_TABLE_ENTRIES:,} entries). Use shots, which need no table."
        )
    size = 1 << n_wires
    table = np.empty((n_rows, size))
    for start in range(0, size, 2**15):
        stop = min(size, start + 2**15)
        table[:, start:stop] = score(index_to_bits(np.arange(start, stop), n_wires))
    return table
