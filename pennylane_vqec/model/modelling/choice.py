"""A variable that takes one of some options."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any, NoReturn

from ..atoms import MAX_VARIABLES, Selection
from ..constraint import Constraint
from ..expressions.logic import total
from ..expressions.polynomial import Polynomial
from .expression import Expression
from .shapes import as_labels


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
