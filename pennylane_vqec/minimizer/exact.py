"""Training on exact values: when to stop, and which point to keep."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..optimize.quasi_newton import Point
from ..runtime.status import Status
from .trainer import Notes, Start, Trainer, noted, point_in, units_in


@dataclass(frozen=True)
class ExactTrainer(Trainer):
    """Stops at a KKT point.

    Attributes:
        window: the steps over which a run must make progress.
        most_kicks: how often a start that rests with a broken row is moved at random.
    """

    window: int = 20
    most_kicks: int = 6

    @property
    def precision(self) -> float:
        """``tol``, or as much of it as the arithmetic allows."""
        return max(self.tol, 3 * self.source.epsilon**0.5)

    def rank(self, notes: Notes, scales: NDArray) -> tuple[float, float]:
        misses = self.misses(notes["values"])
        misses = misses * (misses > self.tolerances(notes)[1:]) / scales[1:]
        return float(np.linalg.norm(misses)), float(notes["values"][0])

    def needs_closing(self, start: Start) -> bool:
        is_broken = self.misses(start.notes["values"]) > self.tolerances(start.notes)[1:]
        return start.outcome is None and bool(is_broken[self._own].any())

    def judge(self, start: Start, point: Point, notes: Notes) -> tuple[Status | None, NDArray]:
        leakages, n_means = self.rows.leakages, self.rows.means.stop - 1
        tolerances, scales = self.tolerances(notes), units_in(notes)
        duals, gradient = self.balance(point, start.state.duals, notes, 10 * tolerances)
        weights, slope = duals[n_means:], np.linalg.norm(gradient) / scales[0]
        is_broken = self.misses(point.values) > tolerances[1:]
        # A leakage lowers the cost by about twice its weighted value.
        is_leaking = is_broken[n_means:] | (
            weights * point.values[leakages] > 10 * self.precision * scales[0]
        )
        is_stationary = slope <= self.precision
        is_still, is_blocked = self._progress(point, notes, is_broken)
        is_solved = not (is_broken.any() or is_leaking.any())
        if (
            "params" not in notes
            or (is_solved and is_stationary)
            or self._is_better(point, notes, duals)
        ):
            notes |= noted(point) | {"duals": duals}
        is_resting = is_still or is_blocked or (is_stationary and not is_broken[:n_means].any())
        # A point that was given, or kicked to, may be a saddle with no gradient at all.
        is_untested = not notes["peaks"][0] and not notes.get("kicks", 0)
        raised = self.raised(point, weights, gradient, is_leaking)
        if not self.tol or not is_resting:
            return None, raised
        if is_solved and not is_untested:
            return Status.CONVERGED if slope <= self.precision**0.5 else Status.STALLED, weights
        notes.pop("trail", None)
        if (raised > weights).any() and not is_blocked:
            return None, raised
        if (kicks := notes.get("kicks", 0) + 1) > self.most_kicks:
            return Status.STALLED, weights
        notes |= {"kicks": np.array(kicks), "needs_kick": np.array(True)}
        return None, weights * np.where(is_leaking, 4, 1)

    def _is_better(self, point: Point, notes: Notes, duals: NDArray) -> bool:
        """By an exact penalty, on which a broken row costs more than it gains."""
        scales = units_in(notes)
        prices = 2 * np.abs(duals) + scales[0] / scales[1:] * (
            np.arange(len(duals)) < self._own.stop
        )
        new, old = (
            values[0] + prices @ self.misses(values) for values in (point.values, notes["values"])
        )
        return bool(new <= old)

    def _progress(self, point: Point, notes: Notes, is_broken: NDArray) -> tuple[bool, bool]:
        """Whether no row has changed over the window, and whether broken means are stuck."""
        trail = np.vstack([notes.get("trail", point.values[None][:0]), point.values])
        notes["trail"] = trail = trail[-2 * self.window :]
        if len(trail) < self.window:
            return False, False
        is_still = (np.ptp(trail[-self.window :], axis=0) <= self.tolerances(notes)).all()
        if len(trail) < 2 * self.window:
            return is_still, False
        own, peaks = self._own, units_in(notes, "peaks")[self.rows.means]
        sizes = np.array([np.linalg.norm(self.misses(values)[own] / peaks) for values in trail])
        is_stuck = sizes[self.window :].min() > 0.99 * sizes[: self.window].min() > 0
        return is_still, is_stuck and self.is_cornered(point_in(notes), notes, is_broken)
