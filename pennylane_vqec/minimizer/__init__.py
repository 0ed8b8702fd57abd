"""``minimize``: a driver around the update rules, for a user's own QNode or function."""

from .api import minimize
from .result import Minimum
from .rows import eigenvalue

__all__ = ["Minimum", "eigenvalue", "minimize"]
