"""From a stopped run to its result: the best start, closed on its constraints and measured anew."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..circuits.budget import Budget
from ..circuits.devices import device_name
from ..circuits.ledger import Ledger
from ..optimize.ascent import ascend_in_metric
from ..optimize.quasi_newton import Point
from ..runtime.caps import cap_reached
from ..runtime.final import Attempt, send_final
from ..runtime.history import to_history
from ..runtime.progress import Progress
from ..runtime.run import FINAL
from ..runtime.scheduler import Scheduler
from ..runtime.status import Status
from .exact import ExactTrainer
from .result import Minimum
from .run import MinimizeRun, Reading
from .trainer import Start, noted, point_in, units_in
from .verdict import Estimate, outputs_of, reports_of, sector_hints

# About how far, in radians, a trained point lies from its constraints. A step onto a row that has
# hardly any slope is cut to that.
_LIKELY_DISTANCE = 0.03


def close(scheduler: Scheduler, reasons: list[Status]) -> Minimum:
    """The result of a run whose starts have stopped for these reasons."""
    run, progress = scheduler.run, scheduler.progress
    assert isinstance(run, MinimizeRun)
    winner = _winner(run, progress)
    is_cut = (reason for reason in (Status.INTERRUPTED, Status.BUDGET) if reason in reasons)
    status = next(is_cut, reasons[winner.number])
    # If no step was taken since the stored result was measured, it still holds.
    if (result := progress.result) is None:
        copies = None
        try:
            if scheduler.may_send:
                winner = _closed(scheduler, winner)
                copies = _read(scheduler, run.final, winner.notes["params"], len(run.closings))
                status = status if copies or status == Status.INTERRUPTED else Status.BUDGET
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        result = _report(run, progress, winner, copies)
        progress.result = result if copies else None
    if status == Status.CONVERGED and not result.feasible:
        status = Status.STALLED
    smallest = run.reading_usage(replace(run.final, shots=run.final.shots and 2))
    cap = cap_reached(scheduler, smallest) if status == Status.BUDGET else None
    return replace(result, status=status, cap=cap)


def best_so_far(run: MinimizeRun, progress: Progress) -> Minimum:
    """The result of a run that an error has ended. It executes nothing."""
    return progress.result or _report(run, progress, _winner(run, progress), None)


def _winner(run: MinimizeRun, progress: Progress[Start]) -> Start:
    """The first start that no other clearly beats."""
    trainer = run.trainer
    if not (stepped := [start for start in progress.starts if start.notes]):
        first, n_rows = progress.starts[0], len(trainer.rows.columns)
        blank = Point(first.state.params, np.full(n_rows, math.nan), np.zeros((n_rows, 0)))
        return first._replace(notes=noted(blank) | {"duals": first.state.duals})
    scales = np.max([units_in(start.notes) for start in stepped], axis=0)
    scales[trainer.rows.leakages] = 1.0
    ranks = [trainer.rank(start.notes, scales) for start in stepped]
    miss, cost = min(ranks)
    close_enough = miss, cost + 0.1 * trainer.tol * scales[0]
    return next(start for start, rank in zip(stepped, ranks, strict=True) if rank <= close_enough)


def _closed(scheduler: Scheduler, start: Start) -> Start:
    """After Newton steps onto the means, by the trained Jacobian and newly measured values."""
    run = scheduler.run
    assert isinstance(run, MinimizeRun)
    trainer, rows, notes = run.trainer, run.trainer.rows, start.notes
    if not trainer.needs_closing(start):
        return start
    point, scales, n_means = point_in(notes), units_in(notes), rows.means.stop - 1
    units = np.r_[scales[rows.means], np.ones(len(trainer.box.values))]
    duals = np.r_[notes["duals"][:n_means], 0 * trainer.box.values] * units / scales[0]
    for k, reading in enumerate(run.closings):
        if (estimate := _read(scheduler, reading, point.params, k)) is None:
            break
        known, errors = np.zeros((2, len(rows.quantities)))
        places = [rows.quantities.index(each) for each in reading.quantities]
        known[places], errors[places] = estimate.values, estimate.errors
        _, values, jacobian = trainer.folded(
            point._replace(values=rows.values(known)), 0 * notes["duals"][n_means:]
        )
        errors = np.r_[errors[rows.columns[rows.means]], 0 * trainer.box.values] / units
        slopes = jacobian[1:] / units[:, None]
        metric = slopes @ slopes.T + np.diag((errors / _LIKELY_DISTANCE) ** 2 + 1e-6)
        pushed = ascend_in_metric(duals, values[1:] / units, metric, trainer.is_equality)
        move = (duals - pushed) @ slopes
        move *= min(1.0, 10 * _LIKELY_DISTANCE / (np.linalg.norm(move) or 1.0))
        point = point._replace(params=run.source.parameters.clip(point.params + move))
    return start._replace(notes=notes | noted(point))


def _read(scheduler: Scheduler, reading: Reading, params: NDArray, k: int) -> Estimate | None:
    """Measure with as many of the reading's shots as the budget leaves, after the final one's."""
    run = scheduler.run
    assert isinstance(run, MinimizeRun)

    def prepare(left: Budget) -> Attempt[Estimate] | None:
        fitted = reading
        left = left if reading is run.final else left.less(run.reading_usage(run.final))
        while not left.covers(run.reading_usage(fitted)):
            if fitted.shots is None or fitted.shots < 3:
                return None
            fitted = replace(fitted, shots=fitted.shots * 3 // 4)
        meter = run.reading_meter(Ledger(), run.rng(FINAL, step=k), fitted.shots)
        assert meter.ledger is not None
        return (
            run.reading_usage(fitted),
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
    reports = reports_of(trainer, notes, quantities, estimate)
    usage = progress.in_steps + progress.other_in_this_call
    counts: list[Any] = [usage.jobs, usage.circuits, usage.shots]
    n_jobs, n_circuits, n_shots = counts if source.dispatcher else [None] * 3
    return Minimum(
        status=Status.INTERRUPTED,
        cap=None,
        feasible=all(report.satisfied for report in reports.values()),
        params=source.parameters.rebuild(notes["params"]),
        objective=float(estimate.values[0]),
        standard_error=float(estimate.errors[0]),
        constraints=reports,
        outputs=outputs_of(source.shapes, estimate.values[len(rows.quantities) :]),
        hints=sector_hints(rows, quantities, estimate, reports),
        histories=[to_history(progress.records_of(start), rows) for start in progress.starts],
        best_start=winner.number,
        n_jobs=n_jobs,
        n_circuits=n_circuits,
        n_shots=n_shots,
        device=source.dispatcher and device_name(source.dispatcher.device),
        seed=run.entropy,
        _quantities=rows.quantities,
        _duals=notes["duals"],
    )
