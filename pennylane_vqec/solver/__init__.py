"""The training loop, its starts, budgets and checkpoints, and its result."""

from .api import dry_run, solve
from .results.history import History, Step
from .results.result import ConstraintReport, Result, Solution
from .runtime.plan import Plan
from .runtime.shots import growing_shots
from .status import Status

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
