"""The simulator's stated limits. All are checked before anything is allocated."""

from __future__ import annotations

from functools import partial

from ..simulator.limits import check_bytes

MAX_BOND = 256
#: The most wires that are simulated as a state vector.
MAX_DENSE_WIRES = 20

#: Long jobs are cut into pieces of about this many numbers.
CHUNK_ENTRIES = 2**20

check_memory = partial(check_bytes, "vqec.mps")
