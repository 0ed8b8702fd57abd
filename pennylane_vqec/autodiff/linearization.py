"""Values and their Jacobian at one point: all that an update rule sees of any function."""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

#: The most rounding error that a gradient is expected to hold, in units of the machine epsilon.
ROUNDING = 1e3
# A smaller gradient is tested, since large coefficients and finite differences add to that error.
_TESTED_BELOW = 1e-7
# The length of the step that tests a gradient, as a share of the parameters' size.
_TEST_STEP = 1e-3

FIRST_DERIVATIVES_ONLY = (
    "vqec.expectations has first derivatives only. For a Hessian, write a QNode with max_diff=2."
)
#: How an optimizer learns of equalities that a wrapper hides: ``expectations`` sets this when it is
#: called, and an optimizer clears it before it calls.
CALLED_EQUALITIES: ContextVar[tuple[int, ...]] = ContextVar("equalities", default=())


class Linearization(NamedTuple):
    """[F_0, ..., F_M] at flat parameters. Reading their derivatives runs no further circuit.

    In ``jax.PPD`` and ``torch.PPD``, the parameters and the gradients are the framework's trees.

    Attributes:
        pullback: maps weights w to the flat gradient of Σ w_m F_m.
        noise: for each row, the norm up to which its gradient is rounding error. None if the rows'
            sizes are not known.
        epsilon: the machine epsilon of the least precise array that the values came through.
        matrix: the Jacobian, if it was computed whole.
    """

    params: Any
    values: NDArray
    pullback: Callable[[NDArray], Any]
    noise: NDArray | None = None
    epsilon: float = float(np.finfo(float).eps)
    matrix: NDArray | None = None

    @classmethod
    def dense(cls, params: NDArray, values: NDArray, matrix: NDArray, **known: Any) -> Self:
        return cls(params, values, lambda weights: weights @ matrix, matrix=matrix, **known)

    def gradient(self, duals: NDArray) -> NDArray:
        """That of the Lagrangian F_0 + λ·F."""
        xp: Any = duals.__array_namespace__()
        return self.pullback(xp.concat([xp.ones(1), duals]))

    def row(self, m: int) -> NDArray:
        """The gradient of F_m."""
        if self.matrix is not None:
            return self.matrix[m]
        return self.pullback(np.eye(1, len(self.values), m)[0])

    def jacobian(self) -> NDArray:
        """All rows, at a reverse pass each."""
        return np.array(list(map(self.row, range(len(self.values)))))

    def is_rounding(
        self, m: int, gradient: NDArray, values_at: Callable[[NDArray], NDArray]
    ) -> bool | None:
        """Whether this gradient of F_m is rounding error, as that of a conserved quantity is.

        Size alone cannot tell that from small units, so without ``noise`` a tiny one is tested: a
        short step along a true gradient changes the value as predicted. That takes three calls.
        None means that it is as small as rounding error, and that random values prevent the test.
        """
        norm, size = float(np.linalg.norm(gradient)), max(1.0, abs(self.values[m]))
        if self.noise is not None:
            return bool(norm <= self.noise[m])
        is_tiny = norm <= ROUNDING * self.epsilon * size
        if not is_tiny and norm > _TESTED_BELOW * size:
            return False
        if (here := values_at(self.params)[m]) != values_at(self.params)[m]:
            return None if is_tiny else False
        length = _TEST_STEP * max(1.0, np.abs(self.params).max())
        change = values_at(self.params + length * gradient / norm)[m] - here
        return bool(abs(change - length * norm) > length * norm / 2)
