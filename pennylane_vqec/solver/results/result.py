"""What ``solve`` returns."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray

from ...ansatz.callables import Ansatz, TwoLocalAnsatz, without_idle_layers
from ...ansatz.protocol import with_one_array
from ...ansatz.qaoa_layers import QAOAAnsatz
from ...measure.estimator import Estimator
from ...measure.runner import LabelledAnsatz, Runner
from ...model.counts import whole
from ...model.display import Table
from ...run import storage
from ...run.result import BaseResult, ConstraintReport
from ...simulators.mps.estimator import quicker_simulator
from .migration import migrated
from .report import answer_of, summary_of

#: A weight and the angles of each circuit. The weights add up to 1. One circuit is a mixture too.
Mixture = list[tuple[float, NDArray]]


class MixtureError(ValueError, AttributeError):
    """Raised when an operation needs a single circuit, and the result has several."""


@dataclass(frozen=True)
class Solution:
    """One bit string that meets every hard constraint.

    Attributes:
        objective: its objective value, with the sign and units of the problem as written.
        assignment: the value of each variable, by name.
        bitstring: its bits as a string of 0s and 1s, with wire 0 first.

    >>> x = vqec.binaries("x", 3)
    >>> problem = vqec.Problem(maximize=[3, 1, 2] @ x, subject_to=[x.sum() <= 2])
    >>> [(s.bitstring, s.objective) for s in vqec.solve(problem, seed=0).solutions[:3]]
    [('101', 5.0), ('110', 4.0), ...]
    """

    objective: float
    assignment: dict[Hashable, Any]
    bitstring: str


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(BaseResult):
    """What :func:`solve` returns: the best sample, the trained circuit, and their statistics.

    Values have the signs, units and names of the problem as written.

    Attributes:
        status: why the run stopped, as a :class:`Status`.
        cap: with the status "budget", the limits that were reached: "max_jobs", "max_shots",
            "max_circuits", "time_limit", or a remote device's default cap in words. Otherwise None,
            as in a result from a release that did not name it.
        feasible: whether some sample met every hard constraint and the trained circuit meets every
            average and chance constraint.
        sense: "min" or "max", as in the problem.
        assignment: the variables' values in the best feasible sample drawn, by name; None if there
            is no such sample. Samples that also meet each average and chance constraint on their
            own are preferred.
        bitstring: that sample's bits, or None.
        objective: that sample's objective value, or None. For a simplex LP it is that of
            ``distribution``, and a sample is only one vertex of the simplex.
        solutions: up to ten best distinct feasible samples, each a :class:`Solution`, best first.
            The first is the sample in ``assignment``.
        polished: with ``polish=True``, the best :class:`Solution` that classical repair and local
            search reached from the samples. None without ``polish``, or if the search found nothing
            feasible. No other field but ``classical_help`` depends on it.
        probability: the probability that the trained circuit gives a feasible sample at least as
            good as the one in ``assignment``.
        feasible_probability: the probability that a sample of the trained circuit meets every hard
            constraint.
        expected_objective: the trained circuit's mean objective.
        standard_error: the standard error of ``expected_objective``; 0 if that is exact.
        constraints: a :class:`ConstraintReport` for each constraint, by name.
        distribution: for a simplex LP, its solution, a probability vector; otherwise None.
        params: the trained angles.
        ansatz: the circuit function that takes ``params``. With ``method="qaoa"`` it holds the last
            phase operator and warm start, and ``params`` has each layer's (γ, β).
        wires: the labels that an ansatz of your own was called with, in the order of the bits; None
            if they were 0..n-1.
        duals: the trained Lagrange multipliers, as one array. ``constraints`` has them by name.
        mixture: with ``mixture=True``, a list of (weight, params), largest weight first; otherwise
            None. A classical LP chose the weights. "The trained circuit" in the other fields then
            means this mixture. If it has several circuits, ``params`` and ``circuit()`` raise a
            ``ValueError``.
        continuous_by: how the continuous variables were computed for each sample. It is "LP" if any
            needed a classical LP, and otherwise "closed form". None if the problem has none.
        n_qubits: the number of wires that encode the problem.
        n_searched_qubits: the number of wires that the circuits ran on. It is less than
            ``n_qubits`` if integers that an equality defines were left out of the search.
        histories: the :class:`History` of each start.
        best_start: the index of the start that gave ``params``.
        n_circuits: the total circuits of all starts, the final evaluation, and any tries that
            failed. It includes earlier calls with the same checkpoint.
        n_shots: the total shots, counted in the same way.
        n_jobs: the total jobs, counted in the same way. A job is one batch sent to the device. None
            if the result was loaded from a release that did not count jobs.
        method: "variational annealing", "sample search", "distribution search", "column
            generation", "qaoa", or the class name of the given optimizer.
        method_reason: which ``method=`` that is and why it ran, in a line. For an optimizer, it
            also says which steps that takes.
        classical_help: what shaped the answer or the returned circuit, besides the circuit's
            samples and the update rule. "local fields": each step read from the model's
            coefficients what flipping each bit would cost. "one-hot decoding": samples were
            rewritten to meet one-hot rows. "set on best sample": the angles were written from a
            sample, or trained from near one, so ``probability`` is no sign of learning. "LP": a
            classical LP gave continuous values or a mixture's weights. "polish": ``polished`` is
            set. It includes the help behind a checkpoint, and behind a result in ``init``.
        gradient: how the latest steps got their direction. "parameter-shift" ran shifted circuits,
            "score" used one circuit's samples, and "adjoint" is a simulator's exact reverse pass.
            Annealing reports "local fields", and QAOA "none".
        device: the name of the device.
        optimizer: the class name of the given optimizer, or "default".
        seed: the seed that repeats the run.

    >>> x = vqec.binaries("x", 3)
    >>> problem = vqec.Problem(maximize=[3, 1, 2] @ x, subject_to=[x.sum() <= 2])
    >>> result = vqec.solve(problem, starts=1, seed=0)
    >>> result.assignment, result.objective
    ({'x[0]': 1, 'x[1]': 0, 'x[2]': 1}, 5.0)
    """

    sense: str
    assignment: dict[Hashable, Any] | None
    bitstring: str | None
    solutions: list[Solution]
    polished: Solution | None = None
    probability: float
    feasible_probability: float
    expected_objective: float
    constraints: dict[str, ConstraintReport]
    distribution: NDArray | None
    ansatz: Ansatz | None
    wires: tuple[Hashable, ...] | None
    duals: NDArray
    mixture: Mixture | None
    continuous_by: str | None
    n_qubits: int
    n_searched_qubits: int
    method: str
    method_reason: str
    classical_help: tuple[str, ...]
    gradient: str
    optimizer: str

    _kind = "result"

    def __post_init__(self) -> None:
        if self.params is None:
            del vars(self)["params"]

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name == "params" and vars(self).get("mixture"):
                return self._params_for("result.params")
            raise AttributeError(f"'Result' object has no attribute {name!r}", name=name, obj=self)

    @property
    def violated(self) -> list[Any]:
        """The names of the constraints that are not satisfied, the least often met first."""
        return sorted(super().violated, key=lambda name: self.constraints[name].probability)

    def circuit(self) -> Callable[[], Any]:
        """A quantum function that prepares the trained state on wires 0..n-1, with no measurement.

        Inside a QNode, ``result.circuit()`` applies the gates there and then. Anywhere else it
        returns the quantum function, to be called later.

        >>> result = vqec.solve(vqec.Problem(maximize=vqec.binary("x")), starts=1, seed=0)
        >>> @qml.qnode(qml.device("default.qubit", seed=0))
        ... def probabilities():
        ...     result.circuit()
        ...     return qml.probs()
        >>> probabilities().round(1)
        array([0., 1.])
        """
        (params,) = without_idle_layers(self.ansatz, [self._params_for("result.circuit()")])
        ansatz, wires = self._known_ansatz(), list(range(self._n_wires))
        applied_to = qml.QueuingManager.active_context()
        if applied_to is not None:
            ansatz(params, wires)

        def prepare() -> None:
            nonlocal applied_to
            # `result.circuit()()` in a QNode must not apply the gates twice.
            if applied_to is None or qml.QueuingManager.active_context() is not applied_to:
                ansatz(params, wires)
            applied_to = None

        return prepare

    def sample(self, shots: int, device: Any = None, seed: int | None = None) -> NDArray:
        """Draw samples from the trained circuit, as an array of bits of shape (shots, n_qubits).

        ``problem.decode`` turns one sample into an assignment. With no ``device``, the circuit runs
        on a noiseless simulator, never on paid hardware. Each call draws new samples; the same
        ``seed``, or the same sequence of calls, repeats them.

        For a mixture, the shots are split among the circuits by weight, with random rounding, and
        the samples are shuffled.

        >>> result = vqec.solve(vqec.Problem(maximize=vqec.binary("x")), starts=1, seed=0)
        >>> result.sample(3, device="lightning.qubit").tolist()
        [[1], [1], [1]]
        """
        ansatz, shots = self._known_ansatz(), whole(shots, "shots")
        mixture = self.mixture or [(1.0, self.params)]
        if device is None:
            shape = without_idle_layers(ansatz, [params for _, params in mixture])[0].shape
            device = quicker_simulator(ansatz, shape, shots)
        estimator = Estimator.on(Runner(device, self._n_wires), ansatz, mixture[0][1].shape)
        rng, draws = self._rng if seed is None else np.random.default_rng(seed), []
        for (_, params), share in zip(mixture, _shares(mixture, shots, rng), strict=True):
            bits = np.empty((0, self._n_wires), dtype=np.uint8)
            # A device may return a few shots more or fewer than it was asked for.
            while len(bits) < share:
                bits = np.r_[bits, estimator.sample(params, share - len(bits), rng)]
            draws.append(bits if len(bits) == share else rng.permutation(bits)[:share])
        bits = rng.permutation(np.concatenate(draws)) if draws[1:] else draws[0]
        return bits[:, : self.n_qubits].astype(np.int64)

    @classmethod
    def load(cls, path: str | os.PathLike, ansatz: Ansatz | None = None) -> Result:
        """Read a result that :meth:`save` wrote.

        The file holds no code. If the run used an ansatz of your own, other than ``TwoLocal`` or a
        ``qaoa_ansatz``, pass it again as ``ansatz``; :meth:`circuit` and :meth:`sample` need it.
        """
        stored = storage.read(path, "result", migrated)
        with storage.reporting_damage(path, "result"):
            return cls._from_stored(stored, ansatz)

    def _params_for(self, what: str) -> NDArray:
        if self.mixture and len(self.mixture) > 1:
            raise MixtureError(
                f"{what} needs one circuit, but this result draws among {len(self.mixture)}. Their "
                "weights and angles are in result.mixture, and result.sample(shots) draws from "
                "them all."
            )
        return vars(self)["params"]

    def _stored(self) -> dict[str, Any]:
        return super()._stored() | {
            "violated": self.violated,
            "solutions": [vars(solution) for solution in self.solutions],
            "polished": self.polished and vars(self.polished),
            "ansatz": vars(self.ansatz) if isinstance(self.ansatz, TwoLocalAnsatz) else None,
            "qaoa": self.ansatz.stored() if isinstance(self.ansatz, QAOAAnsatz) else None,
        }

    @classmethod
    def _from_stored(cls, stored: dict[str, Any], ansatz: Ansatz | None = None) -> Result:
        stored = {name: value for name, value in stored.items() if name != "violated"}
        if qaoa := stored.pop("qaoa"):
            ansatz = QAOAAnsatz.from_stored(qaoa)
        rebuilt = {
            "solutions": [Solution(**solution) for solution in stored["solutions"]],
            "polished": stored["polished"] and Solution(**stored["polished"]),
            "ansatz": TwoLocalAnsatz(**stored["ansatz"]) if stored["ansatz"] else ansatz,
        }
        return super()._from_stored(stored | rebuilt)

    @property
    def _n_wires(self) -> int:
        return max(1, self.n_qubits)

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    def _known_ansatz(self) -> Ansatz:
        if self.ansatz is None:
            raise ValueError(
                "This result was trained with an ansatz of your own, which a file cannot hold. "
                "Load it with Result.load(path, ansatz=...)."
            )
        ansatz = with_one_array(self.ansatz, self._n_wires)
        return ansatz if self.wires is None else LabelledAnsatz(ansatz, self.wires)

    def _details(self) -> tuple[dict[str, Any], list[Table]]:
        return summary_of(self), [answer_of(self)]


def _shares(mixture: Mixture, shots: int, rng: np.random.Generator) -> list[int]:
    """Each circuit's share of the shots, rounded up or down at random so that it has no bias."""
    if len(mixture) == 1:
        return [shots]
    ends = np.floor(shots * np.cumsum([weight for weight, _ in mixture[:-1]]) + rng.random())
    return np.diff([0, *np.minimum(ends, shots), shots]).astype(int).tolist()
