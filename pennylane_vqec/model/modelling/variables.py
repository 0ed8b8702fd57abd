"""Making variables."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NoReturn

import numpy as np

from ..atoms import MAX_VARIABLES, Continuous, Selection, Spin, Variable
from ..constraint import Constraint
from ..expressions.logic import total
from ..expressions.polynomial import Polynomial
from ..labels import as_axes, as_labels, axes_of, label_text
from .arrays import SymbolicArray, as_objects
from .deferral import defer_pandas, defer_sparse_products
from .expression import Expression
from .labelled import LabelledArray, entrywise, with_labels


def as_array(variables: Iterable[Variable]) -> Any:
    """A flat array of these variables, which then enter any problem together."""
    defer_sparse_products()
    siblings = list(variables)
    for variable in siblings:
        variable.siblings = siblings
    entries = (Expression({(variable,): 1.0}) for variable in siblings)
    return np.fromiter(entries, dtype=object).view(SymbolicArray)


def _array(kind: Callable[..., Variable], name: str, shape: Any, **bounds: Any) -> Any:
    axes = as_axes(shape, name)
    frame = LabelledArray(np.empty(list(map(len, axes)), dtype=bool), list(map(list, axes)))
    if has_labels := any(isinstance(axis, list) for axis in axes):
        defer_pandas()
    ends = []
    for side, bound in bounds.items():
        values = as_objects(frame.aligned(bound) if has_labels else bound)
        try:
            ends.append(np.broadcast_to(values, frame.shape).flat)
        except ValueError:
            raise ValueError(
                f"{name!r} has the shape {frame.shape}, but its {side} bounds have {values.shape}."
            ) from None
    names = (f"{name}[{label_text(key)}]" for key in itertools.product(*axes))
    entries = as_array(map(kind, names, *ends)).reshape(frame.shape)
    return LabelledArray(entries, frame.labels) if has_labels else entries


def _spread(function: Callable[[Any], Any], data: Any) -> Any:
    """The array that one expression makes with each entry of ``data``, with its labels."""
    if axes_of(data):
        defer_pandas()
    return entrywise(function, data)


Expression._spread = _spread


def integers(name: str, shape: Any, lower: Any, upper: Any) -> Any:
    """An array of integer variables, each from ``lower`` to ``upper`` inclusive.

    Args:
        name: the array's name. Its entries are named ``name[0]``, ``name[1]``, ... or by label.
        shape: a count, a tuple of counts, or labels, as in :func:`binaries`.
        lower: a finite lower bound: one number, or one for each entry.
        upper: a finite upper bound: one number, or one for each entry.

    >>> vqec.integers("k", (2, 2), 0, 3)[1].sum()
    k[1,0] + k[1,1]
    >>> k = vqec.integers("k", ["a", "b"], 0, {"b": 7, "a": 1})
    >>> [variable.upper for variable in vqec.Problem(maximize=k.sum()).variables]
    [1, 7]
    """
    return _array(Variable, name, shape, lower=lower, upper=upper)


def binaries(name: str, shape: Any, *axes: Any) -> Any:
    """An array of 0/1 variables.

    If the array has labels, then pandas data and dicts that are combined with it are aligned by
    label.

    Args:
        name: the array's name. Its entries are named ``name[0]``, ``name[1]``, ... or by label.
        shape: a count, or labels: a list, a range or a pandas index. A tuple or list of whole
            numbers is a shape, as in NumPy.
        *axes: a count or labels for each further axis.

    >>> np.array([2, 3]) @ vqec.binaries("x", 2)
    2 x[0] + 3 x[1]
    >>> vqec.binaries("x", ["ann", "bo"], range(1, 3))["bo"].sum()
    x[bo,1] + x[bo,2]
    """
    return _array(Variable, name, (shape, *axes) if axes else shape)


def spins(name: str, shape: Any, *axes: Any) -> Any:
    """An array of variables that are -1 (bit 0) or +1 (bit 1).

    Args:
        name: the array's name. Its entries are named ``name[0]``, ``name[1]``, ... or by label.
        shape: a count, a tuple of counts, or labels, as in :func:`binaries`.
        *axes: a count or labels for each further axis.

    >>> s = vqec.spins("s", 2)
    >>> vqec.Problem(minimize=s[0] * s[1]).decode("01")
    {'s[0]': -1, 's[1]': 1}
    """
    return _array(Spin, name, (shape, *axes) if axes else shape)


def continuous(name: Any, lower: Any = 0.0, upper: Any = math.inf, *, shape: Any = None) -> Any:
    """A real variable from ``lower`` to ``upper``, or an array of them. It takes no qubit.

    For each sample of the discrete variables, the continuous ones are set to their best values, in
    closed form or by an LP. The model must therefore be linear in them.

    Args:
        name: the name of the variable or the array.
        lower: the lower bound, which may be ``-math.inf``, or one for each entry of an array.
        upper: the upper bound, which may be ``math.inf``, or one for each entry of an array.
        shape: makes an array, as in :func:`binaries`. By default, the shape of the bounds.

    >>> on, p = vqec.binary("on"), vqec.continuous("p", 0, 10)
    >>> problem = vqec.Problem(maximize=2 * p - 5 * on, subject_to=[p <= 7.5 * on])
    >>> problem.n_qubits, problem.decode("1")
    (1, {'on': 1, 'p': 7.5})
    """
    if shape is None:
        widest = max(map(with_labels, (lower, upper)), key=_rank)
        shape = widest.labels if isinstance(widest, LabelledArray) else np.shape(widest)
        if not shape:
            return Expression({(Continuous(name, lower, upper),): 1.0})
    return _array(Continuous, name, shape, lower=lower, upper=upper)


def _rank(bound: Any) -> tuple[int, bool]:
    """The number of axes, and whether they have labels."""
    return (bound.ndim, True) if isinstance(bound, LabelledArray) else (np.ndim(bound), False)


def integer(name: Hashable, lower: float = 0, upper: float = math.inf) -> Expression:
    """One integer variable. With r possible values it takes ⌈log₂ r⌉ qubits.

    Args:
        name: the variable's name, which is its key in an assignment.
        lower: its smallest value, which must be finite.
        upper: its largest value, which must be given and finite.

    >>> vqec.Problem(minimize=vqec.integer("k", 10, 13) ** 2).n_qubits
    2
    """
    return Expression({(Variable(name, lower, upper),): 1.0})


def binary(name: Hashable) -> Expression:
    """One 0/1 variable.

    Args:
        name: the variable's name, which is its key in an assignment.

    >>> vqec.binary("open") ** 2
    open
    """
    return integer(name, 0, 1)


class Choice:
    """What :func:`choice` gives. ``c[option]`` is 1 if it takes that option, and else 0."""

    __array_ufunc__ = None
    # Python would otherwise iterate by c[0], c[1] and so on.
    __iter__ = None

    def __init__(self, selection: Selection) -> None:
        self._selection, self.options = selection, selection.options

    def __getitem__(self, option: Hashable) -> Expression:
        try:
            return Expression({(self._selection.flag(option),): 1.0})
        except ValueError as error:
            raise KeyError(str(error)) from None

    def _agrees(self, other: Any) -> Expression:
        if isinstance(other, Polynomial):
            self._is_no_number()
        if not isinstance(other, Choice):
            return self[other]
        theirs = other._selection.flags
        parts = [self[option] * other[option] for option in self.options if option in theirs]
        return Expression.of(total(parts or [0 * self[self.options[0]] * other[other.options[0]]]))

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return self._agrees(other).between(1, float("inf"))

    def __ne__(self, other: Any) -> Constraint:  # type: ignore[override]
        return self._agrees(other).between(-float("inf"), 0)

    __hash__ = object.__hash__

    def _is_no_number(self, *_: object) -> NoReturn:
        raise TypeError(
            f"The choice {self._selection.name!r} is no number. Use c[option] for one option's "
            "0/1 expression, or vqec.lookup(table, c) for a number that depends on the option."
        )

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __index__ = _is_no_number
    __le__ = __ge__ = __lt__ = __gt__ = __bool__ = _is_no_number

    def __repr__(self) -> str:
        return f"<choice {self._selection.name!r} of {len(self.options)} options>"


def choice(name: Hashable, options: Iterable[Hashable]) -> Choice:
    """A variable that takes exactly one of ``options``. It is one-hot encoded: a wire for each.

    For a choice ``c``, ``c[option]`` is a 0/1 expression, and ``==`` and ``!=`` compare ``c`` with
    an option or with another choice. Its value in an assignment is the option itself. A problem
    that uses it gains the constraint ``one_of[name]``.

    Args:
        name: the variable's name.
        options: distinct hashable values, such as a list of strings or a range.

    >>> a, b = vqec.choice("a", ["red", "blue"]), vqec.choice("b", ["red", "blue"])
    >>> problem = vqec.Problem(maximize=a["red"], subject_to=[a != b])
    >>> vqec.solve(problem, seed=0).assignment
    {'a': 'red', 'b': 'blue'}
    """
    if isinstance(options, str) or not isinstance(options, Iterable):
        raise TypeError(f"The options of {name!r} must be a list or a range, got {options!r}.")
    return Choice(Selection(name, as_labels(options, name, MAX_VARIABLES)))
