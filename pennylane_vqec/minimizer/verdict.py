"""Whether the final measurement meets each constraint, and within what.

Standard errors come from 32 parts of the last measurement. They allow for outcomes that no shot
drew, and for a leakage of 1/√shots. With so few shots that the tolerance is over half the
observable's spread, a row must clearly hold to be satisfied.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..runtime.history import multipliers_by_name
from ..runtime.report import ConstraintReport
from .rows import AVERAGE, EIGENVALUE, Quantity, Rows
from .trainer import Notes, Trainer

# A row counts as met within so many standard errors. The true value is then within _SURE more.
_MET, _SURE = 3, 2
# A mean equality whose state leaks more than this was probably meant as a sector.
_MIXED = 0.01


@dataclass(frozen=True)
class MeasuredConstraint(ConstraintReport):
    """The report of ``minimize``; :class:`Minimum` describes its fields."""

    tolerance: float
    leakage: float | None


class Estimate(NamedTuple):
    """Quantities, their standard errors, and the mean shots of a circuit."""

    values: NDArray
    errors: NDArray
    shots: int | None

    @classmethod
    def of(cls, copies: NDArray, shots: int | None) -> Estimate:
        if len(copies) == 1 or not np.ptp(copies, axis=0).any():
            return cls(copies[0], np.zeros(copies.shape[1]), shots)
        return cls(copies.mean(axis=0), copies.std(axis=0, ddof=1) / math.sqrt(len(copies)), shots)


def reports_of(
    trainer: Trainer, notes: Notes, quantities: list[Quantity], estimate: Estimate
) -> dict[Hashable, MeasuredConstraint]:
    """By name. ``quantities`` begins with those of the rows."""
    rows, reports = trainer.rows, {}
    multipliers = multipliers_by_name(notes["duals"], rows)
    floors = np.zeros(len(rows.quantities))
    floors[rows.columns] = trainer.tolerances(notes)
    for k, quantity in list(enumerate(rows.quantities))[1:]:
        name, kind, key, _, lower, upper = quantity
        value, error = float(estimate.values[k]), float(estimate.errors[k])
        floor, shots = float(floors[k]), estimate.shots or math.inf
        if kind == AVERAGE:
            miss, size, leakage = (
                max(lower - value, value - upper),
                trainer.source.size(quantity),
                None,
            )
            bound = lower if abs(value - lower) < abs(value - upper) or upper == math.inf else upper
            # Outcomes that no shot has drawn add no standard error.
            floor += 3 * size / shots
        else:
            miss, size, leakage, bound = value, 1.0, min(1.0, max(0.0, value)), 0.0
            # Within a symmetry, less leakage moves the cost by less than its standard error.
            floor += shots**-0.5
        tolerance = floor + (_MET + _SURE) * error
        # So few shots that any state would pass show nothing.
        is_vague = shots < math.inf and tolerance > size / 2 > 0
        is_met = miss <= (-floor - _SURE * error if is_vague else floor + _MET * error)
        if kind == EIGENVALUE:
            place = quantities.index(Quantity(key, AVERAGE, key), len(rows.quantities))
            value, error, bound = (
                float(estimate.values[place]),
                float(estimate.errors[place]),
                lower,
            )
        chance: Any = None if leakage is None else 1 - leakage
        reports[name] = MeasuredConstraint(
            kind, value, bound, float(multipliers[name]), is_met, chance, error, tolerance, leakage
        )
    return reports


def outputs_of(shapes: Mapping[Hashable, tuple[int, ...]], values: NDArray) -> dict[Hashable, Any]:
    """Each output from its entries, which ``values`` begins with."""
    parts = np.split(values, np.cumsum(list(map(math.prod, shapes.values()))))
    return {
        key: part.reshape(shape) if shape else float(part[0])
        for (key, shape), part in zip(shapes.items(), parts, strict=False)
    }


def sector_hints(
    rows: Rows, quantities: list[Quantity], estimate: Estimate, reports: Mapping[Hashable, Any]
) -> tuple[str, ...]:
    """For each mean equality that a mixture of sectors meets."""
    found = zip(quantities, estimate.values, estimate.errors, strict=True)
    return tuple(
        f"The mean of {each.name!r} is {each.lower:g}, but the state is a superposition of its "
        f"eigenvalues, and it commutes with the cost. For a state in which it is always "
        f"{each.lower:g}, give vqec.eigenvalue({each.lower:g})."
        for each, leakage, error in list(found)[len(rows.quantities) :]
        if each.kind == EIGENVALUE
        and reports[each.name].satisfied
        and leakage > _MIXED + _MET * error
    )
