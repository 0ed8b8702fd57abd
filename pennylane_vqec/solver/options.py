"""``solve``'s options as the user gave them, and their first checks."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..ansatz.callables import Ansatz
from ..model import Problem
from ..optimize.base import ConstrainedOptimizer, check_lent

SCORE, PARAMETER_SHIFT, NO_GRADIENT = "score", "parameter-shift", "none"
_GRADIENTS = "auto", SCORE, PARAMETER_SHIFT


@dataclass(frozen=True)
class Options:
    """``solve``'s arguments that decide what is run, as the user gave them."""

    device: Any = None
    shots: Any = "auto"
    ansatz: Ansatz | None = None
    depth: int | None = None
    init: Any = None
    optimizer: ConstrainedOptimizer | None = None
    cvar: float | None = None
    starts: int | None = None
    max_iterations: int | None = None
    tol: float = 1e-5
    max_shots: float | None = None
    seed: int | None = None
    gradient: str = "auto"
    entanglement: str | None = None
    max_jobs: float | None = None
    max_circuits: float | None = None
    retries: int = 3
    shot_limits: Any = None
    mixture: bool = False
    method: str = "auto"


def check(problem: Problem, options: Options) -> None:
    """Refuse options that are wrong whatever the defaults."""
    if not isinstance(problem, Problem):
        raise TypeError(
            f"solve takes a vqec.Problem, got {type(problem).__name__}. Use vqec.read(path) for "
            "a file and vqec.convert(model) for another library's model."
        )
    check_lent(options.optimizer, "Put them in the Problem.")
    if not isinstance(options.mixture, bool | np.bool_):
        raise TypeError(f"mixture must be True or False, got {options.mixture!r}.")
    if not isinstance(options.tol, Real) or not options.tol >= 0:
        raise ValueError(f"tol must be a number from 0 up, got {options.tol!r}.")
    if options.cvar is not None and not (isinstance(options.cvar, Real) and 0 < options.cvar <= 1):
        raise ValueError(f"cvar is a share of the samples in (0, 1], got {options.cvar!r}.")
    if not (isinstance(options.gradient, str) and options.gradient in _GRADIENTS):
        raise ValueError(f"gradient must be one of {_GRADIENTS}, got {options.gradient!r}.")
    if options.gradient == SCORE and options.shots is None:
        raise ValueError(
            "gradient='score' is estimated from samples, so it cannot run with shots=None. "
            "Leave out one of the two."
        )
