"""Dual decomposition, with the inner minimisation done by gradient descent."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Any

from ..autodiff.linearization import Linearization
from .ascent import ascend
from .base import ConstrainedOptimizer
from .schedules import StepSize, StepSizes
from .state import Cost, Oracle, State


@dataclass(frozen=True)
class DualDecompositionRule(StepSizes):
    """The rule of :class:`DualDecompositionOptimizer`."""

    inner_steps: int

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.inner_steps, Integral) or self.inner_steps < 1:
            raise ValueError(
                f"inner_steps must be a whole number, at least 1, got {self.inner_steps!r}."
            )

    @property
    def cost(self) -> Cost:
        return Cost(linearizations=self.inner_steps, evaluations=1)

    def update(self, state: State, at: Linearization, oracle: Oracle) -> State:
        size, dual_size = self.sizes(state.count + 1)
        params, duals = state.params - size * at.gradient(state.duals), state.duals
        for _ in range(self.inner_steps - 1):
            params = params - size * oracle.linearize(params).gradient(duals)
        if len(duals):
            duals = ascend(duals, dual_size, oracle.values(params), oracle.is_equality)
        return State(params, duals, state.count + 1, state.memory)


class DualDecompositionOptimizer(ConstrainedOptimizer):
    """Minimises the Lagrangian for fixed multipliers, then moves the multipliers.

    In the notation of :class:`PPDOptimizer`, a step is::

        θ' ≈ argmin L(θ, λ), by K steps θ ← θ - μ_θ ∇L(θ, λ)
        λ' = [λ + μ_λ F(θ')]+

    It takes K(2P + 1) + 1 circuits for P parameters. Schedules count the outer steps.

    Args:
        stepsize: μ_θ, the step size of the parameters.
        dual_stepsize: μ_λ, the step size of the multipliers.
        inner_steps: K, the number of descent steps for each update of the multipliers.
        **options: as for :class:`PPDOptimizer`.

    >>> opt = vqec.DualDecompositionOptimizer(0.25, 0.5, inner_steps=2)
    >>> x = opt.step(lambda x: (x**2, 3 - x), qml.numpy.array(2.0))
    >>> print(x, opt.duals)
    0.5 [1.25]
    """

    _rule_type = DualDecompositionRule

    def __init__(
        self,
        stepsize: StepSize = 0.01,
        dual_stepsize: StepSize = 0.05,
        inner_steps: int = 10,
        **options: Any,
    ) -> None:
        self.dual_stepsize, self.inner_steps = dual_stepsize, inner_steps
        super().__init__(stepsize, **options)
