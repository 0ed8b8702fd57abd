"""What is known about devices: their names, their wires and their limits."""

from __future__ import annotations

import difflib
import inspect
import os
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import pennylane as qml

#: Simulators that hold 2**(power * wires) complex numbers, by name.
_DENSE_POWER = {
    "braket.local.qubit": 1,
    "cirq.mixedsimulator": 2,
    "cirq.pasqal": 1,
    "cirq.qsim": 1,
    "cirq.qsimh": 1,
    "cirq.simulator": 1,
    "default.mixed": 2,
    "default.qubit": 1,
    "lightning.kokkos": 1,
    "lightning.qubit": 1,
    "qiskit.aer": 1,
    "qulacs.simulator": 1,
    "reference.qubit": 1,
}
LOCAL_SIMULATORS = frozenset(
    [
        *_DENSE_POWER,
        "default.clifford",
        "lightning.amdgpu",
        "lightning.gpu",
        "lightning.tensor",
        "null.qubit",
        "qiskit.basicsim",
        "vqec.mps",
        "vqec.qaoa",
    ]
)
#: Simulators that add no noise of their own and give exact values quickly.
EXACT_SIMULATORS = ("vqec.mps", "vqec.qaoa", "lightning.qubit", "default.qubit")
# These hold a state of all their wires, and not only of those that a circuit uses.
_HOLD_IDLE_WIRES = "braket.", "cirq.", "lightning.", "qulacs."
UNUSABLE = {
    "default.tensor": "it cannot draw samples, and every answer is a sample",
    "default.gaussian": "its wires are not qubits",
    "default.qutrit": "its wires are not qubits",
    "default.qutrit.mixed": "its wires are not qubits",
    "braket.aws.ahs": "it runs analog programs, not gates",
    "braket.local.ahs": "it runs analog programs, not gates",
}
# The state, a work copy of it, and the probabilities that are sampled from.
_BYTES_PER_AMPLITUDE = 40


def device_name(device: Any) -> str:
    """The name that ``qml.device`` knows a device by, given that name or the device."""
    if isinstance(device, str):
        return device
    return str(getattr(device, "short_name", None) or getattr(device, "name", ""))


def is_local_simulator(device: Any) -> bool:
    """Whether a device, or a name, is known to run on this machine, so that shots cost nothing."""
    return device_name(device) in LOCAL_SIMULATORS


def is_transformed(device: Any) -> bool:
    """Whether ``batched``, or a transform such as ``qml.add_noise``, wraps the device."""
    return hasattr(device, "original_device")


def without_transforms(device: Any) -> Any:
    """The same device, sharing all its state, without the transforms that wrap it."""
    kind = next(kind for kind in type(device).__mro__ if kind.__name__ != "TransformedDevice")
    if kind is type(device):
        return device
    plain: Any = object.__new__(kind)
    plain.__dict__ = device.__dict__
    return plain


def is_ideal(device: Any) -> bool:
    """Whether this is lightning.qubit or default.qubit, not subclassed or wrapped for noise."""
    return type(device).__name__ in ("LightningQubit", "DefaultQubit")


def comes_from(instance: Any, modules: str | tuple[str, ...]) -> bool:
    """Whether its class, or a base class, is from a module whose name begins so."""
    return any(kind.__module__.startswith(modules) for kind in type(instance).__mro__)


def is_noiseless(device: Any) -> bool:
    """Whether the device is known to sample a circuit's exact distribution."""
    return device_name(device) in EXACT_SIMULATORS and not is_transformed(device)


@cache
def _plugins() -> dict[str, metadata.EntryPoint]:
    """The installed devices. Finding them reads a file of every package."""
    return {entry.name: entry for entry in metadata.entry_points(group="pennylane.plugins")}


def make_device(device: Any, n_wires: int) -> Any:
    """The device object itself, or a new device of that name with ``n_wires`` wires."""
    if isinstance(device, qml.devices.Device):
        return device
    if isinstance(device, qml.devices.LegacyDevice):
        return qml.devices.LegacyDeviceFacade(device)
    if not isinstance(device, str):
        raise TypeError(
            f"device must be a name such as 'lightning.qubit' or a qml.device(...), got {device!r}."
        )
    if device not in _plugins():
        _plugins.cache_clear()  # It may have been installed since.
    if device not in (installed := _plugins()):
        close = difflib.get_close_matches(device, installed, n=1)
        hint = f"Did you mean {close[0]!r}? Otherwise install" if close else "Install"
        raise ValueError(
            f"There is no device named {device!r}. {hint} its plugin, or choose from: "
            f"{', '.join(sorted(installed))}."
        )
    check_usable(device, n_wires)
    try:
        # Without a seed a simulator would draw one from NumPy's global generator.
        takes_seed = "seed" in inspect.signature(installed[device].load()).parameters
        options = {"seed": 0} if takes_seed and is_local_simulator(device) else {}
        return qml.device(device, wires=n_wires, **options)
    except (TypeError, ImportError) as error:
        raise ValueError(
            f"{device!r} cannot be made from its name alone ({error}). "
            f"Make it with qml.device({device!r}, ...) and pass that object."
        ) from error


def check_usable(device: Any, n_wires: int) -> None:
    """Refuse a device, or a name, that is known not to run a problem on ``n_wires`` wires."""
    name = device_name(device)
    if name in UNUSABLE:
        raise ValueError(
            f"{name} cannot be used: {UNUSABLE[name]}. Use 'vqec.mps' or 'lightning.qubit'."
        )
    check_width(device, n_wires)


def check_width(device: Any, n_wires: int) -> None:
    """Refuse a device, or a name, whose table for ``n_wires`` wires would not fit in memory."""
    name = device_name(device)
    if name.startswith(_HOLD_IDLE_WIRES) and getattr(device, "wires", None):
        n_wires = len(device.wires)
    # Aer objects may be set to a method that holds no dense state.
    if name in _DENSE_POWER and (name != "qiskit.aer" or isinstance(device, str)):
        remedy = "Use the device 'vqec.mps', which holds no state vector."
        check_table(name, n_wires, remedy, _DENSE_POWER[name])


def check_table(owner: str, n_wires: int, remedy: str, power: int = 1) -> None:
    """Refuse a table of 2**(power * n_wires) entries that would not fit in memory."""
    memory = _total_memory()
    most = (most_amplitudes().bit_length() - 1) // power
    if n_wires > most:
        raise ValueError(
            f"{owner} cannot hold {n_wires} wires in this machine's {memory / 2**30:.0f} GiB of "
            f"memory; its table of all bit strings fits {most}. {remedy}"
        )


def most_amplitudes() -> int:
    """The most amplitudes that a simulator can work with in this machine's memory."""
    return _total_memory() // _BYTES_PER_AMPLITUDE


def n_cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _total_memory() -> int:
    limits = []
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits, default=2**37)
