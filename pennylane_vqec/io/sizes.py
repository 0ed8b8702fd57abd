"""Quick counts that refuse an oversized model file before it is parsed.

Each is a lower bound, so the parsers still count for themselves.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator

from .errors import LIMITS, check_counts
from .lp_tokens import NAME

_CHUNK = 2**20
_AFTER_LP_ROWS = re.compile(r"\n\s*+(?:bounds?|bin\w*|gen\w*|int\w*|user\s+cuts|end)\s", re.I)
# Comments, brackets in names, and exponents: a sign inside these does not begin a term.
_NOT_OPERATORS = re.compile(r"\\[^\n]*|\[[^\s\[\]]*+\]|[eE](?<=[0-9.].)[+-]")
_LABEL = re.compile(r"^[ \t]*+[^\s:]++[ \t]*+:", re.M)
_SIGN_IN_A_NAME = re.compile(r"[\w)\]][+-][A-Za-z_0-9]")
_OPERATORS = re.compile(r"[+\-<>=][\s+\-<>=\[]*")
_SPACED_OPERATORS = re.compile(rf"(?<!\S){_OPERATORS.pattern}")
_ROW_END = re.compile(r"[<>=][ \t]*+[-+]?[ \t]*+[0-9.][0-9._]*+[ \t]*+\n(?!\s*+-\s*>)")

_MPS_COLUMNS = re.compile(r"^[ \t]*COLUMNS[ \t]*$", re.I | re.M)
_AFTER_MPS_COLUMNS = re.compile(r"\n[ \t]*+[A-Za-z]++[ \t]*\n")
_MPS_ROW = re.compile(r"\n[ \t]*+[LGElge][ \t]")
_MPS_VALUE = r"[ \t]++\S++[ \t]++[-+.0-9]\S*+"
_MPS_ENTRIES = re.compile(rf"\n[ \t]*+[^\s*]\S*+{_MPS_VALUE}((?={_MPS_VALUE}[ \t]*\n)[ \t])?")

OPB_COMMENT = re.compile(r"(^|;)[^\S\n]*+\*.*", re.M)
_OPB_TERM = re.compile(r"[0-9](?<![\w.].)[0-9]*+ ++[~x]")
_OPB_NAME = re.compile(r"~?(x[0-9]++)")


def check_opb_size(text: str) -> None:
    """Count rows by their relations, terms and variables, and raise if a limit is passed."""
    n_terms, n_rows, names = 0, 0, set[str]()
    for chunk in _chunks(text, 0, len(text)):
        chunk = OPB_COMMENT.sub(r"\1", chunk) if "*" in chunk else chunk
        n_rows += chunk.count("=") - chunk.count("==")
        n_terms += _OPB_TERM.subn("", chunk)[1]
        names.update(name[1] for name in map(_OPB_NAME.fullmatch, set(chunk.split())) if name)
        check_counts(variables=len(names), constraints=n_rows, terms=n_terms)


def check_lp_size(text: str) -> None:
    """Count terms by their signs, relations and labels, and raise if a limit is passed."""
    if len(text) < _CHUNK:
        return
    end = found.start() if (found := _AFTER_LP_ROWS.search(text)) else len(text)
    # If a declared name contains a sign, as a-b does, count only signs that follow white space.
    operators = _SPACED_OPERATORS if _SIGN_IN_A_NAME.search(text, end) else _OPERATORS
    n_terms, n_named, n_ended, names = 0, -1, 0, set[str]()
    for chunk in _chunks(text, 0, end):
        chunk, n_labels = _LABEL.subn(" + ", _NOT_OPERATORS.sub("_", chunk.replace("\\", " \\")))
        # Adjacent operators count once. Subtract 1 in case the chunk's edge split such a run.
        n_terms += operators.subn("", chunk)[1] - 1
        n_named, n_ended = n_named + n_labels, n_ended + _ROW_END.subn("", chunk + "\n")[1]
        names.update(filter(NAME.fullmatch, set(chunk.split()) - names))
        # Subtract 10 for words such as "Subject" and "To", which are not variables.
        check_counts(variables=len(names) - 10, constraints=max(n_named, n_ended), terms=n_terms)


def check_mps_size(text: str) -> None:
    """Count the rows, and the entries under COLUMNS, and raise if a limit is passed."""
    if len(text) < _CHUNK or not (first := _MPS_COLUMNS.search(text)):
        return
    check_counts(constraints=sum(_MPS_ROW.subn("", c)[1] for c in _chunks(text, 0, first.start())))
    # A line has at most two entries.
    if 2 * text.count("\n") <= LIMITS["terms"]:
        return
    after = _AFTER_MPS_COLUMNS.search(text, first.end())
    chunks = _chunks(text, first.end(), after.start() if after else len(text))
    seconds = (_MPS_ENTRIES.findall(chunk) for chunk in chunks)
    for n_terms in itertools.accumulate(2 * len(each) - each.count("") for each in seconds):
        check_counts(terms=n_terms)


def _chunks(text: str, start: int, end: int) -> Iterator[str]:
    """The text in pieces of whole lines, so that little is copied at a time."""
    while start < end:
        stop = text.find("\n", start + _CHUNK, end)
        yield text[start : (start := end if stop < 0 else stop)]
