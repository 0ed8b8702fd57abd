"""The paper's stopping rule: the angles stand still."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .start import Start

# Few shots can give a zero gradient by luck, so one still step proves nothing.
_STILL_STEPS_WITH_SHOTS = 10


def count_still_steps(start: Start, params: NDArray, tol: float) -> int:
    """For how many steps in a row ‖θ' - θ‖ <= tol · ‖θ‖ has held, with ``params`` as θ'."""
    before = start.state.params
    is_still = tol > 0 and np.linalg.norm(params - before) <= tol * np.linalg.norm(before)
    return start.still_steps + 1 if is_still else 0


def has_stopped(still_steps: int, shots: int | None) -> bool:
    """Whether the angles have stood still for long enough."""
    return still_steps >= (1 if shots is None else _STILL_STEPS_WITH_SHOTS)
