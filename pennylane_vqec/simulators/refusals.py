"""What a simulator refuses: circuits of another family, and arrays that are too large."""

from __future__ import annotations

from pennylane.exceptions import DeviceError

#: The most wires of a result with an entry for each bit string: an array, and a dict.
MAX_STATE_WIRES, MAX_DICT_WIRES = 26, 20
#: The most bytes that one array may take.
MAX_BYTES = 2**30


class LimitError(ValueError):
    """A run is past one of a simulator's limits. All are checked before anything is allocated."""


def check_memory(n_bytes: int, what: str, remedy: str) -> None:
    """Refuse an array of more than :data:`MAX_BYTES`."""
    if n_bytes > MAX_BYTES:
        raise LimitError(
            f"On this simulator, {what} would take {n_bytes / 2**30:,.1f} GiB or more; the limit "
            f"is {MAX_BYTES / 2**30:g} GiB. {remedy}"
        )


def refusal(device: str, scope: str, what: str) -> DeviceError:
    """The error for a circuit or measurement that is outside the device's ``scope``."""
    return DeviceError(f"{device} cannot run {what}. {scope} Otherwise, use lightning.qubit.")
