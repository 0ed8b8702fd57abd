"""A diagonal PennyLane operator as a function of bits, and as a sum of Z words."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import pennylane as qml
from numpy.typing import NDArray

from ..model.expressions.register import Register
from ..model.modelling.functions import diagonal
from ..model.scoring.expansion import WirePolynomial, expand
from ..model.scoring.scorer import Scorer

#: The simulated position of each wire that a gate acts on. Other wires are idle, and hold 0.
Sites = dict[Hashable, int]
#: The weight of each product of Z on some wires.
Words = dict[tuple[Hashable, ...], float]


class Diagonal:
    """Raises a ``ValueError`` if the operator is not diagonal.

    Attributes:
        target: each wire's bit in a projector on one string, which as Z words has 2**k terms.
        offset: the identity term. :meth:`words` leaves it out, as it would swamp a variance.
    """

    def __init__(self, operator: Any) -> None:
        self.target: dict[Hashable, int] = {}
        if isinstance(operator, qml.ops.qubit.BasisStateProjector):
            self.wires, self.offset = operator.wires.tolist(), 0.0
            self.target = dict(zip(self.wires, map(int, operator.data[0]), strict=True))
            return
        self._expression = diagonal(operator)
        self._register = Register([self._expression.terms])
        self.wires = [variable.name for variable in self._register.variables]
        self.offset = self._expression.constant

    @cached_property
    def _scorer(self) -> Scorer:
        return Scorer([self._expression], self._register)

    def eigenvalues(self, bits: NDArray) -> NDArray:
        """The value on each row of ``bits``, whose columns are :attr:`wires`."""
        if self.target:
            return (bits == list(self.target.values())).all(axis=1).astype(float)
        return self._scorer(bits)[0]

    def words(self, power: int = 1) -> Words:
        """``(operator - offset) ** power``, unless it is a projector."""
        if power == 1:  # It is in spins already.
            terms: Any = self._expression.terms.items()
            return {tuple(spin.label for spin in key): c for key, c in terms if key and c}
        words = expand((self._expression - self.offset) ** power, self._register, "spin")
        return {tuple(self.wires[k] for k in word): weight for word, weight in words.items()}


def words_on_sites(words: Words, sites: Sites) -> WirePolynomial:
    """The same sum, with each word as sorted sites. An idle wire's Z is 1."""
    total: WirePolynomial = defaultdict(float)
    for word, weight in words.items():
        total[tuple(sorted(sites[wire] for wire in word if wire in sites))] += weight
    return total


def select_wires(bits: NDArray, sites: Sites, wires: list[Hashable]) -> NDArray:
    """The columns of the (samples, sites) ``bits`` for ``wires``; zeros for idle ones."""
    chosen = bits[:, [sites.get(wire, 0) for wire in wires]]
    chosen[:, [wire not in sites for wire in wires]] = 0
    return chosen
