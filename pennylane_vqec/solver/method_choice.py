"""Which method a run takes, once its circuit, device and gradient are settled."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..circuits import Ansatz, TwoLocalAnsatz
from ..circuits.devices import is_noiseless
from ..model.scoring.bit_rows import BitRow
from ..model.scoring.network import Nodes
from ..model.scoring.observables import Observables
from ..model.scoring.structure import find_structure
from ..mps.layers import Layout, two_local_layout
from ..optimize.schedules import for_parameters
from ..runtime.shots import Shots, shots_at
from . import defaults
from .methods.angles import Angles
from .methods.annealing import LP_SCHEDULE, MAX_BOND, MAX_LP_WIRES, Annealing, default_effort
from .methods.distribution_search import DISTRIBUTION_SCHEDULE, DistributionSearch
from .methods.interface import Method
from .methods.mixture import (
    AnnealedPricing,
    ColumnGeneration,
    Master,
    TailPricing,
    pricing_schedule,
)
from .methods.paper import PaperMethod
from .methods.sample_search import SampleSearch, sample_schedule
from .methods.scaling import Scaling
from .options import Options
from .results.result import Result


def choose_method(
    options: Options,
    observables: Observables,
    ansatz: Ansatz,
    angles: Angles,
    device: Any,
    by_score: bool,
    shots: Shots,
    may_anneal: bool,
) -> tuple[Method, Shots]:
    """The method and its shots. With the score gradient, ``shots="auto"`` depends on the method."""
    is_hard, is_simulated = bool(observables.is_hard.all()), defaults.is_simulated(device)
    chooses_shots = by_score and defaults.given_shots(options) == "auto"
    may_anneal = may_anneal and by_score and (is_hard or (options.mixture and is_simulated))
    if may_anneal and (annealed := annealable(options, observables, ansatz, angles)):
        if chooses_shots:
            shots = defaults.annealing_shots(options, observables, device)
        (rows, nodes, _), tol = annealed, float(options.tol)
        structure = find_structure(rows, observables.n_wires, nodes)
        effort = default_effort(structure, shots_at(shots, 1) or 1, is_simulated, observables.lp)
        annealing = Annealing(structure, observables, angles, effort, tol)
        if observables.lp:
            annealing = replace(annealing, schedule=LP_SCHEDULE)
        if is_hard:
            return annealing, shots
        master = Master(Scaling.of(observables), is_noiseless=True, is_exact=False)
        return ColumnGeneration(AnnealedPricing(annealing, rows, nodes), master, angles, tol), shots
    if chooses_shots:
        shots = defaults.score_shots(options, observables)
    method = _stepwise_method(options, observables, angles, by_score)
    if options.mixture and isinstance(method, DistributionSearch):
        method = _with_tail_pricing(method, is_noiseless(device), shots is None)
    return method, shots


def annealable(
    options: Options, observables: Observables, ansatz: Ansatz, angles: Angles
) -> tuple[list[BitRow], Nodes, Layout] | None:
    """The rows, nodes and circuit layout that annealing needs, or None if it cannot run.

    It cannot score a function of the bits, and must be free to choose the circuit's angles.
    """
    is_free = options.optimizer is None and options.cvar is None and angles.given is None
    if not (is_free and angles.holds_bits):
        return None
    assert isinstance(ansatz, TwoLocalAnsatz)
    layout = two_local_layout(observables.n_wires, angles.shape[0], ansatz.entanglement, 1)
    nodes, lp = observables.new_nodes(), observables.lp
    if lp is not None and len(lp.wires) > MAX_LP_WIRES:
        return None
    if layout.bond > MAX_BOND or (rows := observables.bit_rows(nodes)) is None:
        return None
    return rows, nodes, layout


def _stepwise_method(
    options: Options, observables: Observables, angles: Angles, by_score: bool
) -> Method:
    scaling, cvar, tol = Scaling.of(observables), options.cvar, float(options.tol)
    if options.optimizer is not None:
        duals = options.optimizer.initial_state([], observables.is_equality).duals
        cvar = None if cvar == 1 else cvar
        name = type(options.optimizer).__name__
        rule = for_parameters(options.optimizer.rule, [angles.shape])
        return PaperMethod(name, rule, duals, observables, scaling, angles, tol, cvar)
    wants_distribution = not observables.is_hard.all()
    schedule = (
        DISTRIBUTION_SCHEDULE
        if wants_distribution
        else sample_schedule(observables.n_wires, by_score)
    )
    if cvar is not None:
        schedule = replace(schedule, first_share=cvar, last_share=1 if wants_distribution else cvar)
    earlier = options.init
    goes_on = isinstance(earlier, Result) and list(earlier.constraints) == list(
        dict.fromkeys(row.name for row in observables.rows)
    )
    goes_on = goes_on and len(earlier.duals) == len(observables.rows)
    first_duals = earlier.duals if goes_on else None
    search = DistributionSearch if wants_distribution else SampleSearch
    return search(schedule, observables, scaling, angles, tol, first_duals, cvar not in (None, 1))


def _with_tail_pricing(
    opening: DistributionSearch, is_noiseless: bool, is_exact: bool
) -> ColumnGeneration:
    trusts_samples = is_noiseless and opening.angles.holds_bits
    schedule = pricing_schedule(opening.observables.n_wires, is_exact or not trusts_samples)
    search = replace(opening, schedule=schedule)
    pricing = TailPricing(opening, search, trusts_samples, patience=12 if is_exact else 6)
    master = Master(opening.scaling, is_noiseless, is_exact)
    return ColumnGeneration(pricing, master, opening.angles, opening.tol)
