"""``convert``: problems from the models of dimod, Qiskit Optimization and DOcplex.

None of these libraries is imported: a model is known by its class and read through its methods.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any

from ..model import Problem
from ..model.warning import warn
from .build import build
from .draft import Draft, Terms, sides
from .errors import quote, unsupported

_RELATIONS = {"LE": "<=", "GE": ">=", "EQ": "="}


def convert(model: Any, *, spins: bool | None = None) -> Problem:
    """The problem that another library's model states, with its variables' own names and order.

    Args:
        model: a dimod ``BinaryQuadraticModel``, ``QuadraticModel`` or
            ``ConstrainedQuadraticModel``, a Qiskit Optimization ``QuadraticProgram``, or a
            DOcplex ``Model``.
        spins: whether a dimod spin takes the values -1 and +1, as ``model.energy`` needs, or is
            a bit: 0 for -1 and 1 for +1. By default it is a bit, with a warning.

    Raises:
        FormatError: the model has a continuous or unbounded variable, or a feature that a
            :class:`Problem` cannot hold, such as a soft or an indicator constraint.

    >>> import dimod
    >>> model = dimod.BQM({"a": 1.0}, {("a", "b"): 2.0}, 0.0, "SPIN")
    >>> vqec.convert(model, spins=True).evaluate({"a": -1, "b": 1})
    -3.0
    """
    if isinstance(model, Problem):
        return model
    for kind in type(model).__mro__:
        if converter := _CONVERTERS.get((kind.__module__.partition(".")[0], kind.__name__)):
            return build(
                _from_dimod(model, spins) if converter is _from_dimod else converter(model)
            )
    raise TypeError(
        "Expected a dimod model, a Qiskit Optimization QuadraticProgram or a DOcplex Model, got "
        f"{type(model).__name__}. For a file use vqec.read, and for an operator vqec.diagonal."
    )


def _declare(draft: Draft, name: Any, lower: float, upper: float, is_integer: bool) -> None:
    if name in draft.positions:
        raise ValueError(f"Two variables are named {quote(name)}. Give them different names.")
    column = draft.column(name)
    column.lower, column.upper, column.is_integer = float(lower), float(upper), is_integer


def _from_dimod(model: Any, spins: bool | None = None) -> Draft:
    draft = Draft()
    constraints = getattr(model, "constraints", {})
    if constraints and model.num_soft_constraints():
        soft = next(label for label, row in constraints.items() if row.lhs.is_soft())
        raise unsupported(f"Soft constraints ({quote(soft)})")
    # Each variable as (columns, coefficient) pairs: as a bit, a spin is 2 x - 1.
    forms: dict[Any, list[tuple[tuple[int, ...], float]]] = {}
    for k, label in enumerate(model.variables):
        kind = (model.vartype(label) if hasattr(model, "lower_bound") else model.vartype).name
        is_bit = kind in ("BINARY", "SPIN")
        lower, upper = (0, 1) if is_bit else (model.lower_bound(label), model.upper_bound(label))
        _declare(draft, label, lower, upper, kind != "REAL")
        forms[label] = [((k,), 2.0), ((), -1.0)] if kind == "SPIN" and not spins else [((k,), 1.0)]
        if kind == "SPIN" and spins:
            draft.columns[k].lower, draft.columns[k].is_spin = -1.0, True
    if spins is None and any(len(form) > 1 for form in forms.values()):
        warn(
            "The model's spins become bits, 0 for -1 and 1 for +1, so model.energy() would misread "
            "an assignment. Pass spins=True to keep -1 and +1, or spins=False for bits."
        )

    def terms_of(part: Any) -> Terms:
        terms: Terms = {(): float(part.offset)}
        for *labels, bias in itertools.chain(part.linear.items(), part.iter_quadratic()):
            for factors in itertools.product(*(forms[label] for label in labels)):
                value = float(bias) * math.prod(c for _, c in factors)
                draft.add_term(terms, value, *(k for columns, _ in factors for k in columns))
        return terms

    draft.objective = terms_of(getattr(model, "objective", model))
    for label, row in constraints.items():
        draft.add_row(label, None, terms_of(row.lhs), *sides(row.sense.value, float(row.rhs)))
    return draft


def _from_qiskit(program: Any) -> Draft:
    draft = Draft(program.name)
    for v in program.variables:
        _declare(draft, v.name, v.lowerbound, v.upperbound, v.vartype.name != "CONTINUOUS")

    def terms_of(part: Any) -> Terms:
        terms: Terms = {(): float(getattr(part, "constant", 0.0))}
        for k, value in part.linear.to_dict().items():
            draft.add_term(terms, float(value), int(k))
        for (i, j), value in part.quadratic.to_dict().items() if hasattr(part, "quadratic") else ():
            draft.add_term(terms, float(value), int(i), int(j))
        return terms

    draft.maximize = program.objective.sense.name == "MAXIMIZE"
    draft.objective = terms_of(program.objective)
    for row in (*program.linear_constraints, *program.quadratic_constraints):
        draft.add_row(row.name, None, terms_of(row), *sides(_RELATIONS[row.sense.name], row.rhs))
    return draft


def _from_docplex(model: Any) -> Draft:
    # A term such as logical_and(x, y) adds its variable and its rows only when it is resolved.
    model.objective_expr.resolve()
    for row in [*model.iter_constraints(), *model.iter_lazy_constraints()]:
        if type(row).__name__ == "LinearConstraint":
            row.resolve()
    rows = [*model.iter_constraints(), *model.iter_lazy_constraints()]
    _refuse_docplex_features(model, rows)
    draft = Draft(model.name or "")
    positions: dict[int, int] = {}
    for v in model.iter_variables():
        positions[v.index] = len(positions)
        _declare(draft, v.name or v.lp_name, v.lb, v.ub, not v.is_continuous())

    def add(terms: Terms, expression: Any, sign: float) -> Terms:
        draft.add_term(terms, sign * expression.get_constant())
        products = expression.iter_quad_triplets() if expression.is_quad_expr() else ()
        for *factors, value in itertools.chain(expression.iter_terms(), products):
            draft.add_term(terms, sign * value, *(positions[v.index] for v in factors))
        return terms

    draft.maximize = model.is_maximized()
    add(draft.objective, model.objective_expr, 1.0)
    for row in rows:
        if type(row).__name__ == "RangeConstraint":
            draft.add_row(row.name, None, add({}, row.expr, 1.0), row.lb, row.ub)
        else:
            terms = add(add({}, row.left_expr, 1.0), row.right_expr, -1.0)
            draft.add_row(row.name, None, terms, *sides(_RELATIONS[row.sense.name], -terms.pop(())))
    return draft


def _refuse_docplex_features(model: Any, rows: list[Any]) -> None:
    if model.has_multi_objective():
        raise unsupported("Several objectives")
    if model.number_of_sos:
        raise unsupported("SOS constraints")
    for variable in model.iter_variables():
        if variable.cplex_typecode in "SN":
            raise unsupported(f"Semi-continuous variables ({quote(variable.lp_name)})")
    for row in rows:
        # By exact class, because DOcplex derives its != constraint from the linear one.
        kind = type(row).__name__
        if kind not in ("LinearConstraint", "QuadraticConstraint", "RangeConstraint"):
            raise unsupported(f"Constraints of the kind {kind} ({quote(row.name or str(row))})")


_CONVERTERS: dict[tuple[str, str], Callable[[Any], Draft]] = {
    ("dimod", "BinaryQuadraticModel"): _from_dimod,
    ("dimod", "QuadraticModel"): _from_dimod,
    ("dimod", "ConstrainedQuadraticModel"): _from_dimod,
    ("qiskit_optimization", "QuadraticProgram"): _from_qiskit,
    ("docplex", "Model"): _from_docplex,
}
