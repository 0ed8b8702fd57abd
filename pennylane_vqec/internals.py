"""What PennyLane has no public way to do. Check here first when a new release breaks something.

Private API: a simulator's generator, the function through which every execution passes, the type of
a measurement's samples, and the switch that keeps a QNode's Jacobian under PyTorch. PennyLane is
imported late, since ``vqec.torch`` can do without it.
"""

from __future__ import annotations

import importlib
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

_HOOK_LOCK = threading.Lock()
# For each scope that is open, in any thread: its hook, and what ``run`` was before the first.
_HOOKS: list[tuple[Callable[..., Any], Any]] = []
# Legacy devices keep a circuit's state in shared objects, and sample with NumPy's global generator.
_LEGACY_LOCK = threading.RLock()


@contextmanager
def intercepted(hook: Callable[..., Any]) -> Iterator[None]:
    """Within this, every QNode and ``qml.execute`` calls ``hook(run, ...)`` for ``run(...)``."""
    execution: Any = importlib.import_module("pennylane.workflow.execution")
    with _HOOK_LOCK:
        _HOOKS.append(own := (hook, _HOOKS[0][1] if _HOOKS else execution.run))
        execution.run = _hooked(own[1])
    try:
        yield
    finally:
        with _HOOK_LOCK:
            _HOOKS.remove(own)
            execution.run = _hooked(own[1])


def _hooked(run: Any) -> Any:
    for hook in dict.fromkeys(hook for hook, _ in _HOOKS):
        run = partial(hook, run)
    return run


@contextmanager
def reseeded(simulator: Any, rng: np.random.Generator, **legacy: Any) -> Iterator[Any]:
    """A shallow copy that draws from ``rng``, or the simulator itself if it has no known generator.

    The copy shares the tracker, and lets threads share one device object. A legacy device also gets
    the attributes in ``legacy``.
    """
    if hasattr(type(simulator), "target_device"):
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


def keep_jacobians(tensor: Any) -> None:
    """Under PyTorch, PennyLane would run a QNode's shifted circuits again for each reverse pass."""
    seen, waiting = {None}, [tensor.grad_fn]
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            waiting += [earlier for earlier, _ in node.next_functions]
            if hasattr(products := getattr(node, "jpc", None), "_cache_full_jacobian"):
                products._cache_full_jacobian = True  # type: ignore[union-attr]


@contextmanager
def _global_generator(rng: np.random.Generator) -> Iterator[None]:
    saved = np.random.get_state()  # noqa: NPY002
    np.random.seed(seed_from(rng))  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(saved)  # noqa: NPY002
