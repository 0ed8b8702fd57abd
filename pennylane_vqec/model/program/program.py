"""An objective, named constraints, and their layout on wires."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import Literal

from ..constraint import Constraint
from ..expressions.polynomial import Polynomial
from ..expressions.register import Register


class Program:
    """A problem as plain data: sense, objective, constraints and register, with no scoring."""

    def __init__(
        self,
        sense: Literal["min", "max"],
        objective: Polynomial,
        constraints: dict[str, Constraint],
        register: Register,
    ) -> None:
        self.sense, self.objective, self.register = sense, objective, register
        self._constraints = constraints

    @property
    def constraints(self) -> Mapping[str, Constraint]:
        """The constraints by name, read-only. Build a new ``Problem`` to change them."""
        return MappingProxyType(self._constraints)

    @property
    def n_qubits(self) -> int:
        """How many wires the variables take."""
        return self.register.n_wires
