"""The package's public names. Importing them imports PennyLane, which takes seconds."""

from . import analysis, problems
from .analysis import solve_exactly
from .circuits import TwoLocal, batched, expectations, qaoa_ansatz
from .formats import FormatError, convert, write
from .minimizer import Minimum, eigenvalue, minimize
from .model import (
    Constraint,
    Expression,
    Problem,
    all_of,
    binaries,
    binary,
    choice,
    continuous,
    diagonal,
    integer,
    integers,
    lookup,
    maximum,
    minimum,
    simplex_lp,
    spins,
)
from .optimize.adaptive import AdaptivePPDOptimizer
from .optimize.dual_decomposition import DualDecompositionOptimizer
from .optimize.extragradient import ExtragradientOptimizer
from .optimize.ppd import PPDOptimizer
from .optimize.primal_dual import PrimalDualOptimizer
from .optimize.schedules import geometric, harmonic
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
    "Minimum",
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
    "batched",
    "binaries",
    "binary",
    "choice",
    "continuous",
    "convert",
    "diagonal",
    "dry_run",
    "eigenvalue",
    "expectations",
    "geometric",
    "growing_shots",
    "harmonic",
    "integer",
    "integers",
    "lookup",
    "maximum",
    "minimize",
    "minimum",
    "problems",
    "qaoa_ansatz",
    "read",
    "simplex_lp",
    "solve",
    "solve_exactly",
    "spins",
    "write",
]
