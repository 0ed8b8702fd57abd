"""The plain primal-dual method."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..autodiff.linearization import Linearization
from .ascent import ascend
from .base import ConstrainedOptimizer
from .schedules import StepSize, StepSizes
from .state import Cost, Oracle, State


@dataclass(frozen=True)
class PrimalDualRule(StepSizes):
    """The rule of :class:`PrimalDualOptimizer`."""

    cost = Cost(linearizations=1, evaluations=0)

    def update(self, state: State, at: Linearization, oracle: Oracle) -> State:
        size, dual_size = self.sizes(state.count + 1)
        params = state.params - size * at.gradient(state.duals)
        duals = ascend(state.duals, dual_size, at.values, oracle.is_equality)
        return State(params, duals, state.count + 1, state.memory)


class PrimalDualOptimizer(ConstrainedOptimizer):
    """Gradient descent on the parameters and ascent on the multipliers, at the same point.

    In the notation of :class:`PPDOptimizer`, a step is::

        θ' = θ - μ_θ ∇L(θ, λ)        λ' = [λ + μ_λ F(θ)]+

    It takes 2P + 1 circuits for P parameters, one fewer than :class:`PPDOptimizer`, but the
    iterates can circle a saddle point without reaching it.

    Args:
        stepsize: μ_θ, the step size of the parameters.
        dual_stepsize: μ_λ, the step size of the multipliers.
        **options: as for :class:`PPDOptimizer`.

    >>> opt = vqec.PrimalDualOptimizer(0.25, 0.5)
    >>> x = opt.step(lambda x: (x**2, 3 - x), qml.numpy.array(2.0))
    >>> print(x, opt.duals)
    1.0 [0.5]
    """

    _rule_type = PrimalDualRule

    def __init__(
        self, stepsize: StepSize = 0.01, dual_stepsize: StepSize = 0.05, **options: Any
    ) -> None:
        self.dual_stepsize = dual_stepsize
        super().__init__(stepsize, **options)
