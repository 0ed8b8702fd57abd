"""The names of the classical steps that can shape an answer or the returned circuit."""

from __future__ import annotations

from collections.abc import Collection

LOCAL_FIELDS, ONE_HOT_DECODING = "local fields", "one-hot decoding"
SET_ON_BEST_SAMPLE, LP, POLISHED = "set on best sample", "LP", "polish"


def in_order(names: Collection[str]) -> tuple[str, ...]:
    """These names as ``result.classical_help`` lists them."""
    known = LOCAL_FIELDS, ONE_HOT_DECODING, SET_ON_BEST_SAMPLE, LP, POLISHED
    return tuple(name for name in known if name in names)
