"""Training on noisy values: the answer is a mean of the iterates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..optimize.quasi_newton import Point
from ..runtime.status import Status
from .trainer import Notes, Start, Trainer, point_in


@dataclass(frozen=True)
class NoisyTrainer(Trainer):
    """Stops once the means of the gradient and of the rows are those of a KKT point, within noise.

    Attributes:
        fewest_steps: those before which it does not converge.
        recency: step k has the weight k**recency in the means.
        window: the steps between two changes of the leakages' weights.
    """

    fewest_steps: int = 60
    recency: float = 5.0
    window: int = 8

    def rank(self, notes: Notes, scales: NDArray) -> tuple[float, float]:
        values, duals = notes["values"], notes["duals"]
        # Noise breaks every row a little. The Lagrangian prices that, and closing mends it.
        misses = self.misses(values) / scales[1:]
        return float(np.linalg.norm(misses * (misses > 0.05))), float(
            values[0] + duals @ values[1:]
        )

    def needs_closing(self, start: Start) -> bool:
        return start.state.count > 0 and start.outcome != Status.STALLED

    def judge(self, start: Start, point: Point, notes: Notes) -> tuple[Status | None, NDArray]:
        k, duals, n_means = start.state.count + 1, start.state.duals, self.rows.means.stop - 1
        gradient = np.r_[1.0, duals] @ point.jacobian
        seen = point._asdict() | {
            "duals": duals,
            "value_squares": point.values**2,
            "gradient": gradient,
            "gradient_square": gradient @ gradient,
        }
        _blend(notes, "", seen, (self.recency + 1) / (k + self.recency))
        _blend(notes, "recent_", point._asdict(), 1 / ((k - 1) % self.window + 1))
        mean, count = point_in(notes), k * (2 * self.recency + 1) / (self.recency + 1) ** 2
        scatter = np.sqrt(np.maximum(0.0, notes["value_squares"] - mean.values**2))
        noise = np.sqrt(max(0.0, notes["gradient_square"] - notes["gradient"] @ notes["gradient"]))
        floors = self.tol * np.where(notes["scales"] > 0, notes["scales"], self.sizes)
        margins = 3 * scatter / np.sqrt(count) + floors
        is_broken = self.misses(mean.values) > margins[1:]
        weights = duals[n_means:]
        if not k % self.window:
            weights = self._weights(duals, notes, is_broken[n_means:])
        if not self.tol or k < min(self.fewest_steps, self.patience_steps):
            return None, weights
        rest = np.linalg.norm(self.balance(mean, notes["duals"], notes, 3 * scatter + floors)[1])
        if k >= self.fewest_steps and not is_broken[:n_means].any():
            if rest <= 1.5 * noise / np.sqrt(count) + floors[0]:
                return Status.CONVERGED, weights
        is_far = self.misses(mean.values) > 5 * scatter[1:] + floors[1:]
        return Status.STALLED if self.is_cornered(mean, notes, is_far) else None, weights

    patience_steps = 60

    def _weights(self, duals: NDArray, notes: Notes, is_broken: NDArray) -> NDArray:
        recent, weights = point_in(notes, "recent_"), duals[self.rows.means.stop - 1 :]
        sizes = recent.values[self.rows.leakages]
        # In a state of the wrong sector no gradient tells of the mistake, but the value does.
        is_lost = (sizes > 0.5) & (sizes > 0.8 * notes.get("leakages", np.inf))
        notes["leakages"] = sizes
        raised = self.raised(recent, weights, np.r_[1.0, duals] @ recent.jacobian, is_broken)
        return np.where(is_lost, 2 * weights, raised)


def _blend(notes: Notes, prefix: str, seen: Notes, share: float) -> None:
    for name, new in seen.items():
        old = notes.get(prefix + name, new)
        notes[prefix + name] = np.asarray(old + share * (new - old))
