"""From a stopped run to its result: the best start, closed on its constraints and measured anew."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..backend.budget import Budget
from ..backend.devices import device_name
from ..backend.ledger import Ledger
from ..optimize.ascent import ascend_in_metric
from ..optimize.quasi_newton import Point
from ..run.caps import cap_reached
from ..run.final import Attempt, send_final
from ..run.history import to_history
from ..run.progress import Progress
from ..run.run import FINAL
from ..run.scheduler import Scheduler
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


def close(scheduler: Scheduler, reasons: list[Status]) -> Minimum:
    """The result of a run whose starts have stopped for these reasons."""
    run, progress = scheduler.run, scheduler.progress
    assert isinstance(run, MinimizeRun)
    winner = winner_of(run, progress)
    status = reasons[winner.number]
    is_spent = status in (Status.BUDGET, Status.ITERATION_LIMIT)
    if Status.INTERRUPTED in reasons:
        status = Status.INTERRUPTED
    elif is_spent and winner.notes.get("is_settled", False) and time.time() < scheduler.deadline:
        status = Status.CONVERGED
    # If no step was taken since the stored result was measured, it still holds.
    if (result := progress.result) is None:
        estimate, final = None, run.final
        try:
            if status != Status.INTERRUPTED:
                winner = _closed(scheduler, winner)
            elif final.shots:
                # The rest is left for the run to go on with.
                final = replace(final, shots=max(2, final.shots // 8))
            if scheduler.may_send:
                estimate = _read(scheduler, final, winner.notes["params"], len(run.closings))
            if estimate is None and status != Status.INTERRUPTED:
                status = Status.BUDGET
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        result = _report(run, progress, winner, estimate)
        if estimate is not None and status != Status.INTERRUPTED:
            progress.result = result
    if not result.feasible and status != Status.INTERRUPTED:
        status = _infeasible(status, [result.constraints[name] for name in result.violated])
    smallest = run.reading_usage(replace(run.final, shots=run.final.shots and 2))
    cap = cap_reached(scheduler, smallest) if status == Status.BUDGET else None
    return replace(result, status=status, cap=cap)


def _infeasible(status: Status, reports: list[MeasuredConstraint]) -> Status:
    """The status of a run that has stopped so, and has not met these constraints."""
    if any(each.shots_to_decide is None for each in reports):
        return Status.STALLED if status == Status.CONVERGED else status
    # A cap that has left even the means vague is the better reason.
    are_means = all(each.leakage is None for each in reports)
    return status if are_means and status == Status.BUDGET else Status.UNDECIDED


def best_so_far(scheduler: Scheduler) -> Minimum:
    """The result of a run that an error has ended. It executes nothing."""
    run, progress = scheduler.run, scheduler.progress
    assert isinstance(run, MinimizeRun)
    return progress.result or _report(run, progress, winner_of(run, progress), None)


def winner_of(run: MinimizeRun, progress: Progress[Start]) -> Start:
    """The first start that no other clearly beats, and if possible one that has converged."""
    trainer = run.trainer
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


def _closed(scheduler: Scheduler, start: Start) -> Start:
    """After Newton steps onto the means, by the trained Jacobian and newly measured values.

    With shots, a sector that is coupled to the cost is closed on too, since no weight that noise
    allows would hold it. Its row is the leakage's root, which has no sign and so takes one step.
    """
    run = scheduler.run
    assert isinstance(run, MinimizeRun)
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
        if (estimate := _read(scheduler, reading, point.params, k)) is None:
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


def _read(scheduler: Scheduler, reading: Reading, params: NDArray, k: int) -> Estimate | None:
    """Reading ``k`` after training, with as many shots as are left beside the last reading's."""
    run = scheduler.run
    assert isinstance(run, MinimizeRun)

    def prepare(left: Budget) -> Attempt[Estimate] | None:
        fitted = reading
        left = left if k == len(run.closings) else left.less(run.reading_usage(run.final))
        while not left.covers(run.reading_usage(fitted)):
            if fitted.shots is None or fitted.shots < 3:
                return None
            fitted = replace(fitted, shots=fitted.shots * 3 // 4)
        meter = run.reading_meter(Ledger(), run.rng(FINAL, step=k), fitted.shots)
        assert meter.ledger is not None
        return (
            meter.ledger,
            lambda: Estimate.of(run.source.measure(reading.quantities, params, meter), meter.shots),
        )

    return send_final(run, scheduler.progress, scheduler.checkpoint, prepare)


def _report(
    run: MinimizeRun, progress: Progress, winner: Start, estimate: Estimate | None
) -> Minimum:
    source, trainer, notes = run.source, run.trainer, winner.notes
    rows, quantities = trainer.rows, run.final.quantities
    if estimate is None:
        values = np.full(len(quantities), math.nan)
        values[rows.columns] = rows.signs * notes["values"] + rows.bounds
        # Means from training are no verdict, unless they are exact.
        error = 0.0 if isinstance(trainer, ExactTrainer) else math.nan
        estimate = Estimate(values, np.full(len(values), error), None)
    usage = progress.sent
    reports = reports_of(trainer, notes, quantities, estimate, usage.shots)
    counts: list[Any] = [usage.jobs, usage.circuits, usage.shots]
    n_jobs, n_circuits, n_shots = counts if source.devices else [None] * 3
    return Minimum(
        status=Status.INTERRUPTED,
        cap=None,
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
        histories=[to_history(progress.records_of(start), rows) for start in progress.starts],
        best_start=winner.number,
        n_jobs=n_jobs,
        n_circuits=n_circuits,
        n_shots=n_shots,
        device=", ".join(dict.fromkeys(map(device_name, source.devices))) or None,
        seed=run.entropy,
        _quantities=rows.quantities,
        _duals=notes["duals"],
    )
