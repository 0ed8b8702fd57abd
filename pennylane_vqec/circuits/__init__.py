"""Ansatz templates, and values and gradients on any device."""

from .ansatz import Ansatz, TwoLocalAnsatz, as_two_local
from .batched_device import batched
from .expectations import expectations
from .qaoa import qaoa_ansatz
from .shift import ShiftEstimator, make_estimator
from .two_local import TwoLocal, entangling_pairs

__all__ = [
    "Ansatz",
    "ShiftEstimator",
    "TwoLocal",
    "TwoLocalAnsatz",
    "as_two_local",
    "batched",
    "entangling_pairs",
    "expectations",
    "make_estimator",
    "qaoa_ansatz",
]
