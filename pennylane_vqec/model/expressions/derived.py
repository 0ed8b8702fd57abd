"""``Derived``: a maximum or an indicator of polynomials, used as a factor in other polynomials."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from ..atoms import Atom
from .terms import Terms, as_text, extent, is_whole, size

#: A range (lower, upper).
Window = tuple[float, float]


class Derived(Atom):
    """The maximum of the polynomials ``arguments``, or the 0/1 indicator that it lies in a range.

    ``abs``, ``maximum``, ``minimum``, ``!=``, ``implies`` and ``lookup`` are all built from it. It
    is made after its arguments' atoms, so atoms can be evaluated in the order of ``serial``.

    Attributes:
        sides: the indicator's range (lower, upper), or None for a plain maximum.
        window: ``sides``, widened by the tolerance of the comparison.
    """

    __slots__ = ("arguments", "extent", "is_whole", "sides", "window")
    is_computed = True

    def __init__(
        self, arguments: Sequence[Terms], sides: Window | None = None, tolerance: float = 0.0
    ) -> None:
        self.arguments, self.sides = tuple(arguments), sides
        self.window = sides and (sides[0] - tolerance, sides[1] + tolerance)
        self.is_whole = sides is not None or all(map(is_whole, arguments))
        lows, highs = zip(*map(extent, arguments), strict=True)
        self.extent: tuple[float, float] = (0.0, 1.0) if sides else (max(lows), max(highs))
        # ``largest`` is taken from the arguments' terms, because rounding error grows with the
        # terms even where they cancel to a small value.
        super().__init__(sides is not None, 1.0 if sides else max(map(size, arguments)))

    def of(self, values: Iterable[float]) -> float:
        """Its value, from those of its arguments."""
        top = max(values)
        return top if self.window is None else float(self.window[0] <= top <= self.window[1])

    def __repr__(self) -> str:
        return self._text(depth=2)

    def _text(self, depth: int) -> str:
        def name(atom: Atom) -> str:
            return atom._text(depth - 1) if isinstance(atom, Derived) else repr(atom)

        first, *others = self.arguments
        parts = [as_text(terms, name, 4) for terms in self.arguments[:3]] if depth else ["..."]
        if self.sides is not None:
            return f"[{comparison_text(parts[0], *self.sides)}]"
        if others == [{key: -c for key, c in first.items()}]:
            return f"abs({parts[0]})"
        inner = ", ".join(parts + ["..."] * (depth > 0 and len(others) > 2))
        return f"maximum({inner})" if others else f"({inner})"


def comparison_text(body: str, lower: float, upper: float) -> str:
    """``lower <= body <= upper``, without an infinite side."""
    if lower == upper:
        return f"{body} == {upper:.10g}"
    if upper == math.inf:
        return f"{body} >= {lower:.10g}"
    return ("" if lower == -math.inf else f"{lower:.10g} <= ") + f"{body} <= {upper:.10g}"


def atoms_in(polynomials: Iterable[Terms], with_zeros: bool = False) -> list[Atom]:
    """The atoms of these polynomials and of all their derived atoms' arguments, oldest first."""
    found: set[Atom] = set()
    while (
        new := {a for t in polynomials for k, c in t.items() if c or with_zeros for a in k} - found
    ):
        found |= new
        polynomials = [t for atom in new if isinstance(atom, Derived) for t in atom.arguments]
    return sorted(found, key=lambda atom: atom.serial)
