"""What is known for certain about a sampled circuit, to check the figures that shots give.

Shots cannot show a rare outcome, and one with a huge value decides a mean. Nothing here gives an
answer or steers training.

The exact figures come from a table of up to 2²² entries (2¹⁶ with hard constraints only), or at any
width for polynomial rows on average under ``TwoLocal``.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...ansatz.callables import Ansatz, TwoLocalAnsatz
from ...measure.estimator import Outcomes
from ...measure.shift import make_estimator
from ...methods.angles import only_sample
from ...model.scoring.observables import Observables
from ...simulators.mps.estimator import exact_means, quicker_simulator
from .mixture import Mixture, mean_of

# The largest table that is computed for the check: with hard constraints only, and otherwise.
_HARD_ENTRIES, _SOFT_ENTRIES = 2**16, 2**22


class Known(NamedTuple):
    """[F_0, ..., F_M], with NaN where not known; and the chance of each bit string, if known."""

    values: NDArray
    probabilities: NDArray | None = None

    @classmethod
    def of(cls, exact: Outcomes) -> Known:
        is_table = exact.is_distribution and exact.bits is None
        return cls(exact.values, exact.weights if is_table else None)

    @classmethod
    def of_mixture(cls, mixture: Mixture, parts: list[Known]) -> Known:
        tables = [part.probabilities for part in parts if part.probabilities is not None]
        probabilities = mean_of(mixture, tables) if len(tables) == len(parts) else None
        return cls(mean_of(mixture, [part.values for part in parts]), probabilities)


def is_tabulated(observables: Observables) -> bool:
    """Whether a noiseless circuit's whole distribution is computed."""
    most = _HARD_ENTRIES if observables.is_hard.all() else _SOFT_ENTRIES
    return observables.table_work <= most


def known_exactly(
    observables: Observables, ansatz: Ansatz, mixture: Mixture, is_noiseless: bool
) -> Known:
    """The mixture's exact figures from a separate simulator; unknown if the device may be noisy."""
    parts = [_of_circuit(observables, ansatz, params, is_noiseless) for _, params in mixture]
    return Known.of_mixture(mixture, parts)


def _of_circuit(
    observables: Observables, ansatz: Ansatz, params: NDArray, is_noiseless: bool
) -> Known:
    values = np.full(observables.n_rows, np.nan)
    is_hard, n_wires = observables.is_hard.all(), observables.n_wires
    if not is_noiseless or (is_hard and observables.bodies.has_functions):
        return Known(values)
    if (bits := only_sample(ansatz, params)) is not None:
        return Known(observables.score(bits[None])[:, 0])
    if is_tabulated(observables):
        # A user's ansatz may work only on the run's device. A failed check must not lose the
        # result.
        with suppress(Exception):
            device = quicker_simulator(ansatz, params.shape, None, observables)
            estimator = make_estimator(observables, ansatz, device, params, n_wires)
            return Known.of(estimator.measure(params, None, np.random.default_rng(0)))
    averaged = [m for m, row in enumerate(observables.rows, 1) if row.kind == "average"]
    for positions in (averaged, [0]) if averaged and isinstance(ansatz, TwoLocalAnsatz) else ():
        with suppress(ValueError):  # Too many terms, or too wide a sweep.
            if (terms := observables.terms_of(positions)) is not None:
                values[positions] = exact_means(terms, ansatz, params)  # type: ignore[arg-type]
    return Known(values)
