"""Searching without the integers that equalities define, such as slacks, and adding them back.

The final circuit is set on the best sample, with the other wires fixed to suit it. A search keeps
all wires with average or chance constraints, operators or functions of the bits, ``optimizer=``,
``ansatz=``, ``shots=None``, ``init=`` as angles or a ``Result``, and a checkpoint that had them.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..atoms import MAX_INTEGER, BitFunction, Variable, WireSpin
from ..constraint import Program
from ..elimination.rewriting import Rewriting, Row, Uses, variables_in
from ..expressions.derived import atoms_in
from ..expressions.polynomial import Polynomial
from ..expressions.register import Register
from ..expressions.terms import is_whole, size
from .observables import Observables
from .scorer import Scorer

# Polynomials below this size stay exact in floats after substitution, even in a product of two.
_LARGEST = MAX_INTEGER**0.5


class Reduction:
    """A program without the integers that its equalities define.

    Attributes:
        observables: those of the smaller program, whose constraints have the same names.
        searched: the wires of the full program that the smaller one keeps.
    """

    def __init__(self, whole: Program, rewriting: Rewriting) -> None:
        wires, smaller = whole.register.wires, whole.register.without(rewriting.definitions)
        self.observables, self.n_wires = Observables(rewriting.program(smaller)), whole.n_qubits
        self.searched = np.array([wire for v in smaller.variables for wire in wires[v]])
        self._defined = {variable: wires[variable] for variable in rewriting.definitions}
        self._values = Scorer(list(rewriting.definitions.values()), smaller)

    @classmethod
    def of(cls, program: Program) -> Reduction | None:
        """None if no variable can be left out, or no wire would be left."""
        wires = program.register.wires
        # Binary variables stay, since the search exploits equalities among them.
        if not (integers := {v for v in wires if type(v) is Variable and wires[v][1:]}):
            return None
        rewriting = Rewriting(program)
        _define(rewriting, integers, program.register)
        n_saved = sum(len(wires[variable]) for variable in rewriting.definitions)
        return cls(program, rewriting) if 0 < n_saved < program.n_qubits else None

    def complete(self, bits: NDArray) -> NDArray:
        """The full program's bits for the smaller one's. Defined values are clipped to bounds."""
        whole = np.zeros(self.n_wires, dtype=np.uint8)
        whole[self.searched] = bits
        values = self._values(bits[None])[:, 0]
        for (variable, wires), value in zip(self._defined.items(), values, strict=True):
            whole[wires] = variable.to_bits(int(np.clip(value, *variable.extent)))
        return whole

    def widen(self, narrow: NDArray, others: NDArray) -> NDArray:
        """Extend the last axis to all wires: ``narrow`` on searched ones, else ``others``."""
        wide = np.broadcast_to(others, (*narrow.shape[:-1], self.n_wires)).astype(narrow.dtype)
        wide[..., self.searched] = narrow
        return wide


def _define(rewriting: Rewriting, integers: set[Variable], register: Register) -> None:
    """Eliminate the integers whose definitions are whole, and exact in floats."""
    atoms = atoms_in([rewriting.objective.terms, *(row.body.terms for row in rewriting.rows)])
    if any(isinstance(atom, BitFunction | WireSpin) for atom in atoms):
        return
    continuous = set[Variable](register.continuous)

    @cache
    def keeps_its_digits(body: Polynomial) -> bool:
        is_exact = is_whole(body.terms) and size(body.terms) < _LARGEST
        return is_exact or bool(variables_in(body, continuous))

    def pick(row: Row, free: dict[Variable, float], uses: Uses) -> Variable | None:
        if not is_whole(row.body.terms):
            return None
        numbers = [c for key, c in row.body.terms.items() if key]
        numbers.append(row.lower - row.body.constant)
        divisors = {c for c in set(free.values()) if not any(number % c for number in numbers)}
        fitting = (
            variable
            for variable, c in free.items()
            if c in divisors and all(keeps_its_digits(other.body) for other in uses[variable])
        )
        return min(fitting, key=lambda v: (len(uses[v]), -len(register.wires[v])), default=None)

    rewriting.solve_equalities(integers, pick)
