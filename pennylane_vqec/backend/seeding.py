"""Running a simulator on our own random numbers, without touching the user's device.

Private API: PennyLane has no public way to reseed a device, so each batch runs on a shallow copy
whose generator is replaced. The copy shares the tracker, and lets threads share one device object.
Where a release lacks such an attribute, the device runs on its own random numbers instead.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pennylane as qml

from .devices import device_name, is_local_simulator, is_qiskit_runtime

# Legacy devices keep a circuit's state in shared objects, and sample with NumPy's global generator.
_LEGACY_LOCK = threading.RLock()


@contextmanager
def seeded(device: Any, rng: np.random.Generator | None) -> Iterator[Any]:
    """A seeded copy of the device for one batch, or the device if it is no known simulator.

    Without ``rng`` the device keeps its own random numbers.
    """
    if is_qiskit_runtime(device):
        yield _qiskit_runtime(device, rng)
    elif rng is None or not is_local_simulator(device):
        yield device
    elif isinstance(device, qml.devices.LegacyDeviceFacade):
        with _LEGACY_LOCK, _global_generator(rng):
            yield replaced(device, _device=_legacy_simulator(device.target_device, rng))
    elif device_name(device).startswith("braket."):
        yield _braket_simulator(device, rng)
    elif "_rng" in vars(device):
        # Drop Lightning's state vector too, since it keeps the generator that it was made with.
        clone = replaced(device, _rng=rng, _prng_key=None, _prng_seed=None, _statevector=None)
        if all(label == k for label, k in (vars(clone).get("_wire_map") or {}).items()):
            # Lightning would copy every gate of every circuit to apply an identity map.
            clone = replaced(clone, _wire_map=None)
        yield clone
    else:
        yield device


def replaced(original: Any, **attributes: Any) -> Any:
    """A shallow copy with these attributes replaced. Any that ``original`` lacks are ignored.

    ``copy.copy`` fails on some wrapped devices.
    """
    clone, own = object.__new__(type(original)), vars(original)
    vars(clone).update(own, **{name: new for name, new in attributes.items() if name in own})
    return clone


def _seed(rng: np.random.Generator) -> int:
    # Qiskit reads a seed of 0 as no seed.
    return int(rng.integers(1, 2**31))


@contextmanager
def _global_generator(rng: np.random.Generator) -> Iterator[None]:
    saved = np.random.get_state()  # noqa: NPY002
    np.random.seed(_seed(rng))  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(saved)  # noqa: NPY002


def _legacy_simulator(device: Any, rng: np.random.Generator) -> Any:
    if (cirq_simulator := vars(device).get("_simulator")) is not None:
        generator = np.random.RandomState(_seed(rng))
        return replaced(device, _simulator=replaced(cirq_simulator, _prng=generator))
    # Aer derives a different seed for each circuit of a job from this one.
    return replaced(
        device,
        run_args={**vars(device).get("run_args", {}), "seed_simulator": _seed(rng)},
        transpile_args={"seed_transpiler": 0, **vars(device).get("transpile_args", {})},
    )


def _braket_simulator(device: Any, rng: np.random.Generator) -> Any:
    """Braket takes no seed, so replace the generator that it makes for each circuit."""
    simulator = getattr(vars(device).get("_device"), "_delegate", None)
    # A parallel device pickles its simulator for other processes, which a closure would prevent.
    if not hasattr(simulator, "initialize_simulation") or getattr(device, "parallel", True):
        return device
    own = replaced(simulator)
    own.initialize_simulation = lambda **options: replaced(
        simulator.initialize_simulation(**options),  # type: ignore[union-attr]
        _rng_generator=rng,
    )
    return replaced(device, _device=replaced(device._device, _delegate=own))


def _qiskit_runtime(device: Any, rng: np.random.Generator | None) -> Any:
    # The plugin applies gates by label but reads results by position; only 0..n-1 suits both.
    numbered = qml.wires.Wires(range(len(device.wires)))
    options = vars(device).get("_kwargs", {})
    modules = [kind.__module__ for kind in type(device.backend).__mro__]
    is_simulated = any(name.startswith("qiskit_aer") or "fake_provider" in name for name in modules)
    if is_simulated and rng is not None:
        simulator = {**options.get("simulator", {}), "seed_simulator": _seed(rng)}
        options = {**options, "simulator": simulator}
    transpiling = {"seed_transpiler": 0, **vars(device).get("_transpile_args", {})}
    clone = replaced(device, _wires=numbered, _kwargs=options, _transpile_args=transpiling)
    if clone.wires != numbered:
        raise ValueError(
            f"This release of Qiskit's plugin needs the wires 0, 1, ... in order, got "
            f"{device.wires.tolist()}. Make the device with wires={len(numbered)}."
        )
    return clone
