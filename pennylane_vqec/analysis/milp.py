"""HiGHS's optimum of a linearised problem, checked against the problem itself.

HiGHS runs with a relative gap of 0, and its proof holds within its floating-point tolerances. An
answer that fails ``is_feasible`` is cut off, and the search is repeated. Those tolerances let a big
M switch a row while its bit counts as 0. So bounds are first tightened, and each big M is reduced
to what its row needs. If a row's coefficients still span more than 10⁶, HiGHS runs both with and
without presolve, and the better checked answer counts.
"""

from __future__ import annotations

import math
import time

import numpy as np
from scipy import optimize

from ..model import Problem
from ..model.scoring.expansion import as_matrix
from .enumeration import Search
from .linearisation import LinearModel, ratio

# How many of HiGHS's points may fail the problem's own check before it is given up on.
_MAX_REJECTED = 50
# Past this ratio within a row, a bit that HiGHS takes for 0 can still switch the row.
_WELL_SCALED = 1e6
# HiGHS stops at an absolute gap of 1e-6, which must be small beside every coefficient.
_MAGNIFIED = 2**10
_OPTIMAL, _TIME_LIMIT, _INFEASIBLE = 0, 1, 2


def branch_and_bound(problem: Problem, model: LinearModel, deadline: float) -> Search:
    """HiGHS's optimum. Each point that holds only by its tolerances is cut off from ``model``."""
    observables, unit, best, least = problem.observables, model.unit / _MAGNIFIED, None, math.inf
    # On columns for products, presolve is slower, and has cut off a tour's optimum.
    is_plain = len(model.bounds) <= problem.n_qubits + len(problem.register.continuous)
    is_well_scaled = all(ratio(row) <= _WELL_SCALED for row, _, _ in model.rows)
    for presolve in [is_plain] if is_well_scaled else [is_plain, not is_plain]:
        for _ in range(_MAX_REJECTED):
            found = _highs(model, presolve, deadline)
            if found.status == _INFEASIBLE:
                break
            if found.status not in (_OPTIMAL, _TIME_LIMIT):
                raise ValueError(f"it ends with the message {found.message!r}")
            if found.x is None:
                return Search(best, -math.inf, is_complete=False)
            bits = np.round(found.x[: problem.n_qubits]).astype(np.uint8)
            cost = observables.sign * problem.evaluate(bits)
            if cost < least and problem.is_feasible(bits):
                best, least = bits, cost
            bound = model.offset + unit * found.mip_dual_bound
            rounding = observables.resolution(cost) + unit * (1e-3 + 1e-12 * abs(found.fun))
            # Continuous values are as exact as HiGHS's tolerances.
            rounding += 1e-7 * abs(cost) * bool(observables.continuous)
            if least <= bound + rounding:
                if problem.objective.degree > 1 and rounding > max(0.5, 1e-4 * abs(least)):
                    raise ValueError(f"the objective's terms cancel, and blur it by {rounding:.2g}")
                break
            if found.status == _TIME_LIMIT:
                return Search(best, bound, is_complete=False)
            model.require(dict(enumerate(1.0 - 2.0 * bits)), 1.0 - bits.sum(), math.inf)
        else:
            raise ValueError(
                f"{_MAX_REJECTED} of HiGHS's answers in a row held only within its tolerances. "
                "Round the coefficients, or bring very large ones closer to the rest."
            )
    return Search(best, least, is_complete=True)


def _highs(model: LinearModel, presolve: bool, deadline: float) -> optimize.OptimizeResult:
    rows, lower, upper = zip(*model.rows, strict=True) if model.rows else ([], [], [])
    columns, seconds = range(len(model.bounds)), max(0.0, deadline - time.monotonic())
    return optimize.milp(
        [_MAGNIFIED * model.cost.get(k, 0.0) for k in columns],
        integrality=model.is_integer,
        bounds=tuple(np.transpose(model.bounds)),
        constraints=optimize.LinearConstraint(as_matrix(list(rows), columns), lower, upper),
        options={"mip_rel_gap": 0.0, "time_limit": seconds, "presolve": presolve},
    )
