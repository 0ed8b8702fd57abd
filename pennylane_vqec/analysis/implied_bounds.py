"""Bounds that a problem's rows imply for its variables, where the declared ones are far wider."""

from __future__ import annotations

import math
from itertools import accumulate

from ..model import Problem
from ..model.atoms import Atom, Variable
from ..model.expressions.terms import Terms, term_extent

Bounds = dict[Atom, tuple[float, float]]

# Each pass carries a bound at least one row further.
_MOST_PASSES = 20
# A bound is widened by this share of its row's size. Only its magnitude matters, and no rounding
# may cut off a point.
_MARGIN = 0.01


def implied_bounds(problem: Problem) -> Bounds:
    """Bounds that hold at every feasible point, for the variables whose own they narrow."""
    rows = [
        ({key: sign * float(c) for key, c in part.body.terms.items() if c}, sign * float(side))
        for rule in problem.constraints.values()
        for part in rule.conditions
        for sign, side in ((1, part.upper), (-1, part.lower))
        if math.isfinite(side) and any(map(_is_wide, part.body.terms))
    ]
    bounds: Bounds = {}
    for _ in range(_MOST_PASSES):
        if not sum(_narrow(terms, limit, bounds) for terms, limit in rows):
            break
        rows.reverse()
    return bounds


def _is_wide(key: tuple[Atom, ...]) -> bool:
    return len(key) == 1 and isinstance(key[0], Variable) and not key[0].is_binary


def _narrow(terms: Terms, limit: float, bounds: Bounds) -> bool:
    """Apply ``terms <= limit`` to ``bounds``. Returns whether any has changed."""
    lows = [term_extent(key, c, bounds)[0] for key, c in terms.items()]
    lows = [low - _MARGIN * abs(low) for low in lows]
    # Sums from both ends, since taking a huge term back out of the total would lose the others.
    before, after = list(accumulate(lows, initial=0.0)), list(accumulate(lows[::-1], initial=0.0))
    has_changed = False
    for k, (key, c) in enumerate(terms.items()):
        if _is_wide(key):
            end = (limit + _MARGIN * abs(limit) - before[k] - after[-2 - k]) / c
            lower, upper = bounds.get(key[0], key[0].extent)
            old, new = (upper, (lower, end)) if c > 0 else (lower, (end, upper))
            if lower <= end <= upper and abs(old - end) > 4 * _MARGIN * abs(end):
                bounds[key[0]], has_changed = new, True
    return has_changed
