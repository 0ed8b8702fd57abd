"""Reducing a big M to the size that its row needs."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeVar

Key = TypeVar("Key")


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
