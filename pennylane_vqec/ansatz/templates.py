"""Making an operation of ours count as a template, so that noise reaches each of its gates.

Private API: the names are added to ``qml.templates``, since ``qml.add_noise`` and
``qml.noise.insert`` reach the gates of no other operations.
"""

from __future__ import annotations

from typing import TypeVar

import pennylane as qml

T = TypeVar("T", bound=type)


def template(kind: T) -> T:
    """``qml.add_noise`` and ``qml.noise.insert`` decompose only what ``qml.templates`` names."""
    setattr(qml.templates, kind.__name__, kind)
    return kind
