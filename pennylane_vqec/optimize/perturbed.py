"""The paper's perturbed primal-dual step, over any array library.

It has no branch on a value, so JAX can compile it. The parameters and their gradients are opaque:
the caller takes the step on them, by gradient descent or by the user's own optimizer.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from .ascent import ascend

Gradient = TypeVar("Gradient")


def perturbed_step(
    duals: Any,
    values: Any,
    gradient_at: Callable[[Any], Gradient],
    values_ahead: Callable[[Gradient], Any] | None,
    dual_size: Any,
    dual_perturbation: Any,
    is_equality: Any,
) -> tuple[Gradient, Any]:
    """The gradient ∇L(θ, λ~) to descend, and the next multipliers [λ + μ_λ F(θ~)]+.

    Args:
        duals, values: λ, and [F_0, ..., F_M] at θ.
        gradient_at: maps multipliers to the Lagrangian's gradient at θ.
        values_ahead: maps a gradient g to the values at θ~ = θ - ν_θ g. None stands for θ~ = θ.
        dual_size, dual_perturbation: μ_λ and ν_λ.
        is_equality: for each constraint, whether its multiplier has either sign.
    """
    ahead = values if values_ahead is None else values_ahead(gradient_at(duals))
    perturbed_duals = ascend(duals, dual_perturbation, values, is_equality)
    return gradient_at(perturbed_duals), ascend(duals, dual_size, ahead, is_equality)
