"""Where training starts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..ansatz.callables import Ansatz, TwoLocalAnsatz
from ..ansatz.protocol import parameters_from
from ..ansatz.two_local import TwoLocal
from ..measure.estimator import Estimator
from ..measure.runner import Runner

# The standard deviation of the noise on starting angles: enough to break the symmetry of a product
# state, and little enough to stay near it.
_JITTER = 0.1
# The probability that a circuit from Angles.holding gives any other bit string. It is not 0, since
# on a basis state every gradient vanishes and training could not go on.
_MISS_PROBABILITY = 0.002
# The most wires at which ``prepare`` is tested on a simulator.
_MOST_TESTED_WIRES = 16


@dataclass(frozen=True)
class Angles:
    """Flat starting angles for one ansatz.

    Attributes:
        shape: the shape of the ansatz's parameters.
        depth: the depth that gives that shape, if known.
        preparer: the ansatz whose ``prepare`` sets the circuit on a bit string, if there is one.
        initial: the angles that the ansatz itself says to start from.
        given: angles from the user, or else ``initial``.
        bits: a known assignment from the user.
        is_product: whether training leaves all layers but the last at 0.
    """

    shape: tuple[int, ...]
    depth: int | None
    preparer: Any = None
    initial: NDArray | None = None
    given: NDArray | None = None
    bits: NDArray | None = None
    is_product: bool = False

    @property
    def can_prepare(self) -> bool:
        return self.preparer is not None

    @property
    def has_product_layer(self) -> bool:
        """Whether the last layer alone gives any product state, as ``TwoLocal``'s does."""
        return self.preparer is TwoLocal

    def check_preparation(self, ansatz: Ansatz, n_wires: int) -> None:
        """Refuse a ``prepare`` that does not give its string, where a simulator can tell at once.

        It is tried on strings that the circuit gives, since it need not reach others.
        """
        if not self.can_prepare or self.has_product_layer or n_wires > _MOST_TESTED_WIRES:
            return
        simulator = Estimator(Runner("lightning.qubit", n_wires), ansatz)
        try:
            strings = simulator.sample(self.generic(), 4, rng := np.random.default_rng(0))
        except Exception:  # The ansatz may work only on the run's device.
            return
        for bits in strings:
            drawn = simulator.sample(self.exactly(bits).reshape(self.shape), 100, rng)
            if (share := (drawn == bits).all(axis=1).mean()) < 0.5:
                raise ValueError(
                    f"The ansatz's prepare({bits.tolist()}, depth) gives that string in {share:.0%}"
                    " of the shots. Correct it, with bits[0] on the first wire, or remove it."
                )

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

    def fresh(self, rng: np.random.Generator) -> NDArray:
        """Near ``initial`` or the uniform superposition, if known; otherwise random in [0, π/2]."""
        if self.initial is not None:
            return self.initial.ravel() + self._jitter(rng)
        if self.has_product_layer:
            return self.near(np.zeros(self.shape[1]), 0.5, rng)
        return rng.uniform(0, np.pi / 2, self.shape).ravel()

    def near(self, bits: NDArray, radius: float, rng: np.random.Generator) -> NDArray:
        """Random angles that give ``bits``, each flipped with a probability of about ``radius``."""
        if not self.has_product_layer:
            return self._with_noise(self.exactly(bits), radius * len(bits), rng)
        jitter = min(1.0, 4 * np.sqrt(radius)) * self._jitter(rng)
        return self.product(np.where(bits, 1 - radius, radius)) + jitter

    def holding(self, bits: NDArray) -> NDArray:
        """Angles that give ``bits`` with a probability of about ``1 - _MISS_PROBABILITY``."""
        if not self.has_product_layer:
            return self._with_noise(self.exactly(bits), _MISS_PROBABILITY, np.random.default_rng(0))
        radius = _MISS_PROBABILITY / len(bits)
        return self.product(np.where(bits, 1 - radius, radius))

    def exactly(self, bits: NDArray) -> NDArray:
        """Angles that give ``bits`` and nothing else."""
        own = np.array(bits, dtype=int)
        return parameters_from(self.preparer, "prepare", self.shape, own, self.depth).ravel()

    def _with_noise(self, params: NDArray, flips: float, rng: np.random.Generator) -> NDArray:
        """With noise that flips about this many bits, since a small rotation θ flips θ²/4."""
        return params.ravel() + rng.normal(0, 2 * np.sqrt(flips / params.size), params.size)

    def product(self, chances: NDArray) -> NDArray:
        """The product state in which each wire gives 1 with its own probability."""
        params = np.zeros(self.shape)
        params[-1] = 2 * np.arcsin(np.sqrt(chances))
        return params.ravel()

    def nearest_bits(self, params: NDArray) -> NDArray:
        """The likeliest bits of the last layer alone."""
        return _likeliest_bits(params.reshape(self.shape)[-1])

    def _jitter(self, rng: np.random.Generator) -> NDArray:
        return rng.normal(0, _JITTER, self.shape).ravel()


def only_sample(ansatz: Ansatz | None, params: NDArray) -> NDArray | None:
    """The one bit string that the circuit is certain to give, if its angles alone show that."""
    if not (isinstance(ansatz, TwoLocalAnsatz) and ansatz.repeats == 1):
        return None
    bits = _likeliest_bits(params[-1])
    return bits if np.array_equal(TwoLocal.prepare(bits, len(params)), params) else None


def _likeliest_bits(layer: NDArray) -> NDArray:
    return (np.cos(layer) < 0).astype(np.uint8)
