"""The classical yardstick. ``solve`` never calls it."""

from __future__ import annotations

import math
import time
from collections.abc import Hashable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import Result
from ..model import Problem
from ..model.atoms import bits_to_index
from ..model.constraint import conditions_of
from ..model.scoring.inner_lp import MAX_WIRES_WITH_LP
from ..model.simplex import SimplexLP
from ..run.history import multipliers_by_name
from .enumeration import MAX_ENUMERATED_WIRES, Search, enumerate_best
from .milp import LinearModel, branch_and_bound
from .simplex import SimplexProgram

# Up to these widths enumeration takes seconds at most, which HiGHS cannot promise.
_QUICK_WIRES = 20
_QUICK_WIRES_WITH_PRODUCTS = 24
_QUICK_WIRES_WITH_LP = 6


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ExactSolution:
    """What :func:`solve_exactly` returns, in the user's own sense, units and names.

    Attributes:
        feasible: False if the problem is proven to have no solution.
        optimal: whether ``objective`` is proven to be the best. False if the time ran out first.
        objective: of the best assignment or, with average or chance constraints, the mean of the
            best distribution. None if infeasible.
        bound: an objective that nothing can beat; equal to ``objective`` if ``optimal``.
        assignment, bitstring: the best one; None with average or chance constraints.
        distribution: a simplex LP's p; for other problems with average or chance constraints,
            the best probabilities in the order of ``qml.probs``; otherwise None.
        multipliers: of the average and chance constraints by name, signed as in ``Result``.
        method: "enumeration", "milp" or "lp".

    >>> vqec.solve_exactly(vqec.Problem(maximize=3 * vqec.binary("x")))
    <ExactSolution: optimal, objective=3.0>
    """

    method: str
    feasible: bool = False
    optimal: bool = False
    objective: float | None = None
    bound: float | None = None
    assignment: dict[Hashable, Any] | None = None
    bitstring: str | None = None
    distribution: NDArray | None = None
    multipliers: dict[str, float] = field(default_factory=dict)
    _outline: set[Any]
    _rounding: float = 0.0

    def gap(self, result: Result) -> float:
        """How far ``result`` falls short, as a share of the optimum's size (or of 1, if that is 0).

        It compares ``result.objective`` or, with average or chance constraints,
        ``result.expected_objective``, which can come out ahead by using the slack that those are
        judged with. A result that is not feasible has an infinite gap.

        >>> problem = vqec.Problem(maximize=[3, 1] @ vqec.binaries("x", 2))
        >>> vqec.solve_exactly(problem).gap(vqec.solve(problem, starts=1, seed=0))
        0.0
        """
        require_result_of(self._outline, result)
        if self.objective is None:
            raise ValueError("The problem is infeasible, so there is no optimum to compare with.")
        if not self.optimal:
            raise ValueError(
                f"The time ran out, so the optimum is only known to lie between {self.objective} "
                f"and {self.bound}. Raise time_limit, or compare with those two."
            )
        value = result.expected_objective if self.method == "lp" else result.objective
        if value is None or not result.feasible:
            return math.inf
        shortfall = value - self.objective if result.sense == "min" else self.objective - value
        return shortfall / (abs(self.objective) if abs(self.objective) > self._rounding else 1.0)

    def __repr__(self) -> str:
        if not self.feasible:
            return "<ExactSolution: infeasible>"
        if self.optimal:
            return f"<ExactSolution: optimal, objective={self.objective}>"
        return f"<ExactSolution: not proven, objective={self.objective}, bound={self.bound}>"


def solve_exactly(problem: Problem, time_limit: float | None = None) -> ExactSolution:
    """Solve ``problem`` classically, as a yardstick for :func:`solve`.

    With hard constraints only, it goes through all bit strings of a small problem and hands a
    larger one to HiGHS. With average or chance constraints, it solves the LP over all
    distributions on the bit strings that meet the hard ones.

    Args:
        problem: what to solve. One that is past the limits raises a ValueError.
        time_limit: seconds after which to return the best assignment so far, with ``optimal``
            False. If there is none, or the LP is unfinished, it raises a TimeoutError.

    >>> x = vqec.binaries("x", 3)
    >>> rule = [2, 1, 2] @ x <= 2
    >>> vqec.solve_exactly(vqec.Problem(maximize=[3, 2, 1] @ x, subject_to=[rule])).assignment
    {'x[0]': 1, 'x[1]': 0, 'x[2]': 0}
    >>> mixed = vqec.Problem(maximize=[3, 2, 1] @ x, subject_to={"load": rule.on_average()})
    >>> exact = vqec.solve_exactly(mixed)
    >>> round(exact.objective, 9), round(exact.multipliers["load"], 9)
    (3.5, 1.5)
    """
    require(problem, Problem, "problem")
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit > 0):
        raise ValueError(f"time_limit must be a positive number of seconds, got {time_limit!r}.")
    deadline = math.inf if time_limit is None else time.monotonic() + time_limit
    solver = _best_assignment if problem.observables.is_hard.all() else _best_distribution
    try:
        return solver(problem, deadline)
    except TimeoutError:
        raise TimeoutError(
            f"Neither a solution nor a proof that there is none was found in {time_limit} "
            "seconds. Raise time_limit."
        ) from None


def _search(problem: Problem, deadline: float) -> tuple[str, Search]:
    bodies = [part.body for part in conditions_of(problem.constraints)]
    has_products = any(body.degree > 1 for body in (problem.objective, *bodies))
    quick = _QUICK_WIRES_WITH_PRODUCTS if has_products else _QUICK_WIRES
    most = MAX_ENUMERATED_WIRES
    if problem.observables.lp:
        quick, most = _QUICK_WIRES_WITH_LP, MAX_WIRES_WITH_LP
    if problem.n_qubits > quick:
        try:
            return "milp", branch_and_bound(problem, LinearModel(problem), deadline)
        except ValueError as error:
            if problem.n_qubits > most:
                raise ValueError(
                    f"{problem.n_qubits} qubits are too many to enumerate (the limit is "
                    f"{most}), and HiGHS cannot solve this problem: "
                    f"{str(error).rstrip('.')}. Use a smaller instance as the yardstick."
                ) from error
    return "enumeration", enumerate_best(problem.observables, deadline)


def _best_assignment(problem: Problem, deadline: float) -> ExactSolution:
    method, search = _search(problem, deadline)
    if search.bits is None and not search.is_complete:
        raise TimeoutError
    if search.bits is None:
        return ExactSolution(method=method, _outline=outline(problem))
    bits = search.bits[: problem.n_qubits]
    objective, is_simplex = problem.evaluate(bits), isinstance(problem, SimplexLP)
    return ExactSolution(
        method=method,
        feasible=True,
        optimal=search.is_complete,
        objective=objective,
        bound=objective if search.is_complete else problem.observables.sign * search.bound,
        assignment=problem.decode(bits),
        bitstring="".join(map(str, bits)),
        distribution=_distribution(problem, bits_to_index(bits), 1.0) if is_simplex else None,
        _outline=outline(problem),
        _rounding=problem.observables.resolution(objective),
    )


def _best_distribution(problem: Problem, deadline: float) -> ExactSolution:
    observables = problem.observables
    mixture = SimplexProgram(observables, deadline).optimum()
    if mixture is None:
        return ExactSolution(method="lp", _outline=outline(problem))
    objective = observables.sign * float(mixture.values[0]) + 0.0
    return ExactSolution(
        method="lp",
        feasible=True,
        optimal=True,
        objective=objective,
        bound=objective,
        distribution=_distribution(problem, mixture.indices, mixture.weights),
        multipliers={
            name: float(value) + 0.0
            for name, value in multipliers_by_name(mixture.duals, observables).items()
            if problem.constraints[name].kind != "hard"
        },
        _outline=outline(problem),
        _rounding=max(observables.tolerances[0], mixture.rounding),
    )


def _distribution(problem: Problem, indices: NDArray, weights: NDArray | float) -> NDArray:
    probabilities = np.zeros(1 << problem.observables.n_wires)
    probabilities[indices] = weights
    return problem.fold(probabilities) if isinstance(problem, SimplexLP) else probabilities


def outline(source: Problem | Result) -> set[Any]:
    """What a problem and its results have in common: sense, width, and the constraints' kinds."""
    kinds = {(name, rule.kind) for name, rule in source.constraints.items()}
    return {source.sense, source.n_qubits, *kinds}


def require(value: Any, kind: type, name: str) -> None:
    """Refuse an argument of another type, which mostly means that two were swapped."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a vqec.{kind.__name__}, got {type(value).__name__}.")


def require_result_of(expected: set[Any], result: Result) -> None:
    """Refuse a result that plainly comes from another problem than the one with this outline."""
    require(result, Result, "result")
    # It may be a part only: a constraint with no finite bound is not reported on.
    if not outline(result) <= expected:
        raise ValueError(
            "This result comes from another problem: its sense, qubits or constraints differ. "
            "Pass the problem that was given to solve."
        )
