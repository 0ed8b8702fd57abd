"""Terms with derived atoms, laid out so that compiled code can update them when one wire flips.

A *node* is a value computed from the wires: a derived atom, an integer's value, or the LP's cost or
total violation. A *column* is the index of a wire or a node. Nodes are numbered after the wires, so
the keys of a ``BitRow`` can contain both.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..atoms import Atom, Solved
from ..expressions.derived import Derived, Window, atoms_in
from ..expressions.register import Register
from ..expressions.terms import MAX_TERMS, Terms
from .expansion import WirePolynomial
from .inner_lp import InnerLP


class Node(NamedTuple):
    """A :class:`Derived` atom with its arguments over columns, and the wires it depends on.

    With an LP, the first two nodes are its cost and its total violation. Their values are supplied
    for each sample, and their single argument holds a slope for each wire.
    """

    arguments: list[WirePolynomial]
    window: Window | None
    wires: frozenset[int]


class Nodes:
    """Rewrites terms over columns, and makes the nodes that they need."""

    def __init__(self, register: Register, n_wires: int, lp: InnerLP | None) -> None:
        self._register, self.n_wires = register, n_wires
        self.nodes: list[Node] = []
        self._columns: dict[Atom, int] = {}
        # Counts the pairs of a wire and a node or row that depends on it, to limit the size.
        self._size = 0
        if lp is not None:
            # The LP's first row carries the total violation of all its rows, since the split of the
            # violation among them is arbitrary.
            for atom in (lp.part.cost, *(lp.part.misses[:1] or [Solved()])):
                self._add(atom, Node([{(w,): 0.0 for w in lp.wires}], None, frozenset(lp.wires)))

    def terms(self, terms: Terms) -> WirePolynomial | None:
        """``terms`` over columns, or None once the network is too large.

        The violations of LP rows other than the first are dropped.
        """
        if not all(atom in self._columns for key in terms for atom in key):
            for atom in atoms_in([terms]):
                if atom not in self._columns and not isinstance(atom, Solved):
                    self._place(atom)
                if self._size > MAX_TERMS:
                    return None
        rewritten = self._over_columns(terms)
        self._size += len(self.wires([rewritten]))
        return None if self._size > MAX_TERMS else rewritten

    def wires(self, polynomials: Iterable[WirePolynomial]) -> frozenset[int]:
        """The wires that these polynomials depend on, directly or through nodes."""
        columns = {column for terms in polynomials for key in terms for column in key}
        own = frozenset(column for column in columns if column < self.n_wires)
        return own.union(*(self.nodes[column - self.n_wires].wires for column in columns - own))

    def _over_columns(self, terms: Terms) -> WirePolynomial:
        return {
            tuple(sorted(self._columns[atom] for atom in key)): float(c)
            for key, c in terms.items()
            if c and all(atom in self._columns for atom in key)
        }

    def _place(self, atom: Atom) -> None:
        if isinstance(atom, Derived):
            arguments = list(map(self._over_columns, atom.arguments))
            self._add(atom, Node(arguments, atom.window, self.wires(arguments)))
            return
        offset, weights = self._register.affine_form(atom)
        if offset == 0 and list(weights.values()) == [1]:
            (self._columns[atom],) = weights
        else:
            value: WirePolynomial = {(): offset, **{(w,): c for w, c in weights.items()}}
            self._add(atom, Node([value], None, frozenset(weights)))

    def _add(self, atom: Atom, node: Node) -> None:
        self._columns[atom] = self.n_wires + len(self.nodes)
        self.nodes.append(node)
        self._size += len(node.wires)


class Lists(NamedTuple):
    """List k is ``items[starts[k] : starts[k + 1]]``.

    Both are unsigned, which spares compiled code the test for negative indices.
    """

    starts: NDArray
    items: NDArray

    @classmethod
    def of(cls, lists: Sequence[Collection[int]]) -> Lists:
        starts = np.fromiter(accumulate(map(len, lists), initial=0), np.uint32)
        return cls(starts, np.fromiter((item for each in lists for item in each), np.uint32))

    @property
    def owners(self) -> NDArray:
        """For each item, the number of its list."""
        return np.arange(len(self.starts) - 1, dtype=np.uint32).repeat(np.diff(self.starts))

    def by_item(self, count: int, owners: bool = True) -> Lists:
        """For each item from 0 to ``count - 1``: the lists that hold it, or else its positions."""
        starts = np.cumsum(np.r_[0, np.bincount(self.items, minlength=count)], dtype=np.uint32)
        places = np.argsort(self.items, kind="stable").astype(np.uint32)
        return Lists(starts, self.owners[places] if owners else places)


class Network(NamedTuple):
    """Nodes, and the polynomials that contain them, in flat arrays for compiled code.

    An *output* is such a polynomial: output 0 is the part of the cost that contains nodes, and the
    others are constraint rows. The *sums* are all the nodes' arguments, followed by the outputs. A
    *slot* is a pair of an output and a wire that it depends on.

    Attributes:
        term_starts: where each sum's terms begin in ``coefficients``.
        sums, factors: for each term, the sum that it belongs to and the columns it multiplies.
        uses: for each column, the terms that contain it.
        argument_starts, windows: for each node, its first sum, and its ``window`` or NaN.
        affected: for each one-hot group, the nodes that depend on it, in order of evaluation.
        slots, outputs: each wire's slots, and each slot's output. Wire k has slot k in the cost.
    """

    term_starts: NDArray
    coefficients: NDArray
    sums: NDArray
    factors: Lists
    uses: Lists
    argument_starts: NDArray
    windows: NDArray
    affected: Lists
    slots: Lists
    outputs: NDArray

    @property
    def n_rows(self) -> int:
        """How many outputs are rows."""
        return len(self.term_starts) - int(self.argument_starts[-1]) - 2

    def with_lp_slopes(self, slopes: NDArray) -> Network:
        """``slopes`` has a row for each of the LP's wires, and a column for each of its nodes."""
        return self._replace(coefficients=np.r_[slopes.T.ravel(), self.coefficients[slopes.size :]])

    @property
    def work(self) -> int:
        """About how many terms and arguments one sample's slopes visit."""
        n_wires, n_uses = len(self.slots.starts) - 1, np.diff(self.uses.starts).astype(int)
        by_node = np.diff(self.argument_starts) + n_uses[n_wires:]
        visits = int(by_node[self.affected.items].sum() + n_uses[:n_wires].sum())
        return 3 * visits + len(self.outputs) if len(self.windows) else 0


def pack_network(
    nodes: Sequence[Node],
    outputs: Sequence[WirePolynomial],
    row_wires: Sequence[Sequence[int]],
    group_of: Sequence[int],
) -> Network:
    """``row_wires`` are the wires of each output after the first, in the order of its slots."""
    n_wires, polynomials = len(group_of), [terms for node in nodes for terms in node.arguments]
    polynomials += outputs
    keys = [key for terms in polynomials for key in terms]
    uses = Lists.of(list(map(set, keys))).by_item(n_wires + len(nodes))
    groups = Lists.of([{group_of[wire] for wire in node.wires} for node in nodes])
    by_output = Lists.of([range(n_wires if nodes else 0), *row_wires])
    lengths = list(map(len, polynomials))
    return Network(
        np.cumsum([0, *lengths], dtype=np.uint32),
        np.array([c for terms in polynomials for c in terms.values()], dtype=float),
        np.arange(len(lengths), dtype=np.uint32).repeat(lengths),
        Lists.of(keys),
        uses,
        np.cumsum([0, *(len(node.arguments) for node in nodes)], dtype=np.uint32),
        np.array([node.window or (math.nan,) * 2 for node in nodes], dtype=float).reshape(-1, 2),
        groups.by_item(1 + max(group_of)),
        by_output.by_item(n_wires, owners=False),
        by_output.owners,
    )
