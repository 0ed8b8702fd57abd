"""From a stopped run to its result: the best start, closed on its constraints and measured anew."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..backend.budget import Budget, Usage
from ..optimize.ascent import ascend_in_metric
from ..optimize.quasi_newton import Point
from ..run.driver import Driver
from ..run.progress import Progress
from ..run.run import FINAL
from ..run.status import Status
from .exact import ExactTrainer
from .result import Minimum
from .run import MinimizeRun, Reading
from .trainer import Start, noted, point_in, units_in
from .verdict import (
    Estimate,
    MeasuredConstraint,
    error_of_cost,
    hints_of,
    outputs_of,
    reports_of,
    sector_hints,
)

# How far a trained point lies from its constraints, in radians: about, and at most. The first damps
# a step onto a row whose slope is small beside its noise.
_LIKELY_DISTANCE, _LONGEST_STEP = 0.03, 0.3
# A leakage's root with less slope than this is of a sector that the circuit cannot quite reach.
_LEAST_SLOPE = 0.07
# Starts are added up to this number, while they take less than so long. That time is an estimate
# from the circuit's size and the steps so far, not the clock's, so that a seed fixes the result.
_MOST_STARTS, _CHEAP_SECONDS = 8, 45


class MinimizeDriver(Driver[MinimizeRun, Minimum]):
    """``origin`` has the fields of the result that no file holds."""

    def __init__(self, origin: dict[str, Any], *arguments: Any) -> None:
        super().__init__(*arguments)
        self._origin = origin
        self.progress.other += self.run.source.spent

    @property
    def least_final(self) -> Usage:
        return self.run.reading_usage(replace(self.run.final, shots=self.run.final.shots and 2))

    def further_starts(self) -> int:
        run, steps = self.run, sum(start.state.count for start in self.progress.starts)
        if run.is_costly or run.optimizer_name != "default" or run.budget != Budget() or not steps:
            return 0
        each = run.source.seconds(run.step_usage(1).circuits) * steps / run.starts
        # The first starts may have been quick by chance.
        return int(max(0, min(_MOST_STARTS, 4 * run.starts, _CHEAP_SECONDS // each) - run.starts))

    def close(self, reasons: list[Status]) -> Minimum:
        run, progress = self.run, self.progress
        winner = winner_of(progress)
        status = reasons[winner.number]
        is_spent = status in (Status.BUDGET, Status.ITERATION_LIMIT)
        if Status.INTERRUPTED in reasons:
            status = Status.INTERRUPTED
        elif is_spent and winner.notes.get("is_settled", False) and time.time() < self.deadline:
            status = Status.CONVERGED
        # If no step was taken since the stored result was measured, it still holds.
        if (result := progress.result) is None:
            estimate, final = None, run.final
            try:
                if status != Status.INTERRUPTED:
                    winner = _closed(run, winner, self._read)
                elif final.shots:
                    # The rest is left for the run to go on with.
                    final = replace(final, shots=max(2, final.shots // 8))
                if self.scheduler.may_send:
                    estimate = self._read(final, winner.notes["params"], len(run.closings))
                if estimate is None and status != Status.INTERRUPTED:
                    status = Status.BUDGET
            except KeyboardInterrupt:
                status = Status.INTERRUPTED
            result = self._report(winner, estimate)
            if estimate is not None and status != Status.INTERRUPTED:
                progress.result = result
        if not result.feasible and status != Status.INTERRUPTED:
            status = _infeasible(status, [result.constraints[name] for name in result.violated])
        return self._completed(result._with(status=status))

    def best_so_far(self) -> Minimum:
        return self._completed(self.progress.result or self._report(winner_of(self.progress), None))

    def _completed(self, result: Minimum) -> Minimum:
        params = self.run.source.parameters.restored(result.params)
        return result._with(params=params, **self._origin)

    def _read(self, reading: Reading, params: NDArray, k: int) -> Estimate | None:
        """Reading ``k`` after training, with the shots that are left beside the last reading's."""
        run, left = self.run, self.progress.left
        left = left if k == len(run.closings) else left.less(run.reading_usage(run.final))
        while not left.covers(run.reading_usage(reading)):
            if reading.shots is None or reading.shots < 3:
                return None
            reading = replace(reading, shots=reading.shots * 3 // 4)
        plan = run.reading_plan(run.rng(FINAL, step=k), reading.shots)
        copies = self.measure(lambda: run.source.measure(reading.quantities, params, plan))
        return None if copies is None else Estimate.of(copies, plan.shots)

    def _report(self, winner: Start, estimate: Estimate | None) -> Minimum:
        run = self.run
        source, trainer, notes = run.source, run.trainer, winner.notes
        rows, quantities = trainer.rows, run.final.quantities
        if estimate is None:
            values = np.full(len(quantities), math.nan)
            values[rows.columns] = rows.signs * notes["values"] + rows.bounds
            # Means from training are no verdict, unless they are exact.
            error = 0.0 if isinstance(trainer, ExactTrainer) else math.nan
            estimate = Estimate(values, np.full(len(values), error), None)
        reports = reports_of(trainer, notes, quantities, estimate, self.progress.sent.shots)
        return Minimum(
            status=Status.INTERRUPTED,
            feasible=all(report.satisfied for report in reports.values()),
            params=source.parameters.rebuild(notes["params"]),
            objective=float(estimate.values[0]),
            standard_error=error_of_cost(trainer, notes, estimate),
            constraints=reports,
            outputs=outputs_of(source.shapes, estimate.values[len(rows.quantities) :]),
            hints=(
                *hints_of(trainer, notes, reports),
                *sector_hints(rows, quantities, estimate, reports),
            ),
            _quantities=rows.quantities,
            _duals=notes["duals"],
            **self.facts(winner.number),
        )


def winner_of(progress: Progress[MinimizeRun]) -> Start:
    """The first start that no other clearly beats, and if possible one that has converged."""
    trainer = progress.run.trainer
    if not (stepped := [start for start in progress.starts if start.notes]):
        first, n_rows = progress.starts[0], len(trainer.rows.columns)
        blank = Point(first.state.params, np.full(n_rows, math.nan), np.zeros((n_rows, 0)))
        return first._replace(notes=noted(blank) | {"duals": first.state.duals})
    scales = np.max([units_in(start.notes) for start in stepped], axis=0)
    unit = min(start.notes.get("units", scales)[0] for start in stepped)
    scales[trainer.rows.leakages] = 1.0
    ranks = [trainer.rank(start.notes, scales) for start in stepped]
    miss, cost = min(ranks)
    close_enough = miss, cost + 0.1 * trainer.tol * unit
    best = [start for start, rank in zip(stepped, ranks, strict=True) if rank <= close_enough]
    return min(best, key=lambda start: start.outcome != Status.CONVERGED)


def _closed(run: MinimizeRun, start: Start, read: Callable[..., Estimate | None]) -> Start:
    """After Newton steps onto the means, by the trained Jacobian and newly measured values.

    With shots, a sector that is coupled to the cost is closed on too, since no weight that noise
    allows would hold it. Its row is the leakage's root, which has no sign and so takes one step.
    """
    trainer, rows, folding, notes = run.trainer, run.trainer.rows, run.trainer.folding, start.notes
    if not (start.state.count and trainer.needs_closing(start)):
        return start
    point, scales = point_in(notes), units_in(notes)
    units = folding.with_box(scales[rows.means], 1.0)
    duals, weights = np.split(notes["duals"], [rows.n_means])
    duals = folding.with_box(duals, 0.0) * units / scales[0]
    coupled = trainer.coupled if run.shots else []
    duals = np.r_[duals, np.zeros(len(coupled))]
    is_equality = np.r_[folding.is_equality, np.ones(len(coupled), dtype=bool)]
    for k, reading in enumerate(run.closings):
        if (estimate := read(reading, point.params, k)) is None:
            break
        known, errors = np.zeros((2, len(rows.quantities)))
        places = list(map(rows.quantities.index, reading.quantities))
        known[places], errors[places] = estimate.values, estimate.errors
        _, values, jacobian = folding(point._replace(values=rows.values(known)), weights)
        errors = folding.with_box(errors[rows.columns[rows.means]], 0.0) / units
        if not k:
            roots = np.sqrt(np.maximum(known[rows.columns[coupled]], 1e-12))
        of_roots = point.jacobian[coupled] / (2 * roots[:, None])
        slopes = np.vstack([jacobian[1:] / units[:, None], of_roots])
        damping = np.r_[(errors / _LIKELY_DISTANCE) ** 2 + 1e-6, [_LEAST_SLOPE**2] * len(coupled)]
        misses = np.r_[values[1:] / units, roots * (not k)]
        pushed = ascend_in_metric(duals, misses, slopes @ slopes.T + np.diag(damping), is_equality)
        if not 0 < (length := float(np.linalg.norm(move := (duals - pushed) @ slopes))) < math.inf:
            break
        move *= min(1.0, _LONGEST_STEP / length)
        point = point._replace(params=run.source.parameters.clip(point.params + move))
    return start._replace(notes=notes | noted(point))


def _infeasible(status: Status, reports: list[MeasuredConstraint]) -> Status:
    """The status of a run that has stopped so, and has not met these constraints."""
    if any(each.shots_to_decide is None for each in reports):
        return Status.STALLED if status == Status.CONVERGED else status
    # A cap that has left even the means vague is the better reason.
    are_means = all(each.leakage is None for each in reports)
    return status if are_means and status == Status.BUDGET else Status.UNDECIDED
