"""The factors that polynomials are made of: variables, spins on wires and functions of the bits."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Iterable
from numbers import Real

import numpy as np
from numpy.typing import NDArray

# Beyond this, neighbouring integers are no longer distinct floats.
MAX_INTEGER = 2**53
MAX_VARIABLES = 1_000_000

_serials = itertools.count()


class Atom:
    """One factor of a monomial. Atoms compare by identity and sort by when they were made.

    ``largest`` is the size of its largest value, or 1 if that is not known.
    """

    __slots__ = ("is_binary", "largest", "serial")

    def __init__(self, is_binary: bool = False, largest: float = 1.0) -> None:
        self.serial = next(_serials)
        self.is_binary, self.largest = is_binary, largest


class Variable(Atom):
    """An integer in ``[lower, upper]``, stored on as few wires as its range needs."""

    __slots__ = ("lower", "name", "siblings", "upper")

    def __init__(self, name: Hashable, lower: float = 0, upper: float = 1) -> None:
        for bound in (lower, upper):
            if bound is None or (isinstance(bound, Real) and math.isinf(bound)):
                raise ValueError(
                    f"Variable {name!r} is unbounded. Give it finite lower and upper bounds."
                )
            if not isinstance(bound, Real) or not abs(bound) <= MAX_INTEGER:
                raise ValueError(
                    f"Variable {name!r} has the bound {bound!r}. Use a number within ±2**53."
                )
        self.name = name
        self.lower, self.upper = math.ceil(lower), math.floor(upper)
        if self.lower > self.upper:
            raise ValueError(
                f"Variable {name!r} has no integer value in [{lower}, {upper}]. Check its bounds."
            )
        super().__init__(self.lower >= 0 and self.upper <= 1, float(max(-self.lower, self.upper)))
        # Variables made by one call enter a problem together, so x[3] is always wire 3 of x.
        # A list, because pickle would recurse once for each member of a tuple.
        self.siblings = [self]

    @property
    def bit_weights(self) -> tuple[int, ...]:
        """What each wire adds to ``lower``, most significant first.

        The top weight is cut so that all ones is ``upper``: every bit pattern is in range.
        """
        span = self.upper - self.lower
        if span == 0:
            return ()
        low = [1 << k for k in reversed(range(span.bit_length() - 1))]
        return (span - sum(low), *low)

    def to_bits(self, value: int) -> list[int]:
        """One bit pattern that stands for ``value``."""
        if value != value or not self.lower <= value <= self.upper or value != int(value):
            raise ValueError(
                f"Variable {self.name!r} cannot be {value!r}: "
                f"it is an integer from {self.lower} to {self.upper}."
            )
        rest, weights, bits = int(value) - self.lower, self.bit_weights, []
        for k, weight in enumerate(weights):
            bits.append(int(rest > sum(weights[k + 1 :])))
            rest -= weight * bits[-1]
        return bits

    def __repr__(self) -> str:
        # Brackets keep a node label such as 2 from reading as a coefficient.
        text = str(self.name)
        return text if isinstance(self.name, str) and not text[:1].isdigit() else f"[{text}]"


class Spin(Variable):
    """-1 or +1, stored as bit 0 or 1."""

    __slots__ = ()

    def __init__(self, name: Hashable) -> None:
        super().__init__(name, -1, 1)

    @property
    def bit_weights(self) -> tuple[int, ...]:
        return (2,)

    def to_bits(self, value: int) -> list[int]:
        if value not in (-1, 1):
            raise ValueError(f"Variable {self.name!r} cannot be {value!r}: a spin is -1 or 1.")
        return [int(value > 0)]


class WireSpin(Atom):
    """The eigenvalue of Pauli Z on a labelled wire: +1 for bit 0, -1 for bit 1."""

    __slots__ = ("label", "n_wires")

    def __init__(self, label: Hashable, n_wires: int | None) -> None:
        super().__init__()
        self.label, self.n_wires = label, n_wires

    def __repr__(self) -> str:
        return f"Z({self.label!r})"


class BitFunction(Atom):
    """Any function of a problem's first ``n_wires`` bits (all of them if ``None``)."""

    __slots__ = ("function", "n_wires", "table")

    def __init__(
        self,
        n_wires: int | None,
        function: Callable[[NDArray], NDArray] | None = None,
        table: NDArray | None = None,
    ) -> None:
        super().__init__()
        self.n_wires, self.function, self.table = n_wires, function, table

    def __call__(self, bits: NDArray) -> NDArray:
        """Values for a (samples, n) array of bits."""
        if self.table is not None:
            return self.table[bits_to_index(bits[:, : self.n_wires])]
        assert self.function is not None
        # Signed integers, so that a user's 1 - 2 * bits does not wrap around.
        values = np.asarray(self.function(bits[:, : self.n_wires].astype(np.int64)))
        if values.shape != (len(bits),):
            raise ValueError(
                f"{self!r} returned shape {values.shape} for {len(bits)} samples. It must map a "
                "(samples, n) array of bits to one number per sample, e.g. bits.sum(axis=1)."
            )
        if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
            raise ValueError(
                f"{self!r} returned NaN, infinite or non-real values. "
                "It must return a finite real number for every bit string."
            )
        return values.astype(float)

    def __repr__(self) -> str:
        if self.table is not None:
            return f"table[{len(self.table)}]"
        return f"{getattr(self.function, '__name__', 'function')}(bits)"


def make_variables(names: Iterable[Hashable], lower: float = 0, upper: float = 1) -> list[Variable]:
    """Variables that enter any problem together."""
    variables = [Variable(name, lower, upper) for name in names]
    for variable in variables:
        variable.siblings = variables
    return variables


def bits_to_index(bits: NDArray) -> NDArray:
    """The position of each row of bits in ``qml.probs``: wire 0 is the most significant."""
    return bits @ (1 << np.arange(bits.shape[-1] - 1, -1, -1, dtype=np.int64))


def index_to_bits(index: NDArray, n_wires: int) -> NDArray:
    """The inverse of :func:`bits_to_index`."""
    shifts = np.arange(n_wires - 1, -1, -1, dtype=np.int64)
    return ((np.asarray(index, dtype=np.int64)[..., None] >> shifts) & 1).astype(np.uint8)
