"""Gradients from one circuit: samples from any device, and amplitudes from the exact model.

∇log p(x) takes one sweep from each end along the sample's own bits, at nχ² a sample. Where the
device may be noisy, a sample with under 3% of a typical amplitude is damped, since 1/ψ would let it
decide the step.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...ansatz.callables import TwoLocalAnsatz
from ...measure.estimator import Outcomes, Shifted
from ..refusals import LimitError
from .engines import choose_engine, state_of
from .layers import two_local_circuit, two_local_layout

#: Damping of 1/ψ in the score function: a sample whose amplitude is below about this share of a
#: typical one gets less weight. An exact sampler hardly ever draws such a sample, but a noisy
#: device does, and its large 1/ψ would dominate the gradient.
EXACT_DAMPING, NOISY_DAMPING = 1e-9, 0.03


@dataclass(frozen=True)
class ScoreFunction:
    """Gradients by ∇E[f] = E[f(x) ∇log p(x)], for ``TwoLocal``.

    ∇log p comes from the noiseless circuit, which is classically easy. Under noise the result is no
    longer the gradient, but a step of maximum likelihood towards the better samples.
    """

    ansatz: TwoLocalAnsatz
    is_noiseless: bool

    def linearize(self, params: NDArray, outcomes: Outcomes) -> Shifted:
        """From the circuit's samples, which give both the values and the gradients."""
        params, size = np.array(params, dtype=float), len(outcomes.weights)

        def pullback(observable: NDArray) -> NDArray:
            assert outcomes.bits is not None
            # The mean of the other samples is a baseline that adds no bias.
            centred = observable - observable.mean() if size > 1 else observable
            return self.pull_scores(params, outcomes.bits, centred / max(1, size - 1))

        return Shifted(outcomes, outcomes, pullback)

    def pull_scores(self, params: NDArray, bits: NDArray, weights: NDArray) -> NDArray:
        """Σ weight · ∇log p(sample), shaped like ``params``, for bits of shape (samples, n)."""
        circuit, weights = two_local_circuit(self.ansatz, params), np.asarray(weights, float)
        damping = EXACT_DAMPING if self.is_noiseless else NOISY_DAMPING
        by_angle = state_of(circuit, len(bits)).pull_scores(bits, weights, damping)
        return circuit.to_values(by_angle)[0]

    def check(self, shape: tuple[int, ...], shots: int | None) -> None:
        """Raise if the amplitudes are past a stated limit."""
        try:
            choose_engine(two_local_layout(self.ansatz, shape), shots)
        except LimitError as error:
            raise LimitError(f"gradient='score' needs the circuit's amplitudes. {error}") from error
