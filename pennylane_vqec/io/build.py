"""From a draft to a problem: the one place where variables and rows are accepted or refused.

A binary with tighter bounds keeps them. The ``Rg...`` or ``~r_...`` variable with which CPLEX,
Gurobi and GLPK write a range is removed, and its row becomes one ranged constraint.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable

from ..model import Constraint, Expression, Problem
from ..model.atoms import MAX_INTEGER, Continuous, Spin, Variable
from ..model.display import printable
from ..model.elimination.continuous import ContinuousError
from ..model.expressions.exact import Exact
from ..model.expressions.terms import Monomial, monomial
from ..warning import warn
from .draft import Column, Draft, OrderedSet, Row, Terms
from .errors import MAX_COEFFICIENT, FormatError, check_count, quote
from .implied import LOWER, UPPER, Propagation
from .logic import conditional, ordered_set

# Solvers write "no bound" as 1e20 or more; dimod writes 2**53 - 1 for an integer variable.
ROW_INFINITY = 1e20
_COLUMN_INFINITY = MAX_INTEGER - 1
# How CPLEX, Gurobi and GLPK name the variable that they add to write a ranged row.
_RANGE_PREFIXES = ("Rg", "MPS_Rg", "~r_")


class FixedValue(Variable):
    """A continuous variable fixed at a non-integer. Terms use its value; answers list it."""

    __slots__ = ()

    def __init__(self, name: Hashable, value: float) -> None:
        super().__init__(name, 0, 0)
        self.lower = self.upper = value  # type: ignore[assignment]
        self.is_binary = False

    def to_bits(self, value: int) -> list[int]:
        if value != self.lower:
            raise ValueError(f"Variable {self.name!r} is fixed at {self.lower}, not {value!r}.")
        return []


def build(draft: Draft) -> Problem:
    """The problem that a draft states. Variables keep their order, used or not."""
    for row in draft.rows:
        # A side that the row's own coefficients reach is a big M, not a missing bound.
        reach = 2 * sum(map(abs, row.terms.values()))
        _settle_sides(row, max(ROW_INFINITY, reach), "Constraint")
    for column in draft.columns:
        _settle_sides(column, _COLUMN_INFINITY, "Variable")
    _fold_range_variables(draft)
    _fix_by_rows(draft)
    kept = {k: column for k, column in enumerate(draft.columns) if k not in draft.removed}
    if not kept:
        raise FormatError("The model has no variables.")
    [(name, count)] = Counter(column.name for column in kept.values()).most_common(1)
    if count > 1:
        raise FormatError(f"Two variables are named {quote(name)}. Give them different names.")
    for column in kept.values():
        _round_bounds(column)
    _derive_bounds(draft)
    _warn_of_stray_names(draft)
    variables = {k: _variable(column) for k, column in kept.items()}
    _check_expansion(draft, variables)
    objective = _expression(draft.objective, variables, None)
    try:
        return Problem(
            minimize=None if draft.maximize else objective,
            maximize=objective if draft.maximize else None,
            subject_to=_constraints(draft, variables),
            variables=[Expression({(variable,): 1.0}) for variable in variables.values()],
            name=draft.name,
        )
    except FormatError:
        raise
    except ValueError as error:
        lines = {variable: kept[k].line for k, variable in variables.items()}
        line = lines.get(error.variable) if isinstance(error, ContinuousError) else None
        raise FormatError(printable(str(error)), line) from None


def _settle_sides(item: Row | Column, infinity: float, kind: str) -> None:
    lower, upper = (
        math.copysign(math.inf, side) if abs(side) >= infinity else side + 0.0
        for side in (item.lower, item.upper)
    )
    if not lower <= upper or lower == math.inf or upper == -math.inf:
        raise FormatError(
            f"{kind} {quote(item.name or '')} has the bounds {item.lower:g} and {item.upper:g}, "
            "which leave it no value. Check them; a variable's lower bound is 0 unless given.",
            item.line,
        )
    item.lower, item.upper = lower, upper


def _fold_range_variables(draft: Draft) -> None:
    """Turn ``body - Rg = a`` with a bounded ``Rg`` back into the ranged row that it stands for."""
    candidates = {
        position
        for position, column in enumerate(draft.columns)
        if not column.is_integer and str(column.name).startswith(_RANGE_PREFIXES)
    }
    if not candidates:
        return
    uses = draft.count_uses()
    for row in draft.rows:
        for key, value in row.terms.items() if _is_equality(row) else ():
            if value and len(key) == 1 and key[0] in candidates and uses[key[0]] == 1:
                column = draft.columns[key[0]]
                ends = row.lower - value * column.lower, row.lower - value * column.upper
                row.lower, row.upper = sorted(ends)
                row.terms[key] = 0.0
                draft.removed.add(key[0])
                break


def _fix_by_rows(draft: Draft) -> None:
    """Fix each continuous variable that stands alone in an equality."""
    for row in draft.rows:
        keys = [key for key, value in row.terms.items() if key and value]
        if _is_equality(row) and len(keys) == 1 and len(keys[0]) == 1:
            column = draft.columns[keys[0][0]]
            value = (row.lower - row.terms.get((), 0.0)) / row.terms[keys[0]]
            if not column.is_integer and abs(value) < _COLUMN_INFINITY:
                # If the value is outside the bounds, the row stays violated, as it should.
                column.lower = column.upper = min(max(value, column.lower), column.upper)


def _is_equality(row: Row) -> bool:
    return row.lower == row.upper and row.indicator is None


def _warn_of_stray_names(draft: Draft) -> None:
    """Warn of a likely typo: a continuous variable that occurs once and makes its row hold."""
    if all(column.is_integer for column in draft.columns):
        return
    uses = draft.count_uses()
    for row in draft.rows:
        for key, value in row.terms.items():
            if len(key) == 1 and value and uses[key[0]] == 1:
                column, other_side = draft.columns[key[0]], row.lower if value < 0 else row.upper
                if not column.is_integer and math.isinf(column.upper) and math.isinf(other_side):
                    warn(
                        f"The continuous variable {quote(column.name)} has no upper bound, and "
                        "stands in one row only, which thus always holds. Is its name misspelt?"
                    )
                    return


def _round_bounds(column: Column) -> None:
    if not column.is_integer:
        return
    lower, upper = column.lower, column.upper
    column.lower = math.ceil(lower - 1e-9) if math.isfinite(lower) else lower
    column.upper = math.floor(upper + 1e-9) if math.isfinite(upper) else upper
    if column.lower > column.upper:
        cause = f"Variable {quote(column.name)} has no integer value from {lower:g} to {upper:g}."
        raise FormatError(f"{cause} Check its bounds.", column.line)


def _derive_bounds(draft: Draft) -> None:
    """Replace integers' infinite bounds by those that the rows imply, or raise."""
    integers = {k: column for k, column in enumerate(draft.columns) if column.is_integer}
    if all(math.isfinite(column.upper - column.lower) for column in integers.values()):
        return
    bounds = {k: (column.lower, column.upper) for k, column in enumerate(draft.columns)}
    missing = {(k, side) for k in bounds for side in (LOWER, UPPER) if math.isinf(bounds[k][side])}
    rows = [(row.terms, row.lower, row.upper) for row in draft.rows if row.indicator is None]
    # Once every bound is finite, further passes only save qubits, so a few are enough.
    Propagation(bounds, missing, margin=1e-11, integers=integers).run(rows, passes=2)
    for k, column in integers.items():
        column.lower, column.upper = bounds[k]
    if unbounded := [c for c in integers.values() if math.isinf(c.upper - c.lower)]:
        names = ", ".join(quote(column.name) for column in unbounded[1:6])
        also = f" ({len(unbounded):,} are, such as {names})" if names else ""
        raise FormatError(
            f"Variable {quote(unbounded[0].name)} is unbounded{also}. No constraint implies a "
            "bound for it. Give it finite lower and upper bounds.",
            unbounded[0].line,
        )


def _variable(column: Column) -> Variable:
    if column.is_spin:
        return Spin(column.name)
    if not column.is_integer and column.lower != column.upper:
        return Continuous(column.name, column.lower, column.upper)
    if column.lower % 1:
        return FixedValue(column.name, column.lower)
    return Variable(column.name, column.lower, column.upper)


def _check_expansion(draft: Draft, variables: dict[int, Variable]) -> None:
    widths = {k: len(v.bit_weights) + isinstance(v, Continuous) for k, v in variables.items()}
    size = 0
    for line, terms in [(None, draft.objective), *((row.line, row.terms) for row in draft.rows)]:
        size += sum(math.prod(widths[k] for k in key) for key, value in terms.items() if value)
        check_count(size, "terms", line, "Integers count as written in bits: tighten their bounds.")


def _expression(terms: Terms, variables: dict[int, Variable], line: int | None) -> Expression:
    merged: dict[Monomial, float] = {}
    for positions, value in terms.items():
        if not value:
            continue
        factors = []
        for variable in (variables[position] for position in positions):
            if isinstance(variable, FixedValue):
                value *= variable.lower
            else:
                factors.append(variable)
        key = monomial(*factors)
        merged[key] = merged.get(key, 0.0) + (value if isinstance(value, Exact) else float(value))
        if not abs(merged[key]) < MAX_COEFFICIENT:
            term = " * ".join(quote(getattr(atom, "name", atom)) for atom in key) or "the constant"
            raise FormatError(
                f"The coefficient of {term} is {merged[key]:g}, and must not be NaN, infinite or "
                f"too large: the limit is {MAX_COEFFICIENT:g}. Check or rescale the data.",
                line,
            )
    return Expression(merged)


def _constraints(draft: Draft, variables: dict[int, Variable]) -> dict[str, Constraint]:
    items: list[Row | OrderedSet] = [*draft.rows, *draft.sets]
    given = {str(item.name) for item in items if item.name is not None}
    named: dict[str, Constraint] = {}
    for number, item in enumerate(items, 1):
        name = f"c{number}" if item.name is None else str(item.name)
        if name in named or (item.name is None and name in given):
            while name in named or name in given:
                name += f"#{number}"
        if isinstance(item, OrderedSet):
            order = sorted(item.weights, key=item.weights.__getitem__)
            members = [(variables[k], _expression({(k,): 1.0}, variables, None)) for (k,) in order]
            named[name] = ordered_set(name, item.kind, members)
            continue
        body = _expression(item.terms, variables, item.line)
        if item.indicator is None:
            named[name] = body.between(item.lower, item.upper)
        else:
            named[name] = conditional(item, body, variables[item.indicator[0]])
    return named
