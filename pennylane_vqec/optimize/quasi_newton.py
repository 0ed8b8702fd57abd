"""Trust-region steps of sequential quadratic programming, used while values are free of noise.

A step takes one Jacobian and is never rejected. The values at the next step show how well the model
predicted it, and set the trust radius.

The curvature is a damped BFGS estimate. The radius begins at 0.1, is halved or doubled, and is at
most 1 or a tenth of the largest parameter.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .ascent import ascend_in_metric
from .state import project

#: The smoothness above which a model's steps are taken.
TRUSTED = 0.5

_TINY = 1e-300
# Changes below this share of the values are rounding, so the model learns nothing from them.
_ROUNDING = 1e-13
# The trust radius in radians. Past the size of angles, it may grow to a share of the parameters.
_FIRST_RADIUS, _LARGEST_RADIUS, _LARGEST_SHARE = 0.1, 1.0, 0.1
# The weight of the earlier steps in a model's smoothness.
_MEMORY = 0.7
# Thresholds on the ratio of actual to predicted decrease. Below the first, the radius becomes half
# the step's length, and above the second at least twice that length.
_POOR, _GOOD = 0.1, 0.4
# The least factor by which a Hessian is scaled when it overestimates the curvature along a step,
# and the share of that curvature that Powell's damping keeps.
_DEFLATION, _LEAST_CURVATURE = 0.8, 0.2
# The lengths, in radii, at which steps along the constraints and towards feasibility are clipped.
_REACH, _NORMAL_REACH = 4.0, 2.0
# Keeps the multipliers finite where the linearised constraints have no solution.
_DAMPING = 0.1


class Point(NamedTuple):
    """θ with [F_0, ..., F_M] and their Jacobian there."""

    params: NDArray
    values: NDArray
    jacobian: NDArray

    def scaled(self, scales: NDArray) -> Point:
        return Point(self.params, self.values / scales, self.jacobian / scales[:, None])


class Model(NamedTuple):
    """The quadratic model that is carried from step to step.

    Attributes:
        smoothness: a running share of the steps whose change in values matched the gradients.
        radius: the trust radius: the most that any angle moves in a step.
        hessian: the BFGS estimate of the Lagrangian's Hessian, or an empty array.
    """

    smoothness: float = 1.0
    radius: float = _FIRST_RADIUS
    hessian: NDArray = np.empty(0)

    @property
    def is_trusted(self) -> bool:
        return self.smoothness > TRUSTED


@dataclass(frozen=True)
class QuasiNewton:
    """The quasi-Newton step. All F_m come divided by their scales.

    Attributes:
        smooth, rough: thresholds on the relative error with which the trapezoid rule on the
            gradients predicts a step's change in values. Below ``smooth`` the step counts as
            noise-free. Above ``rough`` the model is discarded at once.
    """

    smooth: float = 0.2
    rough: float = 2.0

    def learn(
        self, model: Model, before: Point, now: Point, duals: NDArray, is_equality: NDArray
    ) -> Model:
        """The model after the step from ``before`` to ``now``, which left these multipliers."""
        step = now.params - before.params
        slopes, length = (before.jacobian @ step, now.jacobian @ step), np.abs(step).max()
        miss = np.linalg.norm(now.values - before.values - sum(slopes) / 2)
        change = sum(map(np.linalg.norm, slopes))
        if max(miss, change) <= _ROUNDING * max(1.0, np.abs(now.values).max()):
            return model._replace(radius=max(model.radius, min(2 * length, _FIRST_RADIUS)))
        smoothness = _MEMORY * model.smoothness
        smoothness += (1 - _MEMORY) * (miss < self.smooth * change)
        is_rough = miss >= self.rough * change
        if is_rough or not model.is_trusted:
            return Model(0.0 if is_rough else smoothness, min(length, _FIRST_RADIUS))

        distance = max(np.linalg.norm(violations(before.values, is_equality)), np.linalg.norm(step))
        penalty = (np.linalg.norm(duals) + 0.1) / (distance + _TINY)
        start, promised, reached = (
            _augmented_lagrangian(values, duals, penalty, is_equality)
            for values in (before.values, before.values + slopes[0], now.values)
        )
        radius = model.radius
        if start <= promised or start - reached < _POOR * (start - promised):
            radius = length / 2
        elif start - reached > _GOOD * (start - promised):
            radius = max(radius, 2 * length)
        turn = np.r_[1.0, duals] @ (now.jacobian - before.jacobian)
        hessian = self._updated(model.hessian, step, turn)
        largest = max(_LARGEST_RADIUS, _LARGEST_SHARE * np.abs(now.params).max())
        return Model(smoothness, min(radius, largest), hessian)

    def _updated(self, hessian: NDArray, step: NDArray, turn: NDArray) -> NDArray:
        """Damped BFGS, for a step along which the gradient changed by ``turn``."""
        if not hessian.size:
            size = np.linalg.norm(turn) / (np.linalg.norm(step) + _TINY)
            hessian = max(float(size), 1e-6) * np.eye(len(step))
        found, expected = step @ turn, step @ hessian @ step
        if not expected > _TINY:
            return hessian
        if 0 < found < expected:
            factor = max(_DEFLATION, found / expected)
            hessian, expected = factor * hessian, factor * expected
        bend = hessian @ step
        if found < _LEAST_CURVATURE * expected:
            share = (1 - _LEAST_CURVATURE) * expected / (expected - found)
            turn = share * turn + (1 - share) * bend
        return hessian - np.outer(bend, bend) / expected + np.outer(turn, turn) / (step @ turn)

    def step(
        self, model: Model, point: Point, duals: NDArray, is_equality: NDArray
    ) -> tuple[NDArray, NDArray]:
        """The change in θ, and the multipliers, that solve the quadratic model."""
        jacobian, rows, radius = point.jacobian, point.jacobian[1:], model.radius + _TINY
        gradient = np.r_[1.0, duals] @ jacobian
        # Adding this to the Hessian's eigenvalues bounds the step. It vanishes at a solution.
        shift = np.abs(gradient).max() / (_REACH * radius) + 1e-9
        if model.hessian.size:
            curvatures, axes = np.linalg.eigh(model.hessian)
            moves = jacobian @ axes / (np.abs(curvatures) + shift) @ axes.T
        else:
            moves = jacobian / shift
        norms = np.linalg.norm(rows, axis=1)
        distance = math.hypot(*violations(point.values, is_equality) / np.maximum(norms, 1e-3))
        # Far from feasibility, a step aims to remove only a part of the violation.
        part = min(1.0, _NORMAL_REACH * radius * np.sqrt(len(gradient)) / (distance + _TINY))
        wanted = point.values[1:] * np.where(is_equality | (point.values[1:] > 0), part, 1.0)
        damping = (_DAMPING * min(1.0, distance) + 1e-10) * np.maximum(norms**2, 1e-4)
        metric = rows @ moves[1:].T + np.diag(damping)
        duals = ascend_in_metric(duals, wanted - moves[1:] @ gradient, metric, is_equality)
        move = -np.r_[1.0, duals] @ moves
        return move * min(1.0, radius / (np.abs(move).max() + _TINY)), duals


def violations(values: NDArray, is_equality: NDArray) -> NDArray:
    """How far each constraint is from being met, for ``values`` = [F_0, ..., F_M]."""
    return np.abs(project(values[1:], is_equality))


def _augmented_lagrangian(
    values: NDArray, duals: NDArray, penalty: float, is_equality: NDArray
) -> float:
    """The augmented Lagrangian, up to a constant."""
    pushed = project(duals + penalty * values[1:], is_equality)
    return float(values[0] + (pushed - duals) @ (pushed + duals) / (2 * penalty))
