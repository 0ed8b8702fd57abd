"""Training on exact values: when to stop, and which point to keep.

A start that rests at a saddle, or with a broken row, is moved at random a few times before it gives
up. It goes on until the bias from a leakage is below 20 ``tol`` of the cost's scale.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..optimize.quasi_newton import Point
from ..optimize.state import State
from ..runtime.status import Status
from .trainer import Decision, Notes, Start, Trainer, noted, point_in, units_in
from .weights import are_held_back, are_lost, are_saturated

# The steps over which a run must make progress.
_WINDOW = 20
# A start that rests with a broken leakage is kicked so often, and with a broken mean a third of it.
_MOST_KICKS = 8


class ExactTrainer(Trainer):
    """Stops at a KKT point. Where it rests at any other, it moves at random and goes on."""

    def judge(self, state: State, point: Point, notes: Notes) -> Decision:
        rows, tolerances, scales = self.rows, self.tolerances(notes), units_in(notes)
        precision = max(self.tol, 3 * self.source.epsilon**0.5)
        duals, gradient = self.folding.balance(point, state.duals, scales, 10 * tolerances)
        weights, leakages = duals[rows.n_means :], point.values[rows.leakages]
        is_broken = self.misses(point.values) > tolerances[1:]
        breaks_means, is_leaking = is_broken[: rows.n_means].any(), is_broken[rows.n_means :]
        # A leakage can lower the cost by twice its weighted value, however small it is.
        is_leaking = is_leaking | (weights * leakages > 10 * precision * scales[0])
        slope = np.linalg.norm(gradient) / scales[0]
        is_met, is_stationary = not (breaks_means or is_leaking.any()), slope <= precision
        if "params" not in notes or (is_met and is_stationary) or self._beats(point, notes, duals):
            notes |= noted(point) | {"duals": duals}
        is_held = are_held_back(weights, leakages, point.jacobian[rows.leakages], gradient)
        is_saturated = are_saturated(weights, leakages, self.cost_size(notes))
        is_raised = is_leaking & is_held & ~is_saturated
        is_still, is_blocked = self._progress(point, notes, is_broken, is_saturated)
        if not self.tol or not (is_still or is_blocked or (is_stationary and not breaks_means)):
            return Decision(weights * (1 + is_raised))
        # A first point with no gradient at all may be a saddle.
        if is_met and (notes["peaks"][0] or "kicks" in notes):
            return Decision(weights, Status.CONVERGED if slope**2 <= precision else Status.STALLED)
        del notes["trail"]
        if is_raised.any() and not is_blocked:
            return Decision(weights * (1 + is_raised))
        notes["kicks"] = np.asarray(notes.get("kicks", 0) + (1 if is_leaking.any() else 3))
        if notes["kicks"] > _MOST_KICKS:
            return Decision(weights, Status.STALLED)
        return Decision(weights * np.where(is_leaking, 4, 1), kicks=True)

    def _beats(self, point: Point, notes: Notes, duals: NDArray) -> bool:
        """Whether it beats the kept point, when a broken row costs more than it gains."""
        scales, prices = units_in(notes), 2 * np.abs(duals)
        prices[: self.rows.n_means] += scales[0] / scales[self.rows.means]
        new, old = (own[0] + prices @ self.misses(own) for own in (point.values, notes["values"]))
        return bool(new <= old)

    def _progress(
        self, point: Point, notes: Notes, is_broken: NDArray, is_saturated: NDArray
    ) -> tuple[bool, bool]:
        """Whether no row has changed lately, and whether a broken one has stopped improving."""
        rows, earlier = self.rows, notes.get("trail", np.empty((0, len(point.values))))
        notes["trail"] = trail = np.vstack([earlier, point.values])[-2 * _WINDOW :]
        ranges = np.ptp(trail[-_WINDOW:], axis=0)
        is_still = len(trail) >= _WINDOW and bool((ranges <= self.tolerances(notes)).all())
        if len(trail) > _WINDOW // 2:
            before = trail[-1 - _WINDOW // 2, rows.leakages]
            if are_lost(before, point.values[rows.leakages], is_saturated).any():
                return is_still, True
        if len(trail) < 2 * _WINDOW or not is_broken[: rows.n_means].any():
            return is_still, False
        misses = np.array(list(map(self.misses, trail))) / units_in(notes, "peaks")[1:]
        first, second = np.split(np.linalg.norm(misses[:, : rows.n_means], axis=1), 2)
        is_stuck = second.min() > 0.99 * first.min() > 0
        return is_still, is_stuck and self.is_cornered(point_in(notes), notes, is_broken)

    def rank(self, notes: Notes, scales: NDArray) -> tuple[float, float]:
        return float(np.linalg.norm(self._clear_misses(notes) / scales[1:])), notes["values"][0]

    def needs_closing(self, start: Start) -> bool:
        is_broken = self._clear_misses(start.notes)[: self.rows.n_means].any()
        return start.outcome is None and bool(is_broken)

    def _clear_misses(self, notes: Notes) -> NDArray:
        misses = self.misses(notes["values"])
        return misses * (misses > self.tolerances(notes)[1:])
