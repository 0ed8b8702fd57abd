"""An answer as a .sol file in MIPLIB's layout: the objective, then a name and a value a line.

A name that is not one printable word, or begins with ``=``, gets the stand-in that it has in an LP
file. A choice is written as ``name[option] 1``, which for numbers as options needs ``model=``.
Range variables that ``read`` removed, and the choices of an SOS, are not written.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Container, Hashable, Iterator, Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from .errors import FormatError
from .logic import SET_CHOICE
from .lp_names import constant_carrier, noted_names, portable_names
from .text import decode, load_bytes


@runtime_checkable
class Answer(Protocol):
    """A ``Result``, a ``Solution`` or an ``ExactSolution``."""

    @property
    def assignment(self) -> Mapping[Hashable, Any] | None: ...

    @property
    def objective(self) -> float | None: ...


def solution_text(answer: Answer, model: str | os.PathLike[str] | None) -> str:
    """The file's content, under the names that the file ``model`` uses, if one is given."""
    if not getattr(answer, "feasible", True):
        raise ValueError("There is no feasible answer to write.")
    if answer.assignment is None or getattr(answer, "distribution", None) is not None:
        raise ValueError("This answer is a distribution, and a .sol file holds one assignment.")
    text = _model_text(model)
    stand_ins = {name: word for word, name in noted_names(text)["variable"].items()}
    # Write no comments: MIPLIB's checker reads every line but this one as a variable.
    lines = [f"=obj= {_number(answer.objective, 'The objective')}"]
    values = dict(_numbers(answer.assignment, stand_ins))
    for (name, value), fallback in zip(values.items(), portable_names(values), strict=True):
        # Readers take a word that begins with = for a keyword, as in =obj=.
        is_word = isinstance(name, str) and name.isprintable() and re.fullmatch(r"[^\s=]\S*", name)
        word = str(stand_ins.get(name, name if is_word else fallback))
        # SCIP skips a line that begins like a heading of an MPS file.
        indent = " " * word.lower().startswith(("name", "endata"))
        lines.append(f"{indent}{word} {_number(value, f'The value of {name!r}')}")
    if (one := constant_carrier(text)) and one not in (line.split()[0] for line in lines):
        lines.append(f"{one} 1")
    return "".join(line + "\n" for line in lines)


def _numbers(
    assignment: Mapping[Hashable, Any], noted: Container[Hashable]
) -> Iterator[tuple[Hashable, Any]]:
    """The (name, number) pairs to write.

    A choice becomes its option's binary with the value 1, as in an LP file. The helper choice of an
    SOS is left out.
    """
    for name, value in assignment.items():
        if isinstance(value, Real) and f"{name}[{value}]" not in noted:
            yield name, value
        elif not str(name).endswith(SET_CHOICE):
            yield f"{name}[{value}]", 1


def _model_text(model: str | os.PathLike[str] | None) -> str:
    data = b"" if model is None else load_bytes(Path(model))
    try:
        return decode(data, None)[0]
    except FormatError:
        # A binary file, such as a .npy matrix, has no comments with stand-in names.
        return ""


def _number(value: object, what: str) -> str:
    if isinstance(value, Integral):
        return str(int(value))
    if not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{what} is {value!r}, but a .sol file holds finite numbers only.")
    return repr(float(value) + 0.0).removesuffix(".0")
