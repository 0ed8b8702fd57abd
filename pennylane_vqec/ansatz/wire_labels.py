"""Matching a problem's wire labels with those of a device and of an ansatz.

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

import pennylane as qml

from ..model.expressions.register import Register
from .callables import Ansatz, record

#: The label of each problem wire that has one.
Labels = dict[int, Hashable]


def labels_of(register: Register | None, device: Any) -> Labels:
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


def on_any_wires(ansatz: Ansatz, params: Any, wires: list[Hashable], labels: Labels) -> Ansatz:
    """``ansatz`` tied to the labels that it is called with, unless those are 0..n-1.

    They are the device's ``wires``, or else ``labels`` if the ansatz names one that those lack.
    """
    if lacking := set(labels.values()) - set(wires):
        try:
            names_one = any(lacking.intersection(op.wires) for op in record(ansatz, params, wires))
        except (LookupError, ValueError):  # It may have looked a label up among the wires.
            names_one = True
        wires = _filled(labels, wires, len(wires)) if names_one else wires
    return ansatz if wires == list(range(len(wires))) else LabelledAnsatz(ansatz, tuple(wires))
