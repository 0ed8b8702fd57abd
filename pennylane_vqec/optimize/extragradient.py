"""Korpelevich's extragradient method."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..autodiff.linearization import Linearization
from .ascent import ascend
from .base import ConstrainedOptimizer
from .primal_dual import PrimalDualRule
from .schedules import PerturbedStepSizes, StepSize
from .state import Cost, Oracle, State


@dataclass(frozen=True)
class ExtragradientRule(PerturbedStepSizes):
    """The rule of :class:`ExtragradientOptimizer`."""

    cost = Cost(linearizations=2, evaluations=0)

    def update(self, state: State, at: Linearization, oracle: Oracle) -> State:
        size, dual_size, *trial_sizes = self.sizes(state.count + 1)
        trial = PrimalDualRule(*trial_sizes).update(state, at, oracle)
        ahead = oracle.linearize(trial.params)
        params = state.params - size * ahead.gradient(trial.duals)
        duals = ascend(state.duals, dual_size, ahead.values, oracle.is_equality)
        return trial._replace(params=params, duals=duals)


class ExtragradientOptimizer(ConstrainedOptimizer):
    """Steps from the current point with the gradients at a trial point (θ~, λ~).

    In the notation of :class:`PPDOptimizer`, a step is::

        θ~ = θ - ν_θ ∇L(θ, λ)        λ~ = [λ + ν_λ F(θ)]+
        θ' = θ - μ_θ ∇L(θ~, λ~)      λ' = [λ + μ_λ F(θ~)]+

    It needs two Jacobians, so a step takes 4P + 2 circuits for P parameters.

    Args:
        stepsize: μ_θ, the step size of the parameters.
        dual_stepsize: μ_λ, the step size of the multipliers.
        perturbation: ν_θ, the step size to the trial parameters; by default μ_θ.
        dual_perturbation: ν_λ, the step size to the trial multipliers; by default μ_λ.
        **options: as for :class:`PPDOptimizer`.

    >>> opt = vqec.ExtragradientOptimizer(0.25, 0.5)
    >>> x = opt.step(lambda x: (x**2, 3 - x), qml.numpy.array(2.0))
    >>> print(x, opt.duals)
    1.625 [1.]
    """

    def __init__(
        self,
        stepsize: StepSize = 0.01,
        dual_stepsize: StepSize = 0.05,
        perturbation: StepSize | None = None,
        dual_perturbation: StepSize | None = None,
        **options: Any,
    ) -> None:
        self.dual_stepsize, self.dual_perturbation = dual_stepsize, dual_perturbation
        self.perturbation = perturbation
        super().__init__(stepsize, **options)

    @property
    def rule(self) -> ExtragradientRule:
        return ExtragradientRule(
            self.stepsize,
            self.dual_stepsize,
            self.stepsize if self.perturbation is None else self.perturbation,
            self.dual_stepsize if self.dual_perturbation is None else self.dual_perturbation,
        )
