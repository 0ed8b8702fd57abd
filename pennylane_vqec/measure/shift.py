"""Values and gradients on any device, through ``qml.gradients.param_shift``.

Each trainable gate is shifted by itself, so the cost counts gates, and a gate with a four-term rule
counts twice.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray

from ..ansatz.callables import Ansatz, finite_angles, record, without_idle_layers
from ..ansatz.tracing import Trace, defer, has_shift_rule, trace
from ..backend.devices import device_name, is_transformed
from ..backend.shot_limits import ShotLimits
from ..model.scoring.observables import Observables
from ..model.scoring.scorer import check_table
from .adjoint import adjoint_gradient, adjoint_trace
from .estimator import Estimator, Outcomes, Shifted
from .runner import Runner

#: The most bits and scores that one batch of samples may hold.
MAX_BATCH_ENTRIES = 2**28


class ShiftEstimator(Estimator):
    """An :class:`Estimator` for any ansatz on any device, given by name, as an object or a Runner.

    With ``observables=None`` it can only ``sample``, and needs ``n_wires``.
    """

    def __init__(
        self,
        observables: Observables | None,
        ansatz: Ansatz,
        device: Any,
        n_wires: int = 0,
    ) -> None:
        n_wires = n_wires if observables is None else observables.n_wires
        check_ansatz(ansatz)
        self._observables, self._ansatz, self.n_wires = observables, ansatz, n_wires
        self._runner = _as_runner(device, n_wires)

    def sample_each(
        self, circuits: Sequence[NDArray], shots: int | None, rng: np.random.Generator
    ) -> list[NDArray]:
        """``sample`` for each array of angles, as one batch. With no shots, their probabilities."""
        self._check_batch(len(circuits), shots)
        circuits = without_idle_layers(self._ansatz, list(map(finite_angles, circuits)))
        return self._runner.run(list(map(self._gates, circuits)), shots, rng)

    def measure(self, params: NDArray, shots: int | None, rng: np.random.Generator) -> Outcomes:
        """The scored outcomes of one circuit."""
        return self._outcomes(self.sample_each([params], shots, rng), shots)

    def linearize(self, params: NDArray, shots: int | None, rng: np.random.Generator) -> Shifted:
        """Run the circuit and all its parameter shifts as one batch."""
        traced, shifted, combine = self._plan(params, shots)
        self._check_batch(1 + len(shifted), shots)
        results = self._runner.run([traced.gates, *shifted], shots, rng)
        center = self._outcomes(results[:1], shots)
        if combine is None:
            return Shifted(center, center, partial(adjoint_gradient, self._runner, traced))

        def pullback(observable: NDArray) -> NDArray:
            if shots is None:
                means = np.array([probabilities @ observable for probabilities in results[1:]])
            else:
                sizes = np.array([len(bits) for bits in results[1:]])
                means = np.add.reduceat(observable, np.cumsum(sizes) - sizes, dtype=float) / sizes
            return traced.to_params(np.array(combine(tuple(means)), dtype=float).ravel())

        batch = center if shots is None else self._outcomes(results[1:], shots)
        return Shifted(center, batch, pullback)

    def shifted_circuits(self, params: NDArray, shots: int | None) -> int:
        """How many circuits ``linearize`` runs beyond the unshifted one. Executes nothing."""
        return len(self._plan(params, shots)[1])

    def check(self, params: NDArray, shots: int | None) -> None:
        """Raise now, executing nothing, if ``linearize`` is impossible or past a stated limit."""
        traced, shifted, _ = self._plan(params, shots)
        self._check_batch(1 + len(shifted), shots)
        self._runner.validate(traced.gates, shots)

    def check_sampling(self, params: NDArray, shots: int) -> None:
        """Raise now, executing nothing, if ``measure`` with these shots is impossible."""
        self._check_batch(1, shots)
        self._runner.validate(self._gates(finite_angles(params)), shots)

    def _gates(self, params: Any) -> list[Any]:
        return gates_for(self._runner, self._ansatz, params)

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

    def _outcomes(self, results: list[NDArray], shots: int | None) -> Outcomes:
        if self._observables is None:
            raise ValueError("This estimator has no observables, so it can only sample.")
        if shots is None:
            return Outcomes(self._observables.table, results[0])
        return Outcomes.of_samples(self._observables, np.concatenate(results))

    def _check_batch(self, n_circuits: int, shots: int | None) -> None:
        check_shots(shots)
        n_rows = 0 if self._observables is None else self._observables.n_rows
        if shots is not None:
            most = MAX_BATCH_ENTRIES // (n_circuits * (self.n_wires + n_rows))
            if shots > most:
                raise ValueError(
                    f"{shots:,} shots on each of {n_circuits:,} circuits is past the limit of "
                    f"{MAX_BATCH_ENTRIES:,} bits and scores a batch. Use at most {most:,} shots."
                )
        elif not self._runner.can_be_exact:
            raise ValueError(
                f"{device_name(self._runner.device)} only samples, so it cannot give exact values. "
                "Give a number of shots."
            )
        else:
            check_table(max(n_rows, n_circuits), self.n_wires)


def make_estimator(
    observables: Observables | None,
    ansatz: Ansatz,
    device: Any,
    params: NDArray | None = None,
    n_wires: int = 0,
) -> Estimator:
    """The device's own estimator for this ansatz if it offers one, else a ShiftEstimator.

    With ``observables=None`` it can only sample, on ``n_wires`` wires.
    """
    n_wires = n_wires if observables is None else observables.n_wires
    runner = _as_runner(device, n_wires)
    # A device's own estimator knows nothing of a wrapper's noise or caps, or of limits on shots.
    is_wrapped = is_transformed(runner.device) or runner.account is not None
    is_plain = not is_wrapped and runner.shot_limits == ShotLimits()
    offer = getattr(runner.device, "make_estimator", None) if is_plain else None
    estimator = None if offer is None else offer(observables, ansatz, params)
    return estimator or ShiftEstimator(observables, ansatz, runner, n_wires)


def gates_for(runner: Runner, ansatz: Ansatz, params: Any) -> list[Any]:
    """The gates that ``runner`` sends for the ansatz at ``params``."""
    return runner.simplify(defer(record(ansatz, params, runner.wires), runner.wires))


def _as_runner(device: Any, n_wires: int) -> Runner:
    return device if isinstance(device, Runner) else Runner(device, n_wires)


def check_shots(shots: Any) -> None:
    """Refuse anything but None or a positive whole number."""
    if shots is None:
        return
    if not isinstance(shots, Integral) or isinstance(shots, bool) or int(shots) < 1:
        raise ValueError(f"shots must be None (exact) or a whole number from 1 up, got {shots!r}.")


def check_ansatz(ansatz: Any) -> None:
    """Refuse what cannot be called as ``ansatz(params, wires)``."""
    if not callable(ansatz):
        raise TypeError(
            f"The ansatz must be a function (params, wires) such as vqec.TwoLocal, got {ansatz!r}."
        )
