"""``convert``: problems from the models of dimod, Qiskit Optimization and DOcplex.

None of these libraries is imported: if a model is of their classes, they are loaded already.
"""

from __future__ import annotations

import itertools
import math
import sys
from collections.abc import Iterable
from typing import Any

from ..model import Expression, Problem
from ..model.atoms import Selection
from ..model.expressions.terms import Monomial, monomial
from ..model.labels import in_fixed_order
from .build import build
from .draft import Draft, Terms, sides
from .errors import check_counts, quote, unsupported

_RELATIONS = {"LE": "<=", "GE": ">=", "EQ": "="}


def convert(model: Any, *, spins: bool = True) -> Problem:
    """Convert another library's model to a problem, keeping its variables' names and order.

    Args:
        model: a dimod ``BinaryQuadraticModel``, ``QuadraticModel``, ``BinaryPolynomial``,
            ``ConstrainedQuadraticModel`` or ``DiscreteQuadraticModel``; a Qiskit ``SparsePauliOp``
            or ``QuadraticProgram``; or a DOcplex ``Model``.
        spins: True keeps dimod's spins as -1 and +1, which ``model.energy`` needs. False turns them
            into bits: 0 for -1 and 1 for +1.

    Raises:
        FormatError: the model has an unbounded integer, is not linear in a continuous variable, or
            has a feature that a :class:`Problem` cannot hold, such as a soft constraint.

    >>> import dimod
    >>> model = dimod.BQM({"a": 1.0}, {("a", "b"): 2.0}, 0.0, "SPIN")
    >>> vqec.convert(model).evaluate({"a": -1, "b": 1})
    -3.0
    """
    if isinstance(model, Problem):
        return model
    if _is_a(model, "qiskit.quantum_info", "SparsePauliOp"):
        return Problem(minimize=model)
    if _is_a(model, "dimod", "DQM"):
        return _from_discrete(model)
    if _is_a(model, "dimod", "BQM", "QM", "CQM", "BinaryPolynomial"):
        return build(_from_dimod(model, spins))
    if _is_a(model, "qiskit_optimization", "QuadraticProgram"):
        return build(_from_qiskit(model))
    if _is_a(model, "docplex.mp.model", "Model"):
        return build(_from_docplex(model))
    raise TypeError(
        "Expected a dimod model, a Qiskit Optimization QuadraticProgram or a DOcplex Model, got "
        f"{type(model).__name__}. For a file use vqec.read, and for an operator vqec.diagonal."
    )


def _is_a(model: Any, module: str, *classes: str) -> bool:
    return any(isinstance(model, getattr(sys.modules.get(module), name, ())) for name in classes)


def _from_dimod(model: Any, spins: bool) -> Draft:
    """The draft of a quadratic model, with constraints or without, or of a polynomial."""
    draft = Draft()
    constraints = getattr(model, "constraints", {})
    if soft := [label for label, row in constraints.items() if row.lhs.is_soft()]:
        raise unsupported(f"Soft constraints ({quote(soft[0])})")
    # Each variable as (columns, coefficient) pairs: as a bit, a spin is 2 x - 1.
    forms: dict[Any, list[tuple[tuple[int, ...], float]]] = {}
    for k, label in enumerate(in_fixed_order(model.variables)):
        kind = (model.vartype(label) if hasattr(model, "lower_bound") else model.vartype).name
        is_bit = kind in ("BINARY", "SPIN")
        lower, upper = (0, 1) if is_bit else (model.lower_bound(label), model.upper_bound(label))
        column = draft.declare(label, lower, upper, kind != "REAL")
        forms[label] = [((k,), 2.0), ((), -1.0)] if kind == "SPIN" and not spins else [((k,), 1.0)]
        if kind == "SPIN" and spins:
            column.lower, column.is_spin = -1.0, True

    def terms_of(part: Any) -> Terms:
        terms: Terms = {}
        for labels, bias in _biases(part):
            for factors in itertools.product(*(forms[label] for label in labels)):
                value = float(bias) * math.prod(c for _, c in factors)
                draft.add_term(terms, value, *(k for columns, _ in factors for k in columns))
        return terms

    draft.objective = terms_of(getattr(model, "objective", model))
    for label, row in constraints.items():
        draft.add_row(label, terms_of(row.lhs), *sides(row.sense.value, float(row.rhs)))
    return draft


def _biases(part: Any) -> Iterable[tuple[Iterable[Any], float]]:
    if not hasattr(part, "linear"):
        return part.items()  # type: ignore[no-any-return]
    entries = itertools.chain([(part.offset,)], part.linear.items(), part.iter_quadratic())
    return ((labels, bias) for *labels, bias in entries)


def _from_discrete(model: Any) -> Problem:
    """A ``DiscreteQuadraticModel``. Each variable is a choice among its cases."""
    check_counts(
        variables=model.num_cases(), terms=model.num_cases() + model.num_case_interactions()
    )
    choices = {label: Selection(label, model.get_cases(label)) for label in model.variables}
    # Use the base class's methods, which index cases by position. A subclass may use their labels.
    base = sys.modules["dimod"].DQM
    flags = {label: list(own.flags.values()) for label, own in choices.items()}
    terms: dict[Monomial, float] = {(): float(model.offset)}
    for u in choices:
        biases = zip(flags[u], base.get_linear(model, u), strict=True)
        terms |= {(flag,): float(bias) for flag, bias in biases}
        for v in (v for v in model.adj[u] if choices[v].serial > choices[u].serial):
            pairs = base.get_quadratic(model, u, v).items()
            terms |= {monomial(flags[u][a], flags[v][b]): float(bias) for (a, b), bias in pairs}
    return Problem(minimize=Expression(terms))


def _from_qiskit(program: Any) -> Draft:
    draft = Draft(program.name)
    for v in program.variables:
        draft.declare(v.name, v.lowerbound, v.upperbound, v.vartype.name != "CONTINUOUS")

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
        draft.add_row(row.name, terms_of(row), *sides(_RELATIONS[row.sense.name], row.rhs))
    return draft


def _from_docplex(model: Any) -> Draft:
    kinds = sys.modules["docplex.mp.constr"]
    # A term such as logical_and(x, y) adds its variable and its rows only when it is resolved.
    model.objective_expr.resolve()
    for row in [*model.iter_constraints(), *model.iter_lazy_constraints()]:
        if type(inner := getattr(row, "linear_constraint", row)) is kinds.LinearConstraint:
            inner.resolve()
    rows = [*model.iter_constraints(), *model.iter_lazy_constraints()]
    if model.has_multi_objective():
        raise unsupported("Several objectives")
    draft = Draft(model.name or "")
    positions: dict[int, int] = {}
    for v in model.iter_variables():
        if v.cplex_typecode in "SN":
            raise unsupported(f"Semi-continuous variables ({quote(v.lp_name)})")
        positions[v.index] = len(positions)
        draft.declare(v.name or v.lp_name, v.lb, v.ub, not v.is_continuous())

    def add(terms: Terms, expression: Any, sign: float) -> Terms:
        draft.add_term(terms, sign * expression.get_constant())
        products = expression.iter_quad_triplets() if expression.is_quad_expr() else ()
        for *factors, value in itertools.chain(expression.iter_terms(), products):
            draft.add_term(terms, sign * value, *(positions[v.index] for v in factors))
        return terms

    draft.maximize = model.is_maximized()
    add(draft.objective, model.objective_expr, 1.0)
    for row in rows:
        if type(row) is kinds.RangeConstraint:
            draft.add_row(row.name, add({}, row.expr, 1.0), row.lb, row.ub)
            continue
        inner = row.linear_constraint if type(row) is kinds.IndicatorConstraint else row
        # By exact class, because DOcplex derives its != constraint from the linear one.
        if type(inner) not in (kinds.LinearConstraint, kinds.QuadraticConstraint):
            raise unsupported(f"{type(inner).__name__}s ({quote(row.name or str(row))})")
        terms = add(add({}, inner.left_expr, 1.0), inner.right_expr, -1.0)
        bounds = sides(_RELATIONS[inner.sense.name], -terms.pop(()))
        added = draft.add_row(row.name, terms, *bounds)
        if inner is not row:
            added.indicator = positions[row.binary_var.index], int(row.active_value)
    for members in model.iter_sos():
        draft.add_set(members.name, members.sos_type.value)
        for v, weight in zip(members.iter_variables(), members.weights, strict=True):
            draft.add_member(positions[v.index], weight)
    return draft
