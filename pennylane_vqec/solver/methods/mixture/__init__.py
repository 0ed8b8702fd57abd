"""A best mixture of circuits, by column generation around annealing or the CVaR search."""

from __future__ import annotations

from dataclasses import replace

from ....circuits.devices import is_noiseless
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
