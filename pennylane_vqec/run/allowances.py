"""Sharing a budget among the starts."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..backend.budget import Budget
from ..backend.usage import Usage


def allowances(
    budget: Budget, spent: Sequence[Usage], is_open: Sequence[bool], other: Usage
) -> list[Budget]:
    """Each start's cap on its total usage, including what it has ``spent`` so far.

    The starts get equal shares, so that the order in which they run does not matter. Only those
    marked in ``is_open`` get more than they have spent. ``other``, which earlier calls spent
    outside any finished step, is taken from the unspent part of the shares.
    """
    kinds = zip(budget, Budget.exactly(other), *map(Budget.exactly, spent), strict=True)
    return list(map(Budget, *(_shares(cap, own, is_open, rest) for cap, rest, *own in kinds)))


def _shares(cap: float, spent: list[float], is_open: Sequence[bool], other: float) -> list[float]:
    if cap == math.inf:
        return [cap] * len(spent)
    share = int(cap) // len(spent)
    wanted = [max(0, share - own) * goes_on for own, goes_on in zip(spent, is_open, strict=True)]
    left, total = max(0, int(cap) - other - sum(spent)), max(1, sum(wanted))
    return [own + min(more, more * left // total) for own, more in zip(spent, wanted, strict=True)]
