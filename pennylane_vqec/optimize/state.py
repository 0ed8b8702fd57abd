"""What the update rules read and write."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from ..autodiff.linearization import Linearization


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


class Rule(Protocol):
    """An update rule: immutable settings and a pure step."""

    @property
    def cost(self) -> Cost:
        """What a step takes, for budgets and dry runs."""

    def update(self, state: State, at: Linearization, oracle: Oracle) -> State:
        """The next state. ``at`` is the step's first linearization, at ``state.params``."""


def project(duals: NDArray, is_equality: NDArray) -> NDArray:
    """Clip the multipliers of inequalities at zero, in the array library of ``duals``."""
    xp: Any = duals.__array_namespace__()
    return xp.where(is_equality, duals, xp.maximum(duals, 0.0))
