"""``convert``: problems from the models of dimod, Qiskit Optimization and DOcplex.

None of these libraries is imported: a model is known by its class and read through its methods.
"""

from __future__ import annotations

import itertools
from typing import Any

from ..model import Problem
from ..model.expressions.operators import is_from_qiskit
from .build import build
from .dimod_models import from_dimod, from_discrete
from .draft import Draft, Terms, sides
from .errors import quote, unsupported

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
    if is_from_qiskit(model):
        return Problem(minimize=model)
    classes = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(model).__mro__}
    if ("dimod", "DiscreteQuadraticModel") in classes:
        return from_discrete(model)
    if any(lib == "dimod" and n.endswith(("QuadraticModel", "Polynomial")) for lib, n in classes):
        return build(from_dimod(model, spins))
    if ("qiskit_optimization", "QuadraticProgram") in classes:
        return build(_from_qiskit(model))
    if ("docplex", "Model") in classes:
        return build(_from_docplex(model))
    raise TypeError(
        "Expected a dimod model, a Qiskit Optimization QuadraticProgram or a DOcplex Model, got "
        f"{type(model).__name__}. For a file use vqec.read, and for an operator vqec.diagonal."
    )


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
        draft.add_row(row.name, None, terms_of(row), *sides(_RELATIONS[row.sense.name], row.rhs))
    return draft


def _from_docplex(model: Any) -> Draft:
    # A term such as logical_and(x, y) adds its variable and its rows only when it is resolved.
    model.objective_expr.resolve()
    for row in [*model.iter_constraints(), *model.iter_lazy_constraints()]:
        if type(inner := getattr(row, "linear_constraint", row)).__name__ == "LinearConstraint":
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
        if (kind := type(row).__name__) == "RangeConstraint":
            draft.add_row(row.name, None, add({}, row.expr, 1.0), row.lb, row.ub)
            continue
        inner = row.linear_constraint if kind == "IndicatorConstraint" else row
        # By exact class, because DOcplex derives its != constraint from the linear one.
        if (kind := type(inner).__name__) not in ("LinearConstraint", "QuadraticConstraint"):
            raise unsupported(f"Constraints of the kind {kind} ({quote(row.name or str(row))})")
        terms = add(add({}, inner.left_expr, 1.0), inner.right_expr, -1.0)
        bounds = sides(_RELATIONS[inner.sense.name], -terms.pop(()))
        added = draft.add_row(row.name, None, terms, *bounds)
        if inner is not row:
            added.indicator = positions[row.binary_var.index], int(row.active_value)
    for members in model.iter_sos():
        draft.add_set(members.name, None, members.sos_type.value)
        for v, weight in zip(members.iter_variables(), members.weights, strict=True):
            draft.add_member(positions[v.index], weight, None)
    return draft
