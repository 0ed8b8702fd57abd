"""Limits on a simulator's results. All are checked before anything is allocated."""

from __future__ import annotations

#: The most wires of a result with an entry for each bit string: an array, and a dict.
MAX_STATE_WIRES, MAX_DICT_WIRES = 26, 20
#: The most bytes that one array may take.
MAX_BYTES = 2**30


class LimitError(ValueError):
    """A run is past one of a simulator's limits."""


def check_bytes(device: str, n_bytes: int, what: str, remedy: str) -> None:
    """Refuse an array of more than :data:`MAX_BYTES`."""
    if n_bytes > MAX_BYTES:
        raise LimitError(
            f"On {device}, {what} would take {n_bytes / 2**30:,.1f} GiB or more; the limit is "
            f"{MAX_BYTES / 2**30:g} GiB. {remedy}"
        )


def check_outcomes(n_wires: int, is_dict: bool = False) -> None:
    """Refuse a result with one entry for each bit string of too many wires."""
    limit = MAX_DICT_WIRES if is_dict else MAX_STATE_WIRES
    if n_wires > limit:
        raise LimitError(
            f"A result with an entry for each bit string of {n_wires} wires is past the limit of "
            f"{limit} wires. Measure fewer wires, or use expval, sample or plain counts."
        )
