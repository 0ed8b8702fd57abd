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


class RowSize(NamedTuple):
    """What the search for outliers found about one row.

    Attributes:
        scale, unit: upper limits on the row's scale and unit in :class:`Scaling`; inf for none.
        heavy_wires: the wires that cause its outliers.
        is_lopsided: whether rare outcomes can decide its mean, in either direction.
        worst: how far past its bound an outlier lies; 0 if there is none.
        room: its largest possible slack; inf if it can have none.
    """

    scale: float = math.inf
    heavy_wires: frozenset[int] = frozenset()
    is_lopsided: bool = False
    worst: float = 0.0
    unit: float = math.inf
    room: float = math.inf


def find_outliers(observables: Observables) -> dict[int, RowSize]:
    """By position in [F_0..F_M], for the rows that are trained on their mean."""
    if observables.is_hard.all():
        return {}
    sizes = {}
    for m, row in enumerate(observables.rows, 1):
        if row.kind == "average":
            (body,) = row.bodies
            polynomial = observables.bit_row(body, with_bounds=False)
            if polynomial is None:
                sizes[m] = _of_values(observables, row)
            else:
                sizes[m] = _of_polynomial(polynomial, row)
            if not sizes[m].heavy_wires and (spread := _feasible_spread(observables, body)):
                sizes[m] = sizes[m]._replace(scale=min(spread, sizes[m].scale), is_lopsided=True)
    decided = set[int]().union(*(size.heavy_wires for size in sizes.values()))
    return {0: _of_objective(observables, list(decided))} | sizes


def _feasible_spread(observables: Observables, body: int) -> float | None:
    """A row's spread without the outcomes that break a hard constraint, if that is far less."""
    if not observables.is_hard.any():
        return None
    values = observables.probed
    feasible = values[body, observables.rows_met(values)[observables.is_hard].all(axis=0)]
    spread = float(feasible.std()) if len(feasible) > _FEW else 0.0
    return spread if _HEAVY * spread < observables.spreads[body] else None


def _room(least: float, most: float, row: Row) -> float:
    """How far inside its bound a row with these extremes can be."""
    below, above = float(row.bound - least), float(most - row.bound)
    return min(below, above) if row.is_equality else below if row.sign > 0 else above


def _least_step(sizes: NDArray) -> float:
    """The smallest of these coefficients, ignoring the rounding residue of cancelled terms."""
    return float(sizes[(sizes > 1e-15 * np.median(sizes)) | (sizes % 1 == 0)].min())


def _with_unit(size: RowSize, step: float, room: float, bound: float, row: Row) -> RowSize:
    """Add the row's unit: ``step``, its smallest change, or its room or bound if that is less.

    An equality gets a coarser unit, since training can aim inside an inequality but only come near
    an equality.
    """
    room, bound = (value if value > 1e-12 * step else math.inf for value in (room, abs(bound)))
    unit = min(step, room, bound)
    if row.is_equality:
        unit = (
            min(room, max(bound, min(step, 100 * bound))) if bound < math.inf else min(step, room)
        )
    return size._replace(
        unit=unit, room=room, is_lopsided=size.is_lopsided or step > _OUTLYING * unit
    )


def _of_polynomial(polynomial: BitRow, row: Row) -> RowSize:
    if not polynomial.terms:
        return RowSize(unit=4e-12 * abs(polynomial.constant) or math.inf)
    sizes = np.abs(list(polynomial.terms.values()))
    step = _least_step(sizes)
    room = _room(*polynomial.extremes, row)
    size = _by_coefficients(polynomial, sizes[sizes >= step], max(step, room))
    return _with_unit(size, step, room, float(row.bound - polynomial.constant), row)


def _by_coefficients(polynomial: BitRow, sizes: NDArray, room: float) -> RowSize:
    heavy = [key for key, c in polynomial.terms.items() if abs(c) > _HEAVY * room]
    if heavy:
        light_spread = float(np.linalg.norm(sizes[sizes <= _HEAVY * room])) / 2
        scale = float(np.clip(light_spread, room / _HEAVY, room))
        return RowSize(scale, frozenset().union(*heavy), True, float(sizes.max()))
    # A big M that relaxes the row stays in its scale, since an optimum may use it with a tiny
    # probability.
    usual = np.quantile(sizes, 0.25, method="lower")
    return RowSize(is_lopsided=sizes.max() > _OUTLYING * usual)


def _of_values(observables: Observables, row: Row) -> RowSize:
    distinct = np.unique(observables.some_values(row.bodies[0]))
    if len(distinct) < 2:
        return RowSize()
    nearest = distinct[np.argsort(np.abs(distinct - row.bound))[: 2 + len(distinct) // 16]]
    step = float(np.ptp(nearest))
    room = _room(distinct[0], distinct[-1], row)
    size = _by_values(observables, row, distinct, step, max(step, room))
    return _with_unit(size, step, room, float(row.bound), row)


def _by_values(
    observables: Observables, row: Row, distinct: NDArray, step: float, room: float
) -> RowSize:
    def excess(values: NDArray) -> NDArray:
        return np.abs(values - row.bound) if row.is_equality else row.sign * (values - row.bound)

    if (worst := float(excess(distinct).max())) > _OUTLYING * room:
        usual = observables.probe()[excess(observables.probed[row.bodies[0]]) <= _OUTLYING * room]
        # A wire is heavy if one of its values comes with outliers only.
        heavy = np.flatnonzero(np.ptp(usual, axis=0) == 0).tolist() if len(usual) > _FEW else []
        return RowSize(room, frozenset(heavy), True, worst)
    return RowSize(is_lopsided=np.diff(distinct).max() > _OUTLYING * step)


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
