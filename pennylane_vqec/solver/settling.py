"""From ``solve``'s options to the job that they ask for. Nothing here executes a circuit."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..circuits import Ansatz, TwoLocalAnsatz
from ..circuits.devices import device_name, is_noiseless
from ..circuits.runner import Runner
from ..model import Problem
from ..model.bit_rows import BitRow
from ..model.counts import whole
from ..model.observables import Observables
from ..model.structure import find_structure
from ..mps.choice import quicker_simulator
from ..mps.estimator import supports
from ..mps.layers import Layout, two_local_layout
from . import defaults
from .circuit import choose_circuit
from .methods.angles import Angles
from .methods.annealing import MAX_BOND, Annealing, default_effort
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
from .options import Options, check
from .results.result import Result
from .runtime.budget import Budget
from .runtime.checkpoint import Earlier
from .runtime.job import PARAMETER_SHIFT, SCORE, Job
from .runtime.shots import Shots, shots_at
from .sizing import sized


def settle(problem: Problem, options: Options, earlier: Earlier | None = None) -> Job:
    """The run that these options ask for. One that is resumed keeps to ``earlier`` if it can."""
    check(problem, options)
    is_default = options.optimizer is None
    observables = problem.observables
    if is_default:
        observables = observables.with_hinge(defaults.prefers_terms(options, observables))
    mixes = bool(options.mixture) and not observables.is_hard.all()
    given = defaults.given_shots(options)
    shots: Shots = defaults.shift_shots(observables) if isinstance(given, str) else given
    if given == "auto" and _is_best_exact(problem, options, observables):
        shots = None
    wanted = options.gradient
    if wanted == "auto" and earlier is not None and given is not None:
        wanted = earlier.gradient
    elif wanted == "auto" and (given != "auto" or shots is None or not is_default):
        wanted = PARAMETER_SHIFT
    is_exact = shots is None and wanted != SCORE
    ansatz, angles = choose_circuit(problem, options, observables, is_exact)
    device = options.device
    if device is None:
        scored = observables if wanted == PARAMETER_SHIFT else None
        first_shots = None if is_exact else shots_at(shots, 1) or 1
        device = quicker_simulator(ansatz, angles.shape, first_shots, scored)
    runner = Runner(device, observables.n_wires, options.shot_limits)
    device = runner.device
    gradient = _gradient(wanted, device, ansatz)

    method: Method
    may_anneal = gradient == SCORE and (
        mixes or earlier is None or earlier.method == Annealing.name
    )
    may_anneal &= defaults.is_simulated(device) if mixes else bool(observables.is_hard.all())
    if may_anneal and (annealed := _annealable(options, observables, ansatz, angles)):
        if given == "auto":
            shots = defaults.annealing_shots(options, observables.n_wires, device)
        rows, layout = annealed
        structure = find_structure(rows, observables.n_wires)
        effort = default_effort(structure, shots_at(shots, 1) or 1, defaults.is_simulated(device))
        method = Annealing(structure, observables, angles, layout, effort, float(options.tol))
        if mixes:
            master = Master(Scaling.of(observables), is_noiseless=True, is_exact=False)
            method = ColumnGeneration(AnnealedPricing(method, rows), master, angles, method.tol)
    else:
        if gradient == SCORE and given == "auto":
            shots = defaults.score_shots(options, observables)
        method = _stepwise_method(options, observables, angles, gradient == SCORE)
        if mixes:
            assert isinstance(method, DistributionSearch)
            method = _with_tail_pricing(method, is_noiseless(device), shots is None)
    most_circuits = 1 + mixes * int((~observables.is_hard).sum())
    max_iterations = method.max_iterations
    if options.max_iterations is not None:
        max_iterations = whole(options.max_iterations, "max_iterations", least=0)
    caps = {"max_jobs": options.max_jobs, "max_shots": options.max_shots}
    budget = Budget(*(math.inf if cap is None else whole(cap, name) for name, cap in caps.items()))
    job = Job(
        observables=observables,
        method=method,
        optimizer_name="default" if is_default else method.name,
        gradient=gradient,
        ansatz=ansatz,
        angles=angles,
        runner=runner,
        shots=shots,
        starts=1,
        max_iterations=max_iterations,
        budget=budget,
        retries=whole(options.retries, "retries", least=0),
        entropy=_entropy(options.seed),
        final_shots=defaults.choose_final_shots(observables, shots, device, most_circuits),
        is_mixture=bool(options.mixture),
        most_circuits=most_circuits,
    )
    return sized(options, job)


def _is_best_exact(problem: Problem, options: Options, observables: Observables) -> bool:
    """Whether ``shots="auto"`` means exact values. A search for a sample needs samples."""
    if observables.is_hard.all():
        return False
    is_mps = options.device is None or defaults.is_simulated(options.device)
    ansatz, angles = choose_circuit(problem, options, observables, False)
    if not (is_mps and isinstance(ansatz, TwoLocalAnsatz) and options.shot_limits is None):
        return defaults.has_quick_table(options, observables)
    may_anneal = options.mixture and options.gradient == "auto"
    if may_anneal and _annealable(options, observables, ansatz, angles):
        # It knows the means of its circuits exactly too.
        return False
    if defaults.has_quick_table(options, observables):
        return True
    with suppress(ValueError):  # Too many terms.
        if options.cvar is None and observables.terms is not None:
            depth, n_wires = angles.shape
            return supports(n_wires, depth, ansatz.entanglement, ansatz.repeats, None, observables)
    return False


def _with_tail_pricing(
    opening: DistributionSearch, is_noiseless: bool, is_exact: bool
) -> ColumnGeneration:
    trusts_samples = is_noiseless and opening.angles.holds_bits
    schedule = pricing_schedule(opening.observables.n_wires, is_exact or not trusts_samples)
    search = replace(opening, schedule=schedule)
    pricing = TailPricing(opening, search, trusts_samples, patience=12 if is_exact else 6)
    master = Master(opening.scaling, is_noiseless, is_exact)
    return ColumnGeneration(pricing, master, opening.angles, opening.tol)


def _gradient(wanted: str, device: Any, ansatz: Ansatz) -> str:
    is_two_local = isinstance(ansatz, TwoLocalAnsatz)
    if wanted == "auto":
        return SCORE if is_two_local and device_name(device) == "vqec.mps" else PARAMETER_SHIFT
    if wanted == SCORE and not is_two_local:
        raise ValueError(
            "gradient='score' needs the circuit's amplitudes, which are known for the TwoLocal "
            "ansatz only. Use gradient='parameter-shift' with this ansatz."
        )
    return wanted


def _annealable(
    options: Options, observables: Observables, ansatz: Ansatz, angles: Angles
) -> tuple[list[BitRow], Layout] | None:
    """Annealing needs polynomial rows, and a circuit whose angles are its own to set."""
    is_free = options.optimizer is None and options.cvar is None and angles.given is None
    if not (is_free and angles.holds_bits):
        return None
    assert isinstance(ansatz, TwoLocalAnsatz)
    layout = two_local_layout(observables.n_wires, angles.shape[0], ansatz.entanglement, 1)
    if layout.bond > MAX_BOND or (rows := observables.bit_rows()) is None:
        return None
    return rows, layout


def _stepwise_method(
    options: Options, observables: Observables, angles: Angles, by_score: bool
) -> Method:
    scaling, cvar, tol = Scaling.of(observables), options.cvar, float(options.tol)
    if options.optimizer is not None:
        is_equality = [row.is_equality for row in observables.rows]
        duals = options.optimizer.initial_state([], is_equality).duals
        cvar = None if cvar == 1 else cvar
        name = type(options.optimizer).__name__
        return PaperMethod(
            name, options.optimizer.rule, duals, observables, scaling, angles, tol, cvar
        )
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


def _entropy(seed: Any) -> int:
    if seed is None:
        return int(np.random.default_rng().integers(2**53))
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**53))
    return whole(seed, "seed", least=0)
