"""From ``solve``'s options to the run that they ask for. Nothing here executes a circuit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..circuits import Ansatz, TwoLocalAnsatz
from ..circuits.devices import device_name
from ..circuits.runner import Runner
from ..model import Problem
from ..model.counts import whole
from ..model.scoring.observables import Observables
from ..model.scoring.reduction import Reduction
from ..mps.choice import quicker_simulator
from ..mps.estimator import supports
from ..runtime.budget import Budget
from ..runtime.shots import Shots, shots_at
from . import defaults
from .checkpoint import Earlier
from .circuit import choose_circuit
from .method_choice import annealable, choose_method
from .methods.annealing import Annealing
from .methods.mixture import ColumnGeneration
from .options import PARAMETER_SHIFT, SCORE, Options, check
from .run import ProblemRun
from .sizing import sized


def settle(problem: Problem, options: Options, earlier: Earlier | None = None) -> ProblemRun:
    """Resolve all defaults. A resumed run keeps ``earlier``'s method and gradient if it can."""
    check(problem, options)
    is_default = options.optimizer is None
    reduction = _reduction(problem, options, earlier)
    observables = (reduction or problem).observables
    prefers_terms = defaults.prefers_terms(options, observables)
    observables = observables.with_hinge(prefers_terms) if is_default else observables
    given = defaults.given_shots(options)
    shots: Shots = defaults.shift_shots(observables) if isinstance(given, str) else given
    if given == "auto" and _is_best_exact(problem, options, observables, prefers_terms):
        shots = None
    wanted = options.gradient
    if wanted == "auto" and earlier is not None and given is not None:
        wanted = earlier.gradient
    elif wanted == "auto" and (given != "auto" or shots is None or not is_default):
        wanted = PARAMETER_SHIFT
    is_exact = shots is None and wanted != SCORE
    ansatz, angles = choose_circuit(problem, options, observables, is_exact, reduction)
    device = options.device
    if device is None:
        scored = observables if wanted == PARAMETER_SHIFT else None
        first_shots = None if is_exact else shots_at(shots, 1) or 1
        device = quicker_simulator(ansatz, angles.shape, first_shots, scored)
    register = None if reduction else problem.register
    runner = Runner(device, observables.n_wires, options.shot_limits, register)
    device = runner.device
    if not isinstance(ansatz, TwoLocalAnsatz):
        ansatz = runner.fit(ansatz, angles.generic())
    gradient = _gradient(wanted, device, ansatz)

    may_anneal = earlier is None or earlier.method in (Annealing.name, ColumnGeneration.name)
    method, shots = choose_method(
        options, observables, ansatz, angles, device, gradient == SCORE, shots, may_anneal
    )
    most_circuits = 1 + bool(options.mixture) * int((~observables.is_hard).sum())
    max_iterations = method.max_iterations
    if options.max_iterations is not None:
        max_iterations = whole(options.max_iterations, "max_iterations", least=0)
    caps = {"max_jobs": options.max_jobs, "max_shots": options.max_shots}
    budget = Budget(*(math.inf if cap is None else whole(cap, name) for name, cap in caps.items()))
    run = ProblemRun(
        observables=observables,
        method=method,
        optimizer_name="default" if is_default else method.name,
        gradient=gradient,
        ansatz=ansatz,
        angles=replace(angles, is_product=method.scores_samples),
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
        reduction=reduction,
    )
    return sized(options, run)


def _reduction(problem: Problem, options: Options, earlier: Earlier | None) -> Reduction | None:
    """The problem without the integers that equalities define, or None to search all wires.

    Wires are dropped only in a sampled run with hard constraints alone, and only if the user gave
    no optimizer, ansatz or starting angles.
    """
    is_own = options.optimizer is None and options.ansatz is None and options.shots is not None
    is_own = is_own and (options.init is None or isinstance(options.init, Mapping | str))
    was_whole = earlier is not None and earlier.shape[-1:] == (problem.n_qubits,)
    if not is_own or was_whole or not problem.observables.is_hard.all():
        return None
    return Reduction.of(problem)


def _is_best_exact(
    problem: Problem, options: Options, observables: Observables, prefers_terms: bool
) -> bool:
    """Whether ``shots="auto"`` means exact values. Never if all constraints are hard."""
    if observables.is_hard.all():
        return False
    is_mps = options.device is None or defaults.is_simulated(options.device)
    ansatz, angles = choose_circuit(problem, options, observables, False)
    if not (is_mps and isinstance(ansatz, TwoLocalAnsatz) and options.shot_limits is None):
        return defaults.has_quick_table(options, observables)
    may_anneal = options.mixture and options.gradient == "auto"
    if may_anneal and annealable(options, observables, ansatz, angles):
        # Annealing needs shots, and a mixture of circuits set on samples has exact means anyway.
        return False
    if defaults.has_quick_table(options, observables):
        return True
    with suppress(ValueError):  # Too many terms.
        if prefers_terms and observables.terms is not None:
            depth, n_wires = angles.shape
            return supports(n_wires, depth, ansatz.entanglement, ansatz.repeats, None, observables)
    return False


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


def _entropy(seed: Any) -> int:
    if seed is None:
        return int(np.random.default_rng().integers(2**53))
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**53))
    return whole(seed, "seed", least=0)
