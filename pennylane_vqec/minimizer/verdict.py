"""Whether the final measurement meets each constraint, and within what.

Standard errors come from 32 parts of the last measurement. They allow for outcomes that no shot
drew. A leakage must be shown to be under 5%, and so must a mean be shown to hold if the shots are
so few that its tolerance is over half the observable's spread. Such a row is undecided while it is
neither shown to hold nor to be broken.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..run.history import multipliers_by_name
from ..run.result import ConstraintReport
from .rows import AVERAGE, EIGENVALUE, Quantity, Rows
from .trainer import Notes, Trainer

# A row counts as met within so many standard errors. The true value is then within _SURE more.
_MET, _SURE = 3, 2
# A mean equality whose state leaks more than this was probably meant as a sector.
_MIXED = 0.01
# With shots, the leakage that a sector or an overlap must be shown to be under.
_MOST_LEAKAGE = 0.05


@dataclass(frozen=True)
class MeasuredConstraint(ConstraintReport):
    """The report of ``minimize``; :class:`Minimum` describes its fields."""

    tolerance: float
    leakage: float | None
    is_conserved: bool = False
    shots_to_decide: int | None = None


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
    trainer: Trainer, notes: Notes, quantities: list[Quantity], estimate: Estimate, n_shots: int
) -> dict[Hashable, MeasuredConstraint]:
    """By name. ``quantities`` begins with those of the rows, and the run has sent ``n_shots``."""
    rows, reports = trainer.rows, {}
    multipliers = multipliers_by_name(notes["duals"], rows)
    floors = np.zeros(len(rows.quantities))
    floors[rows.columns] = trainer.tolerances(notes)
    conserved = set(rows.columns[~trainer.is_trained].tolist())
    for k, quantity in list(enumerate(rows.quantities))[1:]:
        name, kind, key, _, lower, upper = quantity
        value, error = float(estimate.values[k]), float(estimate.errors[k])
        if kind == AVERAGE:
            miss, size = max(lower - value, value - upper), trainer.source.size(quantity)
            bound = lower if abs(value - lower) < abs(value - upper) or upper == math.inf else upper
        else:
            miss, size, bound = value, 1.0, 0.0
        leakage = None if kind == AVERAGE else min(1.0, max(0.0, value))
        # Outcomes that no shot has drawn add no standard error.
        floor = float(floors[k]) + 3 * size / (estimate.shots or math.inf)
        tolerance, doubt = floor + (_MET + _SURE) * error, floor + _SURE * error
        is_met, shortfall = miss <= floor + _MET * error, None
        if estimate.shots and leakage is not None:
            tolerance, is_met = _MOST_LEAKAGE, max(0.0, miss) + doubt < _MOST_LEAKAGE
            if not is_met and miss - doubt <= _MOST_LEAKAGE:
                # Enough to tell no leakage from twice the most.
                shortfall = max(2.0, 2 * doubt / _MOST_LEAKAGE)
        elif estimate.shots and is_met and tolerance > size / 2 > 0 and miss > -doubt:
            is_met, shortfall = False, max(2.0, 4 * tolerance / size)
        if kind == EIGENVALUE:
            place = quantities.index(Quantity(key, AVERAGE, key), len(rows.quantities))
            value, error, bound = (
                float(estimate.values[place]),
                float(estimate.errors[place]),
                lower,
            )
        chance: Any = None if leakage is None else 1 - leakage
        reports[name] = MeasuredConstraint(
            kind,
            value,
            bound,
            float(multipliers[name]),
            is_met,
            chance,
            error,
            tolerance,
            leakage,
            is_conserved=k in conserved,
            shots_to_decide=None if shortfall is None else int(n_shots * shortfall**2),
        )
    return reports


def error_of_cost(trainer: Trainer, notes: Notes, estimate: Estimate) -> float:
    """Its standard error, with what a leakage that is coupled to it may still move it by.

    At a weight w, training rests at the leakage l where the cost changes by 2w√l for each unit of
    the leakage's root. Half of the change at the measured root counts as a standard error.
    """
    if not estimate.shots:
        return float(estimate.errors[0])
    rows, columns = np.array(trainer.coupled, dtype=int), trainer.rows.columns[trainer.coupled]
    left = np.maximum(0.0, estimate.values[columns]) + estimate.errors[columns] + 1 / estimate.shots
    moves = notes["duals"][rows - 1] * np.sqrt(np.fmax(0.0, notes["values"][rows]) * left)
    return math.hypot(estimate.errors[0], *moves)


def outputs_of(shapes: Mapping[Hashable, tuple[int, ...]], values: NDArray) -> dict[Hashable, Any]:
    """Each output from its entries, which ``values`` begins with."""
    parts = np.split(values, np.cumsum(list(map(math.prod, shapes.values()))))
    return {
        key: part.reshape(shape) if shape else float(part[0])
        for (key, shape), part in zip(shapes.items(), parts, strict=False)
    }


def hints_of(trainer: Trainer, notes: Notes, reports: Mapping[Hashable, Any]) -> list[str]:
    """What training has found, and what the shots could not."""
    hints, rows = [], trainer.rows
    if (is_off := notes.get("is_differenced")) is not None:
        names = dict.fromkeys(repr(rows.quantities[k].name) for k in rows.columns[is_off])
        hints.append(
            f"The gradient of {', '.join(names)} disagreed with the values, so the run went on by "
            "finite differences, at two calls for each parameter. Another diff_method or device "
            "may be right, and quicker."
        )
    for name, report in reports.items():
        if report.shots_to_decide is not None:
            hints.append(
                f"The shots cannot tell whether {name!r} holds. A run of about "
                f"{float(f'{report.shots_to_decide:.2g}'):,.0f} shots would."
            )
        elif report.is_conserved and not (report.satisfied or math.isnan(report.standard_error)):
            hints.append(
                f"Without noise the circuit conserves {name!r}, so that was not trained on. Its "
                "miss comes from the device's noise, or from the state that the circuit starts in."
            )
    return hints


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
