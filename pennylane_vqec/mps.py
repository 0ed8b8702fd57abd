"""``vqec.mps``: an exact simulator for the two-local ansatz."""

from .simulators.mps.device import MPSDevice

__all__ = ["MPSDevice"]
