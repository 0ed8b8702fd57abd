"""One tape's measurements and their derivatives."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import Any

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
from .chain import ChainState
from .engines import State, check_chain, choose_engine
from .environments import marginal
from .layers import SHIFTS
from .limits import MAX_DENSE_WIRES, check_memory, check_outcomes
from .operators import DiagonalOperator, Moment, select_wires
from .recognise import Circuit, unsupported
from .tensors import MIN_BOND

DIFFERENTIABLE = (ExpectationMP, VarianceMP, ProbabilityMP)
_EXACT = (*DIFFERENTIABLE, StateMP)
_SAMPLED = (*DIFFERENTIABLE, SampleMP, CountsMP)


class Simulation:
    """Measures one circuit.

    Args:
        circuit: the recognised gates.
        all_wires: what a measurement without wires reads.
        operators: a cache for the tapes of one batch, which mostly share their observables.
    """

    def __init__(
        self, circuit: Circuit, all_wires: list[Hashable], operators: dict[Any, DiagonalOperator]
    ) -> None:
        self._circuit, self._all_wires, self._operators = circuit, all_wires, operators
        self._layout, self._sites = circuit.layout, circuit.sites

    def _operator(self, measurement: Any) -> DiagonalOperator:
        key = (id(measurement.obs), self._layout, tuple(self._sites))
        if key not in self._operators:
            self._operators[key] = DiagonalOperator(measurement.obs, self._layout, self._sites)
        return self._operators[key]

    def _wires(self, measurement: Any) -> list[Hashable]:
        return measurement.wires.tolist() or self._all_wires

    def sampled(self, measurements: list[Any], shots: Any, rng: np.random.Generator) -> list[Any]:
        """For each entry of the shot vector, a tuple of results from the same samples."""
        widths = [self._layout.n_wires]
        for measurement in measurements:
            _check_kind(measurement, _SAMPLED, "with shots")
            widths.append(len(self._wires(measurement)))
            if isinstance(measurement, ProbabilityMP):
                check_outcomes(widths[-1])
            elif isinstance(measurement, CountsMP) and measurement.all_outcomes:
                check_outcomes(widths[-1], is_dict=True)
        total = shots.total_shots
        check_memory(8 * total * max(widths), f"{total:,} samples", "Use fewer shots at a time.")
        state = choose_engine(self._layout, total)(self._layout, self._circuit.angles)
        bits = state.sample(total, rng).T
        return [
            tuple(self._from_bits(measurement, bits[start:stop]) for measurement in measurements)
            for start, stop in shots.bins()
        ]

    def _from_bits(self, measurement: Any, bits: NDArray) -> Any:
        if measurement.obs is None or isinstance(measurement, ProbabilityMP):
            wires = self._wires(measurement)
            chosen = select_wires(bits, self._sites, wires).astype(np.int64, order="C")
            return measurement.process_samples(chosen, type(measurement.wires)(wires))
        operator = self._operator(measurement)
        values = operator.eigenvalues(select_wires(bits, self._sites, operator.wires))
        if isinstance(measurement, CountsMP):
            return _counts(values, operator, measurement.all_outcomes)
        if isinstance(measurement, SampleMP):
            return values if measurement._dtype is None else values.astype(measurement._dtype)
        return values.mean() if isinstance(measurement, ExpectationMP) else values.var()

    def exact(self, measurement: Any) -> Any:
        """One result without shots."""
        _check_kind(measurement, _EXACT, "without shots")
        if isinstance(measurement, ExpectationMP | VarianceMP):
            return np.float64(self._statistic(measurement)[0])
        wires = self._wires(measurement)
        check_outcomes(len(wires))
        if isinstance(measurement, StateMP):
            return self._arranged(self._state.amplitudes, list(self._sites), wires, complex)
        chosen = set(wires)
        observed = [wire for wire in self._sites if wire in chosen]
        probabilities = self._marginal([self._sites[wire] for wire in observed])
        return self._arranged(probabilities, observed, wires, float)

    def jacobian(self, measurement: Any) -> NDArray:
        """The exact derivative, of shape (flat angles, *the result's shape)."""
        _check_kind(measurement, DIFFERENTIABLE, "under its own derivative")
        if not isinstance(measurement, ProbabilityMP):
            return self._statistic(measurement)[1]().ravel()
        angles, size = self._circuit.angles, 1 << len(self._wires(measurement))
        check_memory(8 * angles.size * size, "the Jacobian of probs", "Measure fewer wires.")
        jacobian = np.zeros((angles.size, size))
        for place in range(angles.size):
            for shift in SHIFTS:
                circuit = self._circuit._replace(angles=angles.copy())
                circuit.angles.flat[place] += shift
                shifted = Simulation(circuit, self._all_wires, self._operators)
                jacobian[place] += 0.5 * np.sign(shift) * shifted.exact(measurement)
        return jacobian

    @cached_property
    def _state(self) -> State:
        return choose_engine(self._layout, None)(self._layout, self._circuit.angles)

    @cached_property
    def _chain(self) -> ChainState:
        check_chain(self._layout)
        return ChainState(self._layout, self._circuit.angles)

    @property
    def _is_narrow(self) -> bool:
        """Whether computing all amplitudes is cheaper than contracting environments."""
        return self._layout.n_wires <= (MAX_DENSE_WIRES if self._layout.bond > 16 else 12)

    def _marginal(self, sites: list[int]) -> NDArray:
        n_wires = self._layout.n_wires
        if self._is_narrow or len(sites) == n_wires:
            others = tuple(set(range(n_wires)) - set(sites))
            return (self._state.amplitudes**2).reshape((2,) * n_wires).sum(axis=others)
        check_memory(
            16 * max(self._layout.bond, MIN_BOND) ** 2 << (len(sites) + 1) // 2,
            f"the marginal on {len(sites)} wires",
            "Measure fewer wires, or use shots.",
        )
        return marginal(self._chain, sites)

    @staticmethod
    def _arranged(
        values: NDArray, given: list[Hashable], wanted: list[Hashable], dtype: type
    ) -> NDArray:
        """Reindex ``values`` from the wires ``given`` to ``wanted``. Extra wires hold bit 0."""
        arranged: NDArray = np.zeros((2,) * len(wanted), dtype)
        # A circuit without gates is simulated as one spare wire in state 0.
        values = np.reshape(values, (2,) * len(given)) if given else np.ravel(values)[0]
        axes = [given.index(wire) for wire in wanted if wire in given]
        arranged[tuple(slice(None) if w in given else 0 for w in wanted)] = values.transpose(axes)
        return arranged.ravel()

    def _statistic(self, measurement: Any) -> Moment:
        operator, is_mean = self._operator(measurement), isinstance(measurement, ExpectationMP)
        if self._is_narrow:
            state, table = self._state, operator.table
            if not is_mean:
                table = (table - table @ state.amplitudes**2) ** 2
            weighted = table * state.amplitudes
            return weighted @ state.amplitudes, lambda: 2 * state.pullback(weighted)
        mean, d_mean = operator.moment(self._chain, 1)
        if is_mean:
            return mean + operator.offset, d_mean
        square, d_square = operator.moment(self._chain, 2)
        return max(square - mean**2, 0.0), lambda: d_square() - 2 * mean * d_mean()


def _check_kind(measurement: Any, kinds: tuple[type, ...], when: str) -> None:
    name = type(measurement).__name__.removesuffix("MP")
    if type(measurement) not in (*_EXACT, *_SAMPLED):
        raise unsupported(f"the measurement {name}")
    if type(measurement) not in kinds:
        remedy = "Set shots on the QNode" if kinds is _EXACT else "Use expval, var or probs"
        raise DeviceError(f"vqec.mps cannot measure {name} {when}. {remedy}.")
    if measurement.obs is None:
        if isinstance(measurement, ExpectationMP | VarianceMP):
            raise unsupported(f"the measurement {name} without an observable")
    elif isinstance(measurement, ProbabilityMP) and measurement.obs.diagonalizing_gates():
        raise unsupported(f"probs in the eigenbasis of {measurement.obs.name}")


def _counts(values: NDArray, operator: DiagonalOperator, all_outcomes: bool) -> dict[float, int]:
    possible = tabulate(operator.eigenvalues, 1, len(operator.wires)) if all_outcomes else values
    seen, counts = np.unique(values, return_counts=True)
    return dict.fromkeys(np.unique(possible).tolist(), 0) | dict(
        zip(seen.tolist(), counts.tolist(), strict=True)
    )
