"""Values and gradients of an ansatz on any device, through ``qml.gradients.param_shift``.

Each trainable gate is shifted by itself, so the cost counts gates, and a gate with a four-term rule
counts twice.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray

from ..ansatz.callables import Ansatz, as_two_local, finite_angles, without_idle_layers
from ..ansatz.tracing import Trace, has_shift_rule, trace
from ..autodiff.linearization import Linearization
from ..backend.devices import is_transformed
from ..backend.shot_limits import ShotLimits
from ..model.scoring.observables import Observables
from ..model.scoring.scorer import check_table
from .adjoint import adjoint_gradient, adjoint_trace
from .runner import Runner

#: The most bits and scores that one batch of samples may hold.
MAX_BATCH_ENTRIES = 2**28


@dataclass(frozen=True)
class Outcomes:
    """What was measured, as K weighted outcomes: ``values = scores @ weights``.

    ==================  ================  =====================  ======
    measured by         an outcome is     its weight             bits
    ==================  ================  =====================  ======
    shots               a sample          1 / K                  (K, n)
    an exact table      a bit string      its probability        None
    exact polynomials   a monomial        its expectation        None
    ==================  ================  =====================  ======

    Only the first two are distributions, on which non-linear functions of the scores make sense.
    For monomials, ``scores`` is a sparse matrix.
    """

    scores: Any
    weights: NDArray
    bits: NDArray | None = None
    is_distribution: bool = True

    @classmethod
    def of_samples(cls, observables: Observables, bits: NDArray) -> Outcomes:
        """Bits of shape (samples, n), scored."""
        return cls(observables.score(bits), np.full(len(bits), 1 / len(bits)), bits)

    @cached_property
    def values(self) -> NDArray:
        """The expectations [F_0, ..., F_M]."""
        return self.scores @ self.weights


@dataclass(frozen=True)
class Shifted:
    """Values at one point, and the means to differentiate any diagonal observable there.

    Attributes:
        center: the unshifted circuit's outcomes.
        batch: the outcomes that gradients are made of: the pooled samples of all shifted
            circuits, or ``center`` itself in an exact run or with the score function.
        pullback: maps an observable, given as one number for each outcome of ``batch``, to the
            gradient of its expectation, shaped like the parameters. It runs no further shots.
    """

    center: Outcomes
    batch: Outcomes
    pullback: Callable[[NDArray], NDArray]

    def gradient(self, weights: NDArray) -> NDArray:
        """The gradient of ``weights @ [F_0, ..., F_M]``."""
        return self.pullback(weights @ self.batch.scores)

    def at(self, params: NDArray) -> Linearization:
        """As the update rules take it, given the parameters that it was measured at."""
        return Linearization(
            params.ravel(), self.center.values, lambda weights: self.gradient(weights).ravel()
        )


class Estimator:
    """Runs one ansatz on one device, and scores it against one set of observables.

    With none it can only sample. ``shots=None`` is exact. On a simulator all randomness comes from
    ``rng``.
    """

    def __init__(self, runner: Runner, ansatz: Any, observables: Observables | None = None) -> None:
        self._runner, self._ansatz, self._observables = runner, ansatz, observables
        self._n_wires, self._gates = len(runner.wires), partial(runner.gates, ansatz)
        self._n_rows = 0 if observables is None else observables.n_rows

    @staticmethod
    def on(
        runner: Runner,
        ansatz: Ansatz,
        shape: tuple[int, ...],
        observables: Observables | None = None,
    ) -> Estimator:
        """The device's ``two_local_estimator`` where that applies, and else the general one."""
        # A device's own estimator knows nothing of a wrapper's noise or caps, or of shot limits.
        is_wrapped = is_transformed(runner.device) or runner.account is not None
        is_plain = not is_wrapped and runner.shot_limits == ShotLimits()
        own = getattr(runner.device, "two_local_estimator", None) if is_plain else None
        if own and (two_local := as_two_local(ansatz, shape, len(runner.wires))):
            return own(runner, two_local, observables)
        return Estimator(runner, ansatz, observables)

    def sample(self, params: NDArray, shots: int, rng: np.random.Generator) -> NDArray:
        """Unscored uint8 bits from one circuit: a row for each shot that the device returned."""
        return self.sample_each([params], shots, rng)[0]

    def sample_each(
        self, circuits: Sequence[NDArray], shots: int | None, rng: np.random.Generator
    ) -> list[NDArray]:
        """``sample`` for each array of angles, as one batch. With no shots, their probabilities."""
        self._check_batch(len(circuits), shots)
        circuits = without_idle_layers(self._ansatz, list(map(finite_angles, circuits)))
        return self._runner.run(list(map(self._gates, circuits)), shots, rng)

    def measure(self, params: NDArray, shots: int | None, rng: np.random.Generator) -> Outcomes:
        """The scored outcomes of one circuit."""
        return self._outcomes(self.sample_each([params], shots, rng)[0], shots)

    def linearize(self, params: NDArray, shots: int | None, rng: np.random.Generator) -> Shifted:
        """Run the circuit and all its parameter shifts as one batch."""
        traced, shifted, combine = self._plan(params, shots)
        self._check_batch(1 + len(shifted), shots)
        results = self._runner.run([traced.gates, *shifted], shots, rng)
        center = self._outcomes(results[0], shots)
        if combine is None:
            return Shifted(center, center, partial(adjoint_gradient, self._runner, traced))

        def pullback(observable: NDArray) -> NDArray:
            if shots is None:
                means = np.array([probabilities @ observable for probabilities in results[1:]])
            else:
                sizes = np.array([len(bits) for bits in results[1:]])
                means = np.add.reduceat(observable, np.cumsum(sizes) - sizes, dtype=float) / sizes
            return traced.to_params(np.array(combine(tuple(means)), dtype=float).ravel())

        batch = center if shots is None else self._outcomes(np.concatenate(results[1:]), shots)
        return Shifted(center, batch, pullback)

    def shifted_circuits(self, params: NDArray, shots: int | None) -> int:
        """How many circuits ``linearize`` runs beyond the unshifted one. Executes nothing."""
        return len(self._plan(params, shots)[1])

    def check(self, params: NDArray, shots: int | None, is_shifted: bool = True) -> None:
        """Raise if ``linearize``, or else ``measure``, is impossible or past a stated limit."""
        if is_shifted:
            traced, shifted, _ = self._plan(params, shots)
            gates = traced.gates
        else:
            gates, shifted = self._gates(finite_angles(params)), []
        self._check_batch(1 + len(shifted), shots)
        self._runner.validate(gates, shots)

    def _plan(self, params: NDArray, shots: int | None) -> tuple[Trace, list[Any], Callable | None]:
        """The circuit, its shifted copies, and the map from their means to gate derivatives.

        With the adjoint method there are no copies, and the map is None.
        """
        self._check_batch(1, shots)
        params = finite_angles(params)
        if shots is None and (traced := adjoint_trace(self._runner, self._gates, params)):
            return traced, [], None
        traced = trace(self._gates, params, has_shift_rule)
        # param_shift refuses sample measurements, so this tape measures probabilities. Only the
        # gates of the shifted tapes are used.
        wires = qml.wires.Wires.all_wires([gate.wires for gate in traced.gates])
        with qml.QueuingManager.stop_recording():
            tape = qml.tape.QuantumScript(
                traced.gates, [qml.probs(wires=wires)], trainable_params=traced.trainable
            )
            tapes, combine = qml.gradients.param_shift(tape)
        return traced, [shifted.operations for shifted in tapes], combine

    @property
    def _rows(self) -> Observables:
        if self._observables is None:
            raise ValueError("This estimator has no observables, so it can only sample.")
        return self._observables

    def _outcomes(self, result: NDArray, shots: int | None) -> Outcomes:
        rows = self._rows
        return Outcomes(rows.table, result) if shots is None else Outcomes.of_samples(rows, result)

    def _check_batch(self, n_circuits: int, shots: int | None) -> None:
        if shots is not None:
            most = MAX_BATCH_ENTRIES // (n_circuits * (self._n_wires + self._n_rows))
            if shots > most:
                raise ValueError(
                    f"{shots:,} shots on each of {n_circuits:,} circuits is past the limit of "
                    f"{MAX_BATCH_ENTRIES:,} bits and scores a batch. Use at most {most:,} shots."
                )
        elif not self._runner.can_be_exact:
            raise ValueError(
                f"{self._runner.name} only samples, so it cannot give exact values. "
                "Give a number of shots."
            )
        else:
            check_table(max(self._n_rows, n_circuits), self._n_wires)
