"""Recognising transient connection errors, and waiting before a retry."""

from __future__ import annotations

import re
import time
from collections.abc import Mapping

from pennylane.exceptions import DeviceError

# The errors of requests, urllib3, botocore and Qiskit share no base class with Python's own.
# A RetryError is how requests reports a server error that outlasted its own retries.
_TRANSIENT_NAME = re.compile(
    r"Connect(ion)?Error|ConnectionClosed|(?<!Max)Time[oO]ut|gaierror|^RetryError|^TaskFailed"
)
# HTTP's "too many requests", "bad gateway", "unavailable" and "gateway time-out".
_TRANSIENT_STATUS = (429, 502, 503, 504)
# IBM's errors quote those of requests, and may be all that is left of them.
_TRANSIENT_QUOTE = re.compile(r"Max retries exceeded|\b(429|50[234]) (Client|Server) Error")
_LONGEST_PAUSE = 60.0
_ABANDONED = "_has_abandoned_job"


class TaskFailedError(DeviceError):
    """The provider says that a task ended with no result, so sending it again duplicates none."""


def is_transient(error: BaseException | None) -> bool:
    """Whether this is a connection error or a time-out, or was raised from one.

    A job that IBM stops for exceeding its ``max_execution_time`` is not: it would do so again.
    """
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        if any(_TRANSIENT_NAME.search(kind.__name__) for kind in type(error).__mro__):
            return True
        if _has_transient_status(error):
            return True
        # IBM's client raises "from None", and for a 503 with neither "from" nor a status. Any other
        # context may be an unrelated error that the user's program is handling.
        is_linked = error.__suppress_context__ or getattr(error, "status_code", None) == -1
        error = error.__cause__ or (error.__context__ if is_linked else None)
    return False


def _has_transient_status(error: BaseException) -> bool:
    if type(error).__name__ == "IBMRuntimeError":
        return bool(_TRANSIENT_QUOTE.search(str(error)))
    response = getattr(error, "response", None)
    if isinstance(response, Mapping):  # botocore
        status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
        return status in _TRANSIENT_STATUS or "Throttling" in str(
            response.get("Error", {}).get("Code")
        )
    return any(
        getattr(each, "status_code", None) in _TRANSIENT_STATUS for each in (error, response)
    )


def mark_abandoned(error: BaseException) -> None:
    """Record that ``error`` left a job behind, which may have run or may yet run."""
    setattr(error, _ABANDONED, True)


def may_resend(error: BaseException) -> bool:
    """Whether another try may succeed, and cannot duplicate a job that is known to exist."""
    return isinstance(error, Exception) and not hasattr(error, _ABANDONED) and is_transient(error)


def back_off(failures: int) -> None:
    """Wait a second after one failure, and twice as long after each further one."""
    time.sleep(min(_LONGEST_PAUSE, 2.0 ** min(failures - 1, 30)))
