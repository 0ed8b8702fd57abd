"""Reading a circuit's measurements from samples in as few bases as will do."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.measurements import (
    CountsMP,
    ExpectationMP,
    ProbabilityMP,
    SampleMeasurement,
    SampleMP,
    VarianceMP,
)

from ..backend.devices import check_table
from ..internals import sample_type

_PAULIS = {"X": qml.X, "Y": qml.Y, "Z": qml.Z}
#: The Pauli basis that these diagonalizing gates on a wire stand for.
_LETTERS = {(): "Z", ("Hadamard",): "X", ("PauliZ", "S", "Hadamard"): "Y"}
# These make the device do more than run gates and sample.
_NOT_GATES = qml.ops.MidMeasure, qml.Projector, qml.Snapshot


@dataclass
class _Part:
    """What is read from one circuit's samples.

    Attributes:
        bases: for each wire, a Pauli letter or else a key of the gates that rotate it.
        read: takes the bits of those wires, in that order.
        gates: the rotations on the wires that have no letter.
        size: about how far its value scatters from shot to shot.
        setting: the position of the circuit that it is read from.
    """

    bases: dict[Hashable, Hashable]
    read: Callable[[NDArray], Any]
    gates: list[Any] = field(default_factory=list)
    size: float = 1.0
    setting: int | None = None


@dataclass
class Setting:
    """The basis of one circuit: the wires to sample, and the rotations before that."""

    bases: dict[Hashable, Hashable] = field(default_factory=dict)
    gates: list[Any] = field(default_factory=list)

    @cached_property
    def rotations(self) -> list[Any]:
        """All the gates before sampling. Read it only once every part is placed."""
        paulis = [_PAULIS[basis](w) for w, basis in self.bases.items() if isinstance(basis, str)]
        return [*self.gates, *(gate for pauli in paulis for gate in pauli.diagonalizing_gates())]


def is_readable(tape: Any, device_wires: Any) -> bool:
    """Whether all of the tape's results follow from samples taken at its end."""
    return (
        bool(tape.shots and tape.measurements)
        and not any(isinstance(gate, _NOT_GATES) for gate in tape.operations)
        and all(isinstance(m, SampleMeasurement) for m in tape.measurements)
        and all(m.wires or m.obs is not None or device_wires for m in tape.measurements)
        and all(m.obs is None or _is_rotatable(m.obs) for m in tape.measurements)
    )


def _is_rotatable(observable: Any) -> bool:
    if observable.pauli_rep is not None:
        return True
    if isinstance(observable, qml.ops.Sum | qml.ops.Prod):
        return all(map(_is_rotatable, observable.operands))
    return bool(observable.has_diagonalizing_gates)


class Readout:
    """A tape's measurements, as parts that share samples wherever their bases agree on each wire.

    Attributes:
        settings: a basis for each circuit that must be run.
    """

    def __init__(self, measurements: Sequence[Any], device_wires: Any) -> None:
        self._measurements = measurements
        self._parts = [list(_parts_of(each, device_wires)) for each in measurements]
        self.settings: list[Setting] = []
        parts = [part for own in self._parts for part in own if part.bases]
        # The widest go first, since they are the hardest to place.
        for part in sorted(parts, key=lambda part: -len(part.bases)):
            part.setting = self._place(part)

    def _place(self, part: _Part) -> int:
        wanted = part.bases.items()
        for k, setting in enumerate(self.settings):  # noqa: B007
            if all(setting.bases.get(wire, basis) == basis for wire, basis in wanted):
                break
        else:
            k = len(self.settings)
            self.settings.append(setting := Setting())
        setting.gates += [gate for gate in part.gates if gate.wires[0] not in setting.bases]
        setting.bases.update(part.bases)
        return k

    @cached_property
    def shares(self) -> NDArray:
        """For each setting, the share of the shots that gives the least noise. Their mean is 1.

        Each measurement counts alike, whatever its units, and its parts as independent.
        """
        variances = np.zeros(len(self.settings))
        for own in self._parts:
            total = math.hypot(*(part.size for part in own if part.bases)) or 1.0
            for part in own:
                if part.setting is not None:
                    variances[part.setting] += (part.size / total) ** 2
        return np.sqrt(variances) * len(variances) / (np.sqrt(variances).sum() or 1.0)

    def results(self, samples: Sequence[NDArray], shots: Any, counts: Sequence[int]) -> Any:
        """What the tape returns, from the first ``counts`` samples of each setting."""
        columns = [{wire: k for k, wire in enumerate(each.bases)} for each in self.settings]

        def read(part: _Part, rows: tuple[int, int]) -> Any:
            if part.setting is None:
                return part.read(np.zeros((rows[1] - rows[0], 0), dtype=np.uint8))
            own = [columns[part.setting][wire] for wire in part.bases]
            ends = (end * counts[part.setting] // shots.total_shots for end in rows)
            return part.read(samples[part.setting][slice(*ends), own])

        def one_copy(rows: tuple[int, int]) -> Any:
            values = [[read(part, rows) for part in own] for own in self._parts]
            results = tuple(
                np.float64(sum(own)) if isinstance(measurement, ExpectationMP) else own[0]
                for measurement, own in zip(self._measurements, values, strict=True)
            )
            return results if results[1:] else results[0]

        copies = tuple(map(one_copy, shots.bins()))
        return copies if shots.has_partitioned_shots else copies[0]


def _parts_of(measurement: Any, device_wires: Any) -> Iterator[_Part]:
    observable = measurement.obs
    lists_outcomes = isinstance(measurement, CountsMP) and measurement.all_outcomes
    if observable is not None and isinstance(measurement, ExpectationMP):
        yield from (_then(term, np.mean) for term in _terms(observable, 1.0))
    elif observable is not None and isinstance(measurement, VarianceMP):
        yield _then(_eigenvalues(observable), np.var)
    elif observable is not None and isinstance(measurement, SampleMP):
        dtype = sample_type(measurement) or float
        yield _then(_eigenvalues(observable), lambda values: values.astype(dtype))
    elif observable is not None and isinstance(measurement, CountsMP) and not lists_outcomes:
        yield _then(_eigenvalues(observable), _counts)
    else:
        wires = measurement.wires or device_wires
        if lists_outcomes or isinstance(measurement, ProbabilityMP):
            check_table(type(measurement).__name__, len(wires), "Use qml.counts or qml.sample.")
        gates = [] if observable is None else observable.diagonalizing_gates()
        yield _rotated(
            wires, gates, lambda bits: measurement.process_samples(bits.astype(np.int64), wires)
        )


def _counts(values: NDArray) -> dict[Any, Any]:
    return dict(zip(*np.unique(values, return_counts=True), strict=True))


def _then(part: _Part, function: Callable[[NDArray], Any], factor: float = 1.0) -> _Part:
    size = abs(factor) * part.size
    return _Part(part.bases, lambda bits: function(part.read(bits)), part.gates, size)


def _terms(observable: Any, factor: Any) -> Iterator[_Part]:
    """Parts, each with its own basis, whose values add up to ``factor`` times the observable."""
    if observable.pauli_rep is not None:
        for word, weight in observable.pauli_rep.items():
            if weight != 0:
                real = np.real(factor * weight)
                yield _Part(dict(word), partial(_signs, real), size=abs(real))
        return
    weights, terms = [1.0], [observable]
    if isinstance(observable, qml.ops.Sum | qml.ops.Prod | qml.ops.SProd):
        weights, terms = observable.terms()
    for weight, term in zip(weights, terms, strict=True):
        if term.pauli_rep is not None:
            yield from _terms(term, factor * weight)
        else:
            real = np.real(factor * weight)
            yield _then(_eigenvalues(term), partial(np.multiply, real), real)


def _signs(weight: float, bits: NDArray) -> NDArray:
    return weight * (1.0 - 2.0 * np.bitwise_xor.reduce(bits, axis=1))


def _eigenvalues(observable: Any) -> _Part:
    """The part that reads the observable's value in each shot. Most need no table for it."""
    if observable.pauli_rep is not None:
        words = list(_terms(observable, 1.0))
        bases = {wire: basis for word in words for wire, basis in word.bases.items()}
        if all(word.bases.items() <= bases.items() for word in words):
            columns = [[list(bases).index(wire) for wire in word.bases] for word in words]
            pairs = list(zip(words, columns, strict=True))
            return _Part(
                bases,
                lambda bits: sum((w.read(bits[:, own]) for w, own in pairs), np.zeros(len(bits))),
            )
    wires = observable.wires
    if isinstance(observable, qml.Projector) and len(state := observable.data[0]) == len(wires):
        return _rotated(wires, [], lambda bits: (bits == np.asarray(state)).all(axis=1) * 1.0)
    check_table(observable.name, len(wires), "Write it as a sum of Pauli words.")
    gates, table = observable.diagonalizing_gates(), observable.eigvals()
    if any(len(gate.wires) > 1 or gate.data for gate in gates):
        matrix = qml.matrix(observable, wire_order=wires)
        # PennyLane would rotate a diagonal matrix too, to sort its entries.
        if np.count_nonzero(matrix) == np.count_nonzero(np.diagonal(matrix)):
            gates, table = [], np.diagonal(matrix)
    places, values = 1 << np.arange(len(wires))[::-1], np.real(np.asarray(table)).astype(float)
    return replace(_rotated(wires, gates, lambda bits: values[bits @ places]), size=values.std())


def _rotated(wires: Any, gates: list[Any], read: Callable[[NDArray], Any]) -> _Part:
    bases: dict[Hashable, Hashable] = {}
    for wire in wires:
        own = [gate for gate in gates if wire in gate.wires]
        bases[wire] = _LETTERS.get(tuple(gate.name for gate in own)) or tuple(map(_key, own))
    return _Part(bases, read, [g for g in gates if not isinstance(bases[g.wires[0]], str)])


def _key(gate: Any) -> Hashable:
    return gate.name, tuple(gate.wires), tuple(np.asarray(part).tobytes() for part in gate.data)
