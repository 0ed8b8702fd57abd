"""Rows in which a few huge values dwarf those that decide the answer.

If no bit string is more than D inside a bound, then one that is M past it can have a probability
of D / M at most. So D, and not M, is the size at which the mean has to be right.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.scoring.bit_rows import BitRow
from ..model.scoring.observables import Observables, Row

# A coefficient is heavy if it exceeds this many times the row's room, its largest possible slack.
_HEAVY = 4.0
# A value of a table or function, or a wire's weight in the objective, is an outlier if it exceeds
# the usual size by this factor.
_OUTLYING = 30.0
# Statistics on this many uniform bit strings or fewer are ignored.
_FEW = 16
# A chance constraint's risk is min(p, 1 - p). Its unit is this many times that risk, unless 0.
_UNIT_BY_RISK = 5.0
# A chance constraint with a smaller risk is treated as a row with outliers.
_RARE = 0.005


class RowSize(NamedTuple):
    """What the search for outliers found about one row.

    Attributes:
        scale, unit: upper limits on the row's scale and unit in :class:`Scaling`; inf for none.
        heavy_wires: the wires that cause its outliers.
        is_lopsided: whether rare outcomes can decide its mean, in either direction.
        worst: how far past its bound an outlier lies; 0 if there is none.
        room: its largest possible slack, or a chance's risk; inf if it can have none.
    """

    scale: float = math.inf
    heavy_wires: frozenset[int] = frozenset()
    is_lopsided: bool = False
    worst: float = 0.0
    unit: float = math.inf
    room: float = math.inf


def row_sizes(observables: Observables) -> list[RowSize]:
    """For F_0..F_M. With hard constraints alone no mean matters, and so no outlier does."""
    sizes = [_of_row(observables, row) for row in observables.rows]
    decided = set[int]().union(*(size.heavy_wires for size in sizes))
    objective = RowSize() if observables.is_hard.all() else _of_objective(observables, [*decided])
    return [objective, *sizes]


def _of_row(observables: Observables, row: Row) -> RowSize:
    if row.kind == "hard":
        return RowSize()
    if row.kind == "chance":
        risk = min(row.bound, 1 - row.bound)
        return RowSize(is_lopsided=risk < _RARE, unit=_UNIT_BY_RISK * risk or math.inf, room=risk)
    (body,), is_hard = row.bodies, observables.is_hard
    polynomial = observables.bit_row(body, with_bounds=False)
    size = _of_values(observables, row) if polynomial is None else _of_polynomial(polynomial, row)
    if is_hard.any() and not size.heavy_wires:
        # Outcomes that break a hard constraint are outliers too, if the others vary far less.
        values = observables.probed
        feasible = values[body, observables.rows_met(values)[is_hard].all(axis=0)]
        if len(feasible) > _FEW and 0 < _HEAVY * feasible.std() < observables.spreads[body]:
            return size._replace(scale=min(feasible.std(), size.scale), is_lopsided=True)
    return size


def _room(least: float, most: float, row: Row) -> float:
    """How far inside its bound a row with these extremes can be."""
    below, above = float(row.bound - least), float(most - row.bound)
    return min(below, above) if row.is_equality else below if row.sign > 0 else above


def _with_unit(size: RowSize, step: float, room: float, bound: float, row: Row) -> RowSize:
    """Add the row's unit: ``step``, its smallest change, or its room or bound if that is less.

    An equality gets a coarser unit, since training can aim inside an inequality but only come near
    an equality.
    """
    room, bound = (value if value > 1e-12 * step else math.inf for value in (room, abs(bound)))
    unit = min(step, room, bound)
    if row.is_equality and bound < math.inf:
        unit = min(room, max(bound, min(step, 100 * bound)))
    is_lopsided = size.is_lopsided or step > _OUTLYING * unit
    return size._replace(unit=unit, room=room, is_lopsided=is_lopsided)


def _of_polynomial(polynomial: BitRow, row: Row) -> RowSize:
    if not polynomial.terms:
        return RowSize(unit=4e-12 * abs(polynomial.constant) or math.inf)
    sizes = np.abs(list(polynomial.terms.values()))
    # The smallest coefficient, ignoring the rounding residue of cancelled terms.
    step = float(sizes[(sizes > 1e-15 * np.median(sizes)) | (sizes % 1 == 0)].min())
    sizes, room = sizes[sizes >= step], _room(*polynomial.extremes, row)
    reach = max(step, room)
    if heavy := [key for key, c in polynomial.terms.items() if abs(c) > _HEAVY * reach]:
        light_spread = np.linalg.norm(sizes[sizes <= _HEAVY * reach]) / 2
        scale = np.clip(light_spread, reach / _HEAVY, reach)
        size = RowSize(scale, frozenset().union(*heavy), True, sizes.max())
    else:
        # A big M that relaxes the row stays in its scale, since an optimum may use it with a tiny
        # probability.
        usual = np.quantile(sizes, 0.25, method="lower")
        size = RowSize(is_lopsided=sizes.max() > _OUTLYING * usual)
    return _with_unit(size, step, room, float(row.bound - polynomial.constant), row)


def _of_values(observables: Observables, row: Row) -> RowSize:
    def excess(values: NDArray) -> NDArray:
        return np.abs(values - row.bound) if row.is_equality else row.sign * (values - row.bound)

    distinct = np.unique(observables.some_values(row.bodies[0]))
    if len(distinct) < 2:
        return RowSize()
    nearest = distinct[np.argsort(np.abs(distinct - row.bound))[: 2 + len(distinct) // 16]]
    step, room = float(np.ptp(nearest)), _room(distinct[0], distinct[-1], row)
    size = RowSize(is_lopsided=np.diff(distinct).max() > _OUTLYING * step)
    if (worst := excess(distinct).max()) > _OUTLYING * (reach := max(step, room)):
        usual = observables.probe()[excess(observables.probed[row.bodies[0]]) <= _OUTLYING * reach]
        # A wire is heavy if one of its values comes with outliers only.
        heavy = np.flatnonzero(np.ptp(usual, axis=0) == 0).tolist() if len(usual) > _FEW else []
        size = RowSize(reach, frozenset(heavy), True, worst)
    return _with_unit(size, step, room, float(row.bound), row)


def _of_objective(observables: Observables, decided: list[int]) -> RowSize:
    """The objective's outliers.

    The wires in ``decided``, which a constraint nearly fixes, count as heavy at a lower ratio.
    """
    polynomial = observables.bit_row(0, with_bounds=False)
    if polynomial is None:
        gaps = np.diff(distinct := np.unique(observables.some_values(0)))
        typical = float(np.quantile(gaps, 0.5, method="lower")) * len(gaps) if len(gaps) else 0.0
        is_even = np.ptp(distinct) <= _OUTLYING * typical
        return RowSize() if is_even else RowSize(typical / 2, is_lopsided=True)
    parts = np.zeros(observables.n_wires)
    for key, coefficient in polynomial.terms.items():
        parts[list(key)] += abs(coefficient)
    typical = float(np.quantile(parts[parts > 0], 0.5, method="lower")) if parts.any() else 0.0
    ratios = np.full(len(parts), _OUTLYING)
    ratios[decided] = _HEAVY
    if not (heavy := frozenset(np.flatnonzero(parts > ratios * typical).tolist())):
        return RowSize()
    scale = float(np.linalg.norm(np.minimum(parts, 2 * typical))) / 2
    return RowSize(scale, heavy, True)
