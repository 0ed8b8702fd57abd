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

import itertools
import math
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from xopen import xopen

from ..model import Expression, Problem
from ..model.atomic import replacing
from ..model.atoms import Atom, BitFunction, Continuous, Flag, Selection, Spin, Variable
from ..model.expressions.derived import Derived
from ..model.expressions.exact import Exact, exact_value
from ..model.expressions.polynomial import Polynomial
from ..model.expressions.terms import size
from ..model.expressions.tolerance import rounding
from .build import ROW_INFINITY, FixedValue
from .detect import by_extension, extension
from .draft import Row, Terms
from .lp_names import CONSTANT_NOTE, notes, portable_names
from .solution import Answer, solution_text
from .text import COMPRESSED, to_number

_LINE_WIDTH = 100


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
    factors = _Factors(problem)
    variables = factors.variables
    objective = factors.terms(problem.objective, "The objective")
    rows = list(_rows(problem, factors))
    if not variables:
        raise ValueError("An LP file needs at least one variable.")
    if spin := next((variable for variable in variables if isinstance(variable, Spin)), None):
        raise ValueError(f"An LP file cannot hold the spin {spin.name!r}. Convert it as a bit.")
    *names, one = portable_names([*(variable.name for variable in variables), "Constant"])
    labels = portable_names(label for label, _ in rows)
    yield f"\\Problem name: {' '.join(problem.name.split())}"
    yield from notes("variable", names, [variable.name for variable in variables])
    yield from notes("constraint", labels, [row.name for _, row in rows])
    # Gurobi would take a bare number in the objective for a variable's name.
    if constant := objective.pop((), 0.0):
        yield CONSTANT_NOTE + one
        objective[len(names),] = constant
        names, variables = [*names, one], [*variables, FixedValue(one, 1)]
    yield "Maximize" if problem.sense == "max" else "Minimize"
    # Every variable is named here, since first appearance is what sets their order.
    objective = {(k,): 0.0 for k in range(len(names))} | objective
    yield from _wrap(["obj:", *_sum(objective, names, halved=True)])
    yield "Subject To"
    for (_, row), label in zip(rows, labels, strict=True):
        if row.lower == row.upper:
            side = f"= {_number(row.upper)}"
        elif row.lower > -math.inf:
            side = f">= {_number(row.lower)}"
        else:
            side = f"<= {_number(min(row.upper, 1e30))}"
        yield from _wrap([f"{label}:", *_sum(row.terms or {(0,): 0.0}, names), side])
    yield from _declarations(dict(zip(names, variables, strict=True)))
    yield "End"


def _declarations(variables: dict[str, Variable]) -> Iterator[str]:
    binaries = {name: v for name, v in variables.items() if v.extent == (0, 1) and v.is_whole}
    if others := {name: v for name, v in variables.items() if name not in binaries}:
        yield "Bounds"
        for name, v in others.items():
            yield f" {v.lower} <= {name} <= {'+inf' if v.upper == math.inf else v.upper}"
    generals = [name for name, v in others.items() if not isinstance(v, FixedValue | Continuous)]
    for heading, names in (("Binaries", binaries), ("Generals", generals)):
        if names:
            yield heading
            yield from _wrap(names)


def _rows(problem: Problem, factors: _Factors) -> Iterator[tuple[str, Row]]:
    """The constraints as labelled rows. A range becomes two rows, as few solvers read ranges."""
    for name, constraint in problem.constraints.items():
        if constraint.kind != "hard":
            raise ValueError(
                f"An LP file cannot hold the {constraint.kind} constraint {name!r}: its rows bind "
                "every solution."
            )
        for k, condition in enumerate(constraint.conditions):
            part = name if len(constraint.conditions) == 1 else f"{name}[{k}]"
            terms = factors.terms(condition.body, f"The constraint {name!r}")
            constant = terms.pop((), 0.0)
            lower, upper = condition.lower - constant, condition.upper - constant
            _check_sides(condition.body, lower, upper, name)
            if -math.inf < lower < upper < math.inf:
                yield f"{part}_lower", Row(part, None, terms, lower, math.inf)
                yield f"{part}_upper", Row(part, None, terms, -math.inf, upper)
            else:
                yield part, Row(part, None, terms, lower, upper)


class _Factors:
    """Rewrites expressions over the positions of a problem's variables."""

    def __init__(self, problem: Problem) -> None:
        self._register = problem.register
        #: The file's variables. A choice becomes a binary for each option.
        self.variables: list[Variable] = []
        self._positions: dict[Atom, int] = {}
        for variable in problem.variables:
            for atom in variable.flags.values() if isinstance(variable, Selection) else [variable]:
                self._positions[atom] = len(self.variables)
                self.variables.append(Variable(atom.name) if isinstance(atom, Flag) else atom)
        self._binary_on_wire = {
            wires[0]: self._positions[variable]
            for variable, wires in problem.register.wires.items()
            if wires and variable.is_binary and variable in self._positions
        }

    def terms(self, expression: Polynomial, owner: str) -> Terms:
        _check_digits(expression, owner)
        terms: Terms = {}
        for atoms, value in expression.terms.items():
            if not value:
                continue
            if len(atoms) > 2:
                raise ValueError(f"{owner} has degree {len(atoms)}; an LP file holds 2 at most.")
            for parts in itertools.product(*(self._affine(atom, owner) for atom in atoms)):
                key = tuple(sorted(k for positions, _ in parts for k in positions))
                terms[key] = terms.get(key, 0.0) + value * math.prod(c for _, c in parts)
        return terms

    def _affine(self, atom: Atom, owner: str) -> list[tuple[tuple[int, ...], float]]:
        if atom in self._positions:
            return [((self._positions[atom],), 1.0)]
        if not isinstance(atom, BitFunction | Derived):
            offset, weights = self._register.affine_form(atom)
            ((wire, weight),) = weights.items()
            if wire in self._binary_on_wire:
                return [((), offset), ((self._binary_on_wire[wire],), weight)]
        raise ValueError(
            f"{owner} has {atom!r}, but an LP file holds no table, function or single bit of an "
            "integer. Write it with a further variable, as in t >= each part of a maximum."
        )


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


def _sum(terms: Terms, names: list[str], halved: bool = False) -> list[str]:
    linear, quadratic = [], []
    for key, value in terms.items():
        if len(key) == 1:
            linear.append(f"{_number(value, '+')} {names[key[0]]}")
        elif key:
            # Squares too are written as products: Gurobi takes x^2 for a variable's name.
            product = " * ".join(names[k] for k in key)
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
