"""The simulator's stated limits. All are checked before anything is allocated."""

from __future__ import annotations

MAX_BOND = 256
#: The most wires that are simulated as a state vector.
MAX_DENSE_WIRES = 20
#: The most wires of a result that has an entry for each bit string, such as ``probs``.
MAX_STATE_WIRES = 26
#: The most bytes that one array may take.
MAX_BYTES = 2**30

#: Long jobs are cut into pieces of about this many numbers.
CHUNK_ENTRIES = 2**20


class LimitError(ValueError):
    """A run is past one of the limits of ``vqec.mps``."""


def check_memory(n_bytes: int, what: str, remedy: str) -> None:
    """Refuse an array of more than :data:`MAX_BYTES`."""
    if n_bytes > MAX_BYTES:
        raise LimitError(
            f"On vqec.mps, {what} would take {n_bytes / 2**30:,.1f} GiB or more; the limit is "
            f"{MAX_BYTES / 2**30:g} GiB. {remedy}"
        )


def check_outcomes(n_wires: int, is_dict: bool = False) -> None:
    """Refuse a result with one entry for each bit string of too many wires."""
    limit = MAX_DENSE_WIRES if is_dict else MAX_STATE_WIRES
    if n_wires > limit:
        raise LimitError(
            f"A result with an entry for each bit string of {n_wires} wires is past the limit of "
            f"{limit} wires. Measure fewer wires, or use expval, sample or plain counts."
        )
