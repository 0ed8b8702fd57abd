"""Atoms, the factors of polynomials: variables, and other quantities computed from the bits."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Beyond this, neighbouring integers are no longer distinct floats.
MAX_INTEGER = 2**53
MAX_VARIABLES = 1_000_000

_serials = itertools.count()


class Atom:
    """One factor of a monomial. Atoms compare by identity and sort by ``serial``, their age.

    ``largest`` is the largest absolute value that the atom takes, or 1 if that is not known.
    """

    __slots__ = ("is_binary", "largest", "serial")
    #: Whether all its values are whole numbers.
    is_whole = True
    #: Whether it is computed from each sample, as a maximum is, and not read from its wires.
    is_computed = False

    def __init__(self, is_binary: bool = False, largest: float = 1.0) -> None:
        self.serial = next(_serials)
        self.is_binary, self.largest = is_binary, largest

    @property
    def extent(self) -> tuple[float, float]:
        """Bounds on its values."""
        return (0.0, 1.0) if self.is_binary else (-math.inf, math.inf)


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
        # ``siblings`` are the variables made by the same call. They enter a problem together, so
        # that x[3] is always wire 3 of x. A list, because pickle would recurse once for each member
        # of a tuple.
        self.siblings = [self]

    @property
    def extent(self) -> tuple[float, float]:
        return self.lower, self.upper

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

    def implied_by(self, assignment: Mapping[Hashable, Any]) -> Any:
        """For a variable that a reader added: the value that suits the others'. Else None."""
        return None

    def from_bits(self, bits: list[int]) -> Any:
        """The value that its wires' bits stand for."""
        return self.lower + sum(w * bit for w, bit in zip(self.bit_weights, bits, strict=True))

    def to_bits(self, value: Any) -> list[int]:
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
    bit_weights = (2,)

    def __init__(self, name: Hashable) -> None:
        super().__init__(name, -1, 1)

    def to_bits(self, value: Any) -> list[int]:
        if value not in (-1, 1):
            raise ValueError(f"Variable {self.name!r} cannot be {value!r}: a spin is -1 or 1.")
        return [int(value > 0)]


class Continuous(Variable):
    """A real number in ``[lower, upper]``. It has no wires: each sample gets its best value."""

    __slots__ = ()
    is_whole = False
    bit_weights = ()

    def __init__(self, name: Hashable, lower: float | None, upper: float | None) -> None:
        super().__init__(name, 0, 0)
        ends = -math.inf if lower is None else lower, math.inf if upper is None else upper
        is_real = all(isinstance(end, Real) for end in ends)
        if not (is_real and ends[0] <= ends[1] and ends[0] < math.inf and ends[1] > -math.inf):
            raise ValueError(
                f"Variable {name!r} has no value from {lower!r} to {upper!r}. Check its bounds."
            )
        self.lower, self.upper = map(float, ends)  # type: ignore[assignment]
        self.is_binary, self.largest = False, 1.0

    def to_bits(self, value: Any) -> list[int]:
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise ValueError(f"Variable {self.name!r} cannot be {value!r}: it is a real number.")
        return []


class Selection(Variable):
    """The variable behind ``vqec.choice``: one of ``options``, one-hot encoded.

    Polynomials contain its ``flags``, a 0/1 atom for each option, and never the selection itself.
    """

    __slots__ = ("flags", "options")

    def __init__(self, name: Hashable, options: Iterable[Hashable]) -> None:
        super().__init__(name)
        self.options = tuple(options)
        self.flags = {option: Flag(self, k) for k, option in enumerate(self.options)}
        if not 0 < len(self.options) == len(self.flags):
            raise ValueError(f"The choice {name!r} needs one option or more, none of them twice.")

    @property
    def bit_weights(self) -> tuple[int, ...]:
        return (1,) * len(self.options)

    def flag(self, option: Any) -> Flag:
        """The bit of one option."""
        if not isinstance(option, Hashable) or option not in self.flags:
            listed = ", ".join(map(repr, self.options[:8])) + ", ..." * (len(self.options) > 8)
            raise ValueError(f"{option!r} is no option of {self.name!r}, which has {listed}.")
        return self.flags[option]

    def from_bits(self, bits: list[int]) -> Any:
        """The option, or None unless exactly one bit is set."""
        return self.options[bits.index(1)] if sum(bits) == 1 else None

    def to_bits(self, value: Any) -> list[int]:
        chosen = self.flag(value).position
        return [int(position == chosen) for position in range(len(self.options))]


class Flag(Atom):
    """1 if a selection takes the option at this position."""

    __slots__ = ("position", "selection")

    def __init__(self, selection: Selection, position: int) -> None:
        super().__init__(is_binary=True)
        self.selection, self.position = selection, position

    @property
    def name(self) -> str:
        return f"{self.selection.name}[{self.selection.options[self.position]}]"

    def __repr__(self) -> str:
        return self.name


class Solved(Atom):
    """An output of the LP over the continuous variables: its cost, or one row's violation."""

    __slots__ = ()
    is_whole, is_computed = False, True


class WireSpin(Atom):
    """The eigenvalue of Pauli Z on a labelled wire: +1 for bit 0, -1 for bit 1."""

    __slots__ = ("label", "n_wires")
    extent = -1.0, 1.0

    def __init__(self, label: Hashable, n_wires: int | None) -> None:
        super().__init__()
        self.label, self.n_wires = label, n_wires

    def __repr__(self) -> str:
        return f"Z({self.label!r})"


class BitFunction(Atom):
    """Any function of a problem's first ``n_wires`` bits (all of them if ``None``)."""

    __slots__ = ("function", "n_wires", "table")
    is_whole, is_computed = False, True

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


def bits_to_index(bits: NDArray) -> NDArray:
    """The position of each row of bits in ``qml.probs``: wire 0 is the most significant."""
    return bits @ (1 << np.arange(bits.shape[-1] - 1, -1, -1, dtype=np.int64))


def index_to_bits(index: NDArray, n_wires: int) -> NDArray:
    """The inverse of :func:`bits_to_index`."""
    shifts = np.arange(n_wires - 1, -1, -1, dtype=np.int64)
    return ((np.asarray(index, dtype=np.int64)[..., None] >> shifts) & 1).astype(np.uint8)
