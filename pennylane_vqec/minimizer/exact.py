"""Training on exact values: when to stop, and which point to keep.

A start that rests at a saddle, or with a broken row, is moved at random a few times before it gives
up. It goes on until the bias from a leakage is below 20 ``tol`` of the cost's scale.

A row's scale is its slope or curvature. Before a start ends as converged, that is measured at the
end point itself, so a steep way there counts for nothing. A stiff term can still hide a weak one,
so a row is judged in units of at most 1, and the cost in those of at most its own value, as far as
rounding allows.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..measure.planned_device import ShotPlan
from ..optimize.quasi_newton import Point
from ..optimize.state import State
from ..run.status import Status
from .folding import are_held_back, are_lost, are_saturated
from .trainer import Decision, Notes, Start, Trainer, noted, point_in, units_in

# The steps over which a run must make progress.
_WINDOW = 20
# A start that rests with a broken leakage is kicked so often, and with a broken mean a third of it.
_MOST_KICKS = 8
# The Jacobian is checked at a start's first step, at its last, and every so many between.
_CHECK_EVERY = 40
# The least share of its scale that a row's unit may be. A smaller error in a gradient is no fault.
_FINEST = 1e-6
# One direction's curvature may be so many times less than the largest.
_LEEWAY = 10
# The rule's scales are lowered if one is so many times more than that.
_OUTDATED = 100


class ExactTrainer(Trainer):
    """Stops at a KKT point. Where it rests at any other, it moves at random and goes on."""

    def advance(self, start: Start, plan: ShotPlan) -> tuple[Start, NDArray]:
        moved, values = super().advance(start, plan)
        state, notes = moved.state, dict(moved.notes)
        is_due = moved.outcome or not (start.state.count - notes.get("since", 0)) % _CHECK_EVERY
        if not (is_due and np.array_equal(notes["last_params"], start.state.params)):
            return moved, values
        point = point_in(notes, "last_")
        is_off, bends = self._test(point, notes, plan)
        if (is_off := is_off & self.is_trained).any() and "is_differenced" not in notes:
            notes |= {"is_differenced": is_off, "since": np.asarray(state.count)}
            state = start.state._replace(count=state.count, memory={})
            return start._replace(state=state, notes=notes), values
        local = _LEEWAY * np.maximum(np.linalg.norm(point.jacobian, axis=1), bends)
        notes["scales"] = np.minimum(notes["scales"], local)
        outcome: str | None = moved.outcome
        if outcome == Status.CONVERGED:
            outcome = self.judge(start.state, point, dict(notes)).outcome
        # A rule that still measures by a steep start takes steps that are too short.
        weights = state.duals[self.rows.n_means :]
        of_cost = local[0] + weights @ local[self.rows.leakages]
        local = np.r_[of_cost, self.folding.with_box(local[self.rows.means], np.inf)]
        if np.any(state.memory.get("scales", 0.0) > _OUTDATED * local):
            scales = np.minimum(state.memory["scales"], local)
            state = state._replace(memory=state.memory | {"scales": scales})
            outcome = outcome if outcome == Status.CONVERGED or "kicks" in notes else None
        return moved._replace(state=state, notes=notes, outcome=outcome and str(outcome)), values

    def _test(self, point: Point, notes: Notes, plan: ShotPlan) -> tuple[NDArray, NDArray]:
        direction, box = plan.rng.normal(size=len(point.params)), self.source.parameters
        if self.folding.only_clips:  # Slopes that lead out of the box have been taken away.
            direction *= (box.lower < point.params) & (point.params < box.upper)
        # A row with no scale yet has had a gradient so small that it was taken for 0.
        scales = np.where(notes["scales"] > 0, notes["scales"], self.sizes)
        allowed = np.maximum(self._precision * notes["units"], _FINEST * scales)
        differences = self.differences(plan, self.rows.values)
        return differences.test(point, allowed, self.extents(notes["scales"]), direction)

    @property
    def _precision(self) -> float:
        return max(self.tol, 3 * self.source.epsilon**0.5)

    def _units(self, point: Point, scales: NDArray, weights: NDArray) -> NDArray:
        """What each row's gradient and its miss are compared with."""
        finest = max(_FINEST, self.source.gradient_error / self._precision) * scales
        finest[0] += weights @ finest[self.rows.leakages]
        wanted = np.ones(len(scales))
        # A value that the slope and the curvature account for hides no weak term.
        if (cost := abs(point.values[0])) * scales[0] > _LEEWAY**2 * (point.jacobian[0] ** 2).sum():
            wanted[0] = min(1.0, cost)
        return np.minimum(scales, np.maximum(wanted, finest))

    def judge(self, state: State, point: Point, notes: Notes) -> Decision:
        rows, scales, precision = self.rows, units_in(notes), self._precision
        notes["units"] = self._units(point, notes["scales"], state.duals[rows.n_means :])
        tolerances = self.tolerances(notes)
        duals, gradient = self.folding.balance(point, state.duals, scales, 10 * tolerances)
        weights, leakages = duals[rows.n_means :], point.values[rows.leakages]
        is_broken = self.misses(point.values) > tolerances[1:]
        breaks_means, is_leaking = is_broken[: rows.n_means].any(), is_broken[rows.n_means :]
        # A leakage can lower the cost by twice its weighted value, however small it is.
        is_leaking = is_leaking | (weights * leakages > 10 * precision * scales[0])
        slope = np.linalg.norm(gradient) / units_in(notes, "units")[0]
        is_met, is_stationary = not (breaks_means or is_leaking.any()), slope <= precision
        is_first = state.count == notes.get("since", 0)
        if is_first or (is_met and is_stationary) or self._beats(point, notes, duals):
            notes |= noted(point) | {"duals": duals}
        if is_first:
            notes.pop("trail", None)
            notes.pop("kicks", None)
        is_held = are_held_back(weights, leakages, point.jacobian[rows.leakages], gradient)
        is_saturated = are_saturated(weights, leakages, self.cost_size(notes))
        is_raised = is_leaking & is_held & ~is_saturated
        is_still, is_blocked = self._progress(point, notes, is_broken, is_saturated)
        if not self.tol or not (is_still or is_blocked or (is_stationary and not breaks_means)):
            return Decision(weights * (1 + is_raised))
        # A first point with no gradient at all may be a saddle.
        if is_met and (notes["peaks"][0] or "kicks" in notes):
            if slope**2 > precision:
                return Decision(weights, Status.STALLED)
            notes |= noted(point) | {"duals": duals}
            return Decision(weights, Status.CONVERGED)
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
