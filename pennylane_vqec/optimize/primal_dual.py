"""The plain primal-dual method, and two classics that differ from it in the primal step."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Any

from ..autodiff.linearization import Linearization
from .ascent import ascend
from .base import ConstrainedOptimizer
from .schedules import StepSize
from .state import Cost, Oracle, Rule, State


class PrimalDualRule(Rule):
    """A primal step, and then λ' = [λ + μ_λ F]+. A subclass replaces the former."""

    def update(self, state: State, at: Linearization, oracle: Oracle) -> State:
        params, values = self.primal_step(state.count + 1, at, state.duals, oracle)
        size = self.size("dual_stepsize", state.count + 1)
        duals = ascend(state.duals, size, values, oracle.is_equality)
        return State(params, duals, state.count + 1, state.memory)

    def primal_step(self, k: int, at: Linearization, duals: Any, oracle: Oracle) -> tuple:
        """θ' at step ``k``, and the values F by which the multipliers move."""
        return at.params - self.size("stepsize", k) * at.gradient(duals), at.values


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


@dataclass(frozen=True)
class ExtragradientRule(PrimalDualRule):
    perturbation: StepSize
    dual_perturbation: StepSize

    cost = Cost(linearizations=2, evaluations=0)

    def primal_step(self, k: int, at: Linearization, duals: Any, oracle: Oracle) -> tuple:
        trial = oracle.linearize(at.params - self.size("perturbation", k) * at.gradient(duals))
        duals = ascend(duals, self.size("dual_perturbation", k), at.values, oracle.is_equality)
        return at.params - self.size("stepsize", k) * trial.gradient(duals), trial.values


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


@dataclass(frozen=True)
class DualDecompositionRule(PrimalDualRule):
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

    def primal_step(self, k: int, at: Linearization, duals: Any, oracle: Oracle) -> tuple:
        size = self.size("stepsize", k)
        params = at.params - size * at.gradient(duals)
        for _ in range(self.inner_steps - 1):
            params = params - size * oracle.linearize(params).gradient(duals)
        return params, oracle.values(params) if len(duals) else at.values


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
