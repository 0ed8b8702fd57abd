"""Polynomial problems with hard constraints as mixed-integer linear programs, for HiGHS."""

from __future__ import annotations

import math
import time
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, sparse

from ..model import Problem
from ..model.atoms import BitFunction
from ..model.expressions.polynomial import Polynomial
from ..model.scoring.expansion import WirePolynomial, expand
from .enumeration import Search

MAX_PRODUCTS = 20_000
MAX_COEFFICIENT_RATIO = 1e12

# How many of HiGHS's points may fail the problem's own check before it is given up on.
_MAX_REJECTED = 50
_OPTIMAL, _TIME_LIMIT, _INFEASIBLE = 0, 1, 2


class LinearModel(NamedTuple):
    """Columns are the wires' bits, then their products. F_0 = offset + unit * (cost @ columns)."""

    cost: NDArray
    offset: float
    unit: float
    constraints: list[optimize.LinearConstraint]


def linearise(problem: Problem) -> LinearModel:
    """The problem with one more column for each product of bits. ValueError past the limits."""
    objective = _polynomial(problem.objective, problem, "the objective")
    rows: list[tuple[WirePolynomial, float, float]] = []
    roundings = iter(problem.observables.roundings[1:])
    for name, constraint in problem.constraints.items():
        for condition, rounding in zip(constraint.conditions, roundings, strict=False):
            terms = _polynomial(condition.body, problem, f"constraint {name!r}")
            constant = terms.pop((), 0.0)
            unit = _unit(terms, largest=2.0**20)
            # HiGHS's own tolerance covers the rounding of sums.
            lower = float(condition.lower - constant) - rounding.slack
            upper = float(condition.upper - constant) + rounding.slack
            rows.append(
                ({k: value / unit for k, value in terms.items()}, lower / unit, upper / unit)
            )
    sign = problem.observables.sign
    offset = sign * float(objective.pop((), 0.0))
    polynomials = [objective, *(terms for terms, _, _ in rows)]
    products = dict.fromkeys(key for terms in polynomials for key in terms if len(key) > 1)
    if len(products) > MAX_PRODUCTS:
        raise ValueError(f"it has {len(products):,} products of bits (the limit: {MAX_PRODUCTS:,})")
    for key in products:
        rows += [({key: 1.0, (wire,): -1.0}, -math.inf, 0.0) for wire in key]
        rows.append(({key: 1.0} | {(wire,): -1.0 for wire in key}, 1.0 - len(key), math.inf))
    keys = [*((wire,) for wire in range(problem.n_qubits)), *products]
    # HiGHS stops at an absolute gap of 1e-6, which must be small beside every coefficient.
    unit = _unit(objective, largest=2.0**20) / 2**10
    cost = np.array([sign * objective.get(key, 0.0) / unit for key in keys])
    return LinearModel(cost, offset, unit, [_constraint(rows, keys)] if rows else [])


def _polynomial(expression: Polynomial, problem: Problem, label: str) -> WirePolynomial:
    if any(isinstance(atom, BitFunction) for key in expression.terms for atom in key):
        raise ValueError(f"{label} holds a table or a function, which is not a polynomial")
    terms = expand(expression, problem.register, "bit")
    largest = max((abs(value) for key, value in terms.items() if key), default=0.0)
    # Terms that should have cancelled leave rounding noise; a whole number never is that.
    terms = {
        key: value
        for key, value in terms.items()
        if not key or abs(value) > 1e-15 * largest or float(value).is_integer()
    }
    if any(key and abs(value) * MAX_COEFFICIENT_RATIO < largest for key, value in terms.items()):
        raise ValueError(
            f"the coefficients of {label} differ by a factor of more than {MAX_COEFFICIENT_RATIO:g}"
        )
    return terms


def _unit(terms: WirePolynomial, largest: float) -> float:
    """The power of two that brings the smallest coefficient near 1 and none past ``largest``."""
    sizes = [abs(value) for value in terms.values()] or [1.0]
    return 2.0 ** math.floor(math.log2(max(min(sizes), max(sizes) / largest)))


def _constraint(
    rows: list[tuple[WirePolynomial, float, float]], keys: list[tuple[int, ...]]
) -> optimize.LinearConstraint:
    column = {key: position for position, key in enumerate(keys)}
    polynomials, lower, upper = zip(*rows, strict=True)
    values = [value for terms in polynomials for value in terms.values()]
    columns = np.array([column[key] for terms in polynomials for key in terms], dtype=np.int32)
    starts = np.cumsum([0, *map(len, polynomials)], dtype=np.int32)
    matrix = sparse.csr_array((values, columns, starts), shape=(len(rows), len(keys)), dtype=float)
    return optimize.LinearConstraint(matrix, lower, upper)


def branch_and_bound(problem: Problem, model: LinearModel, deadline: float) -> Search:
    """HiGHS's optimum. A point that passes only by HiGHS's tolerances is cut off, and it reruns."""
    n_wires, observables = problem.n_qubits, problem.observables
    constraints, best, best_cost = list(model.constraints), None, math.inf
    for _ in range(_MAX_REJECTED):
        found = optimize.milp(
            model.cost,
            integrality=np.arange(len(model.cost)) < n_wires,
            bounds=(0, 1),
            constraints=constraints,
            options={"mip_rel_gap": 0.0, "time_limit": max(0.0, deadline - time.monotonic())},
        )
        if found.status == _INFEASIBLE:
            return Search(best, best_cost, is_complete=True)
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
