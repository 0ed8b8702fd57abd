"""The search for one best sample from one circuit a step."""

from .effort import default_effort
from .method import MAX_BOND, Annealing

__all__ = ["MAX_BOND", "Annealing", "default_effort"]
