"""What a search for a mixture keeps: its circuits, what is known of each, and their weights."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..measure.estimator import Outcomes
from ..model.scoring.observables import Observables
from .angles import Angles


class Columns(NamedTuple):
    """Circuits that a mixture can draw from, one to each entry of the first axis.

    Attributes:
        params: the flat angles.
        values, variances: the means of [F_0, ..., F_M], and their variances over single shots.
        broken: the share of samples that break a hard constraint.
        shots: the number of shots behind those figures; inf if they are exact. It is 0 for an
            unmeasured circuit that is set on a sample, whose figures are that sample's scores.
        is_sample: whether the circuit is set on a sample, measured or not.
    """

    params: NDArray
    values: NDArray
    variances: NDArray
    broken: NDArray
    shots: NDArray
    is_sample: NDArray

    @classmethod
    def of_samples(
        cls, bits: NDArray, scores: NDArray, observables: Observables, angles: Angles
    ) -> Columns:
        """A circuit for each sample, which gives only that sample."""
        values = np.array(scores[: 1 + len(observables.rows)].T)
        params = np.array([angles.exactly(each) for each in bits])
        broken = 1.0 - observables.feasible(scores)
        shots = np.zeros(len(bits))
        return cls(params, values, np.zeros(values.shape), broken, shots, shots == 0)

    @classmethod
    def of_circuit(cls, params: NDArray, outcomes: Outcomes, observables: Observables) -> Columns:
        """One circuit, as it was measured."""
        values = outcomes.values[: 1 + len(observables.rows)]
        variances, broken, shots = np.zeros(len(values)), 0.0, np.inf
        if outcomes.is_distribution:
            broken = ~observables.feasible(outcomes.scores) @ outcomes.weights
        if outcomes.bits is not None:
            variances, shots = outcomes.scores[: len(values)].var(axis=1), len(outcomes.bits)
        figures = (np.array([part], float) for part in (params, values, variances, broken, shots))
        return cls._make([*figures, np.array([False])])

    def take(self, chosen: NDArray) -> Columns:
        return Columns(*(part[chosen] for part in self))

    def joined(self, more: Columns) -> Columns:
        return Columns(*map(np.concatenate, zip(self, more, strict=True)))

    def remeasured(self, k: int, again: Columns) -> Columns:
        """With further shots of circuit ``k`` pooled into its figures."""
        values, variances, broken, shots = map(np.array, self[1:-1])
        shots[k] += again.shots[0]
        share, gaps = again.shots[0] / shots[k], again.values[0] - values[k]
        variances[k] += share * (again.variances[0] - variances[k] + (1 - share) * gaps**2)
        values[k] += share * gaps
        broken[k] += share * (again.broken[0] - broken[k])
        return self._replace(values=values, variances=variances, broken=broken, shots=shots)


class Mixing(NamedTuple):
    """The best weights on the columns, and how the search for further ones stands.

    Attributes:
        weights, duals: the solution of the LP, with a multiplier for each row.
        prices: the multipliers that this round trains at.
        held: for each row, whether it is a chance constraint that this round tries to meet.
        center, bound: the stability centre, which is the prices with the best Lagrangian bound so
            far, and that bound (the least Lagrangian over the columns).
        key: the seed that, with a round's number, gives that round's random choices.
        has_gained, misses: whether this round has found a useful column, and how many before it
            in a row have not.
        checks: how many steps may still go to measuring columns before the next round.
    """

    weights: NDArray
    duals: NDArray
    prices: NDArray
    held: NDArray
    center: NDArray
    key: int
    bound: float = -np.inf
    has_gained: bool = False
    misses: int = 0
    checks: int = 0
