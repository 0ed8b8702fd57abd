"""Sending the executions inside a user's function through a dispatcher, wherever its QNodes are.

A call of a device's own ``execute`` is not seen.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from pennylane.math import is_abstract

from ..internals import intercepted
from .account import SHARED, Account, open_account
from .billing import FREE
from .providers import billing_of


@contextmanager
def rerouted(account: Account, route: Callable[..., Any], rng: np.random.Generator) -> Iterator:
    """Within this, ``route`` takes every execution on the open ``account``, seeded by ``rng``."""
    account.route, account.rng = route, rng
    SHARED.append(account)
    try:
        with intercepted(_hook):
            yield
    finally:
        SHARED.remove(account)
        account.route = account.rng = None


def _hook(run: Any, tapes: Any, device: Any, config: Any, preprocess: Any) -> Any:
    data = (each for tape in tapes for each in tape.get_parameters(trainable_only=False))
    route = getattr(open_account(is_paid := billing_of(device) != FREE), "route", None)
    # JAX would keep our device in the user's compiled function.
    if route is None or (not is_paid and any(map(is_abstract, data))):
        return run(tapes, device, config, preprocess)
    return route(run, tapes, device, config, preprocess)
