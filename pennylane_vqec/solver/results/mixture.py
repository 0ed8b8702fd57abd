"""Several circuits, each drawn with a given probability. One circuit is a mixture of one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

#: A weight and the angles of each circuit. The weights add up to 1.
Mixture = list[tuple[float, NDArray]]


class MixtureError(ValueError, AttributeError):
    """Raised when an operation needs a single circuit, and the result has several."""

    @classmethod
    def of(cls, what: str, mixture: Mixture) -> MixtureError:
        return cls(
            f"{what} needs one circuit, but this result draws among {len(mixture)}. Their weights "
            "and angles are in result.mixture, and result.sample(shots) draws from them all."
        )


def shots_by_circuit(mixture: Mixture, shots: int, rng: np.random.Generator) -> list[int]:
    """Each circuit's share of the shots, rounded up or down at random so that it has no bias."""
    if len(mixture) == 1:
        return [shots]
    ends = np.floor(shots * np.cumsum([weight for weight, _ in mixture[:-1]]) + rng.random())
    return np.diff([0, *np.minimum(ends, shots), shots]).astype(int).tolist()


def mean_of(mixture: Mixture, figures: Sequence[NDArray]) -> NDArray:
    """The mixture's figure, from that of each circuit."""
    return sum(weight * each for (weight, _), each in zip(mixture, figures, strict=True))  # type: ignore[return-value]


def error_of(mixture: Mixture, errors: Sequence[NDArray]) -> NDArray:
    """The error of :func:`mean_of`, from independent errors."""
    return np.sqrt(sum((w * each) ** 2 for (w, _), each in zip(mixture, errors, strict=True)))
