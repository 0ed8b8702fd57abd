"""The MPS format, fixed and free, with its integer and quadratic extensions.

- Names with spaces need the fixed columns.
- The sense comes from ``OBJSENSE``, then from PuLP's ``*SENSE:Maximize``, then from ``maximize=``.
- ``RANGES`` R gives [b - |R|, b] on an ``L`` row, [b, b + |R|] on ``G``, and b to b + R on ``E``.
- ``BOUNDS`` takes ``LO``, ``UP``, ``FX``, ``FR``, ``MI``, ``PL``, ``BV``, ``LI`` and ``UI``.
- ``QUADOBJ`` and ``QSECTION`` refuse a pair that is listed in both orders.
- ``INDICATORS`` has lines ``IF row column value``.
- ``SOS`` has ``S1 name`` or ``S2 SOS name``, then lines ``column weight``. Without weights, the
  lines give the order. Sets by markers or under ``SETS`` are refused.
- Two named sets in ``RHS``, ``RANGES`` or ``BOUNDS`` are refused.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

from .draft import Draft, Row, Terms, sides
from .errors import FormatError, LimitPassed, expected, quote, unsupported
from .lp_sections import SENSE
from .mps_records import Record, records
from .sizes import check_mps_size
from .text import is_number, to_number

_PULP_SENSE = re.compile(r"^[ \t]*\*[ \t]*SENSE[ \t]*:[ \t]*(MAX|MIN)", re.I | re.M)
_GLPK_HEADER = re.compile(
    r"^[ \t]*\*\s+Non-zeros:.*\s+\*\s+Format:\s+(Fixed|Free) MPS", re.I | re.M
)
_COIN_OBJECTIVE = re.compile(r"^[ \t]*N[ \t]+OBJROW[ \t]*$", re.M)
_RELATIONS = {"L": "<=", "G": ">=", "E": "="}
_BOUNDS_WITH_VALUE = ("LO", "UP", "FX", "LI", "UI")
_BOUNDS_WITHOUT = ("FR", "MI", "PL", "BV")


def read_mps(text: str) -> Draft:
    """The model in an MPS file, read as free MPS or, if that fails, as fixed MPS."""
    check_mps_size(text)
    errors = []
    for fixed in (False, True):
        try:
            return _Reader(text).read(records(text, fixed))
        except LimitPassed:
            raise
        except FormatError as error:
            errors.append(error)
    # Report the error of the attempt that got further, since that is probably the file's format.
    raise max(errors, key=lambda error: error.line or 0)


def writer_without_sense(text: str) -> str | None:
    """The file's writer, if it is one that writes a maximisation just as it does a minimisation."""
    if _GLPK_HEADER.search(text):
        return "GLPK"
    return "CBC or python-mip" if _COIN_OBJECTIVE.search(text) else None


class _Reader:
    def __init__(self, text: str) -> None:
        self.draft = Draft()
        if sense := _PULP_SENSE.search(text):
            self.draft.maximize = sense[1].lower() == "max"
        # The objective's right-hand side is minus its constant, except for GLPK.
        self.constant_sign = 1.0 if _GLPK_HEADER.search(text) else -1.0
        self.objective_name: str | None = None
        self.terms: dict[str, Terms] = {}
        self.rows: dict[str, tuple[str, Row]] = {}
        self.vectors: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self.vector_names: dict[str, str] = {}
        self.between_markers = False
        self.bounded: set[str] = set()
        self.has_lower: set[str] = set()
        self.matrix: Terms = {}
        self.matrix_entries: set[tuple[int, int]] = set()

    def read(self, file: Iterator[Record]) -> Draft:
        handlers = {
            "NAME": self._name,
            "OBJNAME": self._name,
            "COLUMNS": self._column,
            "BOUNDS": self._bound,
            "SOS": self._ordered_set,
            "INDICATORS": self._indicator,
            "ENDATA": self._finish,
            **dict.fromkeys(("OBJSENSE", "OBJSENS"), self._sense),
            **dict.fromkeys(("ROWS", "LAZYCONS", "USERCUTS"), self._row),
            **dict.fromkeys(("RHS", "RANGES"), self._vector),
            **dict.fromkeys(("QUADOBJ", "QMATRIX", "QCMATRIX", "QSECTION"), self._quadratic),
        }
        for record in file:
            if record.fields or record.section.startswith(("Q", "END")):
                handlers[record.section](record)
        return self.draft

    def _name(self, record: Record) -> None:
        if record.section == "NAME":
            self.draft.name = record.fields[0]
        elif self.terms:
            raise FormatError("OBJNAME must come before ROWS.", record.line)
        else:
            self.objective_name = " ".join(record.fields)

    def _sense(self, record: Record) -> None:
        word = " ".join(record.fields)
        if not (sense := SENSE.fullmatch(word)):
            raise FormatError(f"OBJSENSE must be MIN or MAX, not {quote(word)}.", record.line)
        self.draft.maximize = sense[1].lower() == "max"

    def _row(self, record: Record) -> None:
        if len(record.fields) == 6 and record.fields[0].upper() == "N":
            raise unsupported("Several objectives", record.line)
        kind, name = self._fields(record, (2,), "a type and a name")
        kind = kind.upper()
        if kind != "N" and kind not in _RELATIONS:
            raise FormatError(f"A row's type is N, L, G or E, not {quote(kind)}.", record.line)
        if name in self.terms:
            raise FormatError(f"The row {quote(name)} is declared twice.", record.line)
        self.terms[name] = {}
        if kind == "N" and self.objective_name is None:
            self.objective_name = name
        if name == self.objective_name:
            self.draft.objective = self.terms[name]
        elif kind != "N" and record.section != "USERCUTS":
            self.rows[name] = kind, self.draft.add_row(name, record.line, self.terms[name], 0, 0)

    def _column(self, record: Record) -> None:
        words = [field.strip("'\"").upper() for field in record.fields]
        if "MARKER" in words[1:-1] and record.fields[1] not in self.terms:
            if words[-1] not in ("INTORG", "INTEND"):
                raise unsupported(
                    f"Markers other than INTORG and INTEND ({quote(words[-1])})", record.line
                )
            self.between_markers = words[-1] == "INTORG"
            return
        name, *pairs = self._fields(record, (3, 5), "a column, then one or two rows with values")
        position = self.draft.position(name, record.line)
        self.draft.columns[position].is_integer |= self.between_markers
        for row, word in zip(pairs[::2], pairs[1::2], strict=True):
            terms, value = self._terms_of(row, record), to_number(word, record.line)
            self.draft.add_term(terms, value, position, line=record.line)

    def _vector(self, record: Record) -> None:
        pairs = self._fields(record, (2, 3, 4, 5), "one or two rows with values")
        if len(pairs) % 2:
            self._check_one_vector(pairs.pop(0), record)
        for row, word in zip(pairs[::2], pairs[1::2], strict=True):
            self._terms_of(row, record)
            value = to_number(word, record.line, finite=False)
            if self.vectors[record.section].setdefault(row, value) != value:
                raise FormatError(f"{quote(row)} has two values in {record.section}.", record.line)

    def _bound(self, record: Record) -> None:
        kind, *fields = self._fields(record, (2, 3, 4), "a type, a column and a value")
        kind, value = kind.upper(), 0.0
        if kind in ("SC", "SI"):
            raise unsupported(f"Semi-continuous variables ({quote(' '.join(fields))})", record.line)
        if kind not in _BOUNDS_WITH_VALUE + _BOUNDS_WITHOUT:
            raise FormatError(f"{quote(kind)} is not a type of bound.", record.line)
        known = self.draft.positions
        has_spare_value = len(fields) == 3 or (fields[0] in known and fields[-1] not in known)
        if len(fields) > 1 and (kind in _BOUNDS_WITH_VALUE or has_spare_value):
            value = to_number(fields.pop(), record.line, finite=False)
        elif kind in _BOUNDS_WITH_VALUE:
            raise FormatError(f"The {kind} bound has no value.", record.line)
        name = fields.pop()
        column = self.draft.columns[self._position_of(name, record)]
        if fields:
            self._check_one_vector(fields[0], record)
        if kind in ("UP", "UI", "FX", "FR", "PL", "BV"):
            column.upper = {"FR": math.inf, "PL": math.inf, "BV": 1.0}.get(kind, value)
        if kind in ("LO", "LI", "FX", "FR", "MI", "BV"):
            column.lower = {"FR": -math.inf, "MI": -math.inf, "BV": 0.0}.get(kind, value)
            self.has_lower.add(name)
        elif column.upper < 0 and name not in self.has_lower:
            column.lower = -math.inf
        column.is_integer |= kind in ("LI", "UI", "BV")
        self.bounded.add(name)

    def _quadratic(self, record: Record) -> None:
        if record.is_heading:
            if record.section == "QCMATRIX" and not record.fields:
                raise FormatError("QCMATRIX must be followed by a row's name.", record.line)
            names = record.fields
            self.matrix = self._terms_of(names[0], record) if names else self.draft.objective
            self.matrix_entries = set()
            return
        *names, word = self._fields(record, (3,), "two columns and a value")
        first, second = (self._position_of(name, record) for name in names)
        # QCMATRIX is x'Qx and QMATRIX is x'Qx/2. The others are x'Qx/2 from one triangle.
        factor = 1.0 if record.section == "QCMATRIX" else 0.5
        if record.section in ("QUADOBJ", "QSECTION") and first != second:
            if (second, first) in self.matrix_entries:
                raise FormatError(
                    f"{record.section} holds one triangle, but {quote(names[0])} and "
                    f"{quote(names[1])} come in both orders. A full matrix is headed QMATRIX.",
                    record.line,
                )
            self.matrix_entries.add((first, second))
            factor = 1.0
        value = factor * to_number(word, record.line)
        self.draft.add_term(self.matrix, value, first, second, line=record.line)

    def _ordered_set(self, record: Record) -> None:
        """``S1 [SOS] name [priority]``, and then ``[name] column [weight]`` for each member."""
        first, *rest = fields = self._fields(record, (1, 2, 3, 4), "a set's type, or a member")
        is_member = len(fields) == 2 and first in self.draft.positions and is_number(rest[0])
        is_member |= (
            len(fields) == 3
            and bool(self.draft.sets)
            and first == self.draft.sets[-1].name
            and rest[0] in self.draft.positions
        )
        if first.upper() in ("S1", "S2") and not (is_member and self.draft.sets):
            names = rest[1:] if rest[1:] and rest[0].upper() == "SOS" else rest
            self.draft.add_set(names[0] if names else None, record.line, int(first[1]))
            return
        if not rest and self.draft.sets:
            # Weights only order the members, so one without a weight comes after those before it.
            after = max(self.draft.sets[-1].weights.values(), default=0.0) + 1
            self.draft.add_member(self._position_of(first, record), after, record.line)
            return
        *owner, column, weight = self._fields(record, (2, 3), "a column and its weight")
        if owner and not is_member:
            raise FormatError(f"{quote(first)} is not the name of the set above.", record.line)
        position = self._position_of(column, record)
        self.draft.add_member(position, to_number(weight, record.line), record.line)

    def _indicator(self, record: Record) -> None:
        word, name, column, value = self._fields(record, (4,), "IF, a row, a column and 0 or 1")
        if word.upper() != "IF" or value not in ("0", "1"):
            raise FormatError("An indicator must read: IF row column 0 or 1.", record.line)
        if name not in self.rows or self.rows[name][1].indicator is not None:
            raise FormatError(
                f"{quote(name)} is no constraint under ROWS, or has two indicators.", record.line
            )
        self.rows[name][1].indicator = self._position_of(column, record), int(value)

    def _finish(self, record: Record) -> None:
        if self.objective_name is not None:
            constant = self.constant_sign * self.vectors["RHS"].get(self.objective_name, 0.0)
            self.draft.add_term(self._terms_of(self.objective_name, record), constant)
        for name, (kind, row) in self.rows.items():
            side = self.vectors["RHS"].get(name, 0.0)
            row.lower, row.upper = sides(_RELATIONS[kind], side)
            if (width := self.vectors["RANGES"].get(name)) is not None:
                step = {"L": -abs(width), "G": abs(width), "E": width}[kind]
                row.lower, row.upper = sorted((side, side + step))
        for column in self.draft.columns:
            if column.is_integer and column.name not in self.bounded:
                column.make_binary()

    def _fields(self, record: Record, counts: tuple[int, ...], wanted: str) -> list[str]:
        fields = record.fields
        for position, field in enumerate(fields[2:], 2):
            if field[0] == "$" and field not in self.terms and field not in self.draft.positions:
                fields = fields[:position]
                break
        if len(fields) not in counts:
            raise expected(f"a {record.section} line with {wanted}", " ".join(fields), record.line)
        return fields

    def _terms_of(self, row: str, record: Record) -> Terms:
        if row not in self.terms:
            raise FormatError(f"Unknown row {quote(row)}: it is not under ROWS.", record.line)
        return self.terms[row]

    def _position_of(self, column: str, record: Record) -> int:
        if column not in self.draft.positions:
            raise FormatError(f"Unknown column {quote(column)}: not under COLUMNS.", record.line)
        return self.draft.positions[column]

    def _check_one_vector(self, name: str, record: Record) -> None:
        first = self.vector_names.setdefault(record.section, name)
        if first.upper() != name.upper():
            raise FormatError(
                f"{record.section} holds two sets, {quote(first)} and {quote(name)}. Solvers "
                "disagree on whether the second counts. Keep one, or give both one name.",
                record.line,
            )
