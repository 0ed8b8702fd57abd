"""The dual bound, and the paper's Theorem 2."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from .. import Result
from ..model import Problem
from ..model.scoring.observables import Observables
from .enumeration import MAX_ENUMERATED_WIRES, check_width, slices
from .exact import outline, require, require_result_of
from .simplex import SimplexProgram


def dual_bound(result: Result, problem: Problem) -> float:
    """D(λ) at a run's multipliers: an objective that no feasible solution can beat.

    It is the best Lagrangian value of any bit string, so a lower bound when minimising and an
    upper bound when maximising. A feasible result that reaches it is optimal.

    A hard constraint enters as it was trained: as its distance from being met, or with
    ``optimizer=`` as an indicator. Its multiplier only has to be large enough for training, so the
    bound can be loose.

    >>> x = vqec.binary("x")
    >>> problem = vqec.Problem(maximize=2 * x, subject_to=[(x <= 0.3).on_average()])
    >>> round(vqec.analysis.dual_bound(vqec.solve(problem, starts=1, seed=0), problem), 1)
    0.6
    """
    require(problem, Problem, "problem")
    require_result_of(outline(problem), result)
    # The default method's multipliers price a hard constraint's distance, not its indicator.
    observables = Observables(problem, hinge=result.optimizer == "default")
    check_width(observables, MAX_ENUMERATED_WIRES, "The dual bound", "Try solve_exactly.")
    duals = np.asarray(result.duals, dtype=float)
    is_valid = len(duals) == len(observables.rows) and np.isfinite(duals).all()
    if not is_valid or (np.delete(duals, observables.equalities) < 0).any():
        raise ValueError(
            "The result's multipliers do not fit this problem. Pass the one given to solve."
        )
    weights = np.r_[1.0, duals, np.zeros(len(observables.guided))]
    least = min(float((weights @ scores).min()) for _, scores in slices(observables))
    return observables.sign * least + 0.0


@dataclass(frozen=True)
class DegradationBound:
    """Theorem 2 for one problem and one ε. Objectives are in the user's sense.

    Attributes:
        optimum: D*, the optimum over all distributions.
        bound: the optimal dual value over the circuit's distributions lies between ``optimum``
            and this, which is worse by ε‖f_0‖₁ + εL‖λ~‖₁. L is the largest ‖f_m‖₁.
        multiplier_norm: ‖λ~‖₁, of the LP with every constraint tightened by εL.
        multiplier_norm_bound: the theorem's bound on that, (f_0·p^ - P*) / s_0, where p^ is the
            distribution with the most room s_0 in the tightened constraints.
        max_epsilon: the theorem applies to this problem for any ε below this.

    >>> problem = vqec.simplex_lp([0, 1], A_ub=[[1, -1]], b_ub=[0])
    >>> vqec.analysis.degradation_bound(problem, 0.1).max_epsilon
    0.5
    """

    optimum: float
    bound: float
    multiplier_norm: float
    multiplier_norm_bound: float
    max_epsilon: float


def degradation_bound(problem: Problem, epsilon: float) -> DegradationBound:
    """The paper's Theorem 2: the most that is lost by an ansatz of accuracy ``epsilon``.

    It assumes that the ansatz comes within ``epsilon`` of every distribution in every entry. It
    raises a ValueError unless some distribution meets every constraint with more than εL to
    spare, which hard constraints and equalities never allow.

    >>> problem = vqec.simplex_lp([0, 1], A_ub=[[1, -1]], b_ub=[0])
    >>> theorem = vqec.analysis.degradation_bound(problem, epsilon=0.1)
    >>> round(theorem.optimum, 9), round(theorem.bound, 9)
    (0.5, 0.7)
    """
    require(problem, Problem, "problem")
    if not (isinstance(epsilon, Real) and 0 <= epsilon <= 1):
        raise ValueError(f"epsilon is a difference of probabilities, 0 to 1; got {epsilon!r}.")
    observables = problem.observables
    for row in observables.rows:
        if row.kind == "hard" or row.is_equality:
            raise ValueError(
                f"Theorem 2 needs strict feasibility, but {row.name!r} is hard or is an equality. "
                "Relax it with on_average() or with_probability(p), or widen it with between(a, b)."
            )
    program = SimplexProgram(observables)
    norms = np.sum([np.abs(scores).sum(axis=1) for _, scores in slices(observables)], axis=0)
    largest, plain = float(norms[1:].max(initial=0.0)), program.optimum()
    if plain is None:
        raise ValueError("Theorem 2 needs strict feasibility, but this problem is infeasible.")
    cost, margin = float(plain.values[0]), epsilon * largest
    norm, norm_bound, max_epsilon = 0.0, 0.0, math.inf
    if observables.rows:
        deepest = program.deepest().values
        room = -float(deepest[1:].max())
        if (deepest[1:] >= -1e-9 * norms[1:] / 2**observables.n_wires).any():
            raise ValueError(
                "Theorem 2 needs strict feasibility, but no distribution meets every constraint "
                "with room to spare. Loosen the bounds."
            )
        max_epsilon = room / largest
        if epsilon >= max_epsilon or (tightened := program.optimum(margin)) is None:
            raise ValueError(
                f"Theorem 2 needs strict feasibility with every constraint tightened by epsilon * "
                f"L = {margin:.4g}, but the most room is {room:.4g}. It applies to this problem "
                f"only for epsilon below {max_epsilon:.4g}."
            )
        norm = float(tightened.duals.sum())
        norm_bound = max(0.0, float(deepest[0]) - cost) / (room - margin)
    worst = cost + epsilon * float(norms[0]) + margin * norm
    sign = observables.sign
    return DegradationBound(sign * cost + 0.0, sign * worst + 0.0, norm, norm_bound, max_epsilon)
