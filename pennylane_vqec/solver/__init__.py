"""The training loop, its starts, budgets and checkpoints, and its result."""

from ..runtime.history import History, Step
from ..runtime.report import ConstraintReport
from ..runtime.shots import growing_shots
from ..runtime.status import Status
from .api import dry_run, solve
from .forecast import Plan
from .results.result import Result, Solution

__all__ = [
    "ConstraintReport",
    "History",
    "Plan",
    "Result",
    "Solution",
    "Status",
    "Step",
    "dry_run",
    "growing_shots",
    "solve",
]
