"""Running an ansatz's circuits on a device, on the wires that match the problem's.

An operator's label, or a binary variable's name, meets the device's wire of that label if the
device has them all. Otherwise problem wire k is the device's wire labelled k if it has the labels
0..n-1, and else its k-th wire. Variables named by numbers go by position on such a device. An
ansatz may name the problem's labels on any device.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray

from ..ansatz.callables import Ansatz, record
from ..ansatz.gate_counts import GateCounts
from ..ansatz.tracing import defer
from ..ansatz.two_local import LADDER_FROM_WIRES, LADDER_FROM_WIRES_ON_HARDWARE, as_ladder
from ..backend.devices import check_usable, is_ideal, is_local_simulator, make_device
from ..backend.dispatch import Dispatcher
from ..backend.providers.base import Gates, make_tape
from ..model.expressions.register import Register
from .batched_device import opened

#: The label of each problem wire that has one.
Labels = dict[int, Hashable]


class Runner(Dispatcher):
    """Runs circuits on one device and measures the problem's wires. A run's estimators share it.

    Given a ``batched`` device, it sends to the device inside, within that one's caps and limits.
    """

    def __init__(
        self, device: Any, n_wires: int, shot_limits: Any = None, register: Register | None = None
    ) -> None:
        device, shot_limits, account = opened(make_device(device, n_wires), shot_limits)
        self._labels = _labels_of(register, device)
        self.wires: list[Hashable] = problem_wires(device, n_wires, self._labels)
        check_usable(device, n_wires)
        super().__init__(device, shot_limits, account)
        if self.provider.numbers_wires:
            self.wires = list(range(n_wires))

    def fit(self, ansatz: Ansatz, params: NDArray) -> Ansatz:
        """``ansatz`` tied to the labels that it is called with, unless those are 0..n-1.

        They are the device's wires, or else the problem's labels if it names one that those lack.
        """
        wires = self.wires
        if lacking := set(self._labels.values()) - set(wires):
            try:
                names_one = any(lacking & set(op.wires) for op in record(ansatz, params, wires))
            except (LookupError, ValueError):  # It may have looked a label up among the wires.
                names_one = True
            wires = _filled(self._labels, wires, len(wires)) if names_one else wires
        return ansatz if wires == list(range(len(wires))) else LabelledAnsatz(ansatz, tuple(wires))

    def gates(self, ansatz: Ansatz, params: Any) -> list[Any]:
        """The gates to send, in their cheapest form unless this simulator may add noise to them."""
        gates = defer(record(ansatz, params, self.wires), self.wires)
        if not is_ideal(self.device) and is_local_simulator(self.device):
            return gates
        from_wires = LADDER_FROM_WIRES if is_ideal(self.device) else LADDER_FROM_WIRES_ON_HARDWARE
        with qml.QueuingManager.stop_recording():
            return [as_ladder(gate, from_wires) for gate in gates]

    def validate(self, gates: Gates, shots: int | None) -> None:
        """Raise if the device would refuse this circuit. Executes nothing."""
        with self.prepared(np.random.default_rng(0)) as device:
            self.provider.validate(device, make_tape(gates, self.wires, self._split(shots)[1]))

    def count_gates(self, gates: Gates) -> GateCounts | None:
        """The two-qubit gates of this circuit on hardware."""
        with self.prepared(np.random.default_rng(0)) as device:
            return self.provider.count_gates(device, make_tape(gates, self.wires, 1))

    def run(
        self, circuits: Sequence[Gates], shots: int | None, rng: np.random.Generator
    ) -> list[NDArray]:
        """For each circuit, bits of shape (samples, n), or its 2**n probabilities."""
        return self.send([make_tape(gates, self.wires, shots) for gates in circuits], rng)


def _labels_of(register: Register | None, device: Any) -> Labels:
    """The wires' labels: those of the problem's operators or, with none, its variables' names.

    Names that are numbers do not count on a device whose wires are numbered from 0.
    """
    if register is None:
        return {}
    if register.operator_wires:
        return {wire: label for label, wire in register.operator_wires.items()}
    names = {wires[0]: v.name for v, wires in register.wires.items() if len(wires) == 1}
    is_numbered = device.wires is None or set(names) <= set(device.wires)
    has_numbers = any(isinstance(name, Integral) for name in names.values())
    return {} if len(names) < register.n_wires or (is_numbered and has_numbers) else names


def problem_wires(device: Any, n_wires: int, labels: Labels) -> list[Hashable]:
    """The device's wire for each problem wire.

    A device that has all ``labels`` gives its wires of those labels. The others are 0..n-1 if it
    has those, and else its first ones.
    """
    if device.wires is None:
        return list(range(n_wires))
    if len(device.wires) < n_wires:
        raise ValueError(
            f"The problem needs {n_wires} wires, but the device has only {len(device.wires)}. "
            f"Make the device with wires={n_wires}, or pass its name."
        )
    has_labels = set(labels.values()) <= set(device.wires)
    return _filled(labels if has_labels else {}, list(device.wires), n_wires)


def _filled(labels: Labels, wires: Sequence[Hashable], n_wires: int) -> list[Hashable]:
    """``labels`` as a list, with some of ``wires`` in the gaps."""
    if set(range(n_wires)) <= set(wires):
        taken = set(labels.values())
        labels = {k: k for k in range(n_wires) if k not in taken} | labels
    taken = set(labels.values())
    free = (wire for wire in wires if wire not in taken)
    return [labels[k] if k in labels else next(free) for k in range(n_wires)]


@dataclass(frozen=True)
class LabelledAnsatz:
    """An ansatz that is written for ``labels``, as one that acts on any wires."""

    ansatz: Ansatz
    labels: tuple[Hashable, ...]

    def __call__(self, params: Any, wires: Any) -> None:
        moves = dict(zip(self.labels, wires, strict=True))
        if all(label == wire for label, wire in moves.items()):
            self.ansatz(params, wires)
            return
        # A work wire that is in the way takes the place of a label.
        taken = set(wires)
        displaced = [wire for wire in wires if wire not in moves]
        moves |= zip(displaced, [k for k in self.labels if k not in taken], strict=True)
        for gate in record(self.ansatz, params, self.labels):
            qml.map_wires(gate, moves, queue=True)
