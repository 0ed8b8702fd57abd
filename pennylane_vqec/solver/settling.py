"""From ``solve``'s options to the job that they ask for. Nothing here executes a circuit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..circuits import Ansatz, TwoLocalAnsatz, as_two_local, make_estimator
from ..circuits.devices import make_device
from ..circuits.shift import check_ansatz
from ..model import Problem
from ..model.counts import whole
from ..model.observables import Observables
from ..mps.choice import quicker_simulator
from . import defaults
from .methods.angles import Angles
from .methods.distribution_search import DISTRIBUTION_SCHEDULE, DistributionSearch
from .methods.interface import Method
from .methods.paper import PaperMethod
from .methods.sample_search import SampleSearch, sample_schedule
from .methods.scaling import row_scales
from .methods.tail_descent import TailDescent
from .options import Options, check
from .results.result import Result
from .runtime.budget import plan
from .runtime.job import Job
from .runtime.shots import Shots, shots_at

MAX_PARAMETERS = 1_000_000


def settle(problem: Problem, options: Options) -> Job:
    """The run that these options ask for."""
    check(problem, options)
    is_default = options.optimizer is None
    observables = Observables(problem, hinge=True) if is_default else problem.observables
    shots = defaults.choose_shots(options, observables)
    ansatz, angles = _circuit(problem, options, observables, shots)
    device = options.device
    if device is None:
        device = quicker_simulator(ansatz, angles.shape, shots_at(shots, 1), observables)
    device = make_device(device, observables.n_wires)
    method = _method(options, observables, angles)
    max_iterations = method.max_iterations
    if options.max_iterations is not None:
        max_iterations = whole(options.max_iterations, "max_iterations", least=0)

    generic = angles.as_in_paper(0, np.random.default_rng(0)).reshape(angles.shape)
    estimator = make_estimator(observables, ansatz, device, generic)
    estimator.check(generic, max(shots_at(shots, k) or 0 for k in (1, max_iterations or 1)) or None)
    shifted = estimator.shifted_circuits(generic, shots_at(shots, 1))
    max_shots = None if options.max_shots is None else whole(options.max_shots, "max_shots")
    job = Job(
        observables=observables,
        method=method,
        method_name="default" if is_default else type(options.optimizer).__name__,
        ansatz=ansatz,
        angles=angles,
        device=device,
        shots=shots,
        starts=1,
        max_iterations=max_iterations,
        max_shots=max_shots,
        entropy=_entropy(options.seed),
        step_circuits=method.cost.linearizations * (shifted + 1) + method.cost.evaluations,
        final_shots=defaults.choose_final_shots(observables, shots, max_shots),
    )
    job = replace(job, starts=defaults.choose_starts(options, job))
    if isinstance(method, TailDescent) and max_shots is not None:
        # Never to max_iterations: a run that is resumed must go as one that never stopped.
        affordable = plan(replace(job, max_iterations=method.max_iterations)).steps
        job = replace(job, method=method.within(affordable))
    return job


def _circuit(
    problem: Problem, options: Options, observables: Observables, shots: Shots
) -> tuple[Ansatz, Angles]:
    init, ansatz, n_wires = options.init, options.ansatz, observables.n_wires
    given = bits = None
    if isinstance(init, Result):
        given, ansatz = init.params, ansatz or init.ansatz
    elif isinstance(init, Mapping | str):
        bits = np.resize(problem.encode(init), n_wires)
    elif init is not None:
        given = _as_angles(init)
    ansatz = TwoLocalAnsatz() if ansatz is None else ansatz
    check_ansatz(ansatz)
    depth = None if options.depth is None else whole(options.depth, "depth")
    if given is not None:
        shape = given.shape
        if depth is not None and shape[:1] != (depth,):
            raise ValueError(f"init has shape {shape}, which is not {depth=}. Leave depth out.")
    else:
        depth = depth or defaults.choose_depth(options, observables, shots)
        shape = _shape_of(ansatz, depth, n_wires)
    if np.prod(shape, dtype=object) > MAX_PARAMETERS:
        raise ValueError(f"Angles of shape {shape} are past the limit of {MAX_PARAMETERS:,}.")
    two_local = as_two_local(ansatz, np.zeros(shape), n_wires)
    if two_local is None and isinstance(ansatz, TwoLocalAnsatz):
        raise ValueError(
            f"init must be angles of shape (depth, {n_wires}), got shape {shape}. "
            "Give a known assignment as a dict or a bit string."
        )
    holds_bits = two_local is not None and two_local.repeats == 1
    if bits is not None and not holds_bits:
        raise ValueError(
            "Starting from an assignment needs the TwoLocal ansatz without repeats. "
            "For any other ansatz, give init as angles."
        )
    return two_local or ansatz, Angles(shape, holds_bits, given, bits)


def _shape_of(ansatz: Any, depth: int, n_wires: int) -> tuple[int, ...]:
    if not callable(getattr(ansatz, "shape", None)):
        return depth, n_wires
    # PennyLane's layer templates are classes whose shape() also takes the number of wires.
    sizes = (depth, n_wires) if isinstance(ansatz, type) else (depth,)
    return tuple(ansatz.shape(*sizes))


def _as_angles(init: Any) -> NDArray:
    angles = np.array(init)
    if angles.dtype.kind not in "iuf" or not angles.size or not np.isfinite(angles).all():
        raise ValueError(
            f"init must be finite angles, an assignment, a bit string or a Result, got {init!r}."
        )
    return angles.astype(float)


def _method(options: Options, observables: Observables, angles: Angles) -> Method:
    scales, cvar, tol = row_scales(observables), options.cvar, float(options.tol)
    if options.optimizer is not None:
        is_equality = [row.is_equality for row in observables.rows]
        duals = options.optimizer.initial_state([], is_equality).duals
        cvar = None if cvar == 1 else cvar
        return PaperMethod(options.optimizer.rule, duals, observables, scales, angles, tol, cvar)
    wants_distribution = not observables.is_hard.all()
    schedule = DISTRIBUTION_SCHEDULE if wants_distribution else sample_schedule(observables.n_wires)
    if cvar is not None:
        schedule = replace(schedule, first_share=cvar, last_share=1 if wants_distribution else cvar)
    earlier = options.init
    goes_on = isinstance(earlier, Result) and list(earlier.constraints) == list(
        dict.fromkeys(row.name for row in observables.rows)
    )
    goes_on = goes_on and len(earlier.duals) == len(observables.rows)
    first_duals = earlier.duals if goes_on else None
    search = DistributionSearch if wants_distribution else SampleSearch
    return search(schedule, observables, scales, angles, tol, first_duals, cvar not in (None, 1))


def _entropy(seed: Any) -> int:
    if seed is None:
        return int(np.random.default_rng().integers(2**53))
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**53))
    return whole(seed, "seed", least=0)
