"""The values of a program's continuous variables, and of the expressions that contain them."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..constraint import Program, conditions_of
from ..elimination.continuous import resolve
from ..elimination.rewriting import variables_in
from ..expressions.polynomial import Polynomial
from .inner_lp import InnerLP
from .scorer import Scorer, Supply

CLOSED_FORM, LP = "closed form", "LP"
# Values that a user gives meet a row to within this share of its continuous terms' size.
_TOLERANCE = 1e-6


class ContinuousValues:
    """Computes the best values of a program's continuous variables for each sample.

    Attributes:
        resolved: the program with those variables eliminated. Samples are scored against it.
        lp: the LP for the variables that have no closed form, or None if there are none.
    """

    def __init__(self, program: Program) -> None:
        self._register = program.register
        self._hard = conditions_of(program.constraints, only_hard=True)
        self.variables = dict.fromkeys(program.register.continuous)
        self.resolved, self._definitions, part = resolve(program)
        self.lp = None if part is None else InnerLP(part, self.resolved)

    @property
    def method(self) -> str:
        return CLOSED_FORM if self.lp is None else LP

    @cached_property
    def best(self) -> Scorer:
        """From bits to each variable's best value."""
        values = [self._definitions.get(v, Polynomial({(v,): 1.0})) for v in self.variables]
        return Scorer(values, self._register, supply=self.lp.solution if self.lp else None)

    def named(self, bits: NDArray) -> dict[Hashable, float]:
        """The best values for one bit string."""
        values = (self.best(bits[None])[:, 0] + 0.0).tolist()
        return {v.name: value for v, value in zip(self.variables, values, strict=True)}

    def score(self, bodies: Sequence[Polynomial], bits: NDArray, values: Any = None) -> NDArray:
        """Evaluate ``bodies`` with the variables at ``values``, or else at each sample's best."""
        supply = Supply(
            list(self.variables), self.best if values is None else lambda _: values[:, None]
        )
        return Scorer(bodies, self._register, supply)(bits)

    def is_in(self, body: Polynomial) -> bool:
        """Whether an expression depends on one of the variables."""
        return bool(variables_in(body, self.variables))

    def given(self, sample: Any) -> NDArray | None:
        """The continuous variables' values in an assignment, or None if it gives none."""
        if not isinstance(sample, Mapping) or all(v.name not in sample for v in self.variables):
            return None
        if missing := [v.name for v in self.variables if v.name not in sample]:
            raise ValueError(
                f"The assignment gives no value for {missing[0]!r}. Give all continuous variables, "
                "or none to get their best values."
            )
        return np.array([sample[v.name] for v in self.variables], dtype=float)

    def are_feasible(self, bits: NDArray, values: NDArray) -> bool:
        """Whether ``values`` meet the variables' bounds and the hard conditions on them."""
        rows = [(Polynomial({(v,): 1.0}), *v.extent) for v in self.variables]
        rows += [(c.body, c.lower, c.upper) for c in self._hard if self.is_in(c.body)]
        sizes: dict[Any, float] = dict(zip(self.variables, np.abs(values), strict=True))
        found = self.score([body for body, _, _ in rows], bits[None], values)[:, 0]
        for value, (body, lower, upper) in zip(found, rows, strict=True):
            own = (item for item in body.terms.items() if not sizes.keys().isdisjoint(item[0]))
            size = sum(abs(c) * math.prod(max(1, sizes.get(a, 1)) for a in key) for key, c in own)
            if max(lower - value, value - upper) > _TOLERANCE * (size or 1.0):
                return False
        return True
