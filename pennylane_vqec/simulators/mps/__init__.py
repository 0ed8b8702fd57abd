"""``vqec.mps``: an exact simulator for the two-local ansatz."""

from .device import MPSDevice
from .estimator import MPSEstimator, supports

__all__ = ["MPSDevice", "MPSEstimator", "supports"]
