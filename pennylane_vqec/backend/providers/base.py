"""Any device, reached through PennyLane's own interface.

Measurements are ``qml.sample``, or ``qml.counts`` on a device that refuses it; neither needs a
table of 2ⁿ values. Some plugins, such as IonQ's, return a few shots more or fewer than were asked
for. Each circuit is then averaged over its own samples, and budgets count the shots asked for.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.exceptions import DeviceError

from ...ansatz.gate_counts import GateCounts, count_gates
from ...internals import reseeded
from ..billing import FREE, UNKNOWN, Billing
from ..devices import is_ideal, is_local_simulator
from ..job import Job

Gates = Sequence[Any]


class Provider:
    """Sends a job through the device's ``execute``. A subclass overrides what it knows better.

    Attributes:
        mixes_shots: whether one job may hold circuits whose shots differ. It then holds any number.
        is_job_each: whether ``execute`` sends each circuit on its own, and regroups its samples.
        numbers_wires: whether gates go on the wires 0, 1, ..., whatever the device's labels.
        takes_samples: False if the device must be asked for ``qml.counts``.
    """

    is_job_each, numbers_wires, takes_samples = False, False, True

    @staticmethod
    def claims(device: Any) -> bool:
        """Whether a device, or a name, is this provider's."""
        return True

    @classmethod
    def billing(cls, device: Any) -> Billing:
        return FREE if is_local_simulator(device) else UNKNOWN

    @classmethod
    def own_shots(cls, device: Any) -> int | None:
        """The shots that the user set on a device object, if any.

        A remote plugin's default is not the user's choice, and cannot be told from the same number
        given by hand.
        """
        # A legacy device holds a plain number.
        shots = qml.measurements.Shots(getattr(device, "shots", None)).total_shots
        is_chosen = not shots or is_local_simulator(device) or shots != cls._plugin_shots(device)
        return shots if is_chosen else None

    @staticmethod
    def _plugin_shots(device: Any) -> Any:
        arguments = inspect.signature(type(getattr(device, "target_device", device))).parameters
        return getattr(arguments.get("shots"), "default", None)

    @classmethod
    def details(cls, device: Any) -> list[Any]:
        """Its settings, its backend's name and its noise: what tells it from others of its name."""
        own = sorted(vars(getattr(device, "target_device", device)).items())
        settings = {name: value for name, value in own if isinstance(value, str | float | type)}
        return [settings, getattr(getattr(device, "backend", None), "name", None)]

    def __init__(self, device: Any) -> None:
        self.mixes_shots, self._is_validated = is_local_simulator(device), False

    def shot_ranges(self, device: Any) -> Iterator[Any]:
        """Each (least, most) of a circuit's shots that the device or its backend states."""
        owners = [device, backend := getattr(device, "backend", None)]
        with suppress(AttributeError):
            owners.append(backend.configuration())  # type: ignore[union-attr]
        for owner in owners:
            yield getattr(owner, "min_shots", None), getattr(owner, "max_shots", None)
        with suppress(AttributeError, KeyError, TypeError):
            yield backend.options.validator["shots"]  # type: ignore[union-attr]

    def can_be_exact(self, device: Any) -> bool:
        """False if it would answer a request for exact values with samples."""
        return True

    def seeded(self, device: Any, rng: np.random.Generator | None) -> AbstractContextManager[Any]:
        """The device for one job. A simulator draws from ``rng``, and the user's is left alone."""
        return reseeded(device, rng) if rng and is_local_simulator(device) else nullcontext(device)

    def most_circuits(self, shots: int | None) -> int | None:
        """How many circuits one job may hold."""
        return 1 if self.is_job_each else None

    def validate(self, device: Any, tape: Any) -> None:
        """Raise if the device would refuse this circuit. Executes nothing."""
        self._accepted(lambda: preprocess(device, self._measured(tape)), DeviceError, tape.shots)
        self._is_validated |= bool(tape.shots)

    def count_gates(self, device: Any, tape: Any) -> GateCounts | None:
        """The two-qubit gates before any routing that the provider may do."""
        return count_gates(tape.operations)

    def send(self, device: Any, job: Job) -> Iterable[tuple[int, Any]]:
        """Each circuit's position and result."""
        tapes = list(job.tapes.values())
        if job.config is not None:
            job.charge(job.tapes)
            return zip(job.tapes, device.execute(tuple(tapes), job.config), strict=True)
        if tapes[0].shots and not self._is_validated:
            self.validate(device, tapes[0])
        job.charge(job.tapes)
        # A device that refuses qml.sample has run nothing, so resending with qml.counts is no
        # retry.
        execute = partial(self._execute, device, tapes)
        results = self._accepted(execute, NotImplementedError, tapes[0].shots)
        return [
            (k, self._read(tape, result, job.rng))
            for (k, tape), result in zip(job.tapes.items(), results, strict=False)
        ]

    def _accepted(self, call: Callable[[], Any], refusal: type[Exception], shots: Any) -> Any:
        """The result of ``call`` with samples or, if the device refuses those, with counts."""
        try:
            return call()
        except refusal as error:
            if not shots or not self.takes_samples:
                raise
            self.takes_samples = False
            try:
                return call()
            except refusal:
                self.takes_samples = True
                raise error from None

    def _execute(self, device: Any, tapes: Sequence[Any]) -> Sequence[Any]:
        tapes = list(map(self._measured, tapes))
        if is_ideal(device) and len(tapes) > 1 and (config := _native_config(device, tapes)):
            return device.execute(tuple(tapes), config)
        return qml.execute(tapes, device, diff_method=None, cache=False)

    def _measured(self, tape: Any) -> Any:
        if self.takes_samples or not tape.shots:
            return tape
        counts = qml.counts(wires=tape.measurements[0].wires)
        return tape.copy(measurements=[counts], trainable_params=[])

    def _read(self, tape: Any, result: Any, rng: np.random.Generator) -> NDArray:
        if not tape.shots:
            return np.asarray(result, dtype=float).ravel()
        is_counted = isinstance(result, dict)
        if is_counted:
            strings = np.array([list(map(int, key)) for key in result])
            result = np.repeat(strings, np.array(list(result.values()), dtype=int), axis=0)
        bits = np.asarray(result).astype(np.uint8).reshape(-1, len(tape.measurements[0].wires))
        # Shuffle, because samples rebuilt from counts come grouped by outcome. Qiskit's plugin
        # rebuilds its samples that way too.
        return rng.permutation(bits) if is_counted or self.is_job_each else bits


def make_tape(gates: Gates, wires: Sequence[Hashable], shots: int | None) -> Any:
    """A tape that samples ``wires`` or, with no shots, gives their probabilities."""
    with qml.QueuingManager.stop_recording():
        measurement = qml.probs(wires=wires) if shots is None else qml.sample(wires=wires)
    shots = None if shots is None else int(shots)
    return qml.tape.QuantumScript(gates, [measurement], shots=shots, trainable_params=[])


def preprocess(device: Any, tape: Any) -> tuple[Sequence[Any], Any]:
    """The tapes that the device would execute for this one, and its execution settings."""
    config = device.setup_execution_config(qml.devices.ExecutionConfig(), tape)
    return device.preprocess_transforms(config)([tape])[0], config


def in_native_gates(device: Any, tape: Any) -> Any:
    """The circuit in the plugin's gates, after any transform that wraps the device."""
    tapes, _ = preprocess(device, tape)
    if len(tapes) != 1:
        raise ValueError(
            f"The device turns one circuit into {len(tapes)}, whose samples cannot be joined. "
            "Remove broadcast angles from the ansatz, and such transforms from the device."
        )
    return tapes[0]


def track(tracker: Any, tapes: Iterable[Any]) -> None:
    """Tell the device's tracker of a batch that did not pass through its ``execute``."""
    if not tracker.active:
        return
    tracker.update(batches=1)
    tracker.record()
    for tape in tapes:
        shots, resources = tape.shots.total_shots or 0, tape.specs["resources"]
        tracker.update(executions=1, shots=shots, resources=resources)
        tracker.record()


def _native_config(device: Any, tapes: Sequence[Any]) -> Any:
    """The execution settings, if preprocessing leaves the tapes alone and so can be skipped."""
    tape = tapes[0]
    (first, *others), config = preprocess(device, tape)
    unchanged = not others and list(map(id, first.circuit)) == list(map(id, tape.circuit))
    are_alike = all(_differ_only_in_angles(tape, other) for other in tapes)
    return config if unchanged and are_alike and first.shots == tape.shots else None


def _differ_only_in_angles(first: Any, second: Any) -> bool:
    return len(first.operations) == len(second.operations) and all(
        a is b or (a.name == b.name and a.wires == b.wires)
        for a, b in zip(first.operations, second.operations, strict=True)
    )
