"""Variational quantum optimization with constraints (VQEC) for PennyLane."""

from . import analysis, problems
from .analysis import solve_exactly
from .circuits import TwoLocal, expectations, qaoa_ansatz
from .formats import FormatError, convert, write
from .model import (
    Constraint,
    Expression,
    Problem,
    all_of,
    binaries,
    binary,
    diagonal,
    integer,
    integers,
    simplex_lp,
)
from .optimize import (
    AdaptivePPDOptimizer,
    DualDecompositionOptimizer,
    ExtragradientOptimizer,
    PPDOptimizer,
    PrimalDualOptimizer,
    geometric,
    harmonic,
)
from .reading import read
from .solver import (
    ConstraintReport,
    History,
    Plan,
    Result,
    Solution,
    Status,
    Step,
    dry_run,
    growing_shots,
    solve,
)

__all__ = [
    "AdaptivePPDOptimizer",
    "Constraint",
    "ConstraintReport",
    "DualDecompositionOptimizer",
    "Expression",
    "ExtragradientOptimizer",
    "FormatError",
    "History",
    "PPDOptimizer",
    "Plan",
    "PrimalDualOptimizer",
    "Problem",
    "Result",
    "Solution",
    "Status",
    "Step",
    "TwoLocal",
    "all_of",
    "analysis",
    "binaries",
    "binary",
    "convert",
    "diagonal",
    "dry_run",
    "expectations",
    "geometric",
    "growing_shots",
    "harmonic",
    "integer",
    "integers",
    "problems",
    "qaoa_ansatz",
    "read",
    "simplex_lp",
    "solve",
    "solve_exactly",
    "write",
]
