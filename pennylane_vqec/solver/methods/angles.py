"""Where training starts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...circuits import Ansatz, TwoLocalAnsatz

# The standard deviation of the noise on starting angles: enough to break the symmetry of a product
# state, and little enough to stay near it.
_JITTER = 0.1
# The probability that a circuit from Angles.holding gives any other bit string. It is not 0, since
# on a basis state every gradient vanishes and training could not go on.
_STRAY = 0.002


@dataclass(frozen=True)
class Angles:
    """Flat starting angles for one ansatz.

    Attributes:
        shape: the shape of the ansatz's parameters.
        holds_bits: whether the ansatz is a TwoLocal whose last layer alone can set each bit.
        given: angles from the user.
        bits: a known assignment from the user.
        is_product: whether training leaves all layers but the last at 0.
    """

    shape: tuple[int, ...]
    holds_bits: bool
    given: NDArray | None = None
    bits: NDArray | None = None
    is_product: bool = False

    def as_in_paper(self, number: int, rng: np.random.Generator) -> NDArray:
        """Uniform in [0, 2π]; or the user's angles, or exactly the user's assignment."""
        if self.bits is not None:
            return self.exactly(self.bits)
        if self.given is not None:
            return self.from_given(number, rng)
        return rng.uniform(0, 2 * np.pi, self.shape).ravel()

    def generic(self) -> NDArray:
        """Angles like those that are sent, for checking circuits and counting gates."""
        params = self.as_in_paper(0, np.random.default_rng(0)).reshape(self.shape)
        return params[-1:] if self.is_product else params

    def from_given(self, number: int, rng: np.random.Generator) -> NDArray:
        """The user's angles as they are for the first start, and slightly moved for the others."""
        assert self.given is not None
        return self.given.ravel() + (self._jitter(rng) if number else 0.0)

    def near_uniform(self, rng: np.random.Generator) -> NDArray:
        """Close to the uniform superposition if ``holds_bits``; otherwise random in [0, π/2]."""
        if not self.holds_bits:
            return rng.uniform(0, np.pi / 2, self.shape).ravel()
        return self.near(np.zeros(self.shape[1]), 0.5, rng)

    def near(self, bits: NDArray, radius: float, rng: np.random.Generator) -> NDArray:
        """The angles of :meth:`around` plus noise, which shrinks with ``radius``."""
        jitter = min(1.0, 4 * np.sqrt(radius)) * self._jitter(rng)
        return self.around(bits, radius) + jitter

    def around(self, bits: NDArray, radius: float) -> NDArray:
        """The product state that gives ``bits``, each flipped with probability ``radius``."""
        return self.product(np.where(bits, 1 - radius, radius))

    def product(self, chances: NDArray) -> NDArray:
        """The product state in which each wire gives 1 with its own probability."""
        return self._last_layer(2 * np.arcsin(np.sqrt(chances)))

    def holding(self, bits: NDArray) -> NDArray:
        """Angles that give ``bits`` with a probability of about ``1 - _STRAY``."""
        return self.around(bits, _STRAY / len(bits))

    def exactly(self, bits: NDArray) -> NDArray:
        """Angles that give ``bits`` and nothing else."""
        return self._last_layer(np.pi * bits)

    def nearest_bits(self, params: NDArray) -> NDArray:
        """The likeliest bits of the last layer alone."""
        return (np.cos(params.reshape(self.shape)[-1]) < 0).astype(np.uint8)

    def _last_layer(self, angles: NDArray) -> NDArray:
        # The paper's Lemma 1: with the other layers at zero, no CZ gate acts.
        params = np.zeros(self.shape)
        params[-1] = angles
        return params.ravel()

    def _jitter(self, rng: np.random.Generator) -> NDArray:
        return rng.normal(0, _JITTER, self.shape).ravel()


def only_sample(ansatz: Ansatz | None, params: NDArray) -> NDArray | None:
    """The bit string that the circuit is set on by :meth:`Angles.exactly`, or None."""
    if not (isinstance(ansatz, TwoLocalAnsatz) and ansatz.repeats == 1):
        return None
    angles = Angles(params.shape, True)
    bits = angles.nearest_bits(params)
    return bits if np.array_equal(angles.exactly(bits), params.ravel()) else None
