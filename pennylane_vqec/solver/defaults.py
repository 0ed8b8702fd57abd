"""What ``solve`` chooses when the user does not."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from ..circuits.devices import (
    EXACT_SIMULATORS,
    default_shots,
    device_name,
    is_local_simulator,
    is_noiseless,
    is_transformed,
)
from ..circuits.usage import Usage
from ..model.counts import whole
from ..model.scoring.observables import Observables
from ..runtime.budget import Budget
from ..runtime.shots import Shots
from .methods.annealing import Annealing
from .methods.mixture import ColumnGeneration
from .methods.scaling import Scaling
from .options import Options
from .results.exact_check import is_tabulated
from .run import ProblemRun

MAX_STARTS = 10_000

#: Limits on rows × 2ⁿ, the size of the table of exact scores. Up to the first, an exact step is
#: quicker than a sampled one. Up to the second it is slower, but still preferred on ``vqec.mps``.
QUICK_TABLE_ENTRIES, MOST_TABLE_ENTRIES = 2**20, 2**22
# A very wide problem gets fewer shots, so that a step's scores stay within half a gigabyte.
_STEP_ENTRIES = 2**26
# The nanoseconds allowed for the final evaluation's LPs, assuming one LP for every shot.
_FINAL_LP_WORK = 2e9
# With fewer wires a step runs mostly in Python and holds the GIL, so threads gain nothing.
_THREADED_WIRES = 30


def given_shots(options: Options) -> Shots | str:
    """The shots that the user set, in the call or on the device; else "auto"."""
    shots, device = options.shots, options.device
    if shots is None or callable(shots):
        return shots
    if not isinstance(shots, str):
        return whole(shots, "shots")
    if shots != "auto":
        raise ValueError(f"shots must be 'auto', None, a number or a schedule, got {shots!r}.")
    return default_shots(device) or "auto"


def shift_shots(observables: Observables) -> int:
    """The shots of each of parameter shift's circuits."""
    n_wires = observables.n_wires
    most = max(1, _STEP_ENTRIES // (6 * n_wires * max(observables.n_rows, n_wires // 8)))
    # Each new sample costs an LP.
    return min((50 if observables.is_hard.all() else 200) // (10 if observables.lp else 1), most)


def has_quick_table(options: Options, observables: Observables) -> bool:
    """Whether a distribution is best trained on a table of all bit strings."""
    device, entries = options.device, observables.table_work
    is_mps = device is None or device_name(device) == "vqec.mps"
    is_mps = is_mps and options.ansatz is None and not observables.bodies.has_functions
    can_be_exact = device is None or device_name(device) in EXACT_SIMULATORS
    is_small = entries <= (MOST_TABLE_ENTRIES if is_mps else QUICK_TABLE_ENTRIES)
    return not observables.is_hard.all() and can_be_exact and is_small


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


def score_shots(options: Options, observables: Observables) -> int:
    """The default shots of a score-gradient step, for the methods other than annealing."""
    wanted = (1000 if observables.is_hard.all() else 2000) // (10 if observables.lp else 1)
    if options.max_shots is not None:
        # Under a cap on shots, many noisy steps do better than a few precise ones.
        wanted = int(np.clip(whole(options.max_shots, "max_shots") // 300, 50, wanted))
    return most_score_shots(observables, wanted)


def most_score_shots(observables: Observables, wanted: int) -> int:
    """As many of these shots as one step can score within its memory."""
    return max(2, min(wanted, _STEP_ENTRIES // (8 * observables.n_rows + observables.n_wires)))


def annealing_shots(options: Options, observables: Observables, device: Any) -> int:
    """The default shots of an annealing step.

    They are few, since sampling noise helps the search. They are more where a step's fixed cost
    outweighs that of its shots.
    """
    simulated = 12 if observables.lp else 16 if observables.n_wires <= 40 else 4
    wanted = simulated if is_simulated(device) else 100
    if options.max_shots is None:
        return wanted
    return int(np.clip(whole(options.max_shots, "max_shots") // 2000, 4, wanted))


def is_simulated(device: Any) -> bool:
    """Whether the device is ``vqec.mps`` itself, with no transform around it."""
    return device_name(device) == "vqec.mps" and not is_transformed(device)


def choose_depth(options: Options, observables: Observables, is_exact: bool) -> int:
    """3, as in the paper, but for two cases in which the benchmark favours another depth."""
    if options.optimizer is not None or options.ansatz is not None:
        return 3
    if observables.is_hard.all() or options.mixture:
        # On a wide problem, more steps are worth more than a third layer.
        return 3 if observables.n_wires <= 40 else 2
    is_quick = options.device is None or device_name(options.device) == "vqec.mps"
    # A distribution on several bit strings needs layers, which cost little only here.
    return 10 if is_quick and is_exact and observables.n_wires <= 12 else 3


def needs_proof(observables: Observables, device: Any) -> bool:
    """Whether chance constraints must be verified from shots, for lack of exact probabilities."""
    is_computed = is_noiseless(device) and is_tabulated(observables)
    return bool(observables.is_chance.any()) and not is_computed


def choose_final_shots(observables: Observables, shots: Shots, device: Any, circuits: int) -> int:
    """The shots that each trained circuit is sampled with, if the budget allows."""
    wanted = 1000 if shots is None or observables.is_hard.all() else 10_000
    if observables.lp:
        return int(np.clip(_FINAL_LP_WORK / observables.lp.work / circuits, 100, wanted))
    in_all = max(wanted, most_score_shots(observables, 4 * wanted))
    if circuits > 1:
        return max(1, min(wanted, in_all // circuits))
    if shots is not None and needs_proof(observables, device) and is_local_simulator(device):
        # More shots narrow the confidence bound, so a chance constraint needs less margin.
        return in_all
    return wanted


def choose_starts(options: Options, run: ProblemRun) -> int:
    """More starts where they are cheap, and one where they may cost money.

    The number of cores plays no part, so that it cannot change what a seed gives.
    """
    if options.starts is not None:
        if (starts := whole(options.starts, "starts")) > MAX_STARTS:
            raise ValueError(f"{starts=} is past the limit of {MAX_STARTS:,}.")
        return starts
    if options.optimizer is not None or options.init is not None:
        return 1
    if not is_local_simulator(run.device):
        return 1
    n_wires, starts = run.observables.n_wires, 2
    if run.observables.lp:
        starts = 1
    elif device_name(run.device) == "vqec.mps" and isinstance(run.method, Annealing):
        starts = 4 if n_wires <= 2000 else 2
    elif isinstance(run.method, ColumnGeneration):
        starts = 2 if run.method.scores_samples else 1
    elif device_name(run.device) == "vqec.mps":
        # Two cases need more starts: an exact run has no samples to restart from, and a
        # distribution search has more local optima.
        is_easy = run.observables.is_hard.all() and run.shots is not None
        useful = int(np.clip(n_wires // 3, 2, 8)) if is_easy else 8
        starts = max(1, min(useful, (300 if is_easy else 120) // n_wires))
        is_slow = run.shots is None and run.observables.n_rows << n_wires > QUICK_TABLE_ENTRIES
        if is_slow and run.observables.is_chance.any():
            starts = min(starts, 2)
    if run.budget != Budget():
        # One start that finishes is worth more than several that do not.
        usual = run.method.max_iterations // (1 if isinstance(run.method, Annealing) else 2)
        one = run.step_usage(1) * usual
        if callable(run.shots):
            one = sum(map(run.step_usage, range(1, usual + 1)), Usage())
        starts = int(min(starts, max(1, run.training_budget.holds(one))))
    return starts


def choose_threads(options: Options, run: ProblemRun) -> int:
    """How many threads the starts share: one per core on ``vqec.mps``, or 0 to run serially.

    They run serially if a start would call the user's own code, or if threads would gain nothing.
    """
    calls_user = callable(run.shots) or options.optimizer is not None
    calls_user = calls_user or run.observables.bodies.has_functions
    if not is_simulated(run.device) or run.device.tracker.active or calls_user:
        return 0
    if not isinstance(run.method, Annealing) and run.observables.n_wires < _THREADED_WIRES:
        return 0
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1
