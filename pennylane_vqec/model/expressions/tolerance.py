"""How far a computed value may miss a bound: by rounding, and by the data's own precision.

A coefficient or bound may be off by about:

- nothing, if it is like 3, 2**60, 0.25 or 6e11 + 0.25;
- two units in a double's last place (a bound, eight), if it is like 0.1 or 1 / 3;
- half of its last digit or of its twelfth, if it has ten digits or more, six of them decimals;
- half a unit in its type's last place (a bound, two), if it is float32 or float16.

The values of a function of the bits count as doubles. Most rows are summed in floats, with one
tolerance of at most 10⁻⁶ of their smallest coefficient. A row for which that would not do is
*delicate*: scoring/close_calls.py sums its samples near a bound again in whole numbers, and only
the terms that a sample switches on add doubt. A big M adds none, beyond the spacing of the float
that it came in.
"""

from __future__ import annotations

import math
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..atoms import MAX_INTEGER, Atom, BitFunction
from .exact import Exact, exact_value
from .polynomial import EPSILON, Polynomial
from .terms import BIG_M_GAP, Terms, as_text, is_whole, size

#: The assumed error of a sum of floats, as a share of the sum of the terms' absolute values.
SUM_ERROR = 8 * EPSILON
# A row uses one tolerance for all samples if that is below this share of its smallest coefficient.
_NEGLIGIBLE = 1e-6
# A bound gets this many times a coefficient's uncertainty, since it is often itself a rounded sum.
_BOUND_ROUNDINGS = 4
# The least big M, and the size up to which a coefficient is left over from terms that cancelled.
_LEAST_M, _NOISE = 1e4, 1e-9
# Rounding may move a bound by this share of the smallest coefficient.
_MOST_BLUR = 2e-3


class Rounding(NamedTuple):
    """The numerical uncertainty of one row.

    Attributes:
        error: the largest error of computing the row's value in floats.
        slack: the most by which imprecise coefficients and bounds can put a sample past a bound.
        is_delicate: whether ``error + slack`` is large enough to hide a real violation, so that
            samples near a bound must be summed exactly.
    """

    error: float
    slack: float
    is_delicate: bool


def probe_bits(n_wires: int, count: int = 256) -> NDArray:
    """Uniform bit strings, the same on every call."""
    return np.random.default_rng(0).integers(0, 2, (count, n_wires), dtype=np.uint8)


def rounding(expression: Polynomial, lower: float, upper: float, n_wires: int) -> Rounding:
    """The uncertainty of ``lower <= expression <= upper``: zero for integers below 2**53."""
    terms = {key: c for key, c in expression.terms.items() if c}
    functions = typical_values(expression, n_wires)
    sizes = [math.prod(functions.get(a, a.largest) for a in key) for key in terms]
    bounds = [bound for bound in (lower, upper) if math.isfinite(bound)]
    magnitude = sum(abs(c) * size for c, size in zip(terms.values(), sizes, strict=True))
    magnitude += max(map(abs, bounds), default=0.0)
    if not math.isfinite(magnitude):
        raise ValueError(
            f"The expression {expression!r} has NaN or infinite values. Check its coefficients, "
            "and rescale them if they overflow."
        )
    precision, numbers = expression.precision, (*terms.values(), *bounds)
    are_whole = all(atom.is_whole for atom in functions) and all(map(_is_integer, numbers))
    if are_whole and magnitude < MAX_INTEGER and precision * max(map(abs, (0, *numbers))) < 1:
        return Rounding(0.0, 0.0, False)
    slack = 0.0
    if bounds:
        doubts = term_doubts(expression, functions)
        slack = sum(
            d * math.prod(a.largest for a in key if a not in functions) for key, d in doubts.items()
        )
        slack += max(bound_doubt(bound, precision) for bound in bounds)
        slack = min(slack, _most_slack(expression))
    steps = (
        abs(c) * math.prod(functions.get(a, 1) for a in key) for key, c in terms.items() if key
    )
    error = SUM_ERROR * magnitude
    is_delicate = error + slack > _NEGLIGIBLE * min([1.0, *filter(None, steps)])
    if is_delicate and not (are_whole and max(map(abs, numbers)) < MAX_INTEGER):
        slack = min([slack, *(_slack_beside_big_m(expression, bound) for bound in bounds)])
    return Rounding(error, slack, is_delicate)


def indicator_tolerance(body: Polynomial, lower: float, upper: float) -> float:
    """The rounding error of an indicator's argument, plus the uncertainty of the data.

    All samples share it, so the second part is capped far below the smallest coefficient.
    """
    terms, precision = body.terms, body.precision
    slack = size({key: doubt(c, precision) for key, c in terms.items()})
    slack += max(bound_doubt(side, precision) for side in (lower, upper, 0) if math.isfinite(side))
    return argument_error(body, lower, upper) + min(slack, 1e-3 * _least_step(terms))


def sum_error(body: Polynomial, *bounds: float) -> float:
    """A bound on the rounding error of summing ``body`` in floats. Raises for too big an M."""
    magnitude = size(body.terms)
    error = 0.0 if is_whole(body.terms) and magnitude < MAX_INTEGER else SUM_ERROR * magnitude
    for bound in filter(math.isfinite, bounds):
        checked_small_terms(body, bound, error)
    return error


def argument_error(body: Polynomial, *bounds: float) -> float:
    """The same, for a derived atom's argument. Raises if it could reach half of a coefficient."""
    if not (error := sum_error(body, *bounds)) < _least_step(body.terms) / 2:
        raise ValueError(
            f"Floats cannot tell the values of {as_text(body.terms)} apart, since its terms reach "
            f"{size(body.terms):.3g}. Inside abs, maximum, minimum, != and implies, count "
            "variables from their lower bounds, and bring huge coefficients closer to the rest."
        )
    return error


def _least_step(terms: Terms) -> float:
    sizes = [abs(c) for key, c in terms.items() if key and c]
    noise = _NOISE * min(1.0, max(sizes, default=0.0))
    return min((step for step in sizes if step > noise), default=math.inf)


def term_doubts(expression: Polynomial, functions: dict[Atom, float]) -> Terms:
    """Each term's uncertainty (see :func:`doubt`), for each unit of its variables' product.

    ``functions`` is the result of :func:`typical_values`.
    """
    doubts = {}
    for key, coefficient in expression.terms.items():
        doubts[key] = doubt(coefficient, expression.precision)
        if sizes := [functions[atom] for atom in key if atom in functions]:
            # A computed factor has rounding errors that cannot be read from its digits.
            share = max(SUM_ERROR, expression.precision / 2)
            doubts[key] = share * abs(coefficient) * math.prod(sizes)
    return doubts


def bound_doubt(bound: float, precision: float) -> float:
    """By how much a finite bound may be off."""
    own = doubt(bound, precision)
    return own and max(own, _BOUND_ROUNDINGS * _relative_doubt(precision) * abs(bound))


def doubt(number: float, precision: float) -> float:
    """By how much a number may differ from what the user meant: 0 for 3 or 0.25, but not for 0.1.

    ``precision`` is the machine epsilon of the type that it came in.
    """
    size = abs(number)
    if _is_integer(number) and (size * precision < 2 or isinstance(number, Exact)):
        return 0.0
    printed = Decimal(repr(size)).normalize()
    n_digits = len(printed.as_tuple().digits)
    if 10**n_digits * precision < 1 and printed == size:
        return 0.0
    doubts = [_relative_doubt(precision) * size]
    # A number with ten digits or more was probably rounded for printing, as 0.333333333333 was.
    # Large amounts with few decimals, such as prices in cents, are exempt.
    half_last_digit = 0.5 * 10.0 ** (printed.adjusted() + 1 - max(12, n_digits))
    if n_digits >= 10 and half_last_digit < _NEGLIGIBLE:
        doubts.append(half_last_digit)
    # Recognise a short decimal such as 0.1 that was stored as float32 and then made a double.
    if n_digits >= 10 and size < 1e38 and float(np.float32(size)) == size:
        short = float(f"{size:.6g}")
        doubts.append(abs(short - size) * (float(np.float32(short)) == size) + doubts[0])
    return max(doubts)


def _relative_doubt(precision: float) -> float:
    # A double has usually been rounded by a few operations, and a narrower float only once.
    return max(2 * EPSILON, precision / 2)


def _most_slack(expression: Polynomial) -> float:
    """A cap on ``Rounding.slack``. Adding up the terms' errors overstates it if terms cancel."""
    terms = [(key, c) for key, c in expression.terms.items() if key and c]
    if exact := [abs(c) for _, c in terms if isinstance(c, Exact)]:
        return _NEGLIGIBLE * min(1.0, *exact)
    wide = (abs(c) for key, c in terms if any(atom.largest > 1 for atom in key))
    return 1e-3 * min(wide, default=math.inf)


def _slack_beside_big_m(expression: Polynomial, bound: float) -> float:
    """A cap on ``Rounding.slack`` where huge numbers cancel: their spacing, not their doubt."""
    # A round coefficient is taken as meant. A round side may be a sum such as 0.25 + 1e16.
    is_mixed = isinstance(bound, Exact)
    rounded = [c for key, c in expression.terms.items() if not key or is_mixed or doubt(c, EPSILON)]
    blur = sum(math.ulp(n) for n in (*rounded, bound) if not isinstance(n, Exact))
    if not (small := checked_small_terms(expression, bound, blur)):
        return math.inf
    own = size({key: doubt(c, expression.precision) for key, c in small.items()})
    return blur + (1 + _BOUND_ROUNDINGS) * own + SUM_ERROR * size(small)


def checked_small_terms(body: Polynomial, bound: float, blur: float) -> Terms:
    """If a big M cancels in this row, the small terms that are left to decide it; else none.

    Raises if a rounding of ``blur`` would hide them.
    """
    terms = {key: c for key, c in body.terms.items() if key}
    numbers = [*terms.values(), body.constant - bound]
    edge = BIG_M_GAP * (largest := max(map(abs, numbers)))
    small = {key: c for key, c in terms.items() if _NOISE < abs(c) <= edge}
    huge = [float(number) for number in numbers if abs(number) > edge]
    if not (small and _LEAST_M <= largest < math.inf and _may_cancel(huge, edge)):
        return {}
    if blur > _MOST_BLUR * (step := min(map(abs, small.values()))):
        raise ValueError(
            f"The big M in {body!r} is too large: floats round it by {blur:.3g}, which blurs a "
            f"bound on terms of {step:.3g}. Use a smaller M, or write y.implies(f <= b)."
        )
    return small


def _may_cancel(huge: list[float], within: float) -> bool:
    """Whether the largest of one sign, or all of that sign, may offset those of the other."""
    sides = [[abs(number) for number in huge if (number > 0) == sign] for sign in (True, False)]
    return min(map(abs, huge)) > 1e3 * within and any(
        abs(math.remainder(total, part)) <= within
        for own, others in (sides, sides[::-1])
        if own and others
        for total in (max(own), sum(own))
        for part in (*others, sum(others))
    )


def _is_integer(number: float) -> bool:
    if isinstance(number, Exact):
        return exact_value(number).denominator == 1
    return float(number).is_integer()


def typical_values(expression: Polynomial, n_wires: int) -> dict[Atom, float]:
    """The typical magnitude of each computed atom: functions, derived atoms and LP outputs."""
    atoms = {atom for key, c in expression.terms.items() if c for atom in key if atom.is_computed}
    return {
        a: _typical_value(a, n_wires) if isinstance(a, BitFunction) else a.largest for a in atoms
    }


def _typical_value(function: BitFunction, n_wires: int) -> float:
    """A function's typical magnitude, estimated from its smaller non-zero values.

    Huge values that serve to forbid some bit strings must not widen the tolerance for the rest.
    """
    sizes = np.unique(np.abs(function(probe_bits(n_wires))))
    return 8 * float(np.quantile(sizes[sizes > 0], 0.1, method="lower")) if sizes.any() else 0.0
