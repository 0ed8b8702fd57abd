"""Descent on the CVaR of the per-sample Lagrangian, for any model, ansatz and gradient."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....circuits.devices import device_name
from ...options import SCORE
from ..interface import Needs, Proposal, Request
from ..sampling import QUICK_TABLE_ENTRIES, choose_sampling
from ..scaling import Scaling
from .schedule import DISTRIBUTION_SCHEDULE, sample_schedule
from .search import DistributionSearch, SampleSearch

NEEDS: Needs = {
    "optimizer= left out, since it has a rule of its own": lambda r: r.options.optimizer is None
}


def propose(request: Request) -> Proposal:
    observables, cvar, is_hard = request.observables, request.options.cvar, request.is_hard
    device, gradient, shots, angles = choose_sampling(request)
    schedule = DISTRIBUTION_SCHEDULE
    if is_hard:
        schedule = sample_schedule(observables.n_wires, gradient == SCORE)
    if cvar is not None:
        schedule = replace(schedule, first_share=cvar, last_share=cvar if is_hard else 1)
    method = (SampleSearch if is_hard else DistributionSearch)(
        observables,
        angles,
        float(request.options.tol),
        schedule,
        Scaling.of(observables),
        request.duals,
        needs_tail=cvar not in (None, 1),
    )
    starts = _starts_on_mps(request, shots is None) if device_name(device) == "vqec.mps" else 2
    return Proposal(method, device, gradient, shots, starts)


def _starts_on_mps(request: Request, is_exact: bool) -> int:
    # Two cases need more starts: an exact run has no samples to restart from, and a distribution
    # search has more local optima.
    observables, is_easy = request.observables, request.is_hard and not is_exact
    n_wires = observables.n_wires
    useful = int(np.clip(n_wires // 3, 2, 8)) if is_easy else 8
    is_slow = is_exact and observables.n_rows << n_wires > QUICK_TABLE_ENTRIES
    most = 2 if is_slow and observables.is_chance.any() else useful
    return max(1, min(most, (300 if is_easy else 120) // n_wires))
