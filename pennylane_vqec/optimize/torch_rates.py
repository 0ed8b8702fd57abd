"""The learning rates of a PyTorch optimizer, as they bear on the multipliers.

``ReduceLROnPlateau.step`` is wrapped, since no optimizer is told of its scheduler. The rates alone
do not show who has cut them, and a stale best value can only be mended in the scheduler.
"""

from __future__ import annotations

import functools
import math
from typing import Any
from weakref import WeakKeyDictionary

from torch.optim import ASGD, SGD
from torch.optim.lr_scheduler import ReduceLROnPlateau

from .wrapping import ON_ITS_WAY

#: The latest ``approach`` of each optimizer that a PPD steps. Others are scheduled as ever.
APPROACHES: WeakKeyDictionary[Any, tuple[bool, int]] = WeakKeyDictionary()


def stride_of(optimizer: Any, gradient_size: float) -> float:
    """About how far a step moves the parameters. All but SGD move each by about its rate."""
    strides, is_sgd = [], isinstance(optimizer, SGD | ASGD)
    for group in optimizer.param_groups:
        rate = 1.0 if group.get("lr") is None else float(group["lr"])
        n_moved = sum(tensor.numel() for tensor in group["params"] if tensor.grad is not None)
        plain = (gradient_size or 1.0) / max(1 - group.get("momentum", 0), 0.01)
        strides.append(rate * (plain if is_sgd and n_moved else math.sqrt(n_moved)))
    return math.hypot(*strides)


@functools.wraps(_step := ReduceLROnPlateau.step)
def _reviewed_step(scheduler: Any, *args: Any, **kwargs: Any) -> None:
    is_binding, tally = APPROACHES.pop(scheduler.optimizer, (False, 0))
    is_due = scheduler.num_bad_epochs >= scheduler.patience
    if is_due and tally >= ON_ITS_WAY:
        # Any value beats this one, so there is no cut.
        scheduler.best = scheduler.mode_worse
    best = scheduler.best
    _step(scheduler, *args, **kwargs)
    if is_due and is_binding and scheduler.best == best:
        scheduler.best = scheduler.mode_worse


ReduceLROnPlateau.step = _reviewed_step
