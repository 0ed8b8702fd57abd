"""The perturbed step around a user's own optimizer: its settings, and sizes that need no tuning."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..autodiff.arrays import shape_of_cost
from ..autodiff.linearization import Linearization
from .ascent import ascend
from .multipliers import as_duals, as_positions
from .schedules import StepSize, size_at
from .state import project

# The default ν_λ, in units of s_0 / s_m². A row that is broken by the change that 1/4 radian makes
# then pulls as hard as the cost.
_STIFFNESS = 4.0
# The default μ_λ / ν_λ. Beyond 1 - β, the multipliers would swing under a momentum of β.
_DUAL_SHARE = 0.05
# A row's scale is at least its violation over this distance. That bounds its pull where its
# gradient vanishes, and keeps its multiplier from overshooting on a long way to the constraint.
_REACH = 1.0
# The share of a scale that is kept when it is measured again and found smaller.
_KEPT = 0.7
# In machine epsilons: a cost's gradient below the first is taken for none, and a row's scale is at
# least the second, so that the rounding error of a conserved quantity is not magnified.
_FLAT_COST, _FLAT_ROW = 10, 1000
# Parameters that move less than this in a step lag behind the default μ_λ, which shrinks to match.
_FULL_STRIDE = 0.01
# Violations are steady if a step changes them by less than this share, as noise does once in six.
# Nearer the bounds than the second, the parameters have arrived.
_STEADY, _ARRIVED = 0.5, 1e-5
# The tally of steady steps from which a run is on its way, and a cap that outlasts an overshoot.
ON_ITS_WAY, _MOST = 2, 10


class Multipliers(NamedTuple):
    """What one step hands to the next, as arrays of a fixed shape.

    Attributes:
        count: the steps taken so far.
        scales: s_0, ..., s_M, the size of each function's gradient.
    """

    duals: Any
    count: Any  # type: ignore[assignment]
    scales: Any


class WrappedRule:
    """The settings of ``jax.PPD`` and ``torch.PPD``, and their step on the multipliers.

    ``traced`` is the type of a framework's abstract values, which cannot be checked.
    """

    def __init__(
        self,
        dual_stepsize: StepSize | None,
        perturbation: StepSize,
        dual_perturbation: StepSize | None,
        equalities: Iterable[int] | None,
        duals: ArrayLike | None,
        traced: Any = (),
    ) -> None:
        self.equalities = None if equalities is None else as_positions(equalities)
        self.first_duals, self._traced = as_duals(duals), traced
        self._sizes: dict[str, Any] = {
            "dual_stepsize": dual_stepsize,
            "perturbation": perturbation,
            "dual_perturbation": dual_perturbation,
        }
        for name, size in self._sizes.items():
            if not callable(size):
                self._size(name, 1)

    def update(
        self,
        at: Linearization,
        before: Multipliers,
        is_equality: Any,
        values_ahead: Callable[[Any, Any], Any],
        norms: Callable[[Any], Any],
    ) -> tuple[Any, Multipliers]:
        """The gradient ∇L(θ, λ~) for the user's optimizer to descend, and [λ + μ_λ F(θ~)]+.

        Args:
            values_ahead: maps a size and a gradient to the values at θ - size · gradient.
            norms: gives the norm of each F_m's gradient if told that those are due, or else zeros.
        """
        duals, k, scales = before.duals, before.count + 1, before.scales
        dual_size, size, dual_perturbation = (self._size(name, k) for name in self._sizes)
        if not len(is_equality):
            return at.gradient(duals), before._replace(count=k)
        if dual_size is None or dual_perturbation is None:
            scales = _scales(at.values, norms, scales, k, is_equality)
            stiff = _STIFFNESS * _dual_units(scales, at.epsilon)
            dual_size = _DUAL_SHARE * stiff if dual_size is None else dual_size
            dual_perturbation = stiff if dual_perturbation is None else dual_perturbation
        stays = isinstance(size, Real) and size == 0
        ahead = at.values if stays else values_ahead(size, at.gradient(duals))
        gradient = at.gradient(ascend(duals, dual_perturbation, at.values, is_equality))
        return gradient, Multipliers(ascend(duals, dual_size, ahead, is_equality), k, scales)

    def in_step(self, before: Multipliers, after: Multipliers, stride: Any) -> Multipliers:
        """``after``, held to the parameters' stride. A given μ_λ is taken whole or not at all."""
        share = stride / _FULL_STRIDE if self._sizes["dual_stepsize"] is None else stride > 0
        xp = after.duals.__array_namespace__()
        partway = before.duals + share * (after.duals - before.duals)
        return after._replace(duals=xp.where(share < 1, partway, after.duals))

    def _size(self, name: str, k: Any) -> Any:
        size = self._sizes[name]
        if size is None and name != "perturbation":
            return None
        if callable(size):
            size = size(k)
        if not isinstance(size, self._traced):
            size = size_at(np.asarray(size), 1, name)
        if name == "perturbation" and np.ndim(size):
            raise ValueError(f"perturbation must be one number or a schedule, got {size!r}.")
        return size


def approach(values: Any, earlier: Any, after: Multipliers, is_equality: Any, tally: Any) -> Any:
    """Whether a constraint binds, and the tally: up if the run is steadily off those bounds.

    Meeting a constraint raises the cost, which a plateau scheduler takes for a stall. So its cut is
    dropped while the run is on its way. At any cut while a constraint binds, it also forgets its
    best value, which may be that of an infeasible point.
    """
    xp, scales = values.__array_namespace__(), after.scales[1:]
    binds = is_equality | (after.duals > 0) | (values[1:] > 0)
    weights = binds / xp.where(scales > 0, scales, 1.0)
    distance, change = (xp.linalg.norm(weights * each[1:]) for each in (values, values - earlier))
    is_steady = (distance > _ARRIVED) & (change < _STEADY * distance)
    return xp.any(binds), xp.clip(tally + xp.where(is_steady, 1, -1), 0, _MOST)


def _scales(values: Any, norms: Callable, scales: Any, k: Any, is_equality: Any) -> Any:
    """Measured at steps 1, 2, 4, 8, ..., since that takes a reverse pass for each row."""
    xp, is_due = values.__array_namespace__(), k & (k - 1) == 0
    scales = xp.maximum(xp.where(is_due, _KEPT, 1.0) * scales, norms(is_due))
    violations = xp.abs(project(values[1:], is_equality))
    return xp.concat([scales[:1], xp.maximum(scales[1:], violations / _REACH)])


def _dual_units(scales: Any, epsilon: float) -> Any:
    """s_0 / s_m², in which a dual step size does not depend on the units of any function."""
    xp = scales.__array_namespace__()
    largest = xp.max(scales)
    rounding = epsilon * xp.where(largest > 0, xp.minimum(largest, 1.0), 1.0)
    cost = xp.where(scales[0] > _FLAT_COST * rounding, scales[0], 1.0)
    rows = xp.maximum(scales[1:], _FLAT_ROW * rounding)
    return cost / rows / rows


def checked(output: Any) -> Any:
    """A function's output, unless its cost is more than one number."""
    if shape := shape_of_cost(output):
        raise ValueError(
            f"The cost must be one number, but the first output has the shape {shape}. If it is a "
            "batch or a shot vector, reduce it, as by its mean."
        )
    return output
