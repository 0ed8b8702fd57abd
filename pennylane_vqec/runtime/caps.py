"""Which caps a run has, and telling the user of them."""

from __future__ import annotations

import math
import time
from typing import Any

from ..circuits.billing import BY_SHOT, billing_of
from ..circuits.budget import Budget
from ..circuits.devices import device_name
from ..circuits.dispatch import Dispatcher
from ..circuits.usage import Usage
from ..model.counts import whole
from ..warning import warn
from .run import Run
from .scheduler import Scheduler


def limits_of(dispatcher: Dispatcher | None, options: Any) -> dict[str, Any]:
    """The fields of a ``Run`` that the user's caps and ``retries`` set, on this device."""
    budget = given = Budget.given(options.max_jobs, options.max_shots)
    retries, is_default = whole(options.retries, "retries", least=0), False
    if dispatcher is not None and (account := dispatcher.account) is not None:
        budget, is_default = given.within(account.left), account.is_default
        retries = min(retries, account.retries)
    elif dispatcher is not None and given == Budget() and options.max_iterations is None:
        budget = billing_of(dispatcher.device).cap
        is_default = budget != Budget()
    caps = zip(Budget._fields, given, budget, strict=True)
    return {
        "budget": budget,
        "has_default_budget": is_default,
        "given_caps": frozenset(name for name, own, held in caps if own == held < math.inf),
        "retries": retries,
    }


def announce(run: Run, dispatcher: Dispatcher, steps: int, usage: Usage) -> None:
    """Warn of a bill that the user has not chosen. It takes at most these steps."""
    billing, name = run.billing, device_name(dispatcher.device)
    sent = f"up to {usage}, for {steps:,} step{'s' * (steps != 1)}"
    if billing != BY_SHOT:
        sent += f" and {usage.qpu_seconds / 60:,.1f} QPU minutes"
    if run.has_default_budget and billing.notice:
        remedy = (
            "Give max_shots and max_jobs to set your own. Either one, or max_iterations, lifts the "
            "default altogether, and leaves no limit on the rest or on time."
            if dispatcher.account is None
            else "To lift it, give max_shots and max_jobs to vqec.batched."
        )
        warn(f"{name} {billing.notice}. This run sends {sent}, within {billing.cap_name}. {remedy}")
    elif not run.has_default_budget and billing.is_surprise(usage, run.budget):
        warn(
            f"On {name} this run sends {sent}. Any one of max_jobs, max_shots and max_iterations "
            f"lifts {billing.cap_name} altogether, and leaves no limit on the rest or on time. "
            "Give both max_jobs and max_shots to bound the cost."
        )


def cap_reached(scheduler: Scheduler, least_final: Usage) -> str:
    """The limit that ended a run, given the smallest final evaluation that it could have sent."""
    run, exceeded = scheduler.run, list(scheduler.exceeded)
    if not exceeded and time.time() < scheduler.deadline:
        exceeded = scheduler.progress.left_of(run).exceeded_by(least_final)
    return run.name_caps(exceeded) if exceeded else "time_limit"
