"""Searching a problem on fewer wires, and mapping the bits found back to the full problem.

The final circuit is set on the best sample, with the other wires fixed to suit it. A search keeps
all wires with average or chance constraints, operators or functions of the bits, ``optimizer=``,
``ansatz=``, ``shots=None``, ``init=`` as angles or a ``Result``, and a checkpoint that had them.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..atoms import Variable
from ..expressions.polynomial import Polynomial
from ..program.integers import without_defined_integers
from ..program.program import Program
from .observables import Observables
from .scorer import Scorer


class Reduction:
    """A program without the integers that its equalities define.

    Attributes:
        observables: those of the smaller program, whose constraints have the same names.
        searched: the wires of the full program that the smaller one keeps.
    """

    def __init__(
        self, whole: Program, smaller: Program, definitions: dict[Variable, Polynomial]
    ) -> None:
        self.observables, self.n_wires = Observables(smaller), whole.n_qubits
        wires = whole.register.wires
        self.searched = np.array([w for v in smaller.register.variables for w in wires[v]])
        self._defined = {variable: wires[variable] for variable in definitions}
        self._values = Scorer(list(definitions.values()), smaller.register)

    @classmethod
    def of(cls, program: Program) -> Reduction | None:
        """None if no variable can be left out."""
        found = without_defined_integers(program)
        return None if found is None else cls(program, *found)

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
