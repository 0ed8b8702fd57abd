"""Variational annealing: the search for one best sample, running one circuit per step."""

from .effort import default_effort
from .lp_slopes import MAX_LP_WIRES
from .method import MAX_BOND, Annealing
from .schedule import LP_SCHEDULE

__all__ = ["LP_SCHEDULE", "MAX_BOND", "MAX_LP_WIRES", "Annealing", "default_effort"]
