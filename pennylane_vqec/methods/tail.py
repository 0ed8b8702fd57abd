"""CVaR: training on the best share of the samples instead of on their mean.

The mean of the best share α of a loss ℓ is q - E[max(q - ℓ, 0)] / α, with q its α-quantile.
For a fixed q that is one more diagonal observable, so the shift rule holds for it.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..measure.estimator import Outcomes

# An exact distribution's quantiles are read from this many evenly spread outcomes.
_STAND_INS = 2048


def representatives(outcomes: Outcomes) -> NDArray | slice:
    """Indices of equally weighted outcomes that represent the distribution.

    They are all the samples or, for an exact table, outcomes at even steps of its CDF.
    """
    if outcomes.bits is not None:
        return slice(None)
    cumulative = np.cumsum(outcomes.weights)
    return np.searchsorted(cumulative, (np.arange(_STAND_INS) + 0.5) * cumulative[-1] / _STAND_INS)


def gains(losses: NDArray, chosen: NDArray | slice, share: float, resolution: float) -> NDArray:
    """max(q - ℓ, 0) for each outcome, with q the quantile of the ``chosen`` representatives."""
    typical = losses[chosen]
    rank = min(len(typical) - 1, int(share * len(typical)))
    level = np.partition(typical, rank)[rank]
    if level - typical.min() > resolution:
        return np.maximum(level - losses, 0.0)
    # All losses in the tail are equal, so CVaR has no gradient. Reward the outcomes with that loss
    # instead, which raises their probability.
    above = typical[typical > level + resolution]
    gap = above.min() - level if len(above) else 1e3 * resolution
    return gap * (losses <= level + resolution)


def require_distribution(outcomes: Outcomes) -> None:
    """Refuse outcomes that are only the exact means of monomials, since CVaR needs quantiles."""
    if not outcomes.is_distribution:
        raise ValueError(
            "An exact CVaR needs a table of all bit strings, and this problem is too large for "
            "one. Give a number of shots, or leave cvar out."
        )
