"""``vqec.qaoa``: an exact simulator for the circuits of ``qaoa_ansatz``."""

from .device import QAOADevice

__all__ = ["QAOADevice"]
