"""How an optimizer learns of equalities that a wrapper around their function hides."""

from __future__ import annotations

from contextvars import ContextVar

#: Set by ``expectations`` when it is called, and cleared by an optimizer before it calls.
CALLED_EQUALITIES: ContextVar[tuple[int, ...]] = ContextVar("equalities", default=())
