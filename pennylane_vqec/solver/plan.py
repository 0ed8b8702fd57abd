"""From ``solve``'s options to a run: the rows, the ansatz and its angles, and then the method."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..ansatz.callables import Ansatz, TwoLocalAnsatz, as_two_local
from ..ansatz.protocol import depth_of, has, parameters_from, shape_of, with_one_array
from ..ansatz.two_local import TwoLocal
from ..backend.providers import default_shots
from ..measure.runner import Runner
from ..methods.angles import Angles
from ..methods.interface import PARAMETER_SHIFT, POLISHED, SCORE, Options, Request
from ..methods.sampling import prefers_terms
from ..methods.table import METHODS, choose
from ..model import Problem
from ..model.counts import whole
from ..model.scoring.observables import Observables
from ..model.scoring.reduction import Reduction
from ..run.shots import Shots
from .checkpoint import Earlier
from .results.result import Result
from .run import ProblemRun
from .sizing import sized

MAX_PARAMETERS = 1_000_000


def plan(problem: Problem, options: Options, earlier: Earlier | None = None) -> ProblemRun:
    """The run that these options ask for, with every default settled. Nothing is executed."""
    if not isinstance(problem, Problem):
        raise TypeError(
            f"solve takes a vqec.Problem, got {type(problem).__name__}. Use vqec.read(path) for "
            "a file and vqec.convert(model) for another library's model."
        )
    names = "auto", *METHODS
    if not (isinstance(options.method, str) and options.method in names):
        raise ValueError(f"method must be one of {names}, got {options.method!r}.")
    if named := METHODS.get(options.method):
        options = named.complete(options, earlier.optimizer if earlier else None)
    resumed = earlier.method if earlier else None
    expected = named or METHODS.get(resumed or "")
    # Such a method's needs refuse the options for any other circuit.
    is_written = expected is not None and expected.writes_circuit
    reduction = None if is_written else _reduction(problem, options, earlier)
    observables = (reduction or problem).observables
    if options.optimizer is None:
        observables = observables.with_hinge(prefers_terms(options, observables))
    shots, gradient = _given_shots(options), options.gradient
    if gradient == "auto" and earlier is not None and shots is not None:
        gradient = earlier.gradient if earlier.gradient in (SCORE, PARAMETER_SHIFT) else "auto"
    asked = Options() if is_written else options
    ansatz, angles = _circuit(problem, asked, observables, reduction)
    duals = _duals(options.init, observables)
    request = Request(options, observables, ansatz, angles, shots, gradient, resumed, duals)
    return _proposed(request, problem, reduction)


def _proposed(request: Request, problem: Problem, reduction: Reduction | None) -> ProblemRun:
    """The run of the method that suits the request, which is about the rows of any reduction."""
    options, observables, (choice, reason) = request.options, request.observables, choose(request)
    method, device, gradient, shots, starts, written = METHODS[choice].propose(request)
    register, ansatz = None if reduction else problem.register, written or request.ansatz
    runner = Runner(device, observables.n_wires, options.shot_limits, register)
    if written is None and not isinstance(ansatz, TwoLocalAnsatz):
        ansatz = runner.fit(ansatz, method.angles.generic())
    inherited = options.init.classical_help if isinstance(options.init, Result) else ()
    run = ProblemRun(
        method=method,
        choice=choice,
        reason=f"{reason}; {method.remark}" if method.remark else reason,
        classical_help=frozenset(method.classical_help).union(inherited) - {POLISHED},
        optimizer_name="default" if options.optimizer is None else method.name,
        gradient=gradient,
        ansatz=ansatz,
        runner=runner,
        shots=shots,
        devices=(runner.name,),
        is_mixture=bool(options.mixture),
        most_circuits=1 + bool(options.mixture) * int((~observables.is_hard).sum()),
        reduction=reduction,
        **options.limits(runner.billing, runner.account, method.max_iterations),
    )
    return sized(run, request, starts)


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


def _given_shots(options: Options) -> Shots | str:
    shots, device = options.shots, options.device
    if shots is None or callable(shots):
        return shots
    if not isinstance(shots, str):
        return whole(shots, "shots")
    if shots != "auto":
        raise ValueError(f"shots must be 'auto', None, a number or a schedule, got {shots!r}.")
    return default_shots(device) or "auto"


def _duals(init: Any, observables: Observables) -> NDArray | None:
    names = list(dict.fromkeys(row.name for row in observables.rows))
    fits = isinstance(init, Result) and list(init.constraints) == names
    return init.duals if fits and len(init.duals) == len(observables.rows) else None


def _default_depth(options: Options, observables: Observables) -> int:
    """3, as in the paper. On a wide problem, more steps are worth more than a third layer."""
    is_own = options.optimizer is None and options.ansatz is None
    seeks_samples = observables.is_hard.all() or options.mixture
    return 2 if is_own and seeks_samples and observables.n_wires > 40 else 3


def _circuit(
    problem: Problem, options: Options, observables: Observables, reduction: Reduction | None
) -> tuple[Ansatz, Angles]:
    """The ansatz, as a ``TwoLocalAnsatz`` if it is recognised as one, and its starting angles."""
    init, ansatz, n_wires = options.init, options.ansatz, observables.n_wires
    given = bits = initial = None
    if isinstance(init, Result):
        given, ansatz = init._params_for("init="), ansatz or init.ansatz
    elif isinstance(init, Mapping | str):
        bits = problem.encode(init)
        bits = np.resize(bits[reduction.searched] if reduction else bits, n_wires)
    elif init is not None:
        given = _as_angles(init)
    ansatz = with_one_array(TwoLocalAnsatz() if ansatz is None else ansatz, n_wires)
    shape, depth = _shape_and_depth(ansatz, given, options, observables)
    two_local = as_two_local(ansatz, shape, n_wires)
    if two_local is None and isinstance(ansatz, TwoLocalAnsatz):
        raise ValueError(
            f"init must be angles of shape (depth, {n_wires}), got shape {shape}. "
            "Give a known assignment as a dict or a bit string."
        )
    if options.entanglement is not None:
        two_local = _entangled(two_local, options)
    preparer = ansatz if depth and has(ansatz, "prepare") else None
    if two_local is not None and two_local.repeats == 1:
        preparer, depth = TwoLocal, shape[0]
    if bits is not None and preparer is None:
        raise ValueError(
            "Starting from an assignment needs an ansatz with prepare(bits, depth), such as "
            "TwoLocal without repeats. For any other ansatz, give init as angles."
        )
    if depth and has(ansatz, "initial"):
        initial = parameters_from(ansatz, "initial", shape, depth)
    angles = Angles(shape, depth, preparer, initial, initial if init is None else given, bits)
    if isinstance(init, Result) and init.optimizer == "default":
        angles = replace(angles, given=_trainable(init, angles))
    return two_local or ansatz, angles


def _shape_and_depth(
    ansatz: Ansatz, given: NDArray | None, options: Options, observables: Observables
) -> tuple[tuple[int, ...], int | None]:
    depth = None if options.depth is None else whole(options.depth, "depth")
    n_wires = observables.n_wires
    if given is None:
        depth = _default_depth(options, observables) if depth is None else depth
        shape = shape_of(ansatz, depth, n_wires)
    else:
        shape = given.shape
        if depth is None and (has(ansatz, "prepare") or has(ansatz, "initial")):
            depth = depth_of(ansatz, shape, n_wires)
        elif depth and shape[:1] != (depth,) and shape != shape_of(ansatz, depth, n_wires):
            raise ValueError(f"init has shape {shape}, which is not {depth=}. Leave depth out.")
    if np.prod(shape, dtype=object) > MAX_PARAMETERS:
        raise ValueError(f"Angles of shape {shape} are past the limit of {MAX_PARAMETERS:,}.")
    return shape, depth


def _trainable(earlier: Result, angles: Angles) -> NDArray:
    """An earlier result's angles, moved slightly if set on a sample, where gradients vanish."""
    params, bits = earlier.params, np.array(list(earlier.bitstring or ""), dtype=np.uint8)
    bits = angles.nearest_bits(params) if angles.has_product_layer else bits
    is_set = angles.can_prepare and len(bits) and np.array_equal(angles.exactly(bits), params.flat)
    return angles.holding(bits).reshape(params.shape) if is_set else params


def _entangled(two_local: TwoLocalAnsatz | None, options: Options) -> TwoLocalAnsatz:
    """Apply ``entanglement=``. It overrides the default or an earlier result, not ``ansatz=``."""
    wanted = options.entanglement
    assert wanted is not None
    if two_local is not None and two_local.entanglement == wanted:
        return two_local
    if two_local is None or options.ansatz not in (None, TwoLocal):
        raise ValueError(
            f"entanglement={wanted!r} sets the CZ layers of the default ansatz, and this run has "
            "another. Leave out one of the two."
        )
    return TwoLocalAnsatz(wanted, two_local.repeats)


def _as_angles(init: Any) -> NDArray:
    angles = np.array(init)
    if angles.dtype.kind not in "iuf" or not angles.size or not np.isfinite(angles).all():
        raise ValueError(
            f"init must be finite angles, an assignment, a bit string or a Result, got {init!r}."
        )
    return angles.astype(float)
