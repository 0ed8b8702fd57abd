"""Choosing items: knapsacks, portfolios, covers and assignments."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model import Constraint, Expression, Problem
from ..model.atoms import Atom
from ..model.counts import whole
from ..model.labels import Axis
from .data import Names, array, bits, by_name, check_size, linear, listed, quadratic, real, square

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
    items = Axis.named(names := listed(names), values, weights)
    worth = array(items.along(values, "values"), "values", None)
    x = bits(len(worth), names)
    return Problem(
        maximize=linear(x, worth), subject_to=_fits(x, items, weights, capacity), name="knapsack"
    )


def quadratic_knapsack(
    values: ArrayLike, weights: ArrayLike, capacity: ArrayLike, *, names: Names = None
) -> Problem:
    """A knapsack worth ``x @ values @ x``; the rest is as in :func:`knapsack`.

    The diagonal holds each item's own value. A pair adds ``values[i, j] + values[j, i]``.

    >>> vqec.problems.quadratic_knapsack([[3, 2], [0, 1]], [1, 1], 2).evaluate("11")
    6.0
    """
    items = Axis.named(names := listed(names), values, weights)
    worth = square(items.square(values, "values"), "values")
    x = bits(worth.shape[0], names)
    rules = _fits(x, items, weights, capacity)
    return Problem(maximize=quadratic(x, worth), subject_to=rules, name="quadratic knapsack")


def _fits(x: list[Atom], items: Axis, weights: Any, capacity: Any) -> dict[str, Any]:
    if np.ndim(weights) == 1:
        (limit,) = array(np.ravel(capacity), "capacity", 1)
        row = array(items.along(weights, "weights"), "weights", len(x))
        return {"capacity": linear(x, row) <= limit}
    resources = Axis()
    weights = resources.along(items.along(weights, "the columns of weights", 1), "weights")
    rows = array(weights, "weights", None, len(x))
    limits = array(np.ravel(resources.along(capacity, "capacity")), "capacity", len(rows))
    return {"capacity": [linear(x, row) <= limit for row, limit in zip(rows, limits, strict=True)]}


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
    assets = Axis.named(names := listed(names), returns, covariance)
    means = array(assets.along(returns, "returns"), "returns", None)
    x = bits(len(means), names)
    risk = quadratic(x, square(assets.square(covariance, "covariance"), "covariance", len(x)))
    counts = list(n_assets) if isinstance(n_assets, tuple | list) else [n_assets] * 2
    counts = [whole(count, "n_assets", least=0) for count in counts]
    if len(counts) != 2 or counts[0] > min(counts[1], len(x)):
        raise ValueError(
            f"n_assets must be a number up to {len(x)}, or (least, most); got {n_assets!r}."
        )
    return Problem(
        maximize=linear(x, means) - real(risk_aversion, "risk_aversion") * risk,
        subject_to={"assets": linear(x).between(*counts)},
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
    cost, counts = _coverage(subsets, costs, universe)
    rules = {name: count >= 1 for name, count in counts.items()}
    return Problem(minimize=cost, subject_to=rules, name="set cover")


def set_partition(subsets: Subsets, costs: Any = None, *, universe: Names = None) -> Problem:
    """Choose the cheapest subsets that hold every element exactly once; see :func:`set_cover`.

    >>> vqec.problems.set_partition([[1, 2], [2, 3], [3]]).is_feasible("101")
    True
    """
    cost, counts = _coverage(subsets, costs, universe)
    rules = {name: count == 1 for name, count in counts.items()}
    return Problem(minimize=cost, subject_to=rules, name="set partition")


def _coverage(
    subsets: Any, costs: Any, universe: Names
) -> tuple[Expression, dict[str, Expression]]:
    if _is_matrix(subsets):
        raise TypeError(
            "subsets must list each subset's elements. For a 0/1 matrix with a row for each "
            "subset, pass [np.flatnonzero(row) for row in matrix]."
        )
    subsets = listed(subsets)
    names = list(subsets) if isinstance(subsets, Mapping) else None
    members = list(subsets.values() if isinstance(subsets, Mapping) else subsets)
    if not members:
        raise ValueError("There are no subsets to choose from.")
    x = bits(len(members), names)
    holders: dict[Hashable, list[Atom]] = {}
    for variable, elements in zip(x, members, strict=True):
        # A set of strings has another order in every run.
        for element in (
            sorted(elements, key=repr) if isinstance(elements, set | frozenset) else elements
        ):
            holders.setdefault(element, []).append(variable)
    counts: dict[str, Expression] = {}
    wanted = list(holders) if universe is None else list(dict.fromkeys(universe))
    for element in sorted(wanted, key=repr) if isinstance(universe, set | frozenset) else wanted:
        if element not in holders:
            raise ValueError(f"No subset holds the element {element!r}, so none can cover it.")
        name = f"element[{element}]"
        counts[f"{name}#{len(counts)}" if name in counts else name] = linear(holders[element])
    if costs is None:
        return linear(x), counts
    order = Axis(names, "subsets") if names else Axis.of(subsets, "subsets")
    ordered = order.along(by_name(costs, names or list(range(len(x))), "costs"), "costs")
    return linear(x, array(ordered, "costs", len(x))), counts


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
    table = array(Axis().along(costs, "costs", 1), "costs", None, None)
    check_size(3 * table.size, "terms")
    x = bits(table.size, (f"x[{i},{j}]" for i, j in np.ndindex(table.shape)))
    grid = np.array(x, dtype=object).reshape(table.shape)

    def once(lines: Any) -> list[Constraint]:
        in_full = len(lines) == min(table.shape)
        return [linear(line) == 1 if in_full else linear(line) <= 1 for line in lines]

    total = linear(x, table.ravel())
    return Problem(
        minimize=None if maximize else total,
        maximize=total if maximize else None,
        subject_to={"row": once(grid), "column": once(grid.T)},
        name="assignment",
    )
