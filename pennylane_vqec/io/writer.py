"""``write``: a problem as an LP file that other solvers read too.

- A comment restores each name that has a stand-in. Names other than text, numbers and tuples come
  back as text.
- The objective's constant is a multiple of a variable fixed at 1, since Gurobi misreads a bare
  number. A ranged constraint is two rows. ``read`` undoes both.
- ``all_of(a, b)`` is the rows ``name[0]`` and ``name[1]``, and a choice the binaries
  ``name[option]``. Pauli Z terms of degree 1 or 2 are written in bits.
- Whole coefficients keep every digit. Large terms that cancel are refused if others would be
  rounded too much, and so are a side of 1e20 or more and a big M that ``read`` would refuse.
"""

from __future__ import annotations

import math
import os
from collections.abc import Hashable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from xopen import xopen

from ..model import Expression, Problem
from ..model.atomic import replacing
from ..model.atoms import Atom, Continuous, Flag, Selection, Spin, Variable, WireSpin
from ..model.expressions.exact import Exact, exact_value
from ..model.expressions.logic import Substitution
from ..model.expressions.polynomial import Polynomial
from ..model.expressions.terms import Terms, size
from ..model.expressions.tolerance import rounding
from .build import ROW_INFINITY, FixedValue
from .detect import by_extension, extension
from .lp_names import CONSTANT_NOTE, notes, portable_names
from .solution import Answer, solution_text
from .text import COMPRESSED, to_number

_LINE_WIDTH = 100


class _Row(NamedTuple):
    label: str
    name: str
    terms: Terms
    side: str


def write(
    problem: Problem | Answer,
    path: str | os.PathLike[str],
    *,
    model: str | os.PathLike[str] | None = None,
) -> None:
    """Save a problem as an LP file, or an answer as a .sol file.

    :func:`read` gives back the same variables, in the same order and under the same names, except
    that a choice becomes a binary for each option. The file is compressed if the path ends in .gz,
    .bz2, .xz or .zst. It is replaced atomically, so a failure leaves an existing file unchanged.

    Args:
        problem: a problem, or an answer: a ``Result``, ``Solution`` or ``ExactSolution``.
        path: the file to write. For an answer it must end in .sol.
        model: for an answer, the path of the model file that it solves. Give it if that is an LP
            file from this function, where names such as ``x[0]`` have stand-ins, so that the .sol
            file uses the same stand-ins.

    Raises:
        ValueError: an LP file cannot hold the problem, because it has a spin, a term above degree
            2, a non-polynomial term, or an average or chance constraint. Or the answer is not one
            feasible assignment.

    >>> x, path = vqec.binaries("x", 2), getfixture("tmp_path") / "pick.lp"
    >>> vqec.write(vqec.Problem(maximize=3 * x[0] + x[1], subject_to=[x.sum() <= 1]), path)
    >>> vqec.read(path).objective
    3 x[0] + x[1]
    """
    file = Path(path)
    misleads = f"{file.name!r} would mislead."
    if isinstance(problem, Problem):
        if by_extension(file) not in (None, "lp") or extension(file) in (".sol", ".qubo"):
            raise ValueError(f"Only the LP format holds a problem, so {misleads} Use .lp.")
        if model is not None:
            raise ValueError("model= is for writing an answer. Leave it out.")
        data = "".join(line + "\n" for line in _lines(problem)).encode("ascii", "backslashreplace")
    elif isinstance(problem, Answer):
        if extension(file) != ".sol":
            raise ValueError(f"An answer is written as a .sol file, so {misleads}")
        data = solution_text(problem, model).encode()
    else:
        raise TypeError(
            "Expected write(problem, path) or write(answer, path), got a "
            f"{type(problem).__name__} first."
        )
    with replacing(file) as stream:
        if (suffix := file.suffix.lower()) in COMPRESSED:
            with xopen(stream, "wb", threads=0, format=suffix[1:]) as packed:
                packed.write(data)
        else:
            stream.write(data)


def _lines(problem: Problem) -> Iterator[str]:
    # A choice becomes a binary for each option.
    variables: list[Variable | Flag] = [
        each
        for variable in problem.variables
        for each in (variable.flags.values() if isinstance(variable, Selection) else [variable])
    ]
    on_wire = {w.start: v for v, w in problem.register.wires.items() if w and type(v) is Variable}
    operators = problem.register.operator_wires.items()
    bits = {label: on_wire[k] for label, k in operators if k in on_wire and on_wire[k].is_binary}
    objective, rows = _terms(problem.objective, bits, "The objective"), list(_rows(problem, bits))
    if not variables:
        raise ValueError("An LP file needs at least one variable.")
    if spin := next((variable for variable in variables if isinstance(variable, Spin)), None):
        raise ValueError(f"An LP file cannot hold the spin {spin.name!r}. Convert it as a bit.")
    *words, one = portable_names([*(variable.name for variable in variables), "Constant"])
    names: dict[Atom, str] = dict(zip(variables, words, strict=True))
    labels = portable_names(row.label for row in rows)

    yield f"\\Problem name: {' '.join(problem.name.split())}"
    yield from notes("variable", words, [variable.name for variable in variables])
    yield from notes("constraint", labels, [row.name for row in rows])
    # Gurobi would take a bare number in the objective for a variable's name.
    if constant := objective.pop((), 0.0):
        yield CONSTANT_NOTE + one
        carrier = FixedValue(one, 1)
        objective[carrier,], names[carrier] = constant, one
    yield "Maximize" if problem.sense == "max" else "Minimize"
    # Every variable is named here, since first appearance is what sets their order.
    objective = {(variable,): 0.0 for variable in names} | objective
    yield from _wrap(["obj:", *_sum(objective, names, halved=True)])
    yield "Subject To"
    for row, label in zip(rows, labels, strict=True):
        yield from _wrap([f"{label}:", *_sum(row.terms or {(variables[0],): 0.0}, names), row.side])
    yield from _declarations(names)
    yield "End"


def _declarations(names: dict[Atom, str]) -> Iterator[str]:
    binaries = {v: name for v, name in names.items() if v.extent == (0, 1) and v.is_whole}
    if others := {v: name for v, name in names.items() if v not in binaries}:
        yield "Bounds"
        for variable, name in others.items():
            lower, upper = variable.extent
            yield f" {lower} <= {name} <= {'+inf' if upper == math.inf else upper}"
    generals = {v: name for v, name in others.items() if not isinstance(v, FixedValue | Continuous)}
    for heading, listed in (("Binaries", binaries), ("Generals", generals)):
        if listed:
            yield heading
            yield from _wrap(listed.values())


def _rows(problem: Problem, bits: dict[Hashable, Variable]) -> Iterator[_Row]:
    """The constraints as labelled rows. A range becomes two rows, as few solvers read ranges."""
    for name, constraint in problem.constraints.items():
        if constraint.kind != "hard":
            raise ValueError(
                f"An LP file cannot hold the {constraint.kind} constraint {name!r}: its rows bind "
                "every solution."
            )
        for k, condition in enumerate(constraint.conditions):
            part = name if len(constraint.conditions) == 1 else f"{name}[{k}]"
            terms = _terms(condition.body, bits, f"The constraint {name!r}")
            constant = terms.pop((), 0.0)
            lower, upper = condition.lower - constant, condition.upper - constant
            _check_sides(condition.body, lower, upper, name)
            if lower == -math.inf:
                yield _Row(part, part, terms, f"<= {_number(min(upper, 1e30))}")
            elif lower < upper < math.inf:
                yield _Row(f"{part}_lower", part, terms, f">= {_number(lower)}")
                yield _Row(f"{part}_upper", part, terms, f"<= {_number(upper)}")
            else:
                yield _Row(part, part, terms, f"{'=' if lower == upper else '>='} {_number(lower)}")


def _terms(expression: Polynomial, bits: dict[Hashable, Variable], owner: str) -> Terms:
    """The terms in the file's variables. ``bits`` are the binaries that operators act on."""
    _check_digits(expression, owner)
    if expression.degree > 2:
        raise ValueError(f"{owner} has degree {expression.degree}; an LP file holds 2 at most.")
    spins: dict[Atom, Polynomial] = {}
    for atom in (atom for key, c in expression.terms.items() if c for atom in key):
        if isinstance(atom, WireSpin) and atom.label in bits:
            spins[atom] = Polynomial({(): 1.0, (bits[atom.label],): -2.0})
        elif not isinstance(atom, Variable | Flag):
            raise ValueError(
                f"{owner} has {atom!r}, but an LP file holds no table, function or single bit of "
                "an integer. Write it with a further variable, as in t >= each part of a maximum."
            )
    written = Substitution(spins, [expression])(expression) if spins else expression
    return {key: c for key, c in written.terms.items() if c}


def _check_sides(body: Polynomial, lower: float, upper: float, name: str) -> None:
    """Raise if :func:`read` would take the row's side for no bound, or refuse its big M."""
    reach = size(body.terms)
    if any(ROW_INFINITY <= abs(side) <= reach for side in (lower, upper)):
        raise ValueError(
            f"The constraint {name!r} has a side of {ROW_INFINITY:g} or more, which an LP file "
            "reads as no bound. Rescale it."
        )
    if 1e4 <= reach < math.inf:
        # The file holds floats, where the problem may have kept more digits.
        terms = {key: to_number(_number(c)) for key, c in body.terms.items() if key}
        lower, upper = (to_number(_number(side), finite=False) for side in (lower, upper))
        rounding(Expression(terms), lower, upper, n_wires=0)


def _check_digits(expression: Polynomial, owner: str) -> None:
    lost = sum(
        abs(float(c.value - exact_value(float(c)))) * math.prod(atom.largest for atom in key)
        for key, c in expression.terms.items()
        if isinstance(c, Exact) and c.value.denominator > 1
    )
    if lost > 1e-3 * min((abs(c) for c in expression.terms.values() if c), default=0.0):
        raise ValueError(
            f"{owner} has large terms that cancel, and an LP file's digits would change it by "
            f"{lost:.2g}. Count its variables from their lower bounds, or use whole coefficients."
        )


def _number(value: float, sign: str = "") -> str:
    if isinstance(value, Exact) and value.value.denominator == 1:
        return f"{value.value.numerator:{sign}}"
    return f"{float(value) + 0.0:{sign}}".removesuffix(".0")


def _sum(terms: Terms, names: dict[Atom, str], halved: bool = False) -> list[str]:
    linear, quadratic = [], []
    for key, value in terms.items():
        if len(key) == 1:
            linear.append(f"{_number(value, '+')} {names[key[0]]}")
        elif key:
            # Squares too are written as products: Gurobi takes x^2 for a variable's name.
            product = " * ".join(names[atom] for atom in key)
            quadratic.append(f"{_number(2 * value if halved else value, '+')} {product}")
    if quadratic:
        linear += ["+ [" if linear else "[", *quadratic, "] / 2" if halved else "]"]
    return linear


def _wrap(pieces: Iterable[str]) -> Iterator[str]:
    line = ""
    for piece in pieces:
        if line and len(line) + len(piece) >= _LINE_WIDTH:
            yield line
            line = "  "
        line += " " + piece
    yield line
