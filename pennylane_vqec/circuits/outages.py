"""Recognising transient connection errors, and waiting before a retry."""

from __future__ import annotations

import re
import time

# The errors of requests, urllib3, botocore and Qiskit share no base class with Python's own.
_TRANSIENT_NAME = re.compile(r"Connect(ion)?Error|ConnectionClosed|(?<!Max)Time[oO]ut|gaierror")
# HTTP's "too many requests", "bad gateway", "unavailable" and "gateway time-out".
_TRANSIENT_STATUS = (429, 502, 503, 504)
_LONGEST_PAUSE = 60.0


def is_transient(error: BaseException | None) -> bool:
    """Whether this is a connection error or a time-out, or was raised from one.

    A job that IBM stops for exceeding its ``max_execution_time`` is not: it would do so again.
    """
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        if any(_TRANSIENT_NAME.search(kind.__name__) for kind in type(error).__mro__):
            return True
        if getattr(getattr(error, "response", None), "status_code", None) in _TRANSIENT_STATUS:
            return True
        error = error.__cause__
    return False


def back_off(failures: int) -> None:
    """Wait a second after one failure, and twice as long after each further one."""
    time.sleep(min(_LONGEST_PAUSE, 2.0 ** min(failures - 1, 30)))
