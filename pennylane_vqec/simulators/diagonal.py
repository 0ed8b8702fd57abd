"""A diagonal PennyLane operator as a function of bits."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray

from ..model.expressions.register import Register
from ..model.modelling.diagonal import diagonal
from ..model.scoring.expansion import WirePolynomial, expand
from ..model.scoring.scorer import Scorer


class Diagonal:
    """Raises a ``ValueError`` if the operator is not diagonal.

    Attributes:
        target: the bits of a projector on one string, which as Z words would be 2**k terms.
    """

    def __init__(self, operator: Any) -> None:
        self.target: NDArray | None = None
        if isinstance(operator, qml.ops.qubit.BasisStateProjector):
            self.wires, self.target = operator.wires.tolist(), np.array(operator.data[0], int)
            return
        self._expression = diagonal(operator)
        self._register = Register([self._expression.terms])
        self.wires = [variable.name for variable in self._register.variables]

    @cached_property
    def _scorer(self) -> Scorer:
        return Scorer([self._expression], self._register)

    def eigenvalues(self, bits: NDArray) -> NDArray:
        """The value on each row of ``bits``, whose columns are :attr:`wires`."""
        if self.target is not None:
            return (bits == self.target).all(axis=1).astype(float)
        return self._scorer(bits)[0]

    @property
    def offset(self) -> float:
        """The identity term. :meth:`words` leaves it out, as it would swamp a variance."""
        return 0.0 if self.target is not None else self._expression.constant

    def words(self, power: int = 1) -> WirePolynomial:
        """``(operator - offset) ** power`` as Z words on positions in :attr:`wires`."""
        if power == 1:  # It is in spins already.
            terms = {key: c for key, c in self._expression.terms.items() if key and c}
            places = {s: self._register.wires_of([s])[0] for s in set().union(*terms)}
            return {tuple(sorted(places[s] for s in key)): c for key, c in terms.items()}
        return expand((self._expression - self.offset) ** power, self._register, "spin")


def select_wires(bits: NDArray, sites: dict[Hashable, int], wires: list[Hashable]) -> NDArray:
    """The columns of the (samples, sites) ``bits`` for ``wires``; zeros for idle ones."""
    chosen = bits[:, [sites.get(wire, 0) for wire in wires]]
    chosen[:, [wire not in sites for wire in wires]] = 0
    return chosen
