"""What ``solve`` returns."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray

from ...circuits import Ansatz, TwoLocalAnsatz, make_estimator
from ...model.counts import whole
from ...model.display import as_html, as_text
from ...mps.choice import quicker_simulator
from ..status import Status
from . import storage
from .history import History
from .mixture import Mixture, MixtureError, shots_by_circuit
from .report import tables


@dataclass(frozen=True)
class ConstraintReport:
    """One constraint under the trained circuit, in the user's units.

    Attributes:
        kind: "hard", "average" or "chance".
        value: the mean of the side with the variables or, if both sides have some, of the left
            side minus the right. For a chance or joint constraint, how often it is met.
        bound: what ``value`` is held to: 0 with variables on both sides; for a range, the
            nearer end.
        multiplier: the trained λ. For an average or chance constraint it estimates what the
            objective gains for each unit by which the bound is loosened (an equality or a range:
            raised). For a hard one it is the price that training put on breaking it.
        satisfied: hard: the answer meets it or, with no answer, the least infeasible final sample
            does. Otherwise: the final evaluation finds that the circuit meets it.
        probability: the share of single samples that meet it.
        standard_error: of ``value``; 0 if it is exact.

    >>> x = vqec.binary("x")
    >>> problem = vqec.Problem(maximize=2 * x, subject_to={"cap": (x <= 0.3).on_average()})
    >>> cap = vqec.solve(problem, starts=1, seed=0).constraints["cap"]
    >>> round(cap.value, 2), round(cap.multiplier, 1), cap.satisfied
    (0.3, 2.0, True)
    """

    kind: str
    value: float
    bound: float
    multiplier: float
    satisfied: bool
    probability: float
    standard_error: float


@dataclass(frozen=True)
class Solution:
    """One bit string that meets every hard constraint, in the user's own sense and names.

    >>> x = vqec.binaries("x", 3)
    >>> problem = vqec.Problem(maximize=[3, 1, 2] @ x, subject_to=[x.sum() <= 2])
    >>> [(s.bitstring, s.objective) for s in vqec.solve(problem, seed=0).solutions[:3]]
    [('101', 5.0), ('110', 4.0), ...]
    """

    objective: float
    assignment: dict[Hashable, Any]
    bitstring: str


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The answer and the trained circuit, in the user's own sense, units and names.

    Attributes:
        feasible: a sample met every hard constraint, and the trained circuit meets every average
            and chance constraint.
        assignment, bitstring, objective: the best feasible sample drawn, or None. Samples that
            also meet each average and chance constraint on their own are preferred.
        solutions: up to ten best distinct samples, best first; the first is the one above.
        polished: with ``polish=True``, what classical repair and local search made of them, or
            None if that met no feasible string. No other field depends on it.
        probability: how often the trained circuit gives a sample that good.
        feasible_probability: how often its samples meet every hard constraint.
        expected_objective, standard_error: the trained circuit's mean objective.
        constraints: a :class:`ConstraintReport` by name.
        violated: the names of the constraints that are not satisfied, worst first.
        distribution: for a simplex LP, its solution p; otherwise None.
        status: why the run stopped.
        params, ansatz, duals: the trained angles, their circuit, and λ_1..λ_M.
        mixture: with ``mixture=True``, a list of (weight, params), heaviest first, with weights
            from a classical LP; otherwise None. "The trained circuit" then means that mixture.
            If it has several circuits, ``params`` and ``circuit()`` raise a ValueError.
        continuous_by: what set the continuous variables for each sample: "closed form", or "LP"
            if a classical LP set any. None if there are none.
        n_qubits, n_searched_qubits: the problem's wires, and those that the circuits ran on. An
            integer that an equality defines is left out of the search.
        histories, best_start: each start's :class:`History`, and which start gave ``params``.
        n_jobs, n_circuits, n_shots: the cost of all starts, of the final evaluation, and of this
            call's failed tries. A job is one batch sent to the device. ``n_jobs`` is None in a
            file from a release that did not count them.
        method: "variational annealing", "sample search", "distribution search", "column
            generation", or the class name of the given optimizer.
        gradient: "score" or "parameter-shift". An exact run on a simulator gets the latter's
            values without running its circuits.
        device, optimizer, seed: the device's name; "default" or the optimizer's class name; and
            the seed that repeats the run.

    >>> x = vqec.binaries("x", 3)
    >>> problem = vqec.Problem(maximize=[3, 1, 2] @ x, subject_to=[x.sum() <= 2])
    >>> result = vqec.solve(problem, starts=1, seed=0)
    >>> result.assignment, result.objective
    ({'x[0]': 1, 'x[1]': 0, 'x[2]': 1}, 5.0)
    """

    status: Status
    feasible: bool
    sense: str
    assignment: dict[Hashable, Any] | None
    bitstring: str | None
    objective: float | None
    probability: float
    feasible_probability: float
    expected_objective: float
    standard_error: float
    constraints: dict[str, ConstraintReport]
    violated: list[str]
    distribution: NDArray | None
    params: NDArray
    duals: NDArray
    histories: list[History]
    best_start: int
    n_qubits: int
    n_circuits: int
    n_shots: int
    device: str
    optimizer: str
    seed: int
    ansatz: Ansatz | None = field(default=None)
    method: str = ""
    gradient: str = ""
    solutions: list[Solution] = field(default_factory=list)
    polished: Solution | None = None
    n_jobs: int | None = None
    mixture: Mixture | None = None
    n_searched_qubits: int = 0
    continuous_by: str | None = None

    def __post_init__(self) -> None:
        if self.params is None:
            del vars(self)["params"]

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name == "params" and (mixture := vars(self).get("mixture")):
                raise MixtureError.of("result.params", mixture)
            raise AttributeError(f"'Result' object has no attribute {name!r}", name=name, obj=self)

    @property
    def history(self) -> History:
        """The training of the start that gave ``params``."""
        return self.histories[self.best_start]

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
        params = self._params_for("result.circuit()")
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
        """Bits of shape (shots, n) from the trained circuit; ``problem.decode`` names a row.

        With no ``device`` it runs on a noiseless simulator, never on paid hardware. Each call
        draws new samples; the same ``seed``, or the same sequence of calls, repeats them. The
        circuits of a mixture get their shares of the shots, rounded at random, in a shuffled order.

        >>> result = vqec.solve(vqec.Problem(maximize=vqec.binary("x")), starts=1, seed=0)
        >>> result.sample(3, device="lightning.qubit").tolist()
        [[1], [1], [1]]
        """
        ansatz, shots = self._known_ansatz(), whole(shots, "shots")
        mixture = self.mixture or [(1.0, self.params)]
        if device is None:
            device = quicker_simulator(ansatz, mixture[0][1].shape, shots)
        estimator = make_estimator(None, ansatz, device, mixture[0][1], self._n_wires)
        rng, draws = self._rng if seed is None else np.random.default_rng(seed), []
        for (_, params), share in zip(mixture, shots_by_circuit(mixture, shots, rng), strict=True):
            bits = np.empty((0, self._n_wires), dtype=np.uint8)
            # A device may return a few shots more or fewer than it was asked for.
            while len(bits) < share:
                bits = np.r_[bits, estimator.sample(params, share - len(bits), rng)]
            draws.append(bits if len(bits) == share else rng.permutation(bits)[:share])
        bits = rng.permutation(np.concatenate(draws)) if draws[1:] else draws[0]
        return bits[:, : self.n_qubits].astype(np.int64)

    def save(self, path: str | os.PathLike) -> None:
        """Write the result to a JSON file, which :meth:`load` reads.

        >>> import tempfile
        >>> result = vqec.solve(vqec.Problem(maximize=vqec.binary("x")), starts=1, seed=0)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.save(f"{folder}/result.json")
        ...     vqec.Result.load(f"{folder}/result.json").assignment
        {'x': 1}
        """
        storage.write(path, "result", self._stored())

    @classmethod
    def load(cls, path: str | os.PathLike, ansatz: Ansatz | None = None) -> Result:
        """Read a saved result. Code is never stored, so pass any ``ansatz`` but ``TwoLocal``."""
        stored = storage.read(path, "result")
        with storage.reporting_damage(path, "result"):
            return cls._from_stored(stored, ansatz)

    def _fields(self) -> dict[str, Any]:
        """By name, with None for the ``params`` of several circuits."""
        return {part.name: vars(self).get(part.name) for part in fields(self)}

    def _with(self, **changes: Any) -> Result:
        return Result(**self._fields() | changes)

    def _params_for(self, what: str) -> NDArray:
        if self.mixture and len(self.mixture) > 1:
            raise MixtureError.of(what, self.mixture)
        return self.params

    def _stored(self) -> dict[str, Any]:
        return self._fields() | {
            "constraints": {name: vars(report) for name, report in self.constraints.items()},
            "histories": [vars(history) for history in self.histories],
            "solutions": [vars(solution) for solution in self.solutions],
            "polished": self.polished and vars(self.polished),
            "ansatz": vars(self.ansatz) if isinstance(self.ansatz, TwoLocalAnsatz) else None,
        }

    @classmethod
    def _from_stored(cls, stored: dict[str, Any], ansatz: Ansatz | None) -> Result:
        rebuilt: dict[str, Any] = {
            "status": Status(stored["status"]),
            "constraints": {k: ConstraintReport(**v) for k, v in stored["constraints"].items()},
            "histories": [History(**history) for history in stored["histories"]],
            "solutions": [Solution(**solution) for solution in stored["solutions"]],
            "polished": stored["polished"] and Solution(**stored["polished"]),
            "ansatz": TwoLocalAnsatz(**stored["ansatz"]) if stored["ansatz"] else ansatz,
        }
        return cls(**stored | rebuilt)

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
        return self.ansatz

    def __str__(self) -> str:
        return as_text(tables(self))

    def _repr_html_(self) -> str:
        return as_html(tables(self))

    def __repr__(self) -> str:
        return f"<Result: {self.status}, feasible={self.feasible}, objective={self.objective}>"
