"""dimod's models, read through their methods."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from typing import Any

from ..model import Expression, Problem
from ..model.atoms import Selection
from ..model.expressions.terms import Terms as FlagTerms
from ..model.expressions.terms import monomial
from ..model.labels import in_fixed_order
from .draft import Draft, Terms, sides
from .errors import check_counts, quote, unsupported


def from_dimod(model: Any, spins: bool) -> Draft:
    """The draft of a quadratic model, with constraints or without, or of a polynomial."""
    draft = Draft()
    constraints = getattr(model, "constraints", {})
    if constraints and model.num_soft_constraints():
        soft = next(label for label, row in constraints.items() if row.lhs.is_soft())
        raise unsupported(f"Soft constraints ({quote(soft)})")
    # Each variable as (columns, coefficient) pairs: as a bit, a spin is 2 x - 1.
    forms: dict[Any, list[tuple[tuple[int, ...], float]]] = {}
    for k, label in enumerate(in_fixed_order(model.variables)):
        kind = (model.vartype(label) if hasattr(model, "lower_bound") else model.vartype).name
        is_bit = kind in ("BINARY", "SPIN")
        lower, upper = (0, 1) if is_bit else (model.lower_bound(label), model.upper_bound(label))
        draft.declare(label, lower, upper, kind != "REAL")
        forms[label] = [((k,), 2.0), ((), -1.0)] if kind == "SPIN" and not spins else [((k,), 1.0)]
        if kind == "SPIN" and spins:
            draft.columns[k].lower, draft.columns[k].is_spin = -1.0, True

    def terms_of(part: Any) -> Terms:
        terms: Terms = {}
        for labels, bias in _biases(part):
            for factors in itertools.product(*(forms[label] for label in labels)):
                value = float(bias) * math.prod(c for _, c in factors)
                draft.add_term(terms, value, *(k for columns, _ in factors for k in columns))
        return terms

    draft.objective = terms_of(getattr(model, "objective", model))
    for label, row in constraints.items():
        draft.add_row(label, None, terms_of(row.lhs), *sides(row.sense.value, float(row.rhs)))
    return draft


def _biases(part: Any) -> Iterable[tuple[Iterable[Any], float]]:
    if not hasattr(part, "linear"):
        return part.items()  # type: ignore[no-any-return]
    entries = itertools.chain([(part.offset,)], part.linear.items(), part.iter_quadratic())
    return ((labels, bias) for *labels, bias in entries)


def from_discrete(model: Any) -> Problem:
    """A ``DiscreteQuadraticModel``. Each variable is a choice among its cases."""
    check_counts(
        variables=model.num_cases(), terms=model.num_cases() + model.num_case_interactions()
    )
    choices = {label: Selection(label, model.get_cases(label)) for label in model.variables}
    # Use the base class's methods, which index cases by position. A subclass may use their labels.
    base: Any = next(k for k in type(model).__mro__ if k.__name__ == "DiscreteQuadraticModel")
    flags = {label: list(own.flags.values()) for label, own in choices.items()}
    terms: FlagTerms = {(): float(model.offset)}
    for u in choices:
        biases = zip(flags[u], base.get_linear(model, u), strict=True)
        terms |= {(flag,): float(bias) for flag, bias in biases}
        for v in (v for v in model.adj[u] if choices[v].serial > choices[u].serial):
            pairs = base.get_quadratic(model, u, v).items()
            terms |= {monomial(flags[u][a], flags[v][b]): float(bias) for (a, b), bias in pairs}
    return Problem(minimize=Expression(terms))
