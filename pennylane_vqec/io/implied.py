"""Bounds that rows imply for variables: where a file declares none, or a problem's are too wide."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Container, Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

from ..model.atoms import MAX_INTEGER
from ..model.expressions.terms import term_extent

LOWER, UPPER = 0, 1

#: Coefficients by product of variables. A variable is any key of the bounds.
_Terms = dict[tuple[Any, ...], float]


@dataclass
class Propagation:
    """Narrows ``bounds`` in place and in linear time, without cutting off a feasible point.

    Attributes:
        bounds: the lower and upper bound of each variable in the rows.
        movable: the pairs (variable, ``LOWER`` or ``UPPER``) that may be narrowed.
        margin: a bound is widened by this share of its row's size, which must cover any rounding.
        integers: the variables whose bounds are rounded inwards.
    """

    bounds: dict[Any, tuple[float, float]]
    movable: set[tuple[Any, int]]
    margin: float
    integers: Container[Any] = ()

    def run(self, rows: list[tuple[_Terms, float, float]], passes: int) -> None:
        """Make bounds finite by the rows (terms, lower, upper), and then go over the rows again."""
        wanted = {variable for variable, _ in self.movable}
        inequalities = [
            ({key: sign * float(c) for key, c in terms.items() if c}, sign * float(side))
            for terms, lower, upper in rows
            if not all(map(wanted.isdisjoint, terms))
            for sign, side in ((1, upper), (-1, lower))
            if math.isfinite(side)
        ]
        waiting, queue = defaultdict(list), deque[tuple[_Terms, float]]()
        for terms, limit in inequalities:
            unbounded = {key for key, c in terms.items() if self._least(key, c) == -math.inf}
            for key in unbounded:
                for variable in set(key):
                    waiting[variable].append((terms, limit, unbounded, key))
            if len(unbounded) <= 1:
                queue.append((terms, limit))
        # An inequality is queued when one unbounded term is left and when none is: twice at most.
        while queue:
            for variable in self._apply(*queue.popleft()):
                for terms, limit, unbounded, key in waiting[variable]:
                    if key in unbounded and self._least(key, terms[key]) > -math.inf:
                        unbounded.remove(key)
                        if len(unbounded) <= 1:
                            queue.append((terms, limit))
        for _ in range(passes):
            before = dict(self.bounds)
            for terms, limit in inequalities:
                self._apply(terms, limit)
            if self.bounds == before:
                break

    def _least(self, key: tuple[Any, ...], value: float) -> float:
        """The smallest value that a term can take."""
        if value > 0 and len(key) == 2 and key[0] == key[1]:
            lower, upper = self.bounds[key[0]]
            return value * max(lower, -upper, 0) ** 2
        return term_extent(key, value, self.bounds)[LOWER]

    def _apply(self, terms: _Terms, limit: float) -> list[Any]:
        """Apply ``terms <= limit``, and list the variables that got their first finite bound."""
        lows = [self._least(key, value) for key, value in terms.items()]
        lows = [low - self.margin * abs(low) for low in lows]
        # Sums from both ends, since taking a huge term back out of the total would lose the others.
        before, after = (list(accumulate(each, initial=0.0)) for each in (lows, lows[::-1]))
        newly_finite = []
        for k, (key, value) in enumerate(terms.items()):
            room = limit + self.margin * abs(limit) - before[k] - after[-2 - k]
            for variable, side, bound in self._bounds_of_term(key, value, room):
                if (variable, side) not in self.movable or not abs(bound) < MAX_INTEGER:
                    continue
                if variable in self.integers:
                    bound = math.floor(bound) if side == UPPER else math.ceil(bound)
                lower, upper = old = self.bounds[variable]
                # Bounds never cross: an infeasible model keeps one value, and its row then fails.
                bound = min(max(bound, lower), upper)
                if abs(old[side] - bound) > 4 * self.margin * abs(bound):
                    self.bounds[variable] = (lower, bound) if side == UPPER else (bound, upper)
                    newly_finite += [variable] if math.isinf(old[side]) else []
        return newly_finite

    def _bounds_of_term(
        self, key: tuple[Any, ...], value: float, room: float
    ) -> Iterator[tuple[Any, int, float]]:
        """What ``value * product <= room`` says about the factors."""
        if len(key) == 1:
            yield key[0], UPPER if value > 0 else LOWER, room / value
        elif len(key) == 2 and value > 0 and key[0] == key[1]:
            root = math.sqrt(max(room / value, 0.0))
            yield key[0], UPPER, root
            yield key[0], LOWER, -root
        elif len(key) == 2 and value > 0:
            for variable, other in (key, key[::-1]):
                if (least := self.bounds[other][LOWER]) > 0:
                    yield variable, UPPER, max(room, 0.0) / value / least
