"""The default shots, gradient and device of the methods that take a gradient from the circuit."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..ansatz.callables import TwoLocalAnsatz
from ..backend.billing import BY_SHOT
from ..backend.devices import EXACT_SIMULATORS, device_name
from ..backend.providers import billing_of
from ..model.scoring.observables import Observables
from ..run.shots import Shots, shots_at
from ..simulators.mps.estimator import quicker_simulator, supports
from .angles import Angles
from .interface import PARAMETER_SHIFT, SCORE, Options, Request
from .scaling import Scaling

#: Limits on rows × 2ⁿ, the size of the table of exact scores. Up to the first, an exact step is
#: quicker than a sampled one. Up to the second it is slower, but still preferred on ``vqec.mps``.
QUICK_TABLE_ENTRIES, MOST_TABLE_ENTRIES = 2**20, 2**22
# A very wide problem gets fewer shots, so that a step's scores stay within half a gigabyte.
_STEP_ENTRIES = 2**26


def choose_sampling(request: Request) -> tuple[Any, str, Shots, Angles]:
    """The device, the gradient, the shots and the angles.

    The gradient is parameter shift, or the score on ``vqec.mps`` and where each circuit is billed.
    """
    options, observables, angles = request.options, request.observables, request.angles
    gradient, shots, device = request.gradient, request.shots, options.device
    is_open = shots == "auto"
    if isinstance(shots, str):
        shots = None if _is_best_exact(request) else _shift_shots(observables)
    if gradient == "auto" and shots is not None and _saves_tasks(request):
        gradient = SCORE
    if gradient == "auto" and (not is_open or shots is None or options.optimizer is not None):
        gradient = PARAMETER_SHIFT
    is_exact = shots is None and gradient != SCORE
    if is_exact and _wants_depth(request):
        angles = replace(angles, shape=(10, observables.n_wires), depth=10)
    if device is None:
        scored = observables if gradient == PARAMETER_SHIFT else None
        first_shots = None if is_exact else shots_at(shots, 1) or 1
        device = quicker_simulator(request.ansatz, angles.shape, first_shots, scored)
    has_amplitudes = isinstance(request.ansatz, TwoLocalAnsatz)
    if gradient == "auto":
        gradient = (
            SCORE if has_amplitudes and device_name(device) == "vqec.mps" else PARAMETER_SHIFT
        )
    if gradient == SCORE and not has_amplitudes:
        raise ValueError(
            "gradient='score' needs the circuit's amplitudes, which are known for the TwoLocal "
            "ansatz only. Use gradient='parameter-shift' with this ansatz."
        )
    if gradient == SCORE and is_open:
        shots = _score_shots(request)
    return device, gradient, shots, angles


def _saves_tasks(request: Request) -> bool:
    """Whether each circuit is billed, and the user has left room for one circuit a step."""
    options = request.options
    is_open = options.optimizer is None and (
        request.shots == "auto" or options.max_circuits is None
    )
    is_billed = billing_of(options.device) == BY_SHOT
    return is_open and is_billed and supports(request.ansatz, request.angles.shape, 1, None)


def _wants_depth(request: Request) -> bool:
    """A distribution on several bit strings needs layers, which cost little only in this case."""
    options = request.options
    chosen = options.optimizer, options.ansatz, options.depth, request.angles.given
    is_open = all(each is None for each in chosen) and not (request.is_hard or options.mixture)
    return is_open and request.is_on_mps and request.observables.n_wires <= 12


def _is_best_exact(request: Request) -> bool:
    """Whether ``shots="auto"`` means exact values: from a small table, or of polynomials."""
    options, observables, ansatz = request.options, request.observables, request.ansatz
    if request.is_hard:
        return False
    is_quick = request.is_on_mps and options.ansatz is None and not observables.bodies.has_functions
    is_small = observables.table_work <= (MOST_TABLE_ENTRIES if is_quick else QUICK_TABLE_ENTRIES)
    if is_small and (options.device is None or device_name(options.device) in EXACT_SIMULATORS):
        return True
    is_plain = request.is_on_plain_mps and options.shot_limits is None
    with suppress(ValueError):  # Too many terms.
        if is_plain and isinstance(ansatz, TwoLocalAnsatz) and prefers_terms(options, observables):
            shape = request.angles.shape
            return observables.terms is not None and supports(ansatz, shape, None, observables)
    return False


def prefers_terms(options: Options, observables: Observables) -> bool:
    """Whether to train on the exact means of polynomials, if the problem has that form.

    Means alone give no CVaR. Small problems and problems with outliers train better with CVaR, so
    the answer for them is no.
    """
    is_large = observables.n_rows << min(64, observables.n_wires) > QUICK_TABLE_ENTRIES
    kinds = {row.kind for row in observables.rows}
    if not (is_large and options.cvar is None and kinds == {"average"}):
        return False
    return not Scaling.of(observables).has_outliers.any()


def _shift_shots(observables: Observables) -> int:
    """The shots of each of parameter shift's circuits."""
    n_wires = observables.n_wires
    most = max(1, _STEP_ENTRIES // (6 * n_wires * max(observables.n_rows, n_wires // 8)))
    # Each new sample costs an LP.
    return min((50 if observables.is_hard.all() else 200) // (10 if observables.lp else 1), most)


def _score_shots(request: Request) -> int:
    wanted = (1000 if request.is_hard else 2000) // (10 if request.observables.lp else 1)
    # Under a cap on shots, many noisy steps do better than a few precise ones.
    return most_score_shots(request.observables, request.shots_within_cap(wanted, 300, 50))


def most_score_shots(observables: Observables, wanted: int) -> int:
    """As many of these shots as one step can score within its memory."""
    return max(2, min(wanted, _STEP_ENTRIES // (8 * observables.n_rows + observables.n_wires)))
