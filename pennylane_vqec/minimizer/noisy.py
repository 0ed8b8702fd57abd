"""Training on noisy values: the answer is a mean of the iterates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..optimize.quasi_newton import Point
from ..optimize.slopes import has_slope
from ..optimize.state import State
from ..run.status import Status
from .folding import are_held_back, are_lost, are_saturated
from .trainer import Decision, Notes, Start, Trainer, noted, point_in, units_in

# Step k has the weight k**_RECENCY in the means, which so hold about the last third of the run.
_RECENCY = 5
# The steps between two changes of the leakages' weights.
_WINDOW = 8
# The steps before which means say too little: of having settled, and of being stuck.
_STEPS_TO_SETTLE, _STEPS_TO_STALL = 35, 30
# A row that is broken by less than this share of its scale can be mended by closing.
_MENDABLE = 0.05
# The same for a leakage that is coupled to the cost. More weight would only add noise.
_CLOSABLE = 0.01
# Keeps noise from setting the multiplier of a row that has hardly any slope.
_DAMPING = 0.01


@dataclass(frozen=True)
class NoisyTrainer(Trainer):
    """Notes as ``is_settled`` whether its means are those of a KKT point, within the noise.

    Attributes:
        fewest_steps: those before which it goes on, settled or not.
    """

    fewest_steps: float = 100

    def has_slope(self, point: Point, notes: Notes) -> NDArray:
        found = notes["has_slope"] = has_slope(point.jacobian[1:], notes, self.misses(point.values))
        if "mean_duals" in notes:  # The means hold what that noise has done so far.
            notes["jacobian"] = notes["jacobian"] * np.r_[True, found][:, None]
            notes["mean_duals"] = notes["mean_duals"] * found
        return found

    def judge(self, state: State, point: Point, notes: Notes) -> Decision:
        k, n_means = state.count + 1 - int(notes.get("since", 0)), self.rows.n_means
        gradient = np.r_[1.0, state.duals] @ point.jacobian
        seen = noted(point) | {"mean_duals": state.duals, "gradient": gradient}
        seen |= {"value_squares": point.values**2, "gradient_squares": gradient**2}
        _blend(notes, seen, (_RECENCY + 1) / (k + _RECENCY))
        _blend(notes, noted(point, "recent_"), 1 / ((k - 1) % _WINDOW + 1))
        mean, floors, scales = point_in(notes), self.tolerances(notes), units_in(notes)
        scatter = np.sqrt(np.maximum(0.0, notes["value_squares"] - mean.values**2))
        noise = np.sqrt(max(0.0, (notes["gradient_squares"] - notes["gradient"] ** 2).sum()))
        # The standard error of such a mean, as a share of one step's scatter.
        error = (_RECENCY + 1) / np.sqrt(k * (2 * _RECENCY + 1))
        misses = self.misses(mean.values) * notes["has_slope"] - floors[1:]
        is_broken = misses > 3 * error * scatter[1:]
        # The rule's own multipliers lag behind those that the mean Jacobian shows.
        notes["duals"], rest = self.folding.balance(
            mean, notes["mean_duals"], scales, 3 * scatter + floors, _DAMPING
        )
        is_stationary = np.linalg.norm(rest) <= 1.5 * error * noise + self.tol * scales[0]
        is_off = (is_broken & (misses > _MENDABLE * scales[1:]))[:n_means].any()
        is_settled = k >= _STEPS_TO_SETTLE and is_stationary and not is_off
        notes["is_settled"] = np.asarray(is_settled)
        weights = state.duals[n_means:]
        if not k % _WINDOW:
            weights = weights * (1 + self._are_raised(state.duals, notes, is_broken[n_means:]))
        if self.tol and is_settled and k >= self.fewest_steps:
            return Decision(weights, Status.CONVERGED)
        is_far = (misses > 5 * scatter[1:]) & bool(self.tol) & (k >= _STEPS_TO_STALL)
        return Decision(weights, Status.STALLED if self.is_cornered(mean, notes, is_far) else None)

    def _are_raised(self, duals: NDArray, notes: Notes, is_broken: NDArray) -> NDArray:
        (_, values, jacobian), own = point_in(notes, "recent_"), self.rows.leakages
        before, notes["leakages"] = notes.get("leakages", values[own] + np.inf), values[own]
        weights = np.r_[1.0, duals]
        is_held = are_held_back(weights[own], values[own], jacobian[own], weights @ jacobian)
        is_saturated = are_saturated(weights[own], values[own], self.cost_size(notes))
        is_closable = np.zeros(len(values), dtype=bool)
        is_closable[self.coupled] = values[self.coupled] < _CLOSABLE
        is_held &= ~is_closable[own]
        return ~is_saturated & (are_lost(before, values[own], is_saturated) | is_broken & is_held)

    def rank(self, notes: Notes, scales: NDArray) -> tuple[float, float]:
        # Noise breaks every row a little, which the Lagrangian prices.
        misses = self.misses(notes["values"]) / scales[1:]
        lagrangian = np.r_[1.0, notes["duals"]] @ notes["values"]
        return float(np.linalg.norm(misses * (misses > _MENDABLE))), lagrangian

    def needs_closing(self, start: Start) -> bool:
        return start.outcome != Status.STALLED


def _blend(notes: Notes, seen: Notes, share: float) -> None:
    for name, new in seen.items():
        old = notes.get(name, new)
        notes[name] = old + share * (new - old)
