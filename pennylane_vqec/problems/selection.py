"""Choosing items: knapsacks, portfolios, covers and assignments."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model import Constraint, Problem
from ..model.atoms import Atom
from ..model.counts import whole
from ..model.labels import array, axes_of, bounded_rows
from .data import Items, Names, bits, by_name, check_size, linear, real

Subsets = Mapping[Hashable, Iterable[Hashable]] | Iterable[Iterable[Hashable]]


def knapsack(
    values: ArrayLike, weights: ArrayLike, capacity: ArrayLike, *, names: Names = None
) -> Problem:
    """Choose the items of most value that fit.

    Args:
        values: one number for each of the n items.
        weights: (n,), or (m, n) for m resources.
        capacity: a number, or one for each resource.
        names: the items' names; by default x[0], x[1], ...

    >>> problem = vqec.problems.knapsack([6, 5, 4], [3, 2, 2], 4, names=["tent", "stove", "rope"])
    >>> problem.constraints["capacity"]
    3 tent + 2 stove + 2 rope <= 4
    """
    items = Items(names, values, weights)
    worth = items.linear(values, "values")
    return Problem(maximize=worth, subject_to=_fits(items, weights, capacity), name="knapsack")


def quadratic_knapsack(
    values: ArrayLike, weights: ArrayLike, capacity: ArrayLike, *, names: Names = None
) -> Problem:
    """A knapsack worth ``x @ values @ x``; the rest is as in :func:`knapsack`.

    The diagonal holds each item's own value. A pair adds ``values[i, j] + values[j, i]``.

    >>> vqec.problems.quadratic_knapsack([[3, 2], [0, 1]], [1, 1], 2).evaluate("11")
    6.0
    """
    items = Items(names, values, weights)
    worth, rules = items.quadratic(values, "values"), _fits(items, weights, capacity)
    return Problem(maximize=worth, subject_to=rules, name="quadratic knapsack")


def _fits(items: Items, weights: Any, capacity: Any) -> dict[str, Any]:
    rows = bounded_rows(weights, "weights", capacity, "capacity", items)
    rules = [linear(items.bits, row) <= limit for row, limit in rows]
    return {"capacity": rules[0] if np.ndim(weights) == 1 else rules}


def portfolio(
    returns: ArrayLike,
    covariance: ArrayLike,
    n_assets: int | tuple[int, int],
    *,
    risk_aversion: float = 0.5,
    names: Names = None,
) -> Problem:
    """Choose assets to maximise ``returns @ x - risk_aversion * x @ covariance @ x``.

    ``n_assets`` is how many to hold: a number, or the least and the most.

    >>> vqec.problems.portfolio([3, 2, 1], np.eye(3), n_assets=2).evaluate("110")
    4.0
    """
    assets = Items(names, returns, covariance)
    gain, risk = assets.linear(returns, "returns"), assets.quadratic(covariance, "covariance")
    counts = list(n_assets) if isinstance(n_assets, tuple | list) else [n_assets] * 2
    counts = [whole(count, "n_assets", least=0) for count in counts]
    if len(counts) != 2 or counts[0] > min(counts[1], assets.count):
        raise ValueError(
            f"n_assets must be a number up to {assets.count}, or (least, most); got {n_assets!r}."
        )
    return Problem(
        maximize=gain - real(risk_aversion, "risk_aversion") * risk,
        subject_to={"assets": linear(assets.bits).between(*counts)},
        name="portfolio",
    )


def set_cover(subsets: Subsets, costs: Any = None, *, universe: Names = None) -> Problem:
    """Choose the cheapest subsets that hold every element at least once.

    Args:
        subsets: each subset's elements, by name or in a list (then named x[0], x[1], ...).
        costs: by name or in the same order; by default 1 each.
        universe: the elements to cover; by default all that the subsets hold.

    >>> vqec.problems.set_cover({"a": [1, 2], "b": [2, 3]}).constraints["element[2]"]
    a + b >= 1
    """
    return _covering(subsets, costs, universe, math.inf, "set cover")


def set_partition(subsets: Subsets, costs: Any = None, *, universe: Names = None) -> Problem:
    """Choose the cheapest subsets that hold every element exactly once; see :func:`set_cover`.

    >>> vqec.problems.set_partition([[1, 2], [2, 3], [3]]).is_feasible("101")
    True
    """
    return _covering(subsets, costs, universe, 1, "set partition")


def _covering(subsets: Any, costs: Any, universe: Names, most: float, name: str) -> Problem:
    """The chosen subsets hold each element from 1 to ``most`` times."""
    if _is_matrix(subsets):
        raise TypeError(
            "subsets must list each subset's elements. For a 0/1 matrix with a row for each "
            "subset, pass [np.flatnonzero(row) for row in matrix]."
        )
    is_named = isinstance(subsets, Mapping)
    members = dict(subsets if is_named else enumerate(subsets))
    if not members:
        raise ValueError("There are no subsets to choose from.")
    items = Items(list(members) if is_named else None)
    items.count = len(members)
    if is_named:
        items.seen, items.source = list(members), "subsets"
    else:
        items.order((*axes_of(subsets), members)[0], "subsets")
    holders: dict[Hashable, list[Atom]] = {}
    for variable, elements in zip(items.bits, members.values(), strict=True):
        for element in _ordered(elements):
            holders.setdefault(element, []).append(variable)
    wanted = dict.fromkeys(holders if universe is None else _ordered(universe))
    if missing := [element for element in wanted if element not in holders]:
        raise ValueError(f"No subset holds the element {missing[0]!r}, so none can cover it.")
    if isinstance(costs, Mapping):
        if missing := [key for key in members if key not in costs]:
            raise ValueError(f"costs has no entry for {missing[0]!r}.")
        costs = [costs[key] for key in members]
    cost = linear(items.bits) if costs is None else items.linear(costs, "costs")
    rules = by_name((f"element[{e}]", linear(holders[e]).between(1, most)) for e in wanted)
    return Problem(minimize=cost, subject_to=rules, name=name)


def _ordered(elements: Iterable[Hashable]) -> Iterable[Hashable]:
    # A set of strings has another order in every run.
    return sorted(elements, key=repr) if isinstance(elements, set | frozenset) else elements


def _is_matrix(subsets: Any) -> bool:
    if isinstance(subsets, np.ndarray) or getattr(subsets, "ndim", 1) > 1:
        return True
    if not (isinstance(subsets, list) and all(isinstance(row, list) for row in subsets)):
        return False
    # Three or more zeros and ones are no subset's elements, since they would repeat.
    widths = set(map(len, subsets))
    is_binary = all(entry in (0, 1) for row in subsets for entry in row)
    return len(widths) == 1 and min(widths) > 2 and is_binary


def assignment(costs: ArrayLike, *, maximize: bool = False) -> Problem:
    """Match rows with columns at the least total cost; ``x[i,j]`` is 1 for a match.

    If ``costs`` is not square, the shorter side is matched in full and the longer at most once.

    >>> problem = vqec.problems.assignment([[4, 1], [2, 5]])
    >>> problem.evaluate("0110"), problem.constraints["row[0]"]
    (3.0, x[0,0] + x[0,1] == 1)
    """
    table = array(costs, "costs", Items(), Items())
    check_size(3 * table.size, "terms")
    grid = np.array(bits(f"x[{i},{j}]" for i, j in np.ndindex(table.shape))).reshape(table.shape)

    def once(lines: Any) -> list[Constraint]:
        in_full = len(lines) == min(table.shape)
        return [linear(line) == 1 if in_full else linear(line) <= 1 for line in lines]

    total = linear(grid.flat, table.ravel())
    goal: dict[str, Any] = {"maximize" if maximize else "minimize": total}
    rules = {"row": once(grid), "column": once(grid.T)}
    return Problem(**goal, subject_to=rules, name="assignment")
