"""Going through all bit strings in slices, so that no table is kept."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.atoms import index_to_bits
from ..model.scoring.inner_lp import MAX_WIRES_WITH_LP
from ..model.scoring.observables import Observables
from ..model.scoring.scorer import all_bits

MAX_ENUMERATED_WIRES = 28

_SLICE_ENTRIES = 2**20


class Search(NamedTuple):
    """The best feasible bits found, if any, and a cost that no bit string is below."""

    bits: NDArray | None
    bound: float
    is_complete: bool


def check_width(observables: Observables, limit: int, task: str, remedy: str) -> None:
    """Refuse a task that would go through too many bit strings."""
    limit = min(limit, MAX_WIRES_WITH_LP) if observables.lp else limit
    if observables.n_wires > limit:
        raise ValueError(
            f"{task} goes through all 2**{observables.n_wires} bit strings; the limit is "
            f"{limit} qubits. {remedy}"
        )


def slices(
    observables: Observables, deadline: float = math.inf
) -> Iterator[tuple[NDArray, NDArray]]:
    """Positions in ``qml.probs`` and their scores. Raises TimeoutError once past ``deadline``."""
    n_low = int(np.clip(math.log2(_SLICE_ENTRIES / observables.n_rows), 6, 15))
    for positions, bits in all_bits(observables.n_wires, min(n_low, 8 if observables.lp else 15)):
        if positions[0] and time.monotonic() > deadline:
            raise TimeoutError
        yield positions, observables.score(bits)


def enumerate_best(observables: Observables, deadline: float) -> Search:
    """The first of the cheapest bit strings that meet the hard constraints."""
    bits, cost = None, math.inf
    try:
        for indices, scores in slices(observables, deadline):
            costs = np.where(observables.feasible(scores), scores[0], math.inf)
            if costs[k := np.argmin(costs)] < cost:
                bits, cost = index_to_bits(indices[k], observables.n_wires), float(costs[k])
    except TimeoutError:
        return Search(bits, -math.inf, is_complete=False)
    return Search(bits, cost, is_complete=True)
