"""A QAOA circuit: as an ansatz, and as the one operation that it applies."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from scipy import sparse

from ..model.counts import whole
from .mixer import Group, Mixer, meeting_round
from .tracing import stacked, template

Word = tuple[int, ...]
#: One Z word: its wires, the indices j of the Hamiltonians H_j that contain it, and its coefficient
#: in each.
Term = tuple[Word, tuple[int, ...], tuple[float, ...]]

# What the ramps of γ and β would reach one layer past the last, and one before the first.
_TOP_GAMMA, _TOP_BETA = 0.92, 0.62


def ramp(depth: int) -> NDArray:
    """(γ, β) for each layer, for a phase operator whose local fields are about 1."""
    rising = np.arange(1, depth + 1) / (depth + 1)
    return np.c_[_TOP_GAMMA * rising, _TOP_BETA * (1 - rising)]


@dataclass(frozen=True)
class QAOAAnsatz:
    """The circuit of :func:`qaoa_ansatz`, callable as ``(params, wires)``.

    Attributes:
        shares: each H_j's weight in the phase operator with which ``initial`` begins.
    """

    mixer: Mixer
    shares: tuple[float, ...]
    terms: tuple[Term, ...]

    @property
    def n_wires(self) -> int:
        return self.mixer.n_wires

    @property
    def n_phases(self) -> int:
        return len(self.shares)

    def shape(self, depth: int) -> tuple[int, int]:
        """The shape of the parameters: each row holds a layer's phase angles, then its mixer's."""
        return depth, self.n_phases + 1

    def initial(self, depth: int) -> NDArray:
        """Linear ramps, which need no training: the phase angles rise and the mixer's fall."""
        gammas, betas = ramp(whole(depth, "depth")).T
        return qml.numpy.array(np.c_[np.outer(gammas, self.shares), betas])

    def __call__(self, params: Any, wires: Any) -> None:
        wires, params = qml.wires.Wires(wires), stacked(params)
        shape = tuple(qml.math.shape(params))
        if len(wires) != self.n_wires or len(shape) != 2 or shape != self.shape(shape[0]):
            raise ValueError(
                f"This QAOA ansatz takes {self.n_wires} wires and parameters of shape (depth, "
                f"{self.n_phases + 1}), got {len(wires)} wires and {shape}. Use its shape(depth)."
            )
        QAOALayers(*(angle for layer in params for angle in layer), wires=wires, ansatz=self)

    def __deepcopy__(self, memo: Any) -> QAOAAnsatz:
        # It cannot change, and PennyLane would copy each term whenever it binds new angles.
        return self

    @cached_property
    def coefficients(self) -> sparse.csr_array:
        """Of shape (words, phases)."""
        starts = np.cumsum([0, *(len(columns) for _, columns, _ in self.terms)])
        columns = np.array([c for _, columns, _ in self.terms for c in columns], dtype=int)
        weights = np.array([w for _, _, weights in self.terms for w in weights], dtype=float)
        return sparse.csr_array((weights, columns, starts), (len(self.terms), self.n_phases))

    def stored(self) -> dict[str, Any]:
        """As plain tuples and numbers."""
        return asdict(self.mixer) | {"shares": self.shares, "terms": self.terms}

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> QAOAAnsatz:
        groups = tuple(Group(*group) for group in stored["groups"])
        mixer = Mixer(stored["n_wires"], groups, stored["bias"])
        return cls(mixer, stored["shares"], stored["terms"])


@template
class QAOALayers(qml.operation.Operation):
    """A whole QAOA circuit, from all zeros. Its parameters are the ansatz's, row by row.

    With no parameters it has no layers, and only prepares the mixer's ground state.
    """

    grad_method = None

    def __init__(self, *angles: Any, wires: Any, ansatz: QAOAAnsatz) -> None:
        self._hyperparameters = {"ansatz": ansatz}
        super().__init__(*angles, wires=wires)

    @property
    def ndim_params(self) -> tuple[int, ...]:
        return (0,) * self.num_params

    def label(self, decimals: Any = None, base_label: str | None = None, cache: Any = None) -> str:
        return base_label or "QAOA"

    @staticmethod
    def compute_decomposition(*angles: Any, wires: Any, ansatz: QAOAAnsatz) -> list[Any]:
        if not angles:
            return ansatz.mixer.start_gates(wires)
        gates, width = [QAOALayers(wires=wires, ansatz=ansatz)], ansatz.n_phases + 1
        for layer in (angles[first : first + width] for first in range(0, len(angles), width)):
            for word, columns, weights in ansatz.terms:
                angle = sum(2 * w * layer[c] for c, w in zip(columns, weights, strict=True))
                gate = {1: qml.RZ, 2: qml.IsingZZ}.get(len(word), qml.MultiRZ)
                gates.append(gate(angle, wires=[wires[k] for k in word]))
            gates += ansatz.mixer.gates(layer[-1], wires)
        return gates


def side_by_side(words: Iterable[Word], n_wires: int) -> list[Word]:
    """The words in an order that lets many of their gates run at once.

    Each takes the first round in which its wires are idle. All pairs then need n rounds at most.
    """
    busy: list[set[int]] = [set() for _ in range(n_wires)]
    rounds = {}
    for word in sorted(words, key=lambda w: (int(meeting_round(w[0], w[-1], n_wires)), w)):
        taken = set().union(*(busy[wire] for wire in word))
        rounds[word] = min(set(range(len(taken) + 1)) - taken) if word[1:] else -1
        for wire in word:
            busy[wire].add(rounds[word])
    return sorted(rounds, key=rounds.__getitem__)


@dataclass(frozen=True)
class LearnedQAOA:
    """The circuits of ``method="qaoa"``, as one ansatz.

    Its flat parameters are the layers' angles, the warm start's bias and the words' coefficients.
    """

    mixer: Mixer
    words: tuple[Word, ...]
    depth: int

    def settled(self, params: NDArray) -> tuple[QAOAAnsatz, NDArray]:
        """One of the circuits, and its angles of shape (depth, 2)."""
        n_wires = self.mixer.n_wires
        angles, bias, weights = np.split(params, [2 * self.depth, 2 * self.depth + n_wires])
        pairs = zip(self.words, weights.tolist(), strict=True)
        terms = tuple((word, (0,), (weight,)) for word, weight in pairs)
        mixer = Mixer(n_wires, self.mixer.groups, tuple(bias.tolist()))
        return QAOAAnsatz(mixer, (1.0,), terms), angles.reshape(self.depth, 2).copy()

    def __call__(self, params: NDArray, wires: Any) -> None:
        ansatz, angles = self.settled(params)
        ansatz(angles, wires)
