"""Classifying each hard condition as a one-hot group, a clause, or a general row."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .bit_rows import BitRow, PackedRows, pack, typical_coefficient
from .network import Lists, Network, Nodes, pack_network

Key = TypeVar("Key")
Wires = TypeVar("Wires", bound=Iterable[int])


class Groups(NamedTuple):
    """One-hot groups: disjoint sets of wires of which at most one is 1.

    A wire that is in no such constraint forms a group of its own.

    Attributes:
        starts: where each group begins in ``wires``, and the last ends.
        may_be_empty: for each group, False if exactly one of its wires must be 1.
        of_wire: each wire's group.
    """

    starts: NDArray
    wires: NDArray
    may_be_empty: NDArray
    of_wire: NDArray


class Clauses(NamedTuple):
    """Rows that hold unless all their literals are false, such as x + y <= 1 and x + y >= 1.

    ``negations`` has a 64-bit mask for each literal: all ones if the literal is negated, else 0.
    """

    starts: NDArray
    wires: NDArray
    negations: NDArray


class Structure(NamedTuple):
    """A problem laid out for :mod:`sparse_scoring`. Its rows are the clauses, then ``general``.

    Samples are decoded to satisfy ``groups`` before scoring, so one-hot constraints have no row
    here. Nor do conditions that always hold.

    Attributes:
        cost: one row, with an entry for every wire.
        units: each row's typical violation. For a clause, the only violation that it can have.
        bodies: for each row, its index in the ``rows`` given to :func:`find_structure`.
        network: the terms that contain nodes. Its rows are also the last rows of ``general``, which
            holds their wires and bounds but not their terms.
    """

    groups: Groups
    cost: PackedRows
    clauses: Clauses
    general: PackedRows
    units: NDArray
    bodies: NDArray
    network: Network


def find_structure(rows: Sequence[BitRow], n_wires: int, nodes: Nodes) -> Structure:
    """Sort the conditions ``rows[1:]`` by kind; ``rows[0]`` is the cost."""
    plain, networked = {}, {}
    for body, row in enumerate(rows[1:], 1):
        if not (nodes.nodes and any(key[-1] >= n_wires for key in row.terms)):
            plain[body] = row
        elif (row.lower, row.upper) != (-math.inf, math.inf):
            networked[body] = row
    groups = _find_groups(list(plain.values()), n_wires)
    group_of, place = groups.of_wire.tolist(), np.argsort(groups.wires).tolist()
    node_cost = {key: c for key, c in rows[0].terms.items() if key[-1] >= n_wires}
    cost = rows[0]._replace(terms={k: c for k, c in rows[0].terms.items() if k not in node_cost})
    cost = _on_groups(cost, group_of)
    cost = cost._replace(terms={(wire,): 0.0 for wire in range(n_wires)} | cost.terms)
    clauses: list[tuple[int, dict[int, bool], float]] = []
    general: dict[int, BitRow] = {}
    for body, given in plain.items():
        row = _on_groups(given, group_of)
        if _always_holds(row, groups, group_of):
            continue
        if (clause := _as_clause(row, group_of)) is not None:
            clauses.append((body, *clause))
        elif _forbids_each_product(row):
            clauses += [(body, dict.fromkeys(key, True), c) for key, c in row.terms.items()]
        else:
            general[body] = tightened(row)
    units = [distance for *_, distance in clauses]
    units += map(typical_coefficient, [*general.values(), *networked.values()])
    wires = [sorted(nodes.wires([r.terms]), key=place.__getitem__) for r in networked.values()]
    for (body, row), own in zip(networked.items(), wires, strict=True):
        general[body] = row._replace(terms={(wire,): 0.0 for wire in own})
    outputs = [node_cost, *(row.terms for row in networked.values())]
    literals = [literals for _, literals, _ in clauses]
    negated = np.array([is_negated for each in literals for is_negated in each.values()], bool)
    return Structure(
        groups,
        pack([cost]),
        Clauses(*Lists.of(literals), negated * np.uint64(2**64 - 1)),
        pack(list(general.values()), place),
        np.array(units, dtype=float),
        np.array([*(body for body, *_ in clauses), *general], dtype=np.uint32),
        pack_network(nodes.nodes, outputs, wires, group_of),
    )


def _find_groups(rows: Sequence[BitRow], n_wires: int) -> Groups:
    """Pick disjoint one-hot rows greedily: exactly-one rows, then the longest at-most-one rows."""
    at_most_one: dict[frozenset[int], None] = {}
    at_least_one: set[frozenset[int]] = set()
    for row in rows:
        if len(row.terms) < 2 or len(set(row.terms.values())) > 1 or not row.is_linear:
            continue
        wires, step = frozenset(w for (w,) in row.terms), next(iter(row.terms.values()))
        none, one, two = (row.lower <= row.constant + k * step <= row.upper for k in range(3))
        if one and not two:
            at_most_one[wires] = None
        if one and not none:
            at_least_one.add(wires)
    exact = [wires for wires in at_most_one if wires in at_least_one]
    # "At most one of two" stays a clause, which the search can violate on its way to a better
    # sample.
    loose = [wires for wires in at_most_one if wires not in at_least_one and len(wires) > 2]
    chosen = disjoint(sorted(exact, key=len) + sorted(loose, key=len, reverse=True))
    alone = sorted(set(range(n_wires)).difference(*chosen))
    may_be_empty = np.array([wires not in at_least_one for wires in chosen] + [True] * len(alone))
    groups = Lists.of([*map(sorted, chosen), *([wire] for wire in alone)])
    return Groups(*groups, may_be_empty, groups.owners[np.argsort(groups.items)])


def disjoint(candidates: Iterable[Wires]) -> list[Wires]:
    """Each set of wires that shares none with one that was chosen before it."""
    chosen, taken = [], set[int]()
    for wires in candidates:
        if taken.isdisjoint(wires):
            taken.update(wires)
            chosen.append(wires)
    return chosen


def _on_groups(row: BitRow, group_of: list[int]) -> BitRow:
    """The row without its products of two wires of one group, which are always 0."""
    if row.is_linear:
        return row
    terms = {k: c for k, c in row.terms.items() if len({group_of[w] for w in k}) == len(k)}
    return row._replace(terms=terms)


def _always_holds(row: BitRow, groups: Groups, group_of: list[int]) -> bool:
    least, most = row.extremes
    if row.terms and row.is_linear and len({group_of[w] for (w,) in row.terms}) == 1:
        group = group_of[next(iter(row.terms))[0]]
        size = groups.starts[group + 1] - groups.starts[group]
        can_be_zero = groups.may_be_empty[group] or len(row.terms) < size
        values = [*row.terms.values(), *[0.0] * int(can_be_zero)]
        least, most = row.constant + min(values), row.constant + max(values)
    return row.lower <= least and most <= row.upper


def _as_clause(row: BitRow, group_of: list[int]) -> tuple[dict[int, bool], float] | None:
    """The row as a clause, or None if it is not one.

    Returns whether each wire's literal is negated, and the violation when all literals are false.
    """
    if not row.terms or not row.is_linear:
        return None
    if len({group_of[wire] for (wire,) in row.terms}) < len(row.terms):
        return None
    (least, most), smallest = row.extremes, min(map(abs, row.terms.values()))
    if most <= row.upper and least + smallest >= row.lower:
        return {wire: c < 0 for (wire,), c in row.terms.items()}, row.lower - least
    if least >= row.lower and most - smallest <= row.upper:
        return {wire: c > 0 for (wire,), c in row.terms.items()}, most - row.upper
    return None


def _forbids_each_product(row: BitRow) -> bool:
    """Whether the row holds only if every term is 0, as for ``a != b`` on two choices.

    Each term then becomes a clause.
    """
    least = min(row.terms.values(), default=0.0)
    return not row.is_linear and row.lower <= row.constant <= row.upper < row.constant + least


def tightened(row: BitRow) -> BitRow:
    """The row without bounds that cannot be violated, and with big-M coefficients reduced.

    The violation stays the same on every bit string.
    """
    least, most = row.extremes
    lower = row.lower if least < row.lower else -math.inf
    upper = row.upper if most > row.upper else math.inf
    row = row._replace(lower=lower, upper=upper)
    if math.isfinite(lower) == math.isfinite(upper):
        return row
    sign, side = (1.0, upper) if math.isfinite(upper) else (-1.0, lower)
    given, limit = {key: sign * c for key, c in row.terms.items()}, sign * (side - row.constant)
    terms, new_limit = without_big_m(given, limit, lambda _: (0, 1), lambda _: True)
    row = row._replace(terms={key: sign * c for key, c in terms.items()})
    if new_limit == limit:
        return row
    sides = (-math.inf, new_limit) if sign > 0 else (-new_limit, math.inf)
    return BitRow(row.terms, 0.0, *sides)


def without_big_m(
    terms: dict[Key, float],
    limit: float,
    extent_of: Callable[[Key], tuple[float, float]],
    is_bit: Callable[[Key], bool],
) -> tuple[dict[Key, float], float]:
    """The row ``terms <= limit``, with the same violation at every point within the extents.

    A bit whose coefficient passes the row's largest violation switches the row off, at 1 if the
    coefficient is negative and else at 0. Twice that violation does the same.
    """
    highest = (max(c * end for end in extent_of(key)) for key, c in terms.items() if c)
    if not 0 < (enough := 2 * math.fsum([*highest, -limit])) < math.inf:
        return terms, limit
    # A violation that is only rounding must not become a coefficient.
    enough = max(enough, min((abs(c) for c in terms.values() if c), default=0) / 2**10)
    big = {key: c for key, c in terms.items() if abs(c) > enough and is_bit(key)}
    moved = (part for c in big.values() if c > 0 for part in (enough, -c))
    smaller = {key: math.copysign(enough, c) for key, c in big.items()}
    return terms | smaller, math.fsum([limit, *moved])
