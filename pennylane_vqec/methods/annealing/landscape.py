"""A problem's typical magnitudes, which make annealing independent of its units."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.scoring.structure import Structure


class Landscape(NamedTuple):
    """A problem's typical magnitudes, under the uniform distribution on decoded bit strings.

    Attributes:
        temperature: by how much a wire typically changes the cost.
        log_range: the log of the ratio of ``temperature`` to the lower quartile of those changes,
            or 0 if that is negative. T may fall this much further, to resolve cheap wires.
        diversity: the mean number of groups in which two samples differ.
        largest_penalty: a bound that keeps penalties finite where a row cannot be met.
    """

    temperature: float
    log_range: float
    diversity: float
    largest_penalty: float


def measure(structure: Structure, network_slopes: NDArray) -> Landscape:
    """Measure a problem's sizes from its coefficients, and its network's slopes on some samples."""
    groups = structure.groups
    sizes = np.diff(groups.starts).astype(float)
    options, group_of = sizes + groups.may_be_empty, groups.of_wire
    slopes, variances = _cost_slopes(structure, 1 / options[group_of])
    # Where a group cannot be empty, only the differences between its wires count.
    is_full = ~groups.may_be_empty[group_of]
    if len(network_slopes):
        own = network_slopes[: len(slopes)]
        by_group = (
            np.add.reduceat(own[groups.wires], groups.starts[:-1].astype(int)) / sizes[:, None]
        )
        own = own - is_full[:, None] * by_group[group_of]
        slopes, variances = slopes + own.mean(axis=1), variances + own.var(axis=1)
    means = np.bincount(group_of, slopes) / sizes
    changes = np.sqrt((slopes - is_full * means[group_of]) ** 2 + variances)
    felt = changes[changes > 1e-12 * np.abs(slopes).max()]
    # If few wires have a cost, as in bin packing, the mean over all wires would be so low a
    # temperature that those few freeze at once.
    temperature = float(max(changes.mean(), felt.mean() / 2)) if len(felt) else 1.0
    return Landscape(
        temperature=temperature,
        log_range=max(0.0, math.log(temperature / np.quantile(felt, 0.25))) if len(felt) else 0.0,
        diversity=float((1 - 1 / options).sum()),
        largest_penalty=1e6 * temperature,
    )


def _cost_slopes(structure: Structure, chances: NDArray) -> tuple[NDArray, NDArray]:
    """The cost's mean slope along each wire, and its variance if the terms were unrelated."""
    cost, n_wires = structure.cost, len(chances)
    if not len(cost.coefficients):
        return cost.linear, np.zeros(n_wires)
    degrees = np.diff(cost.factor_starts)
    of_product = np.multiply.reduceat(chances[cost.factors], cost.factor_starts[:-1])
    of_others = of_product.repeat(degrees) / chances[cost.factors]
    coefficients = cost.coefficients.repeat(degrees)
    slopes = cost.linear + np.bincount(cost.factors, coefficients * of_others, n_wires)
    variances = coefficients**2 * of_others * (1 - of_others)
    return slopes, np.bincount(cost.factors, variances, n_wires)
