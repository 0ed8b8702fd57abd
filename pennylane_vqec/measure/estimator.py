"""``Estimator``: the interface through which training runs circuits on any device."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..autodiff.linearization import Linearization
from ..model.scoring.observables import Observables


@dataclass(frozen=True)
class Outcomes:
    """What was measured, as K weighted outcomes: ``values = scores @ weights``.

    ==================  ================  =====================  ======
    measured by         an outcome is     its weight             bits
    ==================  ================  =====================  ======
    shots               a sample          1 / K                  (K, n)
    an exact table      a bit string      its probability        None
    exact polynomials   a monomial        its expectation        None
    ==================  ================  =====================  ======

    Only the first two are distributions, on which non-linear functions of the scores make sense.
    For monomials, ``scores`` is a sparse matrix.
    """

    scores: Any
    weights: NDArray
    bits: NDArray | None = None
    is_distribution: bool = True

    @classmethod
    def of_samples(cls, observables: Observables, bits: NDArray) -> Outcomes:
        """Bits of shape (samples, n), scored."""
        return cls(observables.score(bits), np.full(len(bits), 1 / len(bits)), bits)

    @cached_property
    def values(self) -> NDArray:
        """The expectations [F_0, ..., F_M]."""
        return self.scores @ self.weights


@dataclass(frozen=True)
class Shifted:
    """Values at one point, and the means to differentiate any diagonal observable there.

    Attributes:
        center: the unshifted circuit's outcomes.
        batch: the outcomes that gradients are made of: the pooled samples of all shifted
            circuits, or ``center`` itself in an exact run or with the score function.
        pullback: maps an observable, given as one number for each outcome of ``batch``, to the
            gradient of its expectation, shaped like the parameters. It runs no further shots.
    """

    center: Outcomes
    batch: Outcomes
    pullback: Callable[[NDArray], NDArray]

    def gradient(self, weights: NDArray) -> NDArray:
        """The gradient of ``weights @ [F_0, ..., F_M]``."""
        return self.pullback(weights @ self.batch.scores)

    def at(self, params: NDArray) -> Linearization:
        """As the update rules take it, given the parameters that it was measured at."""
        return Linearization(
            params.ravel(), self.center.values, lambda weights: self.gradient(weights).ravel()
        )


class Estimator(Protocol):
    """Runs one ansatz on one device and scores it against one set of observables.

    ``shots=None`` is exact. On a simulator all randomness comes from ``rng``.
    """

    def sample(self, params: NDArray, shots: int, rng: np.random.Generator) -> NDArray:
        """Unscored uint8 bits from one circuit: a row for each shot that the device returned."""
        return self.sample_each([params], shots, rng)[0]

    def sample_each(
        self, circuits: Sequence[NDArray], shots: int, rng: np.random.Generator
    ) -> list[NDArray]:
        """``sample`` for each array of angles in ``circuits``, sent as one batch."""

    def measure(self, params: NDArray, shots: int | None, rng: np.random.Generator) -> Outcomes:
        """The scored outcomes of one circuit."""

    def linearize(self, params: NDArray, shots: int | None, rng: np.random.Generator) -> Shifted:
        """Run the circuit and all its parameter shifts as one batch."""

    def shifted_circuits(self, params: NDArray, shots: int | None) -> int:
        """How many circuits ``linearize`` runs beyond the unshifted one. Executes nothing."""

    def check(self, params: NDArray, shots: int | None) -> None:
        """Raise if ``linearize`` is impossible or past a stated limit. Executes nothing."""

    def check_sampling(self, params: NDArray, shots: int) -> None:
        """Like ``check``, for one sampled circuit with no parameter shifts."""
