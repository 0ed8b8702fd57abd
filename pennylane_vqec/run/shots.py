"""The shots of each circuit: None for exact values, a number, or a function of the step count."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ..model.counts import whole

Shots = int | Callable[[int], int] | None


@dataclass(frozen=True)
class GrowingShots:
    """Geometric growth from ``first`` to ``last`` over ``steps`` steps."""

    first: int
    last: int
    steps: int

    def __call__(self, k: int) -> int:
        progress = min(1.0, (k - 1) / max(1, self.steps - 1))
        return round(self.first * (self.last / self.first) ** progress)


def growing_shots(first: int, last: int, steps: int) -> GrowingShots:
    """A schedule for ``solve(shots=...)``: few shots while steps are large, many near the end.

    It grows geometrically from ``first`` at step 1 to ``last`` at step ``steps``, and stays there.

    >>> schedule = vqec.growing_shots(1, 100, steps=3)
    >>> [schedule(k) for k in (1, 2, 3, 4)]
    [1, 10, 100, 100]
    """
    return GrowingShots(whole(first, "first"), whole(last, "last"), whole(steps, "steps"))


def shots_at(shots: Shots, k: int) -> int | None:
    """The shots of each circuit in step ``k``, counted from 1."""
    return whole(shots(k), f"The shot schedule at step {k}") if callable(shots) else shots
