"""From ``solve``'s options to what every method starts from: rows, an ansatz and its angles."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..circuits import Ansatz, TwoLocal, TwoLocalAnsatz, as_two_local
from ..circuits.devices import default_shots
from ..circuits.shift import check_ansatz
from ..model import Problem
from ..model.counts import whole
from ..model.scoring.observables import Observables
from ..model.scoring.reduction import Reduction
from ..runtime.shots import Shots
from .checkpoint import Earlier
from .methods.angles import Angles, only_sample
from .methods.interface import Request
from .methods.sampling import prefers_terms
from .options import Options, check
from .results.result import Result

MAX_PARAMETERS = 1_000_000


def make_request(
    problem: Problem, options: Options, earlier: Earlier | None
) -> tuple[Request, Reduction | None]:
    """The request, and the reduction whose rows it is about, if any."""
    check(problem, options)
    reduction = _reduction(problem, options, earlier)
    observables = (reduction or problem).observables
    if options.optimizer is None:
        observables = observables.with_hinge(prefers_terms(options, observables))
    shots, gradient = _given_shots(options), options.gradient
    if gradient == "auto" and earlier is not None and shots is not None:
        gradient = earlier.gradient
    ansatz, angles = _circuit(problem, options, observables, reduction)
    resumed, duals = earlier.method if earlier else None, _duals(options.init, observables)
    return Request(options, observables, ansatz, angles, shots, gradient, resumed, duals), reduction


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
    given = bits = None
    if isinstance(init, Result):
        given, ansatz = _angles_of(init), ansatz or init.ansatz
    elif isinstance(init, Mapping | str):
        bits = problem.encode(init)
        bits = np.resize(bits[reduction.searched] if reduction else bits, n_wires)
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
        depth = depth or _default_depth(options, observables)
        shape = _shape_of(ansatz, depth, n_wires)
    if np.prod(shape, dtype=object) > MAX_PARAMETERS:
        raise ValueError(f"Angles of shape {shape} are past the limit of {MAX_PARAMETERS:,}.")
    two_local = as_two_local(ansatz, np.zeros(shape), n_wires)
    if two_local is None and isinstance(ansatz, TwoLocalAnsatz):
        raise ValueError(
            f"init must be angles of shape (depth, {n_wires}), got shape {shape}. "
            "Give a known assignment as a dict or a bit string."
        )
    if options.entanglement is not None:
        two_local = _entangled(two_local, options)
    holds_bits = two_local is not None and two_local.repeats == 1
    if bits is not None and not holds_bits:
        raise ValueError(
            "Starting from an assignment needs the TwoLocal ansatz without repeats. "
            "For any other ansatz, give init as angles."
        )
    return two_local or ansatz, Angles(shape, holds_bits, given, bits)


def _angles_of(earlier: Result) -> NDArray:
    """An earlier result's angles, moved slightly if set on a sample, where gradients vanish."""
    params = earlier._params_for("init=")
    bits = only_sample(earlier.ansatz, params) if earlier.optimizer == "default" else None
    return (
        params if bits is None else Angles(params.shape, True).holding(bits).reshape(params.shape)
    )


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
