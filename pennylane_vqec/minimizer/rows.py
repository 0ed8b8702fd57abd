"""From ``cost``, ``subject_to`` and ``orthogonal_to`` to the rows [F_0, ..., F_M]."""

from __future__ import annotations

import difflib
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

AVERAGE, EIGENVALUE, ORTHOGONAL = "average", "eigenvalue", "orthogonal"

_MOST_ENTRIES, _MOST_LIMITS = 2**20, 1000


@dataclass(frozen=True, repr=False)
class Eigenvalue:
    value: float

    def __repr__(self) -> str:
        return f"eigenvalue({self.value:g})"


def eigenvalue(value: float) -> Eigenvalue:
    """For ``minimize(subject_to=...)``: every measurement of this observable must give ``value``.

    A plain number fixes only the mean, which a superposition of other eigenvalues can also meet.
    The output must be ``qml.expval(A)``. Its row is ⟨(A - value)²⟩ = 0, which takes no further
    circuit if A is diagonal.

    >>> @qml.qnode(qml.device("default.qubit"))
    ... def circuit(angles):
    ...     vqec.TwoLocal(angles, wires=[0, 1])
    ...     return qml.expval(-qml.Z(0) @ qml.Z(1)), qml.expval(qml.Z(0) + qml.Z(1))
    >>> sector = vqec.minimize(circuit, np.ones((2, 2)), subject_to={1: vqec.eigenvalue(0)}, seed=0)
    >>> round(sector.objective, 4)  # With a mean of 0 it would be -1.
    1.0
    """
    if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf" or not np.isfinite(value):
        raise ValueError(f"eigenvalue takes one finite number, got {value!r}.")
    return Eigenvalue(float(value))


class Quantity(NamedTuple):
    """One measured number, and its limits.

    Attributes:
        kind: ``AVERAGE`` for an entry of an output. ``EIGENVALUE`` for the leakage out of the
            sector ``lower`` of an output, and ``ORTHOGONAL`` for the overlap with an earlier state.
        key: that of the output, or the earlier state's position.
    """

    name: Hashable
    kind: str
    key: Hashable
    entry: int = 0
    lower: float = -math.inf
    upper: float = math.inf

    @property
    def probe(self) -> Quantity:
        """What is measured for it. Entries of one output share that."""
        centre = self.lower if self.kind == EIGENVALUE else 0.0
        return Quantity(None, self.kind, self.key, 0, centre, centre)


class Row(NamedTuple):
    """``sign * (quantities[column] - bound)`` must be 0, or at most 0."""

    name: Hashable
    column: int
    sign: float
    bound: float
    is_equality: bool = False


class Rows:
    """The cost, the rows on means, and last the leakages, which are never negative.

    Attributes:
        quantities: the cost and what is constrained.
        rows: F_1..F_M. A range has its upper side first.
        means, leakages: the slices of those two kinds among [F_0, ..., F_M].
    """

    sign = 1.0

    def __init__(self, quantities: Sequence[Quantity]) -> None:
        self.quantities, self.rows, last = list(quantities), [], []
        for k, (name, kind, _, _, lower, upper) in list(enumerate(quantities))[1:]:
            if kind != AVERAGE:
                last.append(Row(name, k, 1.0, 0.0))
            elif lower == upper:
                self.rows.append(Row(name, k, 1.0, upper, is_equality=True))
            else:
                sides = Row(name, k, 1.0, upper), Row(name, k, -1.0, lower)
                self.rows += [side for side in sides if math.isfinite(side.bound)]
        self.n_means = len(self.rows)
        self.means, self.leakages = slice(1, 1 + self.n_means), slice(1 + self.n_means, None)
        self.rows += last
        self.columns = np.array([0, *(row.column for row in self.rows)])
        self.signs = np.array([1.0, *(row.sign for row in self.rows)])
        self.bounds = np.array([0.0, *(row.bound for row in self.rows)])
        self.is_equality = np.array([row.is_equality for row in self.rows], dtype=bool)

    def values(self, measured: NDArray) -> NDArray:
        """[F_0, ..., F_M] from the quantities, on the last axis."""
        return self.signs * (measured[..., self.columns] - self.bounds)

    def jacobian(self, measured: NDArray) -> NDArray:
        return self.signs[:, None] * measured[self.columns]


def rows_of(
    shapes: Mapping[Hashable, tuple[int, ...]], cost: Any, subject_to: Any, n_earlier: int
) -> Rows:
    """The rows that the user's arguments ask for, among outputs of these shapes."""
    if (size := sum(map(math.prod, shapes.values()))) > _MOST_ENTRIES:
        raise ValueError(
            f"The outputs have {size:,} entries, and the limit is {_MOST_ENTRIES:,}. Return only "
            "those that are needed."
        )
    key = next(iter(shapes)) if cost is None else _key(cost, shapes, "cost")
    if math.prod(shapes[key]) != 1:
        raise ValueError(
            f"The cost, output {key!r}, has the shape {shapes[key]}. Reduce it to one number, or "
            "name another output with cost=."
        )
    if not isinstance(subject_to, Mapping | None):
        raise TypeError(
            "subject_to takes a dict from an output's key or position to its limits, such as "
            f"{{1: (0.2, None)}}. Got {subject_to!r}."
        )
    quantities = [Quantity(key, AVERAGE, key)]
    for given, limits in (subject_to or {}).items():
        own = _key(given, shapes, "subject_to")
        if any(quantity.key == own for quantity in quantities[1:]):
            raise ValueError(f"subject_to names output {own!r} twice. Give it (lower, upper) once.")
        quantities += islice(_limited(own, shapes[own], limits), _MOST_LIMITS + 1)
        if len(quantities) > 1 + _MOST_LIMITS:
            raise ValueError(
                f"subject_to limits more than {_MOST_LIMITS:,} numbers, each of which takes a "
                "gradient of its own. Join some, or use vqec.PPDOptimizer in a loop."
            )
    quantities += [Quantity(f"orthogonal_to[{k}]", ORTHOGONAL, k) for k in range(n_earlier)]
    return Rows(quantities)


def _key(given: Any, keys: Any, argument: str) -> Hashable:
    if isinstance(given, Hashable) and given in keys:
        return given
    if isinstance(given, Integral) and -len(keys) <= int(given) < len(keys):
        return list(keys)[int(given)]
    close = difflib.get_close_matches(str(given), [key for key in keys if isinstance(key, str)], 1)
    raise ValueError(
        f"{argument} names {given!r}, but the function's outputs are {list(keys)}. "
        + (f"Did you mean {close[0]!r}?" if close else "Name one of those.")
    )


def _limited(key: Hashable, shape: tuple[int, ...], limits: Any) -> Iterator[Quantity]:
    if isinstance(limits, Eigenvalue):
        yield Quantity(key, EIGENVALUE, key, 0, limits.value, limits.value)
        return
    lower, upper = _sides(key, shape, limits)
    for entry, index in enumerate(np.ndindex(shape)):
        name = f"{key}{list(index)}" if lower.size > 1 else key
        if np.isfinite([lower[index], upper[index]]).any():
            yield Quantity(name, AVERAGE, key, entry, float(lower[index]), float(upper[index]))


def _sides(key: Hashable, shape: tuple[int, ...], limits: Any) -> tuple[NDArray, NDArray]:
    # For an array of two entries, a list could also be the two values that they are to have.
    is_pair = isinstance(limits, tuple) or (isinstance(limits, list) and math.prod(shape) == 1)
    sides = list(limits) if is_pair else [limits] * 2
    try:
        lower, upper = (
            np.broadcast_to(no_limit if side is None and is_pair else side, shape)
            for side, no_limit in zip(sides, (-np.inf, np.inf), strict=True)
        )
        if not all(
            side.dtype.kind in "iuf" or isinstance(side.flat[0], Real) for side in (lower, upper)
        ):
            raise TypeError
    except (TypeError, ValueError):
        raise ValueError(
            f"subject_to[{key!r}] must be (lower, upper) with None for no side, a number, or "
            f"vqec.eigenvalue(c), for an output of shape {shape}. Got {limits!r}."
        ) from None
    lower, upper = lower.astype(float), upper.astype(float)
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise ValueError(f"subject_to[{key!r}] is {limits!r}, which no value meets. Check it.")
    return lower, upper
