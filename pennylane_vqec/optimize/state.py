"""What the update rules read and write."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray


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


class Jacobian(NamedTuple):
    """The derivatives of [F_0, ..., F_M] at one point. Reading them runs no further circuit.

    Attributes:
        pullback: maps weights w to the flat gradient of Σ w_m F_m.
    """

    pullback: Callable[[NDArray], NDArray]
    n_rows: int

    def __call__(self, duals: NDArray) -> NDArray:
        """The gradient of the Lagrangian F_0 + λ·F."""
        return self.pullback(np.concatenate([[1.0], duals]))

    def row(self, m: int) -> NDArray:
        """The gradient of F_m."""
        return self.pullback(np.eye(1, self.n_rows, m)[0])


class Oracle(Protocol):
    """The functions [F_0, ..., F_M] of a flat parameter vector."""

    #: For each constraint, whether it is an equality, whose multiplier is not projected.
    is_equality: NDArray

    def values(self, params: NDArray) -> NDArray:
        """[F_0, ..., F_M]: one circuit."""

    def linearize(self, params: NDArray) -> tuple[NDArray, Jacobian]:
        """The values and their Jacobian: 2P + 1 circuits."""

    def is_rounding(self, params: NDArray, m: int, value: float, gradient: NDArray) -> bool:
        """Whether this gradient of F_m is rounding error, as that of a conserved quantity is."""


class Cost(NamedTuple):
    """The most oracle calls that one step makes."""

    linearizations: int
    evaluations: int


class Rule(Protocol):
    """An update rule: immutable settings and a pure step."""

    @property
    def cost(self) -> Cost:
        """What a step takes, for budgets and dry runs."""

    def update(self, oracle: Oracle, state: State) -> tuple[State, NDArray]:
        """The next state, and [F_0, ..., F_M] at ``state.params``."""


def project(duals: NDArray, is_equality: NDArray) -> NDArray:
    """Clip the multipliers of inequalities at zero, in the array library of ``duals``."""
    xp: Any = duals.__array_namespace__()
    return xp.where(is_equality, duals, xp.maximum(duals, 0.0))
