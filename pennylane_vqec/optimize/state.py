"""What the update rules read and write."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..autodiff.linearization import Linearization
from .schedules import StepSize, size_at


class State(NamedTuple):
    """All that one step hands to the next, so that a run can be stored and resumed.

    Attributes:
        params: the flat parameter vector θ.
        duals: the multipliers λ, one for each constraint.
        count: steps taken so far; the next step reads its schedules at ``count + 1``.
        memory: a rule's own running averages, as arrays by name. Empty for the paper's rules.
    """

    params: NDArray
    duals: NDArray
    count: int  # type: ignore[assignment]
    memory: dict[str, NDArray]


class Oracle(NamedTuple):
    """The functions [F_0, ..., F_M] of a flat parameter vector.

    Attributes:
        values, linearize: they take one circuit, and 2P + 1 circuits.
        is_equality: for each constraint, whether its multiplier may have either sign.
    """

    values: Callable[[NDArray], NDArray]
    linearize: Callable[[NDArray], Linearization]
    is_equality: NDArray


class Cost(NamedTuple):
    """The most oracle calls that one step makes."""

    linearizations: int
    evaluations: int


@dataclass(frozen=True)
class Rule:
    """An update rule: immutable settings and a pure step.

    Attributes:
        shapes: those of the trained arrays, against each of which μ_θ and ν_θ are broadcast.
    """

    stepsize: StepSize
    dual_stepsize: StepSize
    shapes: Sequence[tuple[int, ...]] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        # Schedules are checked as they are read.
        for name in "stepsize", "dual_stepsize", "perturbation", "dual_perturbation":
            if not callable(size := getattr(self, name, 0.0)):
                size_at(size, 1, name)

    @property
    def cost(self) -> Cost:
        """What a step takes, for budgets and dry runs."""
        return Cost(linearizations=1, evaluations=0)

    def update(self, state: State, at: Linearization, oracle: Oracle) -> State:
        """The next state. ``at`` is the step's first linearization, at ``state.params``."""
        raise NotImplementedError

    def size(self, name: str, k: int) -> Any:
        """The step size of this name for step ``k``: one number, or a flat vector."""
        size, n_params = size_at(getattr(self, name), k, name), sum(map(math.prod, self.shapes))
        if name.startswith("dual") or not self.shapes or np.shape(size) in ((), (n_params,)):
            return size
        try:
            return np.concatenate([np.broadcast_to(size, shape).ravel() for shape in self.shapes])
        except ValueError:
            raise ValueError(
                f"{name} has the shape {size.shape}, which does not broadcast to parameters of the "
                f"shapes {list(self.shapes)}. Give one number, or one for each parameter."
            ) from None


def project(duals: NDArray, is_equality: NDArray) -> NDArray:
    """Clip the multipliers of inequalities at zero, in the array library of ``duals``."""
    xp: Any = duals.__array_namespace__()
    return xp.where(is_equality, duals, xp.maximum(duals, 0.0))
