"""Amazon Braket. A batch goes to it task by task.

The plugin's ``execute`` loses a batch's finished tasks when one fails, resends tasks unseen, and
leaves a task running when its wait is cut short. Here the plugin only translates and submits.
Braket is imported only when such a device is used.

Tasks go one after another or, with ``parallel=True``, ``max_parallel`` at a time. One that Braket
reports as failed is retried.

Private API: the plugin's Braket device, and its methods that translate a circuit and submit a task.
For a subclass with an ``execute`` of its own, circuits go through that ``execute``, at a job each.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any

import numpy as np
from pennylane.exceptions import DeviceError

from ...internals import replaced
from ..billing import BY_SHOT, Billing
from ..devices import comes_from, device_name, is_local_simulator
from ..job import Job
from ..outages import TaskFailedError
from .base import Provider, in_native_gates, track

# Braket's own defaults: the tasks at a time with parallel=True, and the shots on a QPU.
_PARALLEL_TASKS, _SHOTS = 10, 1000


class Braket(Provider):
    """Sends a job as one program set if the device takes those, and else as a task a circuit."""

    # Braket accepts qml.sample in preprocessing, but refuses it at execution.
    takes_samples = False

    @staticmethod
    def claims(device: Any) -> bool:
        return device_name(device).startswith("braket.") or comes_from(device, "braket.")

    @classmethod
    def billing(cls, device: Any) -> Billing:
        return BY_SHOT if device_name(device).startswith("braket.aws.") else super().billing(device)

    @staticmethod
    def _plugin_shots(device: Any) -> int:
        return _SHOTS

    @classmethod
    def details(cls, device: Any) -> list[Any]:
        name, noise = getattr(_aws(device), "name", None), getattr(device, "_noise_model", None)
        return [*super().details(device), name, noise and str(noise)]

    def __init__(self, device: Any) -> None:
        super().__init__(device)
        self.is_job_each = comes_from(device, "braket.") and not is_local_simulator(device)
        self._has_tasks = self.is_job_each and type(device).execute.__module__.startswith("braket.")
        self._set_size = getattr(device, "_max_program_set_executables", None)
        self._set_limits: Any = None
        if self._set_size:
            self._set_limits = device._device.properties.action["braket.ir.openqasm.program_set"]
        self.mixes_shots |= self._has_tasks and not self._set_size

    def shot_ranges(self, device: Any) -> Iterator[Any]:
        with suppress(AttributeError):
            yield device._device.properties.service.shotsRange
        if (sets := self._set_limits) is not None:
            # A set may hold a single circuit.
            yield getattr(sets, "minimumTotalShots", None), sets.maximumTotalShots

    def seeded(self, device: Any, rng: np.random.Generator | None) -> AbstractContextManager[Any]:
        """Braket takes no seed, so this replaces the generator that it makes for each circuit."""
        simulator: Any = getattr(_aws(device), "_delegate", None)
        # A parallel device pickles its simulator, which a closure would prevent.
        if rng is None or not hasattr(simulator, "initialize_simulation") or device.parallel:
            return nullcontext(device)
        own = replaced(simulator)
        own.initialize_simulation = lambda **options: replaced(
            simulator.initialize_simulation(**options), _rng_generator=rng
        )
        return nullcontext(replaced(device, _device=replaced(device._device, _delegate=own)))

    def most_circuits(self, shots: int | None) -> int | None:
        if not self._has_tasks:
            return super().most_circuits(shots)
        if not (self._set_size and shots):
            return None
        in_shots = getattr(self._set_limits, "maximumTotalShots", None)
        return max(1, min(self._set_size, in_shots // shots if in_shots else self._set_size))

    def send(self, device: Any, job: Job) -> Iterable[tuple[int, Any]]:
        if self._has_tasks:
            return self._send_tasks(device, job)
        if self.is_job_each:
            # Its program sets fail on circuits with no free angle, and it resends unseen.
            device = replaced(device, _parametrize_differentiable=False, _max_retries=0)
        return super().send(device, job)

    def _send_tasks(self, device: Any, job: Job) -> Iterator[tuple[int, Any]]:
        tapes = {k: _ready(device, tape, job) for k, tape in job.tapes.items()}
        circuits = {k: _translated(device, tape, job) for k, tape in tapes.items()}
        is_set = bool(self._set_size) and job.wants_bits(next(iter(tapes.values())))
        task_ids: dict[int, str] = {}
        try:
            for k, task_id, entry in _run_tasks(device, job, circuits, is_set):
                task_ids[k] = task_id
                yield k, _read(device, tapes[k], entry, job)
        finally:
            if device.tracker.active:
                for task_id in dict.fromkeys(task_ids.values()):
                    device.tracker.update(braket_task_id=task_id)
                track(device.tracker, (tapes[k] for k in task_ids))


def _aws(device: Any) -> Any:
    """Braket's own device, behind the plugin's."""
    return getattr(device, "_device", None)


def _run_tasks(
    device: Any, job: Job, circuits: dict[int, Any], is_set: bool
) -> Iterator[tuple[int, str, Any]]:
    """Each finished circuit's position, its task's id, and Braket's result for it.

    After a failure nothing more is sent, but the tasks under way are paid for, and so awaited.
    """
    unsent = deque([list(circuits)] if is_set else [[k] for k in circuits])
    at_once = (device._max_parallel or _PARALLEL_TASKS) if device.parallel else 1
    live: deque[tuple[list[int], Any]] = deque()
    failure: Exception | None = None
    while live or (unsent and failure is None):
        if unsent and failure is None and len(live) < at_once:
            positions = unsent.popleft()
            shots = job.tapes[positions[0]].shots.total_shots or 0
            program = _program([circuits[k] for k in positions], shots, is_set)
            job.charge(positions)
            try:
                task = device._run_task(program, shots=shots * len(positions))
            except Exception as error:
                failure = error
            else:
                job.watch(task.id, task)
                live.append((positions, task))
            continue
        positions, task = live.popleft()
        entries = _finished(task, job, is_set)
        yield from ((positions[place], task.id, entry) for place, entry in entries.items())
        if len(entries) < len(positions):
            failure = failure or _failure_of(task)
    if failure is not None:
        raise failure


def _finished(task: Any, job: Job, is_set: bool) -> dict[int, Any]:
    """Wait for the task, and give the results of its circuits that succeeded, by their places."""
    result = job.wait(task.id, lambda task: task.state() == "COMPLETED")
    # Braket gives None for a task that has failed, and for one that it has stopped waiting for.
    if result is None and task.state() not in ("FAILED", "CANCELLED"):
        raise TimeoutError(f"Braket's {task.id} gave no result within poll_timeout_seconds.")
    job.release(task.id)
    if result is None or not is_set:
        return {} if result is None else {0: result}
    return {k: each[0] for k, each in enumerate(result) if hasattr(each[0], "measurements")}


def _ready(device: Any, tape: Any, job: Job) -> Any:
    tape = in_native_gates(device, tape) if job.config is None else tape
    return tape if job.wants_bits(tape) else device._maybe_diagonalize_measurements(tape)


def _translated(device: Any, tape: Any, job: Job) -> Any:
    from braket.circuits import Circuit

    if not job.wants_bits(tape):
        return device._pl_to_braket_circuit(tape)
    # With no result types, Braket returns the bits of every qubit.
    circuit = device.apply(tape.operations)
    return Circuit().add_verbatim_box(circuit) if device._verbatim else circuit


def _program(circuits: list[Any], shots: int, is_set: bool) -> Any:
    from braket.program_sets import ProgramSet

    return ProgramSet(circuits, shots_per_executable=shots) if is_set else circuits[0]


def _read(device: Any, tape: Any, entry: Any, job: Job) -> Any:
    if not job.wants_bits(tape):
        return device._braket_to_pl_result(entry, tape)
    qubits = list(entry.measured_qubits)
    columns = [qubits.index(device.wires.index(wire)) for wire in tape.measurements[0].wires]
    # Shuffle, because Braket rebuilds some providers' samples from a histogram.
    return job.rng.permutation(np.asarray(entry.measurements, dtype=np.uint8)[:, columns])


def _failure_of(task: Any) -> Exception:
    with suppress(Exception):
        if task.state() == "CANCELLED":
            return DeviceError(f"Braket's task {task.id} was cancelled, so it is not sent again.")
    reason = "Braket's console has the reason"
    with suppress(Exception):
        reason = task.metadata()["failureReason"]
    return TaskFailedError(f"Braket's task {task.id} failed: {reason}")
