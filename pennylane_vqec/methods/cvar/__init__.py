"""Descent on the CVaR of the per-sample Lagrangian, for any model, ansatz and gradient.

1. Each row is divided by its scale, its standard deviation over uniform bits. A hard row's scale is
   at most twice its median violation, which keeps big-M rows in proportion.
2. Training starts near the uniform state.
3. A hard constraint's multiplier is multiplied by exp(μ · the share of the tail that breaks it). μ
   rises slowly over the round, which leaves time to choose among the solutions of many equalities.
   The others take perturbed steps of ascent, in units of their scales.
4. In a sample search a round is 45 + 1.5n steps, at most 300. While a round improves on the best
   sample, up to two more begin near that sample. If the circuit then does not give it, refining
   rounds of 25 steps begin almost on it. Exact runs draw no samples, and so never begin near one.
5. In a distribution search a round is 400 steps, and a second follows only if the first fails.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...backend.devices import device_name, is_noiseless
from ..interface import SCORE, Needs, Proposal, Recipe, Request
from ..sampling import QUICK_TABLE_ENTRIES, choose_sampling
from ..scaling import Scaling
from .mixture import TailColumns
from .schedule import DISTRIBUTION_SCHEDULE, sample_schedule
from .search import DistributionSearch, SampleSearch

_NEEDS: Needs = {
    "optimizer= left out, since it has a rule of its own": lambda r: r.options.optimizer is None
}


def propose(request: Request) -> Proposal:
    options, observables, is_hard = request.options, request.observables, request.is_hard
    device, gradient, shots, angles = choose_sampling(request)
    schedule = DISTRIBUTION_SCHEDULE
    if is_hard:
        schedule = sample_schedule(observables.n_wires, gradient == SCORE)
    if (cvar := options.cvar) is not None:
        schedule = replace(schedule, first_share=cvar, last_share=cvar if is_hard else 1)
    scaling, needs_tail = Scaling.of(observables), cvar not in (None, 1)
    settings = observables, angles, options.tol, schedule, scaling, request.duals, needs_tail
    if options.mixture and not is_hard:
        opening = DistributionSearch(*settings)
        mixture = TailColumns.around(opening, is_noiseless(device), is_exact=shots is None)
        return Proposal(mixture, device, gradient, shots, starts=1)
    method = SampleSearch(*settings) if is_hard else DistributionSearch(*settings)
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


RECIPE = Recipe(propose, _NEEDS)
