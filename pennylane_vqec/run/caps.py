"""Which caps a run has, and telling the user of them."""

from __future__ import annotations

import time
from typing import Any

from ..backend.account import Account
from ..backend.billing import BY_SHOT, Billing
from ..backend.budget import Budget, given_caps
from ..backend.usage import Usage
from ..model.counts import whole
from ..warning import warn
from .run import Run
from .scheduler import Scheduler


def limits_of(billing: Billing, account: Account | None, options: Any) -> dict[str, Any]:
    """The fields of a ``Run`` that the user's caps and ``retries`` set.

    ``account`` is that of a ``batched`` device, whose caps no option of the call lifts.
    """
    given = given_caps(options.max_jobs, options.max_shots, options.max_circuits)
    retries = whole(options.retries, "retries", least=0)
    budget, defaults = billing.beside(given)
    if account is not None:
        budget, retries = Budget(**given).within(account.left), min(retries, account.retries)
        defaults = account.default_caps - {k for k in given if given[k] == getattr(budget, k)}
    return {"budget": budget, "default_caps": defaults, "retries": retries}


def announce(run: Run, device: str, is_batched: bool, steps: int, usage: Usage) -> None:
    """Warn of a bill that the user has not chosen. It takes at most these steps."""
    if not (run.default_caps and (billing := run.billing).notice):
        return
    sent = f"up to {usage}, for {steps:,} step{'s' * (steps != 1)}"
    if billing != BY_SHOT:
        sent += f" and {usage.qpu_seconds / 60:,.1f} QPU minutes"
    cap = run.name_caps(run.default_caps)
    remedy = "The cap is that of vqec.batched. " * is_batched + billing.remedy
    warn(f"{device} {billing.notice}. This run sends {sent}, within {cap}. {remedy}")


def cap_reached(scheduler: Scheduler, least_final: Usage) -> str:
    """The limit that ended a run, given the smallest final evaluation that it could have sent."""
    run, exceeded = scheduler.run, list(scheduler.exceeded)
    if not exceeded and time.time() < scheduler.deadline:
        exceeded = scheduler.progress.left_of(run).exceeded_by(least_final)
    return run.name_caps(exceeded) if exceeded else "time_limit"
