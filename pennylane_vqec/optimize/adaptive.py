"""The perturbed primal-dual method that needs no step sizes.

[.]+ projects in the metric C, so first-order steps rest at KKT points only. C is a running mean,
which shot noise pulls towards the identity. It is also damped, more so far from feasibility, which
keeps it sound with more rows than angles. Past 200 constraints, or 2²⁴ entries of the Jacobian, C
is the identity. The Jacobian costs a reverse pass for each row, but no further circuits.

On leaving quasi-Newton steps, the multipliers go back to the last ones that a well-tested model
gave. So gradients by SPSA converge too, though tuned PPD ends closer with them. A tiny gradient is
tested by three further calls, so that small units are not mistaken for rounding.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..autodiff.linearization import Linearization
from ..warning import warn
from .adam import adam_direction, restart_adam
from .ascent import ascend_in_metric, for_each
from .base import ConstrainedOptimizer
from .quasi_newton import TRUSTED, Model, Point, QuasiNewton, violations
from .schedules import StepSize, harmonic
from .slopes import has_slope
from .state import Oracle, Rule, State, project

#: The most constraints for which J Jᵀ is kept, and the most parameters for which a Hessian is.
#: Beyond these, the dense matrices would take most of a step's time.
MOST_COUPLED_CONSTRAINTS, MOST_CURVED_PARAMETERS = 200, 400

_SIZES = "stepsize", "dual_stepsize", "dual_perturbation"
_DEFAULT_SIZES: list[Any] = [harmonic(5, 49), 0.2, 2.0]
#: If the Jacobian is too large to keep, the scales are updated only every so many steps.
_RESCALE_EVERY = 10
#: The most entries of a Jacobian that is kept.
_MOST_ENTRIES = 2**24
#: A gradient within this factor of one that proved to be rounding error is taken for the same.
_ROUNDING_RANGE = 100
#: The steps after which a broken constraint with no slope is reported, and one with a slope helped.
_STEPS_TO_REPORT, _STEPS_TO_MEND = 10, 40
#: The share of a recent norm that is kept over a step, and the factor past which a scale is stale.
_RECENT, _STALE = 0.8, 4
#: A model's multipliers are sound once it keeps this smoothness after so many steps.
_PROVEN, _STEPS_TO_PROVE = 0.9, 2


@dataclass(frozen=True)
class AdaptiveRule(Rule):
    """The rule of :class:`AdaptivePPDOptimizer`. Each F_m is divided by its scale s_m.

    Attributes:
        quasi_newton: the settings of the steps taken while the values are free of noise, or None.
        overlap_memory: the weight of earlier steps in the running mean of J Jᵀ, where J is the
            constraints' Jacobian. Shot noise adds to that mean, which damps the noisy directions.
        damping, damping_by_violation: the cosines between constraint gradients are divided by 1 +
            damping + damping_by_violation · violation². That keeps their matrix invertible when
            constraints outnumber the angles or conflict.
        square_momentum: Adam's β₂.
    """

    dual_perturbation: StepSize
    quasi_newton: QuasiNewton | None
    overlap_memory: float = 0.9
    damping: float = 0.005
    damping_by_violation: float = 2.0
    square_momentum: float = 0.999

    def update(self, state: State, at: Linearization, oracle: Oracle) -> State:
        size, dual_size, perturbation = (self.size(name, state.count + 1) for name in _SIZES)
        jacobian, known = _rows_and_scales(state, at, oracle)
        memory, is_equality = state.memory | known, oracle.is_equality
        is_noise = _find_noise(jacobian, violations(at.values, is_equality), memory)
        # No multiplier can move a constraint that has no gradient, so it is left out.
        values = np.where((known["scales"] > 0) & ~np.r_[False, is_noise], at.values, 0.0)
        scales = np.where(known["scales"] > 0, known["scales"], 1.0)
        dual_units = scales[0] / scales[1:]
        duals, move = state.duals * ~is_noise / dual_units, None
        if jacobian is not None:
            jacobian[1:][is_noise] = 0.0
            overlaps = jacobian[1:] @ jacobian[1:].T
            earlier = memory.get("overlaps", overlaps)
            memory["overlaps"] = overlaps + self.overlap_memory * (earlier - overlaps)
            point = Point(state.params, values, jacobian)
            move, duals = self._newton_step(point, scales, duals, is_equality, memory)
            if (sound := _sound_duals(state, memory, move is not None)) is not None:
                duals = sound * ~is_noise / dual_units
        perturbed = duals
        if move is None:
            perturbed, duals = (
                self._ascend(duals, each, values / scales, memory.get("overlaps"), is_equality)
                for each in (perturbation, dual_size)
            )
        # Keep Adam's averages current during quasi-Newton steps, in case noise forces a switch.
        gradient = at.gradient(np.nan_to_num(perturbed) * dual_units)
        direction = adam_direction(gradient, scales[0], self.square_momentum, memory)
        params = state.params + (-size * direction if move is None else move)
        return State(params, duals * dual_units, state.count + 1, memory)

    def _ascend(
        self,
        duals: NDArray,
        size: float | NDArray,
        values: NDArray,
        overlaps: NDArray | None,
        is_equality: NDArray,
    ) -> NDArray:
        """λ + size · C⁻¹F, with C the damped cosines between the constraints' gradients."""
        sizes = for_each(size, duals)
        if overlaps is None:
            return project(duals + sizes * values[1:], is_equality)
        norms = np.sqrt(np.diag(overlaps))
        # A multiplier with no step size stays where it is.
        weights = (sizes > 0) / np.where(norms > 0, norms, 1.0)
        violation = np.linalg.norm(violations(values, is_equality))
        metric = overlaps * weights * weights[:, None]
        metric /= 1 + self.damping + self.damping_by_violation * violation**2
        np.fill_diagonal(metric, 1.0)
        return ascend_in_metric(duals, sizes * values[1:], metric, is_equality)

    def _newton_step(
        self,
        point: Point,
        scales: NDArray,
        duals: NDArray,
        is_equality: NDArray,
        memory: dict[str, NDArray],
    ) -> tuple[NDArray | None, NDArray]:
        """The quasi-Newton change in θ and the new multipliers. Updates ``memory``.

        If no such step can be taken, as with noisy values, returns None and the old multipliers.
        """
        newton = self.quasi_newton
        if newton is None or not 0 < len(point.params) <= MOST_CURVED_PARAMETERS:
            return None, duals
        model, now = Model(), point.scaled(scales)
        if "params" in memory:
            before = Point(*(memory[name] for name in Point._fields)).scaled(scales)
            hessian = memory["hessian"] / scales[0]
            model = Model(float(memory["smoothness"]), float(memory["radius"]), hessian)
            model = newton.learn(model, before, now, duals, is_equality)
        stored = point._asdict() | model._replace(hessian=model.hessian * scales[0])._asdict()
        memory |= {name: np.array(part, dtype=float) for name, part in stored.items()}
        return newton.step(model, now, duals, is_equality) if model.is_trusted else (None, duals)


def add_to_cost(memory: dict[str, NDArray], value: float, gradient: NDArray) -> dict[str, NDArray]:
    """A rule's memory after a term was added to F_0, given that term at the latest parameters.

    The next step then learns from a change in one function, and not from a change of function.
    """
    if "jacobian" not in memory:
        return memory
    values, jacobian = memory["values"].copy(), memory["jacobian"].copy()
    values[0] += value
    jacobian[0] += gradient
    return memory | {"values": values, "jacobian": jacobian}


def _find_noise(jacobian: NDArray | None, misses: NDArray, memory: dict[str, NDArray]) -> NDArray:
    """The constraints whose gradient is only noise. Updates ``memory``."""
    is_noise = was_noise = memory.get("is_noise", np.zeros(len(misses), dtype=bool))
    # The gradients of a trusted model explain the values, however much they turn in a long step.
    if jacobian is not None and (was_noise.any() or memory.get("smoothness", 0.0) <= TRUSTED):
        is_noise = ~has_slope(jacobian[1:], memory, misses)
    if (is_noise & ~was_noise).any():
        # Adam's averages hold the noise, magnified by its multiplier.
        restart_adam(memory)
    memory["is_noise"] = is_noise
    return is_noise


def _sound_duals(state: State, memory: dict[str, NDArray], is_trusted: bool) -> NDArray | None:
    """The multipliers to go back to, if the model has just lost trust. Updates ``memory``.

    Quasi-Newton steps on noisy gradients, such as SPSA's, can throw the multipliers far off, and
    with them Adam's averages. Both are dropped with the model.
    """
    was_trusted = state.memory.get("smoothness", 0.0) > TRUSTED
    if was_trusted and not is_trusted:
        restart_adam(memory)
        return memory.get("sound_duals", state.duals)
    is_proven = memory.get("smoothness", 0.0) > _PROVEN and state.count > _STEPS_TO_PROVE
    if is_proven or not was_trusted:
        memory["sound_duals"] = state.duals
    return None


def _rows_and_scales(
    state: State, at: Linearization, oracle: Oracle
) -> tuple[NDArray | None, dict[str, NDArray]]:
    """The Jacobian as a matrix (None if too large), and what is remembered of its rows.

    ``scales`` is each row's largest norm so far, and ``floors`` the norm up to which it is rounding
    error. A constraint that has had no larger gradient has the scale 0, and a row of zeros.
    """
    n_duals = len(state.duals)
    names = "scales", "recent_norms", "floors"
    known = {name: np.array(state.memory.get(name, np.zeros(1 + n_duals))) for name in names}
    scales, recent, floors = known.values()
    is_small = n_duals <= min(MOST_COUPLED_CONSTRAINTS, _MOST_ENTRIES // max(1, len(state.params)))
    is_due = is_small or state.count <= _RESCALE_EVERY or not state.count % _RESCALE_EVERY
    matrix = np.zeros((1 + n_duals, len(state.params))) if is_small else None
    for m in np.flatnonzero(is_due | (scales == 0)).tolist():
        norm = np.linalg.norm(row := at.row(m))
        if m and not scales[m]:
            if norm > floors[m] and _is_rounding(at, m, row, oracle):
                floors[m] = _ROUNDING_RANGE * norm
            if norm <= floors[m]:
                continue
        scales[m], recent[m] = max(scales[m], norm), max(_RECENT * recent[m], norm)
        if matrix is not None:
            matrix[m] = row
    return matrix, known


def _is_rounding(at: Linearization, m: int, gradient: NDArray, oracle: Oracle) -> bool:
    if (verdict := at.is_rounding(m, gradient, oracle.values)) is None:
        warn(
            f"Constraint {m - 1} is left out while its gradient is as small as rounding error "
            f"({np.linalg.norm(gradient):.0e}), as when the circuit conserves it. If its units "
            "are that small, multiply it by a large number."
        )
    return verdict is not False


class AdaptivePPDOptimizer(ConstrainedOptimizer):
    """A perturbed primal-dual method whose steps do not depend on the problem's units.

    The notation is that of :class:`PPDOptimizer`. Each F_m is divided by s_m, the largest norm of
    its gradient so far. C is the matrix of cosines between the constraints' gradients, whose
    inverse separates nearly parallel constraints. A step is::

        λ~ = [λ + ν_λ C⁻¹ F(θ)]+
        θ' = θ - μ_θ Adam(∇L(θ, λ~))
        λ' = [λ + μ_λ C⁻¹ F(θ)]+

    With all three step sizes at their defaults, it takes quasi-Newton steps instead for as long as
    the changes in the values match what the gradients predict: throughout an exact run, and in a
    run with shots until noise dominates. That needs at most 400 parameters and 200 constraints.
    Either kind of step takes 2P + 1 circuits for P parameters. Multiplying any F_m by a positive
    number does not change the path of θ, and the multipliers are reported in the units of your
    functions. A constraint whose gradient is only rounding error or shot noise, as when the circuit
    conserves it, is left out until it has a true one. One that stays broken restarts the schedules.

    Args:
        stepsize: μ_θ, about the most that an angle moves in a step. By default it falls from 0.1 as
            5 / (k + 49) at step k.
        dual_stepsize: μ_λ, the step size of the multipliers.
        dual_perturbation: ν_λ, the step size to the trial multipliers λ~.
        **options: as for :class:`PPDOptimizer`.

    Minimise <Z> subject to <X> >= 0.6, with the cost in much larger units:

    >>> @qml.qnode(qml.device("default.qubit", seed=0))
    ... def values(angle):
    ...     qml.RY(angle, 0)
    ...     return qml.expval(1e6 * qml.Z(0)), qml.expval(0.6 * qml.I(0) - qml.X(0))
    >>> opt, angle = vqec.AdaptivePPDOptimizer(), qml.numpy.array(1.0)
    >>> for _ in range(20):
    ...     angle, cost = opt.step_and_cost(values, angle)
    >>> print(f"{cost:.1e}")
    -8.0e+05
    """

    def __init__(
        self,
        stepsize: StepSize = _DEFAULT_SIZES[0],
        dual_stepsize: StepSize = _DEFAULT_SIZES[1],
        dual_perturbation: StepSize = _DEFAULT_SIZES[2],
        **options: Any,
    ) -> None:
        self.dual_stepsize, self.dual_perturbation = dual_stepsize, dual_perturbation
        super().__init__(stepsize, **options)

    @property
    def rule(self) -> AdaptiveRule:
        sizes: tuple[Any, Any, Any] = self.stepsize, self.dual_stepsize, self.dual_perturbation
        are_defaults = all(map(np.array_equal, sizes, _DEFAULT_SIZES))
        return AdaptiveRule(*sizes, QuasiNewton() if are_defaults else None)

    def _review(self, state: State) -> None:
        watch, is_equality, memory = self._watch, self._is_equality, state.memory
        scales, lasting = memory["scales"][1:], watch.lasting(is_equality, may_rise=True)
        is_flat = memory["is_noise"] | (scales == 0)
        watch.report(
            np.maximum(lasting, watch.steady(is_equality, _STEPS_TO_REPORT) * is_flat),
            "Start from other parameters, such as random ones, or use vqec.minimize.",
        )
        # What is left of a steep start, or the decay of the step sizes, may keep the steps short.
        misses = watch.steady(is_equality, _STEPS_TO_MEND) * ~is_flat * (lasting == 0)
        present = np.maximum(misses, memory["recent_norms"][1:])
        is_stale = (misses > 0) & (scales > _STALE * present)
        is_still = (misses > 0) & (watch.steady(is_equality, _STEPS_TO_MEND, margin=20) > 0)
        if state.count >= _STEPS_TO_MEND and (is_stale | is_still).any():
            scales[is_stale] = present[is_stale]
            restart_adam(memory)
            self._count = 0
