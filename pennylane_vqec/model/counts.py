"""Checking a count that the user gave."""

from __future__ import annotations

from numbers import Real
from typing import Any


def whole(value: Any, name: str, least: int = 1) -> int:
    """``value`` as an int, which must be at least ``least``. Floats such as 1e6 are accepted."""
    number: Any = value
    if isinstance(value, bool) or not isinstance(value, Real) or number % 1 or number < least:
        raise ValueError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(number)
