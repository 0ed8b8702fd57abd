"""One tape's measurements, in the computational basis."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pennylane.exceptions import DeviceError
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
from .limits import check_bytes, check_outcomes

_EXACT = ExpectationMP, VarianceMP, ProbabilityMP, StateMP
_SAMPLED = ExpectationMP, VarianceMP, ProbabilityMP, SampleMP, CountsMP


def refusal(device: str, circuits: str, reason: str) -> DeviceError:
    """The error for a circuit or measurement that another device should run."""
    return DeviceError(
        f"{device} cannot run {reason}. It runs {circuits}, measured in the computational basis. "
        "Use lightning.qubit for this circuit."
    )


class Simulation(ABC):
    """Measures one circuit.

    Args:
        circuit: what ``recognise`` made of the gates. Its ``sites`` are the simulated position of
            each wire that a gate acts on. Other wires hold 0.
        all_wires: what a measurement without wires reads.
        shared: a cache for the tapes of one batch, which mostly share their observables.
    """

    #: The device's name, and what it can differentiate.
    device: ClassVar[str]
    differentiable: ClassVar[tuple[type, ...]]
    #: Reading a tape's gates as a circuit, and the error for what the device cannot run.
    recognise: ClassVar[staticmethod[[Any], Any]]
    unsupported: ClassVar[staticmethod[[str], DeviceError]]

    def __init__(self, circuit: Any, all_wires: list[Hashable], shared: dict[Any, Any]) -> None:
        self._circuit, self._sites = circuit, circuit.sites
        self._all_wires, self._shared = all_wires, shared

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
    def _marginal(self, sites: list[int]) -> NDArray:
        """The probabilities on these sites, which are in rising order."""

    @abstractmethod
    def _slopes(self, measurement: Any) -> list[NDArray]:
        """The derivative in each of the gates' parameters."""

    def sampled(self, measurements: list[Any], shots: Any, rng: np.random.Generator) -> list[Any]:
        """For each entry of the shot vector, a tuple of results from the same samples."""
        widths = [max(1, len(self._sites))]
        for measurement in measurements:
            self._check_kind(measurement, _SAMPLED, "with shots")
            widths.append(len(self._wires(measurement)))
            if isinstance(measurement, ProbabilityMP):
                check_outcomes(widths[-1])
            elif isinstance(measurement, CountsMP) and measurement.all_outcomes:
                check_outcomes(widths[-1], is_dict=True)
        total, remedy = shots.total_shots, "Use fewer shots at a time."
        check_bytes(self.device, 8 * total * max(widths), f"{total:,} samples", remedy)
        bits = self._samples(total, rng)
        return [
            tuple(self._from_bits(measurement, bits[start:stop]) for measurement in measurements)
            for start, stop in shots.bins()
        ]

    def exact(self, measurement: Any) -> Any:
        """One result without shots."""
        self._check_kind(measurement, _EXACT, "without shots")
        if isinstance(measurement, ExpectationMP | VarianceMP):
            return np.float64(self._moment(measurement))
        wires = self._wires(measurement)
        check_outcomes(len(wires))
        if isinstance(measurement, StateMP):
            return _arranged(self._amplitudes(), list(self._sites), wires, complex)
        chosen = set(wires)
        observed = [wire for wire in self._sites if wire in chosen]
        probabilities = self._marginal([self._sites[wire] for wire in observed])
        return _arranged(probabilities, observed, wires, float)

    def jacobian(self, measurement: Any) -> list[NDArray]:
        """The exact derivative in each of the gates' parameters."""
        self._check_kind(measurement, self.differentiable, "under its own derivative")
        return self._slopes(measurement)

    def _diagonal(self, measurement: Any) -> Diagonal:
        if (key := id(measurement.obs)) not in self._shared:
            try:
                self._shared[key] = Diagonal(measurement.obs)
            except ValueError as error:
                cause = str(error).partition(". ")[0]
                raise self.unsupported(
                    f"the observable {measurement.obs.name} ({cause})"
                ) from error
        return self._shared[key]

    def _wires(self, measurement: Any) -> list[Hashable]:
        return measurement.wires.tolist() or self._all_wires

    def _from_bits(self, measurement: Any, bits: NDArray) -> Any:
        if measurement.obs is None or isinstance(measurement, ProbabilityMP):
            wires = self._wires(measurement)
            chosen = select_wires(bits, self._sites, wires).astype(np.int64, order="C")
            return measurement.process_samples(chosen, type(measurement.wires)(wires))
        operator = self._diagonal(measurement)
        values = operator.eigenvalues(select_wires(bits, self._sites, operator.wires))
        if isinstance(measurement, CountsMP):
            return _counts(values, operator, measurement.all_outcomes)
        if isinstance(measurement, SampleMP):
            return values if measurement._dtype is None else values.astype(measurement._dtype)
        return values.mean() if isinstance(measurement, ExpectationMP) else values.var()

    def _check_kind(self, measurement: Any, kinds: tuple[type, ...], when: str) -> None:
        name = type(measurement).__name__.removesuffix("MP")
        if type(measurement) not in (*_EXACT, *_SAMPLED):
            raise self.unsupported(f"the measurement {name}")
        if type(measurement) not in kinds:
            remedy = "Set shots on the QNode" if kinds is _EXACT else "Use expval, var or probs"
            if kinds is self.differentiable and type(measurement) is ProbabilityMP:
                remedy = 'Use diff_method="parameter-shift"'
            raise DeviceError(f"{self.device} cannot measure {name} {when}. {remedy}.")
        if measurement.obs is None:
            if isinstance(measurement, ExpectationMP | VarianceMP):
                raise self.unsupported(f"the measurement {name} without an observable")
        elif isinstance(measurement, ProbabilityMP) and measurement.obs.diagonalizing_gates():
            raise self.unsupported(f"probs in the eigenbasis of {measurement.obs.name}")


def _arranged(
    values: NDArray, given: list[Hashable], wanted: list[Hashable], dtype: type
) -> NDArray:
    """Reindex ``values`` from the wires ``given`` to ``wanted``. Extra wires hold bit 0."""
    if given and given == wanted:
        return np.asarray(values, dtype).ravel()
    arranged: NDArray = np.zeros((2,) * len(wanted), dtype)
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
