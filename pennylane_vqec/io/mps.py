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

from .cursor import Cursor
from .draft import Draft, Row, Terms, sides
from .errors import FormatError, LimitPassed, check_size, cut_off, expected, quote, unsupported
from .lp_sections import SENSE
from .text import is_number, to_number

_PULP_SENSE = re.compile(r"^[ \t]*\*[ \t]*SENSE[ \t]*:[ \t]*(MAX|MIN)", re.I | re.M)
_GLPK_HEADER = re.compile(
    r"^[ \t]*\*\s+Non-zeros:.*\s+\*\s+Format:\s+(Fixed|Free) MPS", re.I | re.M
)
_COIN_OBJECTIVE = re.compile(r"^[ \t]*N[ \t]+OBJROW[ \t]*$", re.M)
_COLUMNS = re.compile(r"^[ \t]*COLUMNS[ \t]*(\n(?![ \t]*[A-Z]+[ \t]*$).*)*+", re.I | re.M)

_ROWS, _VECTORS = ("ROWS", "LAZYCONS", "USERCUTS"), ("RHS", "RANGES")
_MATRICES, _SENSES = ("QUADOBJ", "QMATRIX", "QCMATRIX", "QSECTION"), ("OBJSENSE", "OBJSENS")
#: The headings that a word may follow on their line.
_WITH_A_WORD = *_SENSES, "OBJNAME", "QCMATRIX", "QSECTION"
_UNSUPPORTED = "SETS", "GENCONS", "PWLOBJ", "CSECTION", "SCENARIOS"
# Columns from 73 on are ignored: fixed MPS reserves them for sequence numbers.
_FIXED_FIELDS = re.compile(r"\s(.{2})\s(.{8})\s{2}(.{8})\s{2}(.{12})\s{3}(.{8})\s{2}(.{12})\s{11}")

_RELATIONS = {"L": "<=", "G": ">=", "E": "="}
_BOUNDS_WITH_VALUE = ("LO", "UP", "FX", "LI", "UI")
_BOUNDS_WITHOUT = ("FR", "MI", "PL", "BV")


def read_mps(text: str) -> Draft:
    """The model in an MPS file, read as free MPS or, if that fails, as fixed MPS."""
    check_size(text, "constraints", r"\n[ \t]*+[LGElge][ \t]++\S++[ \t]*+$")
    if columns := _COLUMNS.search(text):
        entries = re.sub(r"\n[ \t]*\*.*", "", columns[0])
        check_size(entries, "terms", r"(?<=\S)[ \t]++\S++[ \t]++[-+.0-9]\S*+")
    errors = []
    for is_fixed in (False, True):
        try:
            with Cursor(text) as cursor:
                return _Reader(cursor, is_fixed).read()
        except LimitPassed:
            raise
        except FormatError as error:
            errors.append(error)
    # Report the error of the attempt that got further, since that is probably the file's format.
    raise max(errors, key=lambda error: error.line or 0)


class _Reader:
    def __init__(self, cursor: Cursor, is_fixed: bool) -> None:
        self.cursor, self.is_fixed, self.draft = cursor, is_fixed, Draft(cursor=cursor)
        if sense := _PULP_SENSE.search(cursor.text):
            self.draft.maximize = sense[1].lower() == "max"
        if _GLPK_HEADER.search(cursor.text):
            self.draft.sense_lost_by = "GLPK"
        elif _COIN_OBJECTIVE.search(cursor.text):
            self.draft.sense_lost_by = "CBC or python-mip"
        self.section = self.last_column = ""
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

    def read(self) -> Draft:
        records = {
            "OBJNAME": self._objective_name,
            "COLUMNS": self._column,
            "BOUNDS": self._bound,
            "SOS": self._ordered_set,
            "INDICATORS": self._indicator,
            **dict.fromkeys(_SENSES, self._sense),
            **dict.fromkeys(_ROWS, self._row),
            **dict.fromkeys(_VECTORS, self._vector),
            **dict.fromkeys(_MATRICES, self._quadratic),
        }
        headings = {*records, *_UNSUPPORTED, "ENDATA"}
        for line in self.cursor.lines():
            first, *rest = fields = line.split(None, 7)
            word, at_margin, section = first.upper(), not line[0].isspace(), self.section
            # An indented * may begin a name: Xpress calls its right-hand side *RHS*.
            if word[0] == "*" and (at_margin or not word.strip("*") or section in ("", "NAME")):
                continue
            has_free_text = at_margin and (self.is_fixed or word == "CSECTION")
            if section == "ENDATA":
                if at_margin and word in headings and word != "ENDATA":
                    raise FormatError(f"The section {word} stands after ENDATA.")
            elif word == "NAME" and section in ("", *_SENSES):
                self.section, self.draft.name = word, line.strip()[4:].strip()
            elif word in headings and (len(rest) <= (word in _WITH_A_WORD) or has_free_text):
                self._begin(word, " ".join(rest))
            elif section in _UNSUPPORTED:
                raise unsupported(f"The entries of a {section} section")
            elif section not in records or not (rest or section.startswith(("OBJ", "SOS"))):
                raise expected("an MPS section or a record", line)
            elif self.is_fixed and not section.startswith(("OBJ", "SOS", "INDICATORS")):
                records[section](self._fixed_fields(line))
            else:
                records[section](fields)
        if self.section != "ENDATA":
            raise cut_off("an ENDATA line")
        self._finish()
        return self.draft

    def _begin(self, section: str, word: str) -> None:
        self.section = section
        if section == "QCMATRIX" and not word:
            raise FormatError("QCMATRIX must be followed by a row's name.")
        if section in _MATRICES:
            self.matrix = self._terms_of(word) if word else self.draft.objective
            self.matrix_entries = set()
        elif word and section.startswith("OBJ"):
            (self._sense if section in _SENSES else self._objective_name)([word])

    def _fixed_fields(self, line: str) -> list[str]:
        # A $ at the start of the third or fifth field begins a comment.
        line = re.sub(r"^(.{14}|.{39})\$.*", r"\1", line)
        if not (match := _FIXED_FIELDS.match(line.ljust(72))):
            raise FormatError("The fields are not in the columns of fixed MPS.")
        fields = [field.strip() for field in match.groups()]
        if self.section == "COLUMNS":
            # A blank name repeats the one above.
            self.last_column = fields[1] = fields[1] or self.last_column
        return [field for field in fields if field]

    def _objective_name(self, fields: list[str]) -> None:
        if self.terms:
            raise FormatError("OBJNAME must come before ROWS.")
        self.objective_name = " ".join(fields)

    def _sense(self, fields: list[str]) -> None:
        if not (sense := SENSE.fullmatch(word := " ".join(fields))):
            raise FormatError(f"OBJSENSE must be MIN or MAX, not {quote(word)}.")
        self.draft.maximize = sense[1].lower() == "max"

    def _row(self, fields: list[str]) -> None:
        if len(fields) == 6 and fields[0].upper() == "N":
            raise unsupported("Several objectives")
        kind, name = self._checked(fields, (2,), "a type and a name")
        kind = kind.upper()
        if kind != "N" and kind not in _RELATIONS:
            raise FormatError(f"A row's type is N, L, G or E, not {quote(kind)}.")
        if name in self.terms:
            raise FormatError(f"The row {quote(name)} is declared twice.")
        self.terms[name] = {}
        if kind == "N" and self.objective_name is None:
            self.objective_name = name
        if name == self.objective_name:
            self.draft.objective = self.terms[name]
        elif kind != "N" and self.section != "USERCUTS":
            self.rows[name] = kind, self.draft.add_row(name, self.terms[name])

    def _column(self, fields: list[str]) -> None:
        words = [field.strip("'\"").upper() for field in fields]
        if "MARKER" in words[1:-1] and fields[1] not in self.terms:
            if words[-1] not in ("INTORG", "INTEND"):
                raise unsupported(f"Markers other than INTORG and INTEND ({quote(words[-1])})")
            self.between_markers = words[-1] == "INTORG"
            return
        name, *pairs = self._checked(fields, (3, 5), "a column, then one or two rows with values")
        position = self.draft.position(name)
        self.draft.columns[position].is_integer |= self.between_markers
        for row, word in zip(pairs[::2], pairs[1::2], strict=True):
            self.draft.add_term(self._terms_of(row), to_number(word), position)

    def _vector(self, fields: list[str]) -> None:
        pairs = self._checked(fields, (2, 3, 4, 5), "one or two rows with values")
        if len(pairs) % 2:
            self._check_one_vector(pairs.pop(0))
        for row, word in zip(pairs[::2], pairs[1::2], strict=True):
            self._terms_of(row)
            value = to_number(word, finite=False)
            if self.vectors[self.section].setdefault(row, value) != value:
                raise FormatError(f"{quote(row)} has two values in {self.section}.")

    def _bound(self, fields: list[str]) -> None:
        kind, *fields = self._checked(fields, (2, 3, 4), "a type, a column and a value")
        kind, value = kind.upper(), 0.0
        if kind in ("SC", "SI"):
            raise unsupported(f"Semi-continuous variables ({quote(' '.join(fields))})")
        if kind not in _BOUNDS_WITH_VALUE + _BOUNDS_WITHOUT:
            raise FormatError(f"{quote(kind)} is not a type of bound.")
        known = self.draft.positions
        has_spare_value = len(fields) == 3 or (fields[0] in known and fields[-1] not in known)
        if len(fields) > 1 and (kind in _BOUNDS_WITH_VALUE or has_spare_value):
            value = to_number(fields.pop(), finite=False)
        elif kind in _BOUNDS_WITH_VALUE:
            raise FormatError(f"The {kind} bound has no value.")
        name = fields.pop()
        column = self.draft.columns[self._position_of(name)]
        if fields:
            self._check_one_vector(fields[0])
        if kind in ("UP", "UI", "FX", "FR", "PL", "BV"):
            column.upper = {"FR": math.inf, "PL": math.inf, "BV": 1.0}.get(kind, value)
        if kind in ("LO", "LI", "FX", "FR", "MI", "BV"):
            column.lower = {"FR": -math.inf, "MI": -math.inf, "BV": 0.0}.get(kind, value)
            self.has_lower.add(name)
        elif column.upper < 0 and name not in self.has_lower:
            column.lower = -math.inf
        column.is_integer |= kind in ("LI", "UI", "BV")
        self.bounded.add(name)

    def _quadratic(self, fields: list[str]) -> None:
        *names, word = self._checked(fields, (3,), "two columns and a value")
        first, second = map(self._position_of, names)
        # QCMATRIX is x'Qx and QMATRIX is x'Qx/2. The others are x'Qx/2 from one triangle.
        factor = 1.0 if self.section == "QCMATRIX" else 0.5
        if self.section in ("QUADOBJ", "QSECTION") and first != second:
            if (second, first) in self.matrix_entries:
                raise FormatError(
                    f"{self.section} holds one triangle, but {quote(names[0])} and "
                    f"{quote(names[1])} come in both orders. A full matrix is headed QMATRIX."
                )
            self.matrix_entries.add((first, second))
            factor = 1.0
        self.draft.add_term(self.matrix, factor * to_number(word), first, second)

    def _ordered_set(self, fields: list[str]) -> None:
        """``S1 [SOS] name [priority]``, and then ``[name] column [weight]`` for each member."""
        fields = self._checked(fields, (1, 2, 3, 4), "a set's type, or a member")
        sets, known = self.draft.sets, self.draft.positions
        if sets and len(fields) == 3 and fields[0] == sets[-1].name and fields[1] in known:
            fields = fields[1:]
        first, *rest = fields
        is_member = sets and len(rest) == 1 and first in known and is_number(rest[0])
        if first.upper() in ("S1", "S2") and not is_member:
            names = rest[1:] if rest[1:] and rest[0].upper() == "SOS" else rest
            self.draft.add_set(names[0] if names else None, int(first[1]))
        elif sets and not rest:
            # Weights only order the members, so one without a weight comes after those before it.
            after = max(sets[-1].weights.values(), default=0.0) + 1
            self.draft.add_member(self._position_of(first), after)
        else:
            column, weight = self._checked(fields, (2,), "a column of the set above and its weight")
            self.draft.add_member(self._position_of(column), to_number(weight))

    def _indicator(self, fields: list[str]) -> None:
        word, name, column, value = self._checked(fields, (4,), "IF, a row, a column and 0 or 1")
        if word.upper() != "IF" or value not in ("0", "1"):
            raise FormatError("An indicator must read: IF row column 0 or 1.")
        if name not in self.rows or self.rows[name][1].indicator is not None:
            raise FormatError(f"{quote(name)} is no constraint under ROWS, or has two indicators.")
        self.rows[name][1].indicator = self._position_of(column), int(value)

    def _finish(self) -> None:
        if self.objective_name is not None:
            # The objective's right-hand side is minus its constant, except for GLPK.
            side = self.vectors["RHS"].get(self.objective_name, 0.0)
            constant = side if self.draft.sense_lost_by == "GLPK" else -side
            self.draft.add_term(self._terms_of(self.objective_name), constant)
        for name, (kind, row) in self.rows.items():
            side = self.vectors["RHS"].get(name, 0.0)
            row.lower, row.upper = sides(_RELATIONS[kind], side)
            if (width := self.vectors["RANGES"].get(name)) is not None:
                step = {"L": -abs(width), "G": abs(width), "E": width}[kind]
                row.lower, row.upper = sorted((side, side + step))
        for column in self.draft.columns:
            if column.is_integer and column.name not in self.bounded:
                column.make_binary()

    def _checked(self, fields: list[str], counts: tuple[int, ...], wanted: str) -> list[str]:
        """A record's fields up to a comment, which must be one of ``counts`` many."""
        for position, field in enumerate(fields[2:], 2):
            if field[0] == "$" and field not in self.terms and field not in self.draft.positions:
                fields = fields[:position]
                break
        if len(fields) not in counts:
            raise expected(f"a {self.section} line with {wanted}", " ".join(fields))
        return fields

    def _terms_of(self, row: str) -> Terms:
        if row not in self.terms:
            raise FormatError(f"Unknown row {quote(row)}: it is not under ROWS.")
        return self.terms[row]

    def _position_of(self, column: str) -> int:
        if column not in self.draft.positions:
            raise FormatError(f"Unknown column {quote(column)}: not under COLUMNS.")
        return self.draft.positions[column]

    def _check_one_vector(self, name: str) -> None:
        first = self.vector_names.setdefault(self.section, name)
        if first.upper() != name.upper():
            raise FormatError(
                f"{self.section} holds two sets, {quote(first)} and {quote(name)}. Solvers "
                "disagree on whether the second counts. Keep one, or give both one name."
            )
