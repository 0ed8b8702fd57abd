"""Reading a tape's gates as layers of phases and of one mixer."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from numpy.typing import NDArray

from ...ansatz.callables import finite_angles
from ...ansatz.mixer import Mixer, QAOAMix
from ...ansatz.qaoa_layers import QAOALayers, Word
from ..refusals import refusal

_refusal = partial(refusal, "vqec.qaoa", "It runs one qaoa_ansatz with no other gate.")


class Circuit(NamedTuple):
    """After the mixer's ground state, each layer applies exp(-i Σ phase · word) and the mixer.

    Attributes:
        phases: of shape (layers, words).
        mixing: the angle of each of the mixer's gates, of shape (layers, gates).
        to_parameters: maps derivatives in these two arrays to those in the tape's parameters.
    """

    sites: dict[Hashable, int]
    mixer: Mixer
    words: tuple[Word, ...]
    phases: NDArray
    mixing: NDArray
    to_parameters: Callable[[NDArray, NDArray], NDArray]


def mixer_of(gates: Sequence[Any]) -> Mixer:
    """The mixer of the circuit that these gates begin."""
    if not gates or type(gates[0]) is not QAOALayers:
        raise _refusal(f"the gate {gates[0].name}" if gates else "a circuit without gates")
    if gates[0].data and gates[1:]:
        raise _refusal(f"the gate {gates[1].name} after the ansatz")
    return gates[0].hyperparameters["ansatz"].mixer


def recognise(gates: Sequence[Any]) -> Circuit:
    """The ansatz whole, or as the gates into which parameter shift takes it apart."""
    mixer, sites = mixer_of(gates), {wire: k for k, wire in enumerate(gates[0].wires)}
    angles = finite_angles([angle for gate in gates for angle in gate.data])
    if gates[1:]:
        return Circuit(sites, mixer, *_by_gate(gates[1:], angles, mixer, sites))
    ansatz, rates = gates[0].hyperparameters["ansatz"], mixer.rates
    angles, coefficients = angles.reshape(-1, ansatz.n_phases + 1), ansatz.coefficients
    return Circuit(
        sites,
        mixer,
        tuple(word for word, _, _ in ansatz.terms),
        (coefficients @ angles[:, :-1].T).T,
        np.outer(angles[:, -1], rates),
        lambda phases, mixing: np.c_[phases @ coefficients, mixing @ rates].ravel(),
    )


def _by_gate(
    gates: Sequence[Any], angles: NDArray, mixer: Mixer, sites: dict[Hashable, int]
) -> tuple[tuple[Word, ...], NDArray, NDArray, Callable[[NDArray, NDArray], NDArray]]:
    expected = list(zip(mixer.gate_wires, mixer.tilts.tolist(), strict=True))
    words: dict[Word, int] = {}
    slots, n_mixed = [], 0
    for gate in gates:
        wires = tuple(sites.get(wire, -1) for wire in gate.wires)
        layer, k = divmod(n_mixed, max(1, len(expected)))
        if type(gate) in (qml.RZ, qml.IsingZZ, qml.MultiRZ) and not k and -1 not in wires:
            slots.append((layer, len(expected) + words.setdefault(wires, len(words))))
        elif (
            type(gate) is QAOAMix and [(wires, gate.hyperparameters["tilt"])] == expected[k : k + 1]
        ):
            slots.append((layer, k))
            n_mixed += 1
        else:
            raise _refusal(f"the gate {gate.name} on wires {gate.wires.tolist()} in this place")
    layers, columns = np.array(slots, dtype=int).reshape(-1, 2).T
    table = np.zeros((layers.max(initial=-1) + 1, len(expected) + len(words)))
    np.add.at(table, (layers, columns), angles)
    return (
        tuple(words),
        table[:, len(expected) :] / 2,
        table[:, : len(expected)],
        lambda phases, mixing: np.c_[mixing, phases / 2][layers, columns],
    )
