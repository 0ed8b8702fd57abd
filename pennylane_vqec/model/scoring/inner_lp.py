"""The LP that sets a sample's continuous variables, in blocks that share no row.

Answers are cached. Where no values meet the rows, the least total distance from them guides the
search.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy import optimize, sparse

from ..atoms import Variable
from ..constraint import Program, conditions_of
from ..elimination.continuous import LinearPart, LinearRow, unbounded
from ..expressions.derived import atoms_in
from ..expressions.polynomial import Polynomial
from ..expressions.terms import Terms, size
from .scorer import Scorer, Supply

#: The most wires for which an LP is solved on every bit string.
MAX_WIRES_WITH_LP = 16
# The bytes that all blocks together may cache, and those that an entry takes beside its numbers.
_CACHE_BYTES, _ENTRY_BYTES = 10**8, 250
_OPTIMAL, _INFEASIBLE = 0, 2
# HiGHS's own feasibility tolerance, with a little room.
_TOLERANCE = 2e-7
# In an infeasible LP, a unit of violation costs this many times the largest cost coefficient.
_DISTANCE_WEIGHT = 1e4


class InnerLP:
    """Solves a ``LinearPart`` for each sample, given bits of shape (samples, n)."""

    def __init__(self, part: LinearPart, program: Program) -> None:
        self.part, self._program = part, program
        components = nx.utils.UnionFind(part.costs)
        for row in part.rows:
            components.union(*row.coefficients)
        members: dict[Variable, tuple[list[Variable], list[int]]] = {}
        for variable in part.costs:
            members.setdefault(components[variable], ([], []))[0].append(variable)
        for m, row in enumerate(part.rows):
            members[components[next(iter(row.coefficients))]][1].append(m)
        share = _CACHE_BYTES // len(members)
        self.blocks = [
            Block({v: part.costs[v] for v in variables}, [part.rows[m] for m in rows], share)
            for variables, rows in members.values()
        ]
        self._rows = [np.array(rows, dtype=int) for _, rows in members.values()]
        self._varying = [terms for block in self.blocks for terms in block.varying]
        self._numbers = Scorer(list(map(Polynomial, self._varying)), program.register)
        self._ends = np.cumsum([len(block.varying) for block in self.blocks])[:-1]
        for block in self.blocks:
            if (runaway := block.runaway()) is not None:
                raise unbounded(runaway)

    @cached_property
    def wires(self) -> list[int]:
        """The wires that the LP's data depends on."""
        return self._program.register.wires_of(atoms_in(self._varying))

    @property
    def work(self) -> float:
        """Estimated nanoseconds for one sample's LPs. A formula, so that run sizes repeat."""
        return sum(1e6 + 1e3 * block.n_entries for block in self.blocks)

    @property
    def scores(self) -> Supply:
        """The cost, and each row's distance from being met."""
        return Supply([self.part.cost, *self.part.misses], self._scores)

    @property
    def solution(self) -> Supply:
        """The variables' values."""
        return Supply([v for block in self.blocks for v in block.variables], self._solution)

    def totals(self, bits: NDArray) -> NDArray:
        """The cost and the sum of the distances, of shape (samples, 2)."""
        scores = self._scores(bits)
        return np.c_[scores[0], scores[1:].sum(axis=0)]

    def _scores(self, bits: NDArray) -> NDArray:
        scores, runaways = np.zeros((1 + len(self.part.rows), len(bits))), []
        for (block, numbers), rows in zip(self._data(bits), self._rows, strict=True):
            outcomes = block.outcomes(numbers, slice(2 + len(rows)))
            scores[0] += outcomes[1]
            scores[1 + rows] = outcomes[2:]
            if outcomes[0].any():
                runaways.append((block, numbers, outcomes[0] > 0))
        for block, numbers, is_unbounded in runaways:
            # Report an unbounded LP only for a sample that meets all other constraints.
            is_met = ~scores[1:].any(axis=0) & self._meets_the_rest(bits)
            for sample in np.flatnonzero(is_unbounded & is_met):
                raise unbounded(block.runaway(numbers[:, sample]) or block.variables[0])
        return scores

    def _solution(self, bits: NDArray) -> NDArray:
        data = self._data(bits)
        return np.vstack([b.outcomes(own, slice(-len(b.variables), None)) for b, own in data])

    def _data(self, bits: NDArray) -> Iterator[tuple[Block, NDArray]]:
        return zip(self.blocks, np.split(self._numbers(bits), self._ends), strict=True)

    def _meets_the_rest(self, bits: NDArray) -> NDArray:
        scorer, (lower, upper) = self._rest
        values = scorer(bits)
        room = 1e-12 * np.abs(values)
        return np.asarray(((lower <= values + room) & (values - room <= upper)).all(axis=0))

    @cached_property
    def _rest(self) -> tuple[Scorer, NDArray]:
        misses = set(self.part.misses)
        hard = conditions_of(self._program.constraints, only_hard=True)
        parts = [part for part in hard if all(map(misses.isdisjoint, part.body.terms))]
        sides = np.reshape([(part.lower, part.upper) for part in parts], (-1, 2)).T[..., None]
        return Scorer([part.body for part in parts], self._program.register), sides


class Block:
    """The LP of continuous variables that are connected by shared rows.

    Each LP is solved from scratch, so that its answer does not depend on earlier solves.

    Attributes:
        varying: the costs, coefficients and constant terms that depend on the sample. The methods
            take their values for one sample as ``numbers``.
    """

    def __init__(self, costs: dict[Variable, Terms], rows: list[LinearRow], n_bytes: int) -> None:
        self.variables = list(costs)
        column = {variable: k for k, variable in enumerate(costs)}
        entries = sorted(
            (column[variable], m, terms)
            for m, row in enumerate(rows)
            for variable, terms in row.coefficients.items()
        )
        parts = [*costs.values(), *(terms for *_, terms in entries), *(row.rest for row in rows)]
        self._constants = np.array([terms.get((), 0.0) for terms in parts], dtype=float)
        #: The count of variables, coefficients and rows, which predicts the time of a solve.
        self.n_entries = len(parts)
        self._varies = np.array([any(terms) for terms in parts])
        self.varying = [terms for terms in parts if any(terms)]
        columns, self._rows = np.array([e[:2] for e in entries], dtype=np.int32).reshape(-1, 2).T
        self._starts = np.searchsorted(columns, np.arange(len(costs) + 1)).astype(np.int32)
        self._ends = len(costs), len(costs) + len(entries)
        self._bounds = np.array([variable.extent for variable in costs], dtype=float).T
        self._sides = np.reshape([(row.lower, row.upper) for row in rows], (-1, 2)).T
        self._scale(rows, [size(terms) for terms in costs.values()])
        self._width = 2 + len(rows) + len(costs)
        self._most_kept = max(16, n_bytes // (_ENTRY_BYTES + 8 * self._width))
        self._kept: dict[bytes, NDArray] = {}

    def _scale(self, rows: list[LinearRow], costs: list[float]) -> None:
        """Choose units for rows, variables and costs, since HiGHS's tolerances are absolute."""
        by_row = [[size(terms) for terms in row.coefficients.values()] for row in rows]
        self._row_units = np.array([max(min(sizes), 1e-6 * max(sizes)) for sizes in by_row])
        rests = np.array([size(row.rest) for row in rows])
        sizes = np.abs(np.r_[np.ravel(np.vstack([self._sides, rests]) / self._row_units)])
        sizes = np.r_[sizes, np.abs(self._bounds).ravel()]
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        self._unit = min(1.0, float(np.median(sizes))) if len(sizes) else 1.0
        self._cost_unit = float(np.median([cost for cost in costs if cost] or [1.0]))

    def outcomes(self, numbers: NDArray, part: slice) -> NDArray:
        """This part of :meth:`solve` for each column of ``numbers``, as columns too. Cached."""
        cases: dict[bytes, int] = {}
        of_sample = [cases.setdefault(own.tobytes(), len(cases)) for own in numbers.T + 0.0]
        outcomes = np.empty((len(cases), self._width))
        for case, k in cases.items():
            key = hashlib.blake2b(case, digest_size=16).digest()
            if (outcome := self._kept.get(key)) is None:
                if len(self._kept) >= self._most_kept:
                    self._kept = {}
                self._kept[key] = outcome = self.solve(np.frombuffer(case))
            outcomes[k] = outcome
        return outcomes[of_sample, part].T

    def solve(self, numbers: NDArray) -> NDArray:
        """In one vector: whether the LP is unbounded, the cost, each row's violation, the point.

        The point is one of least violation if the LP is infeasible, and any feasible one if it is
        unbounded.
        """
        costs, matrix, rests = self._filled(numbers)
        sides = (self._sides - rests) / self._row_units / self._unit
        bounds, scaled = self._bounds / self._unit, costs / self._cost_unit
        found = _minimise(scaled, bounds, matrix, sides)
        point, misses = found.x, np.zeros(len(rests))
        if found.status != _OPTIMAL:
            point = _nearest(scaled, bounds, matrix, sides)
            misses = np.maximum(sides[0] - matrix @ point, matrix @ point - sides[1])
            misses[misses <= _TOLERANCE] = 0.0
        point = np.clip(point * self._unit, *self._bounds) + 0.0
        is_unbounded = found.status not in (_OPTIMAL, _INFEASIBLE) and not misses.any()
        is_unbounded = is_unbounded and self.runaway(numbers) is not None
        return np.concatenate([[is_unbounded, costs @ point], misses, point])

    def runaway(self, numbers: NDArray | None = None) -> Variable | None:
        """A variable along which the LP is unbounded, or None.

        Without ``numbers``, it finds only a direction that is unbounded for every sample.
        """
        if numbers is None and self._varies[: self._ends[1]].any():
            return None
        costs, matrix, _ = self._filled(np.zeros(len(self.varying)) if numbers is None else numbers)
        directions = np.isinf(self._bounds) * np.array([[-1.0], [1.0]])
        if (directions * costs).min() >= 0:
            return None
        sides = np.where(np.isinf(self._sides), self._sides, 0.0)
        found = _minimise(scaled := costs / self._cost_unit, directions, matrix, sides)
        is_found = found.status == _OPTIMAL and found.fun < -_TOLERANCE
        return self.variables[int(np.argmin(scaled * found.x))] if is_found else None

    def _filled(self, numbers: NDArray) -> tuple[NDArray, sparse.csc_array, NDArray]:
        filled = self._constants.copy()
        filled[self._varies] = numbers
        costs, entries, rests = np.split(filled, self._ends)
        data = entries / self._row_units[self._rows], self._rows, self._starts
        return costs, sparse.csc_array(data, shape=(len(rests), len(costs))), rests

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": {}}


def _minimise(costs: NDArray, bounds: NDArray, matrix: Any, sides: NDArray) -> Any:
    # milp has less overhead than linprog, and takes two-sided rows.
    rows = optimize.LinearConstraint(matrix, *sides) if matrix.shape[0] else None
    return optimize.milp(costs, bounds=tuple(bounds), constraints=rows, options={"presolve": False})


def _nearest(costs: NDArray, bounds: NDArray, matrix: Any, sides: NDArray) -> NDArray:
    """The point that violates the rows least in total, with cost as the tie-break."""
    side, rows = np.nonzero(np.isfinite(sides))
    count = len(rows)
    data = np.r_[matrix.data, 1.0 - 2 * side]
    starts = np.r_[matrix.indptr, matrix.nnz + 1 + np.arange(count)].astype(np.int32)
    elastic = sparse.csc_array(
        (data, np.r_[matrix.indices, rows].astype(np.int32), starts),
        shape=(matrix.shape[0], len(costs) + count),
    )
    bounds = np.c_[bounds, np.tile([[0.0], [np.inf]], count)]
    weights = np.full(count, _DISTANCE_WEIGHT * max(1.0, np.abs(costs).max()))
    for objective in (np.r_[costs, weights], np.r_[0 * costs, np.ones(count)]):
        if (found := _minimise(objective, bounds, elastic, sides)).status == _OPTIMAL:
            return np.asarray(found.x[: len(costs)])
    raise RuntimeError(f"HiGHS failed on the continuous variables ({found.message}). Rescale them.")
