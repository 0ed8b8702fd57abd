"""Sharing a kernel's work among the machine's cores."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

from ...backend.devices import n_cores

#: Work is cut by its size alone, so that the number of cores cannot change how sums round.
MOST_PARTS = 32
# Waking a thread takes about as long as a pass over a quarter as many amplitudes.
_PART_AMPLITUDES = 2**17


def in_parts(amplitudes: int, kernel: Callable[..., Any], *arguments: Any) -> None:
    """Call ``kernel(*arguments, part, parts)`` for each part. It must release the GIL."""
    parts = n_parts(amplitudes)
    threads = min(parts, n_threads()) if parts > 1 else 1

    def work(thread: int) -> None:
        for part in range(parts * thread // threads, parts * (thread + 1) // threads):
            kernel(*arguments, part, parts)

    others = [_pool(os.getpid()).submit(work, thread) for thread in range(1, threads)]
    work(0)
    for other in others:
        other.result()


def n_parts(amplitudes: int) -> int:
    """A power of two, so that the usual numbers of cores get equal shares."""
    return min(MOST_PARTS, 1 << max(0, (amplitudes // _PART_AMPLITUDES).bit_length() - 1))


def n_threads() -> int:
    """One for each core that the process may use, and at most ``OMP_NUM_THREADS``."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(n_cores(), int(limit)) if limit.isdecimal() and int(limit) else n_cores()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """A forked process has none of its parent's threads, so it gets a pool of its own."""
    return ThreadPoolExecutor(MOST_PARTS, "vqec.qaoa")
