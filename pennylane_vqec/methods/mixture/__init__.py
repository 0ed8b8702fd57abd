"""A best mixture of circuits, by column generation around annealing or the CVaR search.

1. An LP weighs the circuits so far by their means, and its duals are the multipliers. A circuit
   that breaks hard constraints much more often than the best one gets no weight.
2. A round trains a new circuit at those duals, smoothed towards the best duals so far. It aims to
   meet some of the chance constraints and ignores the rest. It anneals where it can, and otherwise
   descends the CVaR, after one round of distribution search.
3. An ansatz with ``prepare`` is set on samples that a round has drawn. With other ansatzes, under
   noise, and without a table in an exact run, the trained circuits are offered too.
4. Where means are not known, some steps after each round sample the circuits that the LP wants.
   Only measured ones get weight, and each counts as two standard errors worse. A sampled run keeps
   about half a per cent of each chance constraint's allowed risk in reserve.
5. It ends after 6 to 12 rounds in a row that found nothing useful.

The final evaluation runs all circuits in one batch, on up to 10,000 shots each and 40,000 in all.
The LP (``Master``) and the training of the next circuit (``Pricing``) can each be replaced.
"""

from __future__ import annotations

from dataclasses import replace

from ...backend.devices import is_noiseless
from ..annealing.method import Annealing
from ..cvar.schedule import sample_schedule
from ..cvar.search import DistributionSearch
from ..interface import Proposal, Request
from ..scaling import Scaling
from .master import Master
from .pricing import AnnealedColumns, TailColumns


def around(proposal: Proposal, request: Request) -> Proposal:
    """Column generation whose circuits are trained by the proposed method."""
    inner, is_exact = proposal.method, proposal.shots is None
    shared = inner.observables, inner.angles, inner.tol
    master = Master(Scaling.of(inner.observables), is_noiseless(proposal.device), is_exact)
    if isinstance(inner, Annealing):
        assert request.in_bits is not None
        patience = min(12, 4 + inner.effort.confirmations)
        annealed = AnnealedColumns(*shared, master, patience, inner, *request.in_bits)
        return proposal._replace(method=annealed, starts=2)
    assert isinstance(inner, DistributionSearch)
    trusts_samples = master.is_noiseless and inner.angles.can_prepare
    # Later rounds search at fixed prices: for a sample if that makes a column, else for a mean.
    schedule = sample_schedule(inner.observables.n_wires, by_score=False)
    schedule = replace(schedule, dual_stepsize=0.0, dual_perturbation=0.0)
    if is_exact or not trusts_samples:
        schedule = replace(schedule, first_share=0.02, last_share=1.0, release=0.7, stepsize=0.2)
    search, patience = replace(inner, schedule=schedule), 12 if is_exact else 6
    method = TailColumns(*shared, master, patience, inner, search, trusts_samples)
    return proposal._replace(method=method, starts=1)
