"""Sending a batch to Amazon Braket, task by task.

The plugin's ``execute`` loses a batch's finished tasks when one fails, resends tasks unseen, and
leaves a task running when its wait is cut short. Here the plugin only translates and submits.
Braket is imported only when such a device is used.

Tasks go one after another or, with ``parallel=True``, ``max_parallel`` at a time. One that Braket
reports as failed is retried.

Private API: the plugin's methods that translate a circuit and submit a task. Without them, or for a
subclass with an ``execute`` of its own, circuits go through that ``execute``, at a job each.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from pennylane.exceptions import DeviceError

from .devices import is_braket_cloud
from .order import Order
from .outages import TaskFailedError
from .plugin import PluginSender, in_native_gates, track
from .shot_limits import program_set_limits

_PARTS = (
    "_braket_to_pl_result",
    "_max_parallel",
    "_max_program_set_executables",
    "_maybe_diagonalize_measurements",
    "_pl_to_braket_circuit",
    "_run_task",
    "_verbatim",
)
# Braket's own default for a device with parallel=True.
_PARALLEL_TASKS = 10


class TaskSender(PluginSender):
    """Sends a job as one program set if the device takes those, and else as a task a circuit."""

    @staticmethod
    def fits(device: Any) -> bool:
        """Whether this is the plugin's device, with the parts in place that it is driven by."""
        return (
            is_braket_cloud(device)
            and type(device).execute.__module__.startswith("braket.")
            and all(hasattr(device, name) for name in _PARTS)
        )

    def __init__(self, device: Any) -> None:
        super().__init__(device)
        self._set_size = device._max_program_set_executables
        self._set_shots = getattr(program_set_limits(device), "maximumTotalShots", None)
        self.mixes_shots = not self._set_size

    def most_circuits(self, shots: int | None) -> int | None:
        if not (self._set_size and shots):
            return None
        in_shots = self._set_shots // shots if self._set_shots else self._set_size
        return max(1, min(self._set_size, in_shots))

    def send(self, device: Any, order: Order) -> Iterator[tuple[int, Any]]:
        tapes = {k: _ready(device, tape, order) for k, tape in order.tapes.items()}
        circuits = {k: _translated(device, tape, order) for k, tape in tapes.items()}
        is_set = bool(self._set_size) and order.wants_bits(next(iter(tapes.values())))
        task_ids: dict[int, str] = {}
        try:
            for k, task_id, entry in _run_tasks(device, order, circuits, is_set):
                task_ids[k] = task_id
                yield k, _read(device, tapes[k], entry, order)
        finally:
            if device.tracker.active:
                for task_id in dict.fromkeys(task_ids.values()):
                    device.tracker.update(braket_task_id=task_id)
                track(device.tracker, (tapes[k] for k in task_ids))


def _run_tasks(
    device: Any, order: Order, circuits: dict[int, Any], is_set: bool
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
            shots = order.tapes[positions[0]].shots.total_shots or 0
            program = _program([circuits[k] for k in positions], shots, is_set)
            order.charge(positions)
            try:
                task = device._run_task(program, shots=shots * len(positions))
            except Exception as error:
                failure = error
            else:
                order.watch(task.id, task)
                live.append((positions, task))
            continue
        positions, task = live.popleft()
        entries = _finished(task, order, is_set)
        yield from ((positions[place], task.id, entry) for place, entry in entries.items())
        if len(entries) < len(positions):
            failure = failure or _failure_of(task)
    if failure is not None:
        raise failure


def _finished(task: Any, order: Order, is_set: bool) -> dict[int, Any]:
    """Wait for the task, and give the results of its circuits that succeeded, by their places."""
    result = order.wait(task.id, lambda task: task.state() == "COMPLETED")
    # Braket gives None for a task that has failed, and for one that it has stopped waiting for.
    if result is None and task.state() not in ("FAILED", "CANCELLED"):
        raise TimeoutError(f"Braket's {task.id} gave no result within poll_timeout_seconds.")
    order.release(task.id)
    if result is None or not is_set:
        return {} if result is None else {0: result}
    return {k: each[0] for k, each in enumerate(result) if hasattr(each[0], "measurements")}


def _ready(device: Any, tape: Any, order: Order) -> Any:
    tape = in_native_gates(device, tape) if order.config is None else tape
    return tape if order.wants_bits(tape) else device._maybe_diagonalize_measurements(tape)


def _translated(device: Any, tape: Any, order: Order) -> Any:
    from braket.circuits import Circuit

    if not order.wants_bits(tape):
        return device._pl_to_braket_circuit(tape)
    # With no result types, Braket returns the bits of every qubit.
    circuit = device.apply(tape.operations)
    return Circuit().add_verbatim_box(circuit) if device._verbatim else circuit


def _program(circuits: list[Any], shots: int, is_set: bool) -> Any:
    from braket.program_sets import ProgramSet

    return ProgramSet(circuits, shots_per_executable=shots) if is_set else circuits[0]


def _read(device: Any, tape: Any, entry: Any, order: Order) -> Any:
    if not order.wants_bits(tape):
        return device._braket_to_pl_result(entry, tape)
    qubits = list(entry.measured_qubits)
    columns = [qubits.index(device.wires.index(wire)) for wire in tape.measurements[0].wires]
    # Shuffle, because Braket rebuilds some providers' samples from a histogram.
    return order.rng.permutation(np.asarray(entry.measurements, dtype=np.uint8)[:, columns])


def _failure_of(task: Any) -> Exception:
    with suppress(Exception):
        if task.state() == "CANCELLED":
            return DeviceError(f"Braket's task {task.id} was cancelled, so it is not sent again.")
    reason = "Braket's console has the reason"
    with suppress(Exception):
        reason = task.metadata()["failureReason"]
    return TaskFailedError(f"Braket's task {task.id} failed: {reason}")
