"""What PennyLane has no public way to do. Check here first when a new release breaks something.

Private API: a simulator's generator, the function through which every execution passes, and the
type of a measurement's samples.
"""

from __future__ import annotations

import importlib
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml

_EXECUTION: Any = importlib.import_module("pennylane.workflow.execution")
_HOOK_LOCK = threading.Lock()
# What ``run`` was before each scope that is open.
_REPLACED: list[Any] = []
# Legacy devices keep a circuit's state in shared objects, and sample with NumPy's global generator.
_LEGACY_LOCK = threading.RLock()


@contextmanager
def intercepted(hook: Callable[..., Any]) -> Iterator[None]:
    """Within this, every QNode and ``qml.execute`` calls ``hook(run, ...)`` for ``run(...)``."""
    with _HOOK_LOCK:
        _REPLACED.append(_EXECUTION.run)
        _EXECUTION.run = partial(hook, _REPLACED[0])
    try:
        yield
    finally:
        with _HOOK_LOCK:
            _EXECUTION.run = _REPLACED.pop()


@contextmanager
def reseeded(simulator: Any, rng: np.random.Generator, **legacy: Any) -> Iterator[Any]:
    """A shallow copy that draws from ``rng``, or the simulator itself if it has no known generator.

    The copy shares the tracker, and lets threads share one device object. A legacy device also gets
    the attributes in ``legacy``.
    """
    if isinstance(simulator, qml.devices.LegacyDeviceFacade):
        inner = simulator.target_device
        if (cirq := vars(inner).get("_simulator")) is not None:
            legacy["_simulator"] = replaced(cirq, _prng=np.random.RandomState(seed_from(rng)))
        with _LEGACY_LOCK, _global_generator(rng):
            yield replaced(simulator, _device=replaced(inner, **legacy))
    elif "_rng" in vars(simulator):
        # Drop Lightning's state vector too, since it keeps the generator that it was made with.
        clone = replaced(simulator, _rng=rng, _prng_key=None, _prng_seed=None, _statevector=None)
        if all(label == k for label, k in (vars(clone).get("_wire_map") or {}).items()):
            # Lightning would copy every gate of every circuit to apply an identity map.
            clone = replaced(clone, _wire_map=None)
        yield clone
    else:
        yield simulator


def replaced(original: Any, **attributes: Any) -> Any:
    """A shallow copy with these attributes replaced. Any that ``original`` lacks are ignored.

    ``copy.copy`` fails on some wrapped devices.
    """
    clone, own = object.__new__(type(original)), vars(original)
    vars(clone).update(own, **{name: new for name, new in attributes.items() if name in own})
    return clone


def seed_from(rng: np.random.Generator) -> int:
    # Qiskit reads a seed of 0 as no seed.
    return int(rng.integers(1, 2**31))


def sample_type(measurement: Any) -> Any:
    """The ``dtype`` that ``qml.sample`` was given, or None."""
    return getattr(measurement, "_dtype", None)


@contextmanager
def _global_generator(rng: np.random.Generator) -> Iterator[None]:
    saved = np.random.get_state()  # noqa: NPY002
    np.random.seed(seed_from(rng))  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(saved)  # noqa: NPY002
