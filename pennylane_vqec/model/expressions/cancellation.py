"""Rows in which a big M cancels, and leaves the small terms to decide."""

from __future__ import annotations

import math

from .polynomial import Polynomial
from .terms import BIG_M_GAP, Terms

# The least big M, and the size up to which a coefficient is left over from terms that cancelled.
_LEAST_M, _NOISE = 1e4, 1e-9
# Rounding may move a bound by this share of the smallest coefficient.
_MOST_BLUR = 2e-3


def checked_small_terms(body: Polynomial, bound: float, blur: float) -> Terms:
    """The small terms of such a row, else none. Raises if a rounding of ``blur`` hides them."""
    terms = {key: c for key, c in body.terms.items() if key}
    numbers = [*terms.values(), body.constant - bound]
    edge = BIG_M_GAP * (largest := max(map(abs, numbers)))
    small = {key: c for key, c in terms.items() if _NOISE < abs(c) <= edge}
    huge = [float(number) for number in numbers if abs(number) > edge]
    if not (small and _LEAST_M <= largest < math.inf and _may_cancel(huge, edge)):
        return {}
    if blur > _MOST_BLUR * (step := min(map(abs, small.values()))):
        raise ValueError(
            f"The big M in {body!r} is too large: floats round it by {blur:.3g}, which blurs a "
            f"bound on terms of {step:.3g}. Use a smaller M, or write y.implies(f <= b)."
        )
    return small


def _may_cancel(huge: list[float], within: float) -> bool:
    """Whether the largest of one sign, or all of that sign, may offset those of the other."""
    sides = [[abs(number) for number in huge if (number > 0) == sign] for sign in (True, False)]
    return min(map(abs, huge)) > 1e3 * within and any(
        abs(math.remainder(total, part)) <= within
        for own, others in (sides, sides[::-1])
        if own and others
        for total in (max(own), sum(own))
        for part in (*others, sum(others))
    )
