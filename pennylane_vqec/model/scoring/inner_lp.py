"""The LP that sets a sample's continuous variables, in blocks that share no row.

Answers are cached. Where no values meet the rows, the least total distance from them guides the
search.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from ..atoms import Solved, Variable
from ..expressions.derived import atoms_in
from ..expressions.polynomial import Polynomial
from ..program.continuous import LinearPart, unbounded
from ..program.program import Program
from .lp_block import Block
from .scorer import Scorer, Supply

#: The most wires for which an LP is solved on every bit string.
MAX_WIRES_WITH_LP = 16
# The most LP outcomes that all blocks together cache. Each takes about half a kilobyte.
_MOST_KEPT = 200_000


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
        most_kept = max(16, _MOST_KEPT // len(members))
        self.blocks = [
            Block({v: part.costs[v] for v in variables}, [part.rows[m] for m in rows], most_kept)
            for variables, rows in members.values()
        ]
        self._rows = [np.array(rows, dtype=int) for _, rows in members.values()]
        varying = [Polynomial(terms) for block in self.blocks for terms in block.varying]
        self._numbers = Scorer(varying, program.register)
        self._ends = np.cumsum([len(block.varying) for block in self.blocks])[:-1]
        for block in self.blocks:
            if (runaway := block.runaway()) is not None:
                raise unbounded(runaway)

    @cached_property
    def wires(self) -> list[int]:
        """The wires that the LP's data depends on."""
        varying = [terms for block in self.blocks for terms in block.varying]
        return self._program.register.wires_of(atoms_in(varying))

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
        for (block, cases, of_sample), rows in zip(self._cases(bits), self._rows, strict=True):
            own = np.zeros((1 + len(rows), len(cases)))
            for k, numbers in enumerate(cases):
                cost, missed, misses, is_unbounded = block.outcome(numbers)
                own[0, k], own[1 + missed, k] = cost, misses
                if is_unbounded:
                    runaways.append((block, numbers, of_sample == k))
            scores[0] += own[0, of_sample]
            scores[1 + rows] = own[1:, of_sample]
        for block, numbers, samples in runaways:
            # Report an unbounded LP only for a sample that meets all other constraints.
            if self._meets_the_rest(bits[samples & ~scores[1:].any(axis=0)]).any():
                raise unbounded(block.runaway(numbers) or block.variables[0])
        return scores

    def _solution(self, bits: NDArray) -> NDArray:
        return np.vstack(
            [
                np.transpose([block.solve(numbers)[1] for numbers in cases])[:, of_sample]
                for block, cases, of_sample in self._cases(bits)
            ]
        )

    def _cases(self, bits: NDArray) -> Iterator[tuple[Block, list[NDArray], NDArray]]:
        """For each block: its distinct data vectors, and each sample's index among those."""
        for block, own in zip(self.blocks, np.split(self._numbers(bits), self._ends), strict=True):
            cases: dict[bytes, int] = {}
            of_sample = [cases.setdefault(numbers.tobytes(), len(cases)) for numbers in own.T + 0.0]
            yield block, list(map(np.frombuffer, cases)), np.array(of_sample, dtype=int)

    def _meets_the_rest(self, bits: NDArray) -> NDArray:
        scorer, lower, upper = self._rest
        values = scorer(bits)
        room = 1e-12 * np.abs(values)
        return np.asarray(((lower <= values + room) & (values - room <= upper)).all(axis=0))

    @cached_property
    def _rest(self) -> tuple[Scorer, NDArray, NDArray]:
        hard = (rule for rule in self._program.constraints.values() if rule.kind == "hard")
        parts = [
            part
            for rule in hard
            for part in rule.conditions
            if not any(isinstance(atom, Solved) for key in part.body.terms for atom in key)
        ]
        lower, upper = np.reshape([(part.lower, part.upper) for part in parts], (-1, 2)).T[
            ..., None
        ]
        return Scorer([part.body for part in parts], self._program.register), lower, upper
