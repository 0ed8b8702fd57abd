"""One tape's measurements, in the computational basis."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pennylane.measurements import (
    CountsMP,
    ExpectationMP,
    ProbabilityMP,
    SampleMP,
    StateMP,
    VarianceMP,
)

from ..model.scoring.scorer import tabulate
from .diagonal import Diagonal, select_wires
from .refusals import MAX_DICT_WIRES, MAX_STATE_WIRES, LimitError, check_memory, refusal

_EXACT = ExpectationMP, VarianceMP, ProbabilityMP, StateMP
_SAMPLED = ExpectationMP, VarianceMP, ProbabilityMP, SampleMP, CountsMP
_SCOPE = (
    "It measures expval, var and probs in the computational basis, and state without shots. "
    "Set shots on the QNode for sample and counts."
)


class Simulation(ABC):
    """Measures one circuit.

    Args:
        circuit: what ``recognise`` made of the gates, with the ``sites`` of their wires.
        all_wires: what a measurement without wires reads.
        shared: a cache for the tapes of one batch, which mostly share their observables.
    """

    #: The device's name, what it can differentiate, and how it reads a tape's gates as a circuit.
    device: ClassVar[str]
    differentiable: ClassVar[tuple[type, ...]]
    recognise: ClassVar[staticmethod[[Any], Any]]

    def __init__(self, circuit: Any, all_wires: list[Hashable], shared: dict[Any, Any]) -> None:
        self._circuit, self._sites = circuit, circuit.sites
        self._all_wires, self._shared = all_wires, shared

    @abstractmethod
    def jacobian(self, measurement: Any) -> list[NDArray]:
        """The exact derivative in each of the gates' parameters."""

    @abstractmethod
    def _samples(self, shots: int, rng: np.random.Generator) -> NDArray:
        """Bits of shape (shots, sites)."""

    @abstractmethod
    def _moment(self, measurement: Any) -> float:
        """A mean or a variance."""

    @abstractmethod
    def _amplitudes(self) -> NDArray:
        """The state on all sites."""

    @abstractmethod
    def _marginal(self, wires: list[Hashable]) -> NDArray:
        """The probabilities on these wires, whose sites are in rising order."""

    def check(self, measurement: Any, shots: Any) -> None:
        """Refuse a measurement of another kind, or one whose result is too large."""
        name, operator = type(measurement).__name__.removesuffix("MP"), measurement.obs
        if type(measurement) not in (_SAMPLED if shots else _EXACT):
            when = "with" if shots else "without"
            raise refusal(self.device, _SCOPE, f"the measurement {name} {when} shots")
        if isinstance(measurement, ExpectationMP | VarianceMP) and operator is None:
            raise refusal(self.device, _SCOPE, f"the measurement {name} without an observable")
        if isinstance(measurement, ProbabilityMP) and operator and operator.diagonalizing_gates():
            raise refusal(self.device, _SCOPE, f"probs in the eigenbasis of {operator.name}")
        n_wires = len(self._wires(measurement))
        is_dict = isinstance(measurement, CountsMP) and measurement.all_outcomes
        limit = MAX_DICT_WIRES if is_dict else MAX_STATE_WIRES
        if (is_dict or isinstance(measurement, ProbabilityMP | StateMP)) and n_wires > limit:
            raise LimitError(
                f"A result with an entry for each bit string of {n_wires} wires is past the limit "
                f"of {limit} wires. Measure fewer wires, or use expval, sample or plain counts."
            )
        if total := shots.total_shots:
            n_bytes = 8 * total * max(1, n_wires, len(self._sites))
            check_memory(n_bytes, f"{total:,} samples", "Use fewer shots at a time.")

    def results(self, tape: Any, rng: np.random.Generator) -> list[list[Any]]:
        """For each entry of the shot vector, all measurements, from the same samples."""
        if not tape.shots:
            return [[self._exact(measurement) for measurement in tape.measurements]]
        bits = self._samples(tape.shots.total_shots, rng)
        return [
            [self._sampled(measurement, bits[start:stop]) for measurement in tape.measurements]
            for start, stop in tape.shots.bins()
        ]

    def _exact(self, measurement: Any) -> Any:
        if isinstance(measurement, ExpectationMP | VarianceMP):
            return np.float64(self._moment(measurement))
        wires = self._wires(measurement)
        if isinstance(measurement, StateMP):
            return _arranged(self._amplitudes(), list(self._sites), wires)
        observed = sorted(self._sites.keys() & wires, key=self._sites.get)
        return _arranged(self._marginal(observed), observed, wires)

    def _sampled(self, measurement: Any, bits: NDArray) -> Any:
        if measurement.obs is None or isinstance(measurement, ProbabilityMP):
            wires = self._wires(measurement)
            chosen = select_wires(bits, self._sites, wires).astype(np.int64, order="C")
            return measurement.process_samples(chosen, type(measurement.wires)(wires))
        operator = self._diagonal(measurement)
        values = self._eigenvalues(operator, bits)
        if isinstance(measurement, CountsMP):
            return _counts(values, operator, measurement.all_outcomes)
        if isinstance(measurement, SampleMP):
            return values.astype(measurement.numeric_type)
        return values.mean() if isinstance(measurement, ExpectationMP) else values.var()

    def _diagonal(self, measurement: Any) -> Diagonal:
        if (key := id(measurement.obs)) not in self._shared:
            try:
                self._shared[key] = Diagonal(measurement.obs)
            except ValueError as error:
                what = f"the observable {measurement.obs.name} ({str(error).partition('. ')[0]})"
                raise refusal(self.device, _SCOPE, what) from error
        return self._shared[key]

    def _eigenvalues(self, operator: Diagonal, bits: NDArray) -> NDArray:
        return operator.eigenvalues(select_wires(bits, self._sites, operator.wires))

    def _wires(self, measurement: Any) -> list[Hashable]:
        return measurement.wires.tolist() or self._all_wires


def _arranged(values: NDArray, given: list[Hashable], wanted: list[Hashable]) -> NDArray:
    """Reindex ``values`` from the wires ``given`` to ``wanted``. Extra wires hold bit 0."""
    if given and given == wanted:
        return values.ravel()
    arranged = np.zeros((2,) * len(wanted), values.dtype)
    # A circuit without gates is simulated as one spare wire in state 0.
    values = np.reshape(values, (2,) * len(given)) if given else np.ravel(values)[0]
    axes = [given.index(wire) for wire in wanted if wire in given]
    arranged[tuple(slice(None) if w in given else 0 for w in wanted)] = values.transpose(axes)
    return arranged.ravel()


def _counts(values: NDArray, operator: Diagonal, all_outcomes: bool) -> dict[float, int]:
    possible = tabulate(operator.eigenvalues, 1, len(operator.wires)) if all_outcomes else values
    seen, counts = np.unique(values, return_counts=True)
    return dict.fromkeys(np.unique(possible).tolist(), 0) | dict(
        zip(seen.tolist(), counts.tolist(), strict=True)
    )
