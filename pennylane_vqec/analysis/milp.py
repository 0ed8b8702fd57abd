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
from .enumeration import Search
from .linearisation import LinearModel

# How many of HiGHS's points may fail the problem's own check before it is given up on.
_MAX_REJECTED = 50
# Past this ratio within a row, a bit that HiGHS takes for 0 can still switch the row.
_WELL_SCALED = 1e6
_OPTIMAL, _TIME_LIMIT, _INFEASIBLE = 0, 1, 2


def branch_and_bound(problem: Problem, model: LinearModel, deadline: float) -> Search:
    """HiGHS's optimum. An ill-scaled model is solved both with and without presolve."""
    # On columns for products, presolve is slower, and has cut off a tour's optimum.
    presolve = len(model.cost) <= problem.n_qubits + len(problem.register.continuous)
    first = _checked_optimum(problem, model, deadline, presolve)
    if model.row_ratio <= _WELL_SCALED or not first.is_complete:
        return first
    # Either run may wrongly cut points off, but a point that one of them returns has been checked.
    second = _checked_optimum(problem, model, deadline, not presolve)
    bits = min(
        (run.bits for run in (first, second) if run.bits is not None),
        key=lambda bits: problem.observables.sign * problem.evaluate(bits),
        default=None,
    )
    return Search(bits, min(first.bound, second.bound), second.is_complete)


def _checked_optimum(
    problem: Problem, model: LinearModel, deadline: float, presolve: bool
) -> Search:
    """A point that passes only by HiGHS's tolerances is cut off, and it reruns."""
    n_wires, observables = problem.n_qubits, problem.observables
    constraints, best, best_cost = list(model.constraints), None, math.inf
    for _ in range(_MAX_REJECTED):
        found = optimize.milp(
            model.cost,
            integrality=model.is_integer,
            bounds=tuple(model.bounds),
            constraints=constraints,
            options={
                "mip_rel_gap": 0.0,
                "time_limit": max(0.0, deadline - time.monotonic()),
                "presolve": presolve,
            },
        )
        if found.status == _INFEASIBLE:
            return Search(best, best_cost, is_complete=True)
        if found.status not in (_OPTIMAL, _TIME_LIMIT) and observables.continuous:
            raise ValueError(f"it ends with the message {found.message!r}")
        if found.status not in (_OPTIMAL, _TIME_LIMIT):
            raise RuntimeError(f"HiGHS failed ({found.message}). Try rescaling the problem.")
        if found.x is None:
            return Search(best, -math.inf, is_complete=False)
        bits = np.round(found.x[:n_wires]).astype(np.uint8)
        cost = observables.sign * problem.evaluate(bits)
        if cost < best_cost and problem.is_feasible(bits):
            best, best_cost = bits, cost
        bound = model.offset + model.unit * found.mip_dual_bound
        rounding = observables.resolution(cost) + model.unit * (1e-3 + 1e-12 * abs(found.fun))
        # Continuous values are as exact as HiGHS's tolerances.
        rounding += 1e-7 * abs(cost) * bool(observables.continuous)
        if best_cost <= bound + rounding:
            if problem.objective.degree > 1 and rounding > max(0.5, 1e-4 * abs(best_cost)):
                raise ValueError(
                    f"the objective's terms cancel, and it cannot tell values within {rounding:.2g}"
                )
            return Search(best, best_cost, is_complete=True)
        if found.status == _TIME_LIMIT:
            return Search(best, bound, is_complete=False)
        flips = np.zeros(len(model.cost))
        flips[:n_wires] = 1.0 - 2.0 * bits
        constraints.append(optimize.LinearConstraint(flips, 1.0 - bits.sum(), math.inf))
    raise ValueError(
        f"{_MAX_REJECTED} of HiGHS's answers in a row held only within its tolerances. Round the "
        "coefficients, or bring very large ones closer to the rest."
    )
