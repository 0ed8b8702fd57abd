"""``batched``: a PennyLane device that sends another's circuits as few jobs, within caps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.devices.preprocess import validate_device_wires
from pennylane.exceptions import DeviceError

from ..backend.account import Account
from ..backend.budget import given_caps
from ..backend.devices import (
    UNUSABLE,
    check_width,
    device_name,
    is_local_simulator,
    is_transformed,
    make_device,
    without_transforms,
)
from ..backend.dispatch import Dispatcher
from ..backend.providers import billing_of
from ..backend.providers.base import make_tape
from ..backend.providers.qiskit import SESSION_ATTRIBUTES
from ..model.counts import whole
from ..warning import warn
from .readout import Readout, is_readable
from .shot_vectors import for_each_copy

# What Qiskit's plugin takes for a circuit that has no shots.
_FALLBACK_SHOTS = 1024


def batched(
    device: Any,
    *,
    max_jobs: float | None = None,
    max_shots: float | None = None,
    max_circuits: float | None = None,
    retries: int = 3,
    shot_limits: tuple[int | None, int | None] | None = None,
) -> BatchedDevice:
    """A device for any QNode that runs it on ``device`` in few jobs, within caps, with retries.

    Each batch of circuits, such as a gradient's, is one job where the provider allows. With shots,
    all outputs are read from samples, and observables that agree in basis on each wire share them.
    On IBM each distinct circuit is transpiled once. There is no error mitigation. Exact runs and a
    simulator's own gradient methods pass through.

    A batch that would pass a cap is not sent, and raises a ``DeviceError``. A remote device has
    the default cap that it has in :func:`solve`, for this object's whole life. Each cap replaces
    only the default of its own quantity, and ``math.inf`` lifts it.

    Args:
        device: a PennyLane device. Its wires, session, layout and options apply. An option that
            cannot be honoured is refused.
        max_jobs: a cap on the jobs that are sent, retries included.
        max_shots: a cap on the total shots, counted in the same way.
        max_circuits: a cap on the circuits, counted in the same way.
        retries: how often the unfinished circuits of a batch are sent again after a connection
            error or a time-out.
        shot_limits: the (minimum, maximum) shots that the device accepts for one circuit, if it
            does not report them itself. A request above the maximum is split over several circuits.

    Returns:
        The device. Its ``n_jobs``, ``n_circuits`` and ``n_shots`` count all that it has sent.

    >>> device = vqec.batched(qml.device("default.qubit", seed=0), max_shots=1000)
    >>> @qml.qnode(device, shots=100)
    ... def values():
    ...     qml.Hadamard(0)
    ...     return qml.expval(qml.X(0) + qml.Z(1)), qml.expval(qml.Z(0) @ qml.Z(1)), qml.probs(1)
    >>> float(values()[0]), device.n_jobs, device.n_circuits, device.n_shots
    (2.0, 1, 2, 200)
    """
    if not isinstance(device, qml.devices.Device | qml.devices.LegacyDevice):
        raise TypeError(f"batched takes a device as qml.device(...) returns it, got {device!r}.")
    device = make_device(device, 0)
    check_width(device, 0)
    billing = billing_of(device)
    budget, defaults = billing.beside(given_caps(max_jobs, max_shots, max_circuits))
    account = Account(budget, defaults, billing, whole(retries, "retries", least=0))
    # Transforms apply in preprocessing, so that they do not meet the rotations added later.
    dispatcher = Dispatcher(without_transforms(device), shot_limits, account)
    made = BatchedDevice(device, dispatcher, shot_limits)
    if defaults and billing.notice:
        warn(
            f"{device_name(device)} {billing.notice}. This device will send no more than "
            f"{billing.name_caps(defaults, defaults)}. {billing.remedy}"
        )
    return made


def opened(device: Any, shot_limits: Any = None) -> tuple[Any, Any, Account | None]:
    """The device to send to, its stated shot limits, and the account of a ``batched`` one."""
    if type(device) is not BatchedDevice:
        return device, shot_limits, None
    limits = device.stated_limits if shot_limits is None else shot_limits
    return device.original_device, limits, device.account


def _shared(name: str) -> Any:
    """An attribute that is the wrapped device's."""
    return property(
        lambda self: getattr(self._wrapped, name),
        lambda self, value: setattr(self._wrapped, name, value),
    )


def _one_job(method: str) -> Any:
    """The wrapped device's gradient method. ``single_tape_support`` gives it its signature."""

    def call(self: BatchedDevice, *arguments: Any) -> Any:
        *tapes_and_vectors, config = arguments
        config = config or self.setup_execution_config()
        return self._differentiate(method, (*tapes_and_vectors, config))

    return call


@qml.devices.modifiers.single_tape_support
class BatchedDevice(qml.devices.Device):
    """What :func:`batched` returns."""

    name = "vqec.batched"

    def __init__(self, device: Any, dispatcher: Dispatcher, shot_limits: Any = None) -> None:
        # The base class would replace the tracker, which is the wrapped device's.
        self._wrapped, self._wires, self._shots = device, device.wires, device.shots
        self._dispatcher, self.stated_limits = dispatcher, shot_limits
        self._rng: np.random.Generator | None = None
        self._has_told_shots = False

    @property
    def account(self) -> Any:
        return self._dispatcher.account

    @property
    def n_jobs(self) -> int:
        return self.account.usage.jobs

    @property
    def n_circuits(self) -> int:
        return self.account.usage.circuits

    @property
    def n_shots(self) -> int:
        return self.account.usage.shots

    @property
    def original_device(self) -> Any:
        return self._wrapped

    @property
    def short_name(self) -> str:
        return device_name(self._wrapped)

    # ``qml.Tracker`` and ``pennylane_qiskit.qiskit_session`` work on either device through these.
    tracker, backend, _session = map(_shared, ("tracker", *SESSION_ATTRIBUTES))

    def __repr__(self) -> str:
        return f"batched({self._wrapped!r})"

    def setup_execution_config(self, config: Any = None, circuit: Any = None) -> Any:
        config = self._wrapped.setup_execution_config(config, circuit)
        is_traced = config.gradient_method == "backprop"
        return config if is_traced else replace(config, convert_to_numpy=True)

    def preprocess_transforms(self, execution_config: Any = None) -> Any:
        """The wrapped device's preprocessing, unless that only splits what can share samples."""
        config = execution_config or self.setup_execution_config()
        own, for_readout = self._wrapped.preprocess_transforms(config), qml.CompilePipeline()
        for_readout.add_transform(validate_device_wires, self.wires, name=self.short_name)
        for_readout.add_transform(qml.transforms.broadcast_expand)
        needs_own = config.use_device_gradient or is_transformed(self._wrapped)

        def preprocess(tapes: Sequence[Any]) -> tuple[Any, Any]:
            tape = self._with_shots(*tapes)
            return (own if needs_own or not self._is_readable(tape) else for_readout)([tape])

        return for_each_copy(preprocess)

    def execute(self, circuits: Sequence[Any], execution_config: Any = None) -> tuple[Any, ...]:
        config = execution_config or self.setup_execution_config(None, next(iter(circuits), None))
        tapes = list(map(self._with_shots, circuits))
        readable = {k: tape for k, tape in enumerate(tapes) if self._is_readable(tape)}
        others = {k: tape for k, tape in enumerate(tapes) if k not in readable}
        for tape in others.values():
            self._check_countable(tape)
        with qml.QueuingManager.stop_recording():
            results = dict(zip(readable, self._sample(list(readable.values())), strict=True))
            if others:
                own = self._send(list(others.values()), config)
                results.update(zip(others, own, strict=True))
        return tuple(results[k] for k in range(len(tapes)))

    def _sample(self, tapes: list[Any]) -> list[Any]:
        # A gradient's tapes hold the same measurement objects, which are then grouped only once.
        keys = [tuple(map(id, tape.measurements)) for tape in tapes]
        distinct = dict(zip(keys, tapes, strict=True))
        grouped = {key: Readout(tape.measurements, self.wires) for key, tape in distinct.items()}
        readouts, sent = [grouped[key] for key in keys], []
        for readout, tape in zip(readouts, tapes, strict=True):
            for setting, shots in zip(readout.settings, self._allot(readout, tape), strict=True):
                gates = [*tape.operations, *setting.rotations]
                sent.append(self._numbered(make_tape(gates, list(setting.bases), shots)))
        samples = iter(self._send(sent, None) if sent else ())
        return [
            self._read(readout, list(islice(samples, len(readout.settings))), tape)
            for readout, tape in zip(readouts, tapes, strict=True)
        ]

    def _allot(self, readout: Readout, tape: Any) -> list[int]:
        """The shots of each of the readout's settings."""
        self._dispatcher.shot_limits.check(tape.shots.total_shots, self.short_name)
        return [tape.shots.total_shots] * len(readout.settings)

    def _read(self, readout: Readout, samples: list[Any], tape: Any) -> Any:
        return readout.results(samples, tape.shots, [tape.shots.total_shots] * len(samples))

    def _send(self, tapes: list[Any], config: Any) -> list[Any]:
        return self._dispatcher.send(tapes, self._rng, config=config)

    def _differentiate(self, method: str, arguments: tuple[Any, ...]) -> Any:
        return self._dispatcher.differentiate(method, arguments, self._rng)

    def _numbered(self, tape: Any) -> Any:
        """Where the qubits are numbers, wires with other labels go by their positions."""
        is_wanted = self._dispatcher.provider.numbers_wires
        if not is_wanted or set(self.wires) == set(range(len(self.wires))):
            return tape
        return qml.map_wires(tape, {wire: k for k, wire in enumerate(self.wires)})[0][0]

    def _is_readable(self, tape: Any) -> bool:
        return self.short_name not in UNUSABLE and is_readable(tape, self.wires)

    def with_spare_shots(self, tape: Any, shots: int) -> Any:
        """With about these shots, if it needs some and the user has chosen none."""
        if not self._dispatcher.lacks_shots(tape.shots.total_shots):
            return tape
        return tape.copy(shots=max(shots, self._dispatcher.shot_limits.least))

    def _with_shots(self, tape: Any) -> Any:
        if tape.shots or self._dispatcher.can_be_exact:
            return tape
        limits = self._dispatcher.shot_limits
        shots = self.shots.total_shots or _FALLBACK_SHOTS
        shots = max(limits.least, min(shots, limits.most or shots))
        if not self._has_told_shots:
            self._has_told_shots = True
            warn(
                f"{self.short_name} gives no exact values, so each circuit gets {shots:,} shots. "
                "Give the QNode shots= to choose."
            )
        return tape.copy(shots=shots)

    def _check_countable(self, tape: Any) -> None:
        shadows = qml.measurements.ClassicalShadowMP, qml.measurements.ShadowExpvalMP
        has_shadow = any(isinstance(each, shadows) for each in tape.measurements)
        if has_shadow and not is_local_simulator(self._wrapped):
            raise DeviceError(
                "A classical shadow takes a circuit for each shot, so batched sends none to a "
                "remote device. Measure with qml.expval, whose terms share their shots."
            )

    supports_derivatives = _shared("supports_derivatives")
    supports_jvp = _shared("supports_jvp")
    supports_vjp = _shared("supports_vjp")
    compute_derivatives = _one_job("compute_derivatives")
    compute_jvp = _one_job("compute_jvp")
    compute_vjp = _one_job("compute_vjp")
    execute_and_compute_derivatives = _one_job("execute_and_compute_derivatives")
    execute_and_compute_jvp = _one_job("execute_and_compute_jvp")
    execute_and_compute_vjp = _one_job("execute_and_compute_vjp")
