"""How many starts a run gets when the user does not say: as many as are cheap.

The cost is estimated from the circuit's size and the steps so far. Further starts begin anywhere,
or first near the given angles if those are all small.
"""

from __future__ import annotations

from ..backend.budget import Budget
from ..run.progress import Progress
from .exact import ExactTrainer
from .run import MinimizeRun

_MOST_STARTS = 8
# By an estimate and not by the clock, so that a seed fixes the result.
_CHEAP_SECONDS = 45


def further_starts(run: MinimizeRun, progress: Progress) -> int:
    """How many starts to add, now that the present ones show how many steps one takes."""
    steps = sum(start.state.count for start in progress.starts)
    is_default = run.optimizer_name == "default" and run.budget == Budget()
    if not (steps and not run.is_remote and is_default and isinstance(run.trainer, ExactTrainer)):
        return 0
    each = run.source.seconds(run.step_usage(1).circuits) * steps / run.starts
    # The first starts may have been quick by chance.
    return int(max(0, min(_MOST_STARTS, 4 * run.starts, _CHEAP_SECONDS // each) - run.starts))
