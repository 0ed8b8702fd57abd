"""Linear programs over the probability simplex."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .atoms import bits_to_index, index_to_bits
from .labels import Axis, array, bounded_rows
from .modelling.functions import diagonal
from .problem import Problem, Sample
from .scoring.scorer import MAX_TABLE_ENTRIES, MAX_TABLE_WIRES, table_fits


class SimplexLP(Problem):
    """Minimise ``c @ p`` over distributions ``p``, where p[k] is the chance of sampling k.

    When the length of ``c`` is not a power of two, the spare bit strings all count as the entry
    with the worst objective. So every circuit gives a point of the simplex, and no probability is
    lost to padding.
    """

    def __init__(
        self,
        c: NDArray,
        at_most: Mapping[str, tuple[NDArray, float]],
        equal_to: Mapping[str, tuple[NDArray, float]],
        maximize: bool = False,
    ) -> None:
        self.size = len(c)
        n_wires = _wires_for(self.size)
        self._entries = np.arange(1 << n_wires)
        self._entries[self.size :] = np.argmin(c) if maximize else np.argmax(c)
        rows = {name: diagonal(a[self._entries]) <= b for name, (a, b) in at_most.items()}
        rows |= {name: diagonal(a[self._entries]) == b for name, (a, b) in equal_to.items()}
        objective = diagonal(c[self._entries])
        super().__init__(
            minimize=None if maximize else objective,
            maximize=objective if maximize else None,
            subject_to={name: row.on_average() for name, row in rows.items()},
        )

    @property
    def n_variables(self) -> int:
        """The length of ``c``."""
        return self.size

    def fold(self, probabilities: NDArray) -> NDArray:
        """The LP's point ``p`` for a distribution over all 2**n bit strings."""
        return np.bincount(self._entries, probabilities, self.size)

    def decode(self, bits: str | Sequence[int] | NDArray) -> dict[Hashable, int]:
        """The entry that a sample stands for, as ``{"index": k}``."""
        return {"index": int(self._entries[bits_to_index(self.encode(bits))])}

    def encode(self, sample: Sample) -> NDArray:
        """The bits of ``{"index": k}`` or of a bit string."""
        if not isinstance(sample, Mapping):
            return super().encode(sample)
        if list(sample) != ["index"] or sample["index"] not in range(self.size):
            raise ValueError(f"Expected {{'index': k}} with k below {self.size}, got {sample!r}.")
        return index_to_bits(np.asarray(sample["index"]), self.n_qubits)


def simplex_lp(
    c: ArrayLike,
    A_ub: ArrayLike | None = None,
    b_ub: ArrayLike | None = None,
    A_eq: ArrayLike | None = None,
    b_eq: ArrayLike | None = None,
) -> SimplexLP:
    """The linear program that minimises ``c @ p`` over probability vectors ``p``.

    ``p[k]`` is the circuit's probability of sampling k, so N entries take ⌈log₂ N⌉ qubits. After
    solving, ``p`` is ``result.distribution``. The arguments are named as in
    ``scipy.optimize.linprog``.

    Args:
        c: the costs, of any length N.
        A_ub: the matrix of the constraints ``A_ub @ p <= b_ub``, named ``ub[0]``, ``ub[1]``, ...
        b_ub: their right sides.
        A_eq: the matrix of the constraints ``A_eq @ p == b_eq``, named ``eq[0]``, ``eq[1]``, ...
        b_eq: their right sides.

    >>> vqec.simplex_lp([3, 1, 2], A_ub=[[0, 1, 0]], b_ub=[0.5]).n_qubits
    2
    """
    check_lp_size(np.size(c), 1 + sum(np.size(b) for b in (b_ub, b_eq) if b is not None))
    costs = array(c, "c", entries := Axis()).astype(float)
    return SimplexLP(costs, _rows("ub", A_ub, b_ub, entries), _rows("eq", A_eq, b_eq, entries))


def check_lp_size(n_entries: int, n_rows: int, error: type[ValueError] = ValueError) -> None:
    """Refuse an LP with this many entries, and rows counting the costs, if it is past the limit."""
    if not table_fits(n_rows, _wires_for(n_entries)):
        raise error(
            f"An LP of {n_entries:,} x {n_rows:,} numbers is past the limit of "
            f"2**{MAX_TABLE_WIRES} entries and {MAX_TABLE_ENTRIES:,} numbers."
        )


def _wires_for(size: int) -> int:
    return max(1, (size - 1).bit_length())


def _rows(kind: str, matrix: Any, bounds: Any, entries: Axis) -> dict[str, tuple[NDArray, float]]:
    if (matrix is None) != (bounds is None):
        raise ValueError(f"Give both A_{kind} and b_{kind}, or neither.")
    if matrix is None or (not np.size(bounds) and np.shape(matrix) == (0, entries.count)):
        return {}
    rows = bounded_rows(matrix, f"A_{kind}", bounds, f"b_{kind}", entries)
    return {f"{kind}[{m}]": (row.astype(float), float(b)) for m, (row, b) in enumerate(rows)}
