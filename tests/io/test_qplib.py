from math import inf

import pytest

MIXED = """! a comment
demo
QGQ # type
maximize
2 # variables
1 # constraints
2 # quadratic objective terms
2 1 6.0
2 2 4.0 free text
1.0 # default linear coefficient
1
2 -3.0
7.0 # constant
1 # quadratic constraint terms
1 2 1 5.0
1 # linear constraint terms
1 1 2.0
1.0E+10 # infinity
-1.0E+10 # left sides
0
4.0 # right sides
0
0 # lower bounds
1
2 -2
3 # upper bounds
0
1 # types
1
1 2
0.0 # starting values
0
0.0
0
0.0
0
1 # variable names
2 k
1 # constraint names
1 limit
"""


def test_every_part_and_the_halved_entries(load, describe):
    assert describe(load(MIXED, "m.qplib")) == {
        "sense": "max",
        "variables": [("x1", 0, 1), ("k", -2, 3)],
        "objective": {"k*x1": 3, "k*k": 2, "x1": 1, "k": -3, "": 7},
        "rows": {"limit": (-inf, {"k*x1": 2.5, "x1": 2}, 4)},
    }


@pytest.mark.parametrize("ending", ["0\n0\n", "0\n"])
def test_unconstrained_binaries_leave_out_most_lists(load, describe, ending):
    text = "q\nQBN\nminimize\n2\n1\n2 1 -2\n0\n0\n0\n1.79769313486232E+308\n0\n0\n0\n0\n" + ending
    assert describe(load(text, "m.qplib"))["objective"] == {"x1*x2": -1}


def test_a_file_cut_at_any_line_is_refused(refusal):
    lines = MIXED.splitlines(keepends=True)
    for count in range(1, len(lines)):
        assert "cut off" in refusal("".join(lines[:count]), "m.qplib").cause


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("QGQ", "XYZ", 3, "problem type"),
        ("2 # variables", "999999999999 # variables", 5, "limit"),
        ("2 1 6.0", "3 1 6.0", 8, "no variable 3"),
        ("2 1 6.0", "2 1 six", 8, "not a number"),
        ("1 # types", "0 # types", 5, "'k' is continuous"),
        ("1 limit\n", "1 limit\n5\n", 41, "after the end"),
    ],
)
def test_refusals_give_line_and_cause(load, old, new, line, cause):
    with pytest.raises(ValueError, match=rf"line {line}: .*{cause}"):
        load(MIXED.replace(old, new), "m.qplib")
