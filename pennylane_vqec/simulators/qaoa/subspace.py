"""The bit strings that a mixer can reach, and where a state holds their amplitudes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...ansatz.mixer import Group
from ...backend.devices import most_amplitudes

#: 2**this amplitudes take 512 KiB, and so stay in a core's own cache while it works on them.
CHUNK_BITS = 15


class Grid(NamedTuple):
    """A state as rows of amplitudes, for compiled code.

    A row's strings agree on the high wires, and its columns run through the low ones. One group
    may have wires on both sides. The ones that a row has spent on it are then its sector, and
    decide which columns it has.

    Attributes:
        row_bits, column_bits: each wire's bit, of shape (wires of that side, rows or columns).
        row_starts: where each row begins in the state, and the last ends.
        sectors: the sector of each row.
        sector_starts: where each sector's columns begin in ``column_bits``, and the last end.
    """

    row_bits: NDArray
    column_bits: NDArray
    row_starts: NDArray
    sectors: NDArray
    sector_starts: NDArray


class Subspace:
    """The strings in which each group has its count of ones, in lexicographic order.

    The groups' wires lead, so the free wires are the low bits of an amplitude's index.

    Attributes:
        places: each wire's place in that order.
        chunks: the rows at which cache-sized pieces of the state begin, and the last ends.
    """

    def __init__(self, n_wires: int, groups: tuple[Group, ...]) -> None:
        self.size = checked_size(n_wires, groups)
        order = [wire for group in groups for wire in group.wires]
        free = sorted(set(range(n_wires)).difference(order))
        self.places = np.argsort(order + free)
        spans = [(len(wires), count, count) for wires, count in groups]
        spans.append((len(free), 0, len(free)))
        high, lows = min(_splits(spans), key=lambda split: _effort(*split))
        self.n_high = sum(width for width, *_ in high)
        row_bits, columns = _strings(high), list(map(_strings, lows))
        width, least, _ = high[-1]
        sectors = (row_bits[self.n_high - width :].sum(axis=0, dtype=int) - least) % len(lows)
        lengths = np.array([each.shape[1] for each in columns])
        row_starts = np.r_[0, np.cumsum(lengths[sectors])]
        self.grid = Grid(
            row_bits, np.hstack(columns), row_starts, sectors, np.r_[0, np.cumsum(lengths)]
        )
        firsts = np.unique(row_starts[:-1] >> CHUNK_BITS, return_index=True)[1]
        self.chunks = np.r_[firsts, len(sectors)]

    def bits_at(self, indices: NDArray) -> NDArray:
        """The strings of these amplitudes, of shape (indices, wires)."""
        grid = self.grid
        rows = np.searchsorted(grid.row_starts, indices, side="right") - 1
        columns = indices - grid.row_starts[rows] + grid.sector_starts[grid.sectors[rows]]
        return np.vstack([grid.row_bits[:, rows], grid.column_bits[:, columns]])[self.places].T


subspace_of = lru_cache(maxsize=8)(Subspace)


def checked_size(n_wires: int, groups: tuple[Group, ...]) -> int:
    """The number of amplitudes. More than the machine can hold are refused."""
    size = math.prod(math.comb(len(wires), count) for wires, count in groups)
    size <<= n_wires - sum(len(group.wires) for group in groups)
    if size > (most := most_amplitudes()):
        raise ValueError(
            f"vqec.qaoa would need 2**{math.log2(size):.1f} amplitudes for these {n_wires} wires, "
            f"and this machine's memory holds 2**{math.log2(most):.1f}. Use a smaller problem or "
            "hardware. solve's method='annealing' holds no state vector."
        )
    return size


#: Some consecutive wires, and the least and the most ones among them.
Span = tuple[int, int, int]


def _splits(spans: list[Span]) -> Iterator[tuple[list[Span], list[list[Span]]]]:
    """Each way to cut the wires in two: the high spans, and the low ones of each sector."""
    for k, (width, least, most) in enumerate(spans):
        before, after = spans[:k], spans[k + 1 :]
        for high in range(width + 1):
            low = width - high
            if least < most:
                yield [*before, (high, 0, high)], [[(low, 0, low)]]
                continue
            spent = range(max(0, least - low), min(high, most) + 1)
            lows = [[(low, most - ones, most - ones), *after] for ones in spent]
            yield [*before, (high, spent[0], spent[-1])], lows


def _effort(high: list[Span], lows: list[list[Span]]) -> int:
    """Columns cost more than rows, since each row reads their factors, which should stay cached."""
    return 2 * _count(high) + 5 * sum(map(_count, lows))


def _count(spans: list[Span]) -> int:
    return math.prod(
        sum(math.comb(width, ones) for ones in range(least, most + 1))
        for width, least, most in spans
    )


def _strings(spans: list[Span]) -> NDArray:
    """All strings on these spans in lexicographic order, of shape (wires, strings)."""
    bits = np.zeros((0, 1), dtype=np.uint8)
    for width, least, most in spans:
        ones = np.zeros(bits.shape[1], dtype=int)
        for left in reversed(range(width)):
            totals = ones[:, None] + (0, 1)
            parents, last = np.nonzero((totals <= most) & (totals + left >= least))
            bits, ones = np.vstack([bits[:, parents], last.astype(np.uint8)]), ones[parents] + last
    return np.ascontiguousarray(bits)
