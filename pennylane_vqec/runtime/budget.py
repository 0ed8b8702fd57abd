"""Caps on jobs and shots, and sharing them among the starts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..circuits.usage import Usage


class Budget(NamedTuple):
    """The most jobs and shots; inf for no cap."""

    jobs: float = math.inf
    shots: float = math.inf

    def covers(self, usage: Usage) -> bool:
        return usage.jobs <= self.jobs and usage.shots <= self.shots

    def less(self, usage: Usage) -> Budget:
        return Budget(self.jobs - usage.jobs, self.shots - usage.shots)

    def plus(self, usage: Usage) -> Budget:
        return self.less(usage * -1)

    def share(self, parts: int) -> Budget:
        """One of equal parts."""
        return Budget(*(_quotient(cap, parts) for cap in self))

    def holds(self, usage: Usage) -> float:
        """How many times it covers ``usage``."""
        return min(_quotient(self.jobs, usage.jobs), _quotient(self.shots, usage.shots))


def allowances(
    budget: Budget, spent: Sequence[Usage], is_open: Sequence[bool], other: Usage
) -> list[Budget]:
    """Each start's cap on its total usage, including what it has ``spent`` so far.

    The starts get equal shares, so that the order in which they run does not matter. Only those
    marked in ``is_open`` get more than they have spent. ``other``, which earlier calls spent
    outside any finished step, is taken from the unspent part of the shares.
    """
    jobs = _allowances(budget.jobs, [usage.jobs for usage in spent], is_open, other.jobs)
    shots = _allowances(budget.shots, [usage.shots for usage in spent], is_open, other.shots)
    return list(map(Budget, jobs, shots))


def _allowances(cap: float, spent: list[int], is_open: Sequence[bool], other: int) -> list[float]:
    if cap == math.inf:
        return [cap] * len(spent)
    share = int(cap) // len(spent)
    wanted = [max(0, share - own) * goes_on for own, goes_on in zip(spent, is_open, strict=True)]
    left, total = max(0, int(cap) - other - sum(spent)), max(1, sum(wanted))
    return [own + min(more, more * left // total) for own, more in zip(spent, wanted, strict=True)]


def _quotient(cap: float, each: int) -> float:
    return max(0, cap // each) if each and cap < math.inf else math.inf
