"""Sending the executions inside a user's function through a dispatcher, wherever its QNodes are.

Private API: ``pennylane.workflow.execution.run``, which every QNode and ``qml.execute`` call. It is
replaced only while such a function runs. A call of a device's own ``execute`` does not pass it.
"""

from __future__ import annotations

import importlib
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pennylane as qml
from pennylane.math import is_abstract
from pennylane.transforms import convert_to_numpy_parameters

from .batched_device import BatchedDevice
from .billing import FREE, billing_of
from .devices import without_transforms
from .dispatch import Dispatcher
from .tab import Tab, charged_to, tab_for

_EXECUTION: Any = importlib.import_module("pennylane.workflow.execution")
_LOCK = threading.Lock()
# What ``run`` was before each scope that is open.
_REPLACED: list[Any] = []


@contextmanager
def rerouted(tab: Tab) -> Iterator[None]:
    """Within this, every execution goes on ``tab``."""
    with _LOCK:
        _REPLACED.append(_EXECUTION.run)
        _EXECUTION.run = _rerouting(_REPLACED[0])
    try:
        with charged_to(tab):
            yield
    finally:
        with _LOCK:
            _EXECUTION.run = _REPLACED.pop()


def _rerouting(run: Any) -> Any:
    def rerouted_run(tapes: Any, device: Any, config: Any, preprocess: Any) -> Any:
        data = (each for tape in tapes for each in tape.get_parameters(trainable_only=False))
        is_paid = billing_of(device) != FREE
        # JAX would keep our device in the user's compiled function.
        if (tab := tab_for(device)) is None or (not is_paid and any(map(is_abstract, data))):
            return run(tapes, device, config, preprocess)
        tab.tapes += tapes
        tab.is_random |= config.gradient_method is qml.gradients.spsa_grad
        if not isinstance(device, BatchedDevice):
            kept = tab.dispatchers if is_paid else {}
            if device not in kept:
                kept[device] = Dispatcher(without_transforms(device), None, None)
            device = BatchedDevice(device, kept[device])
            if not (config.use_device_gradient or config.gradient_method == "backprop"):
                # So outputs share their shots, and no stand-in enters a cache of the user's.
                preprocess = device.preprocess_transforms(config) + convert_to_numpy_parameters
        tapes = [device.with_spare_shots(tape, tab.shots) for tape in tapes]
        return run(tapes, device, config, preprocess)

    return rerouted_run
