"""The perturbed primal-dual (PPD) method, which is the paper's algorithm."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..autodiff.linearization import Linearization
from .ascent import ascend
from .base import ConstrainedOptimizer
from .primal_dual import PrimalDualRule
from .schedules import StepSize
from .state import Cost, Oracle


@dataclass(frozen=True)
class PPDRule(PrimalDualRule):
    perturbation: StepSize
    dual_perturbation: StepSize

    cost = Cost(linearizations=1, evaluations=1)

    def primal_step(self, k: int, at: Linearization, duals: Any, oracle: Oracle) -> tuple:
        gradient = at.gradient(duals)
        trial_params = at.params - self.size("perturbation", k) * gradient
        dual_size = self.size("dual_perturbation", k)
        trial_duals = ascend(duals, dual_size, at.values, oracle.is_equality)
        if not np.array_equal(trial_duals, duals):
            gradient = at.gradient(trial_duals)
        params = at.params - self.size("stepsize", k) * gradient
        return params, oracle.values(trial_params) if len(duals) else at.values


class PPDOptimizer(ConstrainedOptimizer):
    """Minimises F_0(θ) subject to F_m(θ) <= 0 by the perturbed primal-dual method.

    The function to train returns [F_0, F_1, ..., F_M]. With the Lagrangian L = F_0 + λ·F, and [.]+
    clipping the multipliers λ of inequalities at zero, a step is::

        θ~ = θ - ν_θ ∇L(θ, λ)        λ~ = [λ + ν_λ F(θ)]+
        θ' = θ - μ_θ ∇L(θ, λ~)       λ' = [λ + μ_λ F(θ~)]+

    Both gradients come from one Jacobian, so by parameter shift a step takes 2P + 2 circuits for
    P parameters. Without constraints it is ``qml.GradientDescentOptimizer``. Each step size is a
    number or a function of the step count, which starts at 1.

    Args:
        stepsize: μ_θ, the step size of the parameters.
        dual_stepsize: μ_λ, the step size of the multipliers: one for all, or one for each.
        perturbation: ν_θ, the step size to the trial parameters θ~.
        dual_perturbation: ν_λ, the step size to the trial multipliers λ~: one for all, or one for
            each.
        **options: ``constraints=[fn, ...]`` for constraints that are separate functions,
            ``equalities=[...]`` for the zero-based positions of the constraints that mean F_m = 0,
            ``duals=`` for the multipliers to start from, and ``argnums=`` as in ``jax.grad``.

    Minimise <Z> subject to <X> >= 0.6:

    >>> @qml.qnode(qml.device("default.qubit", seed=0))
    ... def values(angle):
    ...     qml.RY(angle, 0)
    ...     return qml.expval(qml.Z(0)), qml.expval(0.6 * qml.I(0) - qml.X(0))
    >>> opt = vqec.PPDOptimizer(0.4, 0.4, perturbation=0.4, dual_perturbation=0.4)
    >>> angle = qml.numpy.array(1.0)
    >>> for _ in range(60):
    ...     angle, cost = opt.step_and_cost(values, angle)
    >>> print(f"{cost:.3f} {opt.duals[0]:.3f}")
    -0.800 0.750
    """

    _rule_type = PPDRule

    def __init__(
        self,
        stepsize: StepSize = 0.01,
        dual_stepsize: StepSize = 0.05,
        perturbation: StepSize = 0.05,
        dual_perturbation: StepSize = 0.05,
        **options: Any,
    ) -> None:
        self.dual_stepsize = dual_stepsize
        self.perturbation = perturbation
        self.dual_perturbation = dual_perturbation
        super().__init__(stepsize, **options)
