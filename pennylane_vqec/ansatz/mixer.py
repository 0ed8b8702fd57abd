"""QAOA's mixer, and its ground state, from which the circuit starts."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from numpy.typing import NDArray

from .tracing import template


class Group(NamedTuple):
    """Wires of which exactly ``ones`` are 1."""

    wires: tuple[int, ...]
    ones: int


@dataclass(frozen=True)
class Mixer:
    """X on each free wire, and XY on all pairs within each group, which keeps its count of ones.

    Attributes:
        bias: a warm start. In the ground state, a string's chance is proportional to
            exp(bias · bits). Empty for the uniform state.
    """

    n_wires: int
    groups: tuple[Group, ...] = ()
    bias: tuple[float, ...] = ()

    @property
    def biases(self) -> NDArray:
        return np.array(self.bias) if self.bias else np.zeros(self.n_wires)

    @cached_property
    def free(self) -> list[int]:
        """The wires in no group."""
        return sorted(set(range(self.n_wires)).difference(*(g.wires for g in self.groups)))

    @property
    def pairs(self) -> NDArray:
        """The wires of the XY gates in their order, of shape (gates, 2)."""
        return _pairs(self.groups)[0]

    @property
    def gate_wires(self) -> list[tuple[int, ...]]:
        """The wires of each gate in a layer, the free wires' first."""
        return [*((wire,) for wire in self.free), *map(tuple, self.pairs.tolist())]

    @property
    def rates(self) -> NDArray:
        """Each gate's angle for β = 1.

        It falls with a group's size, so that one β suits all, and a group of two acts as one wire.
        """
        return np.r_[np.ones(len(self.free)), _pairs(self.groups)[1]]

    @property
    def tilts(self) -> NDArray:
        """The ``tilt`` of each gate."""
        biases, (first, second) = self.biases, self.pairs.T
        return 2 * np.arctan(np.exp(np.r_[biases[self.free], biases[first] - biases[second]] / 2))

    def gates(self, beta: Any, wires: Any) -> list[Any]:
        """One layer of the mixer."""
        gates = zip(self.gate_wires, self.rates.tolist(), self.tilts.tolist(), strict=True)
        return [QAOAMix(rate * beta, [wires[k] for k in own], tilt) for own, rate, tilt in gates]

    def start_gates(self, wires: Any) -> list[Any]:
        """The gates that prepare the ground state from all zeros."""
        gates = [
            qml.RY(tilt, [wires[k]]) if self.bias else qml.Hadamard([wires[k]])
            for k, tilt in zip(self.free, self.tilts.tolist(), strict=False)
        ]
        for own, ones in self.groups:
            gates += _dicke_gates([wires[k] for k in own], ones, self.biases[list(own)])
        return gates

    def draw(self, count: int, rng: np.random.Generator) -> NDArray:
        """Strings with the ground state's chances, computed classically, for sizing operators."""
        biases, uniform = self.biases, rng.random((self.n_wires, count))
        bits = uniform < 1 / (1 + np.exp(-biases[:, None]))
        for wires, ones in self.groups:
            left = np.full(count, ones)
            for wire, chances in zip(
                wires, _chances_of_one(biases[list(wires)], ones), strict=True
            ):
                bits[wire] = uniform[wire] < chances[left]
                left -= bits[wire]
        return bits.T.astype(np.uint8, order="C")


def meeting_round(a: Any, b: Any, n: int) -> Any:
    """The round in which a and b meet, in a tournament where each of n meets one a round."""
    odd = n - 1 + n % 2
    return np.where(np.maximum(a, b) == odd, 2 * np.minimum(a, b), a + b) % max(1, odd)


@lru_cache(maxsize=16)
def _pairs(groups: tuple[Group, ...]) -> tuple[NDArray, NDArray]:
    """The pairs, in an order of least depth, and their rates."""
    pairs, rates = [np.zeros((0, 2), dtype=int)], [np.zeros(0)]
    for wires, ones in groups:
        if 0 < ones < (n := len(wires)):
            a, b = np.triu_indices(n, 1)
            order = np.argsort(meeting_round(a, b, n), kind="stable")
            pairs.append(np.array(wires)[np.c_[a, b][order]])
            rates.append(np.full(len(a), 3 / (n + 1)))
    return np.vstack(pairs), np.concatenate(rates)


def _chances_of_one(biases: NDArray, ones: int) -> NDArray:
    """At [k, l], the chance that wire k is 1 if it and the wires after it hold l ones.

    A string's chance is proportional to exp(biases · bits).
    """
    chances = np.zeros((len(biases), ones + 1))
    # The logarithm of the summed weights of the later wires' strings, by their count of ones.
    later = np.r_[0.0, np.full(ones, -np.inf)]
    for k in reversed(range(len(biases))):
        most = min(ones, len(biases) - k)
        with_one = biases[k] + later[:most]
        later[1 : most + 1] = np.logaddexp(with_one, later[1 : most + 1])
        chances[k, 1 : most + 1] = np.exp(with_one - later[1 : most + 1])
    return chances


def _dicke_gates(wires: Sequence[Hashable], ones: int, biases: NDArray) -> list[Any]:
    """One- and two-qubit gates that prepare that distribution, with positive amplitudes.

    This is the Dicke state of Bärtschi and Eidenbenz (arXiv:1904.07358), with angles that follow
    the weights. The ones that are still to be placed stand side by side, from the next wire on.
    That wire keeps its 1, or hands it to the first wire after them.
    """
    n = len(wires)
    if 2 * ones > n:
        return [*_dicke_gates(wires, n - ones, -biases), *(qml.X([wire]) for wire in wires)]
    gates = [qml.X([wire]) for wire in wires[:ones]]
    for k, chances in enumerate(_chances_of_one(biases, ones)):
        for left in range(max(1, ones - k), min(ones, n - k - 1) + 1):
            angle = 2 * float(np.arccos(np.sqrt(min(1.0, chances[left]))))
            gates += _handover(angle, wires[k], wires[k + left - 1], wires[k + left])
    return gates


def _handover(angle: float, giver: Hashable, control: Hashable, taker: Hashable) -> list[Any]:
    """Rotate the giver's 1 to the taker, if ``control``, which may be the giver, holds a 1."""
    if control == giver:
        return [qml.SingleExcitation(angle, [taker, giver])]
    gates = [qml.CNOT([taker, giver])]
    for sign, wire in ((1, control), (-1, giver), (1, control), (-1, giver)):
        gates += [qml.RY(sign * angle / 4, [taker]), qml.CNOT([wire, taker])]
    return [*gates, qml.CNOT([taker, giver])]


@template
class QAOAMix(qml.operation.Operation):
    """exp(i · angle · (sin(tilt) X + cos(tilt) Z)), on one wire or on the states 01 and 10 of two.

    On two wires, X is (XX + YY)/2 and Z is half the first wire's Z less the second's.
    """

    num_params = 1
    ndim_params = (0,)
    grad_method = "A"

    def __init__(self, angle: Any, wires: Any, tilt: float = math.pi / 2) -> None:
        self._hyperparameters = {"tilt": tilt}
        super().__init__(angle, wires=wires)

    @property
    def parameter_frequencies(self) -> list[tuple[int, ...]]:
        return [(2,) if len(self.wires) == 1 else (1, 2)]

    @staticmethod
    def compute_decomposition(angle: Any, wires: Any, tilt: float) -> list[Any]:
        if tilt == math.pi / 2:
            return [qml.RX(-2 * angle, wires) if len(wires) == 1 else qml.IsingXY(2 * angle, wires)]
        if len(wires) == 1:
            return [qml.RY(-tilt, wires), qml.RZ(-2 * angle, wires), qml.RY(tilt, wires)]
        phase, cos, sin = euler_form(angle, tilt, qml.math)

        def half_phase() -> list[Any]:
            return [qml.RZ(-phase / 2, wires[:1]), qml.RZ(phase / 2, wires[1:])]

        return [*half_phase(), qml.IsingXY(2 * qml.math.arctan2(sin, cos), wires), *half_phase()]


def euler_form(angle: Any, tilt: Any, xp: Any = np) -> tuple[Any, Any, Any]:
    """A ``QAOAMix`` as exp(i·phase·Z/2) (cos + i·sin·X) exp(i·phase·Z/2): these three numbers."""
    real, imaginary = xp.cos(angle), xp.sin(angle) * np.cos(tilt)
    return (
        xp.arctan2(imaginary, real),
        xp.sqrt(real**2 + imaginary**2),
        xp.sin(angle) * np.sin(tilt),
    )
