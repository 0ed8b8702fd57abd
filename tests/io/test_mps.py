from math import inf

import pytest

BASE = """NAME demo
OBJSENSE
 MAX
ROWS
 N obj
 L c1
 G c2
COLUMNS
 M1 'MARKER' 'INTORG'
 x obj 3 c1 1
 k obj -1 c1 2
 k c2 1
 M2 'MARKER' 'INTEND'
RHS
 rhs c1 4 obj -7
BOUNDS
 LO b k -1
 UP b k 3
QUADOBJ
 x k 2
 k k -2
QCMATRIX c2
 x k 1.5
 k x 1.5
ENDATA
"""
MODEL = {
    "sense": "max",
    "variables": [("x", 0, 1), ("k", -1, 3)],
    "objective": {"x": 3, "k": -1, "k*x": 2, "k*k": -1, "": 7},
    "rows": {"c1": (-inf, {"x": 1, "k": 2}, 4), "c2": (0, {"k": 1, "k*x": 3}, inf)},
}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("", ""),
        ("OBJSENSE\n MAX", "OBJSENSE MAXIMIZE"),
        ("OBJSENSE\n MAX", "objsense\nmax"),
        ("NAME demo\nOBJSENSE\n MAX", "*SENSE:Maximize\nNAME"),
        ("NAME demo\nOBJSENSE\n MAX", "OBJSENSE\n MAX\nNAME demo"),
        ("ROWS\n", "OBJNAME\n obj\nROWS\n N other\n"),
        (" G c2", " N spare\nLAZYCONS\n g c2"),
        ("'MARKER' 'INTORG'", "'marker' 'intorg'"),
        ("k c2 1", "k c2 1.0D+00 $ a comment"),
        (" rhs c1", " c1"),
        (" rhs c1", "RHS c1"),
        (" rhs c1", "*note\n  * note\n *RHS* c1"),
        (" b k", " k"),
        (" LO b k -1\n UP b k 3", " LI b k -1\n UI b k 3\n BV b x"),
        (" UP b k 3", " up b k 3\n BV b x 1.0"),
        ("QUADOBJ\n x k 2", "QMATRIX\n x k 2\n k x 2"),
        ("QUADOBJ", "QSECTION obj"),
        ("\n ", "\n"),
        ("\n", "\n  "),
        ("\n", "\r\n"),
        (" ", "\t"),
        ("ENDATA\n", "SOS\nendata"),
    ],
)
def test_spellings_give_the_same_model(load, describe, old, new):
    assert old in BASE
    assert describe(load(BASE.replace(old, new), "m.mps")) == MODEL


def test_fixed_columns_allow_spaces_in_names(load, describe):
    text = """NAME          TWO WORDS
ROWS
 N  NET COST
 G  ROW 1
COLUMNS
    MARKER    'MARKER'                 'INTORG'
    ITEM A    NET COST           2.5
              ROW 1                1
RHS
              ROW 1                2
BOUNDS
 UP MY BOUND  ITEM A               4
ENDATA
"""
    assert describe(load(text, "m.mps")) == {
        "sense": "min",
        "variables": [("ITEM A", 0, 4)],
        "objective": {"ITEM A": 2.5},
        "rows": {"ROW 1": (2, {"ITEM A": 1}, inf)},
    }


@pytest.mark.parametrize(
    ("kind", "width", "sides"),
    [("L", 3, (1, 4)), ("L", -3, (1, 4)), ("G", -3, (4, 7)), ("E", 3, (4, 7)), ("E", -3, (1, 4))],
)
def test_ranges(load, describe, kind, width, sides):
    text = BASE.replace("L c1", f"{kind} c1").replace("BOUNDS", f"RANGES\n r c1 {width}\nBOUNDS")
    assert describe(load(text, "m.mps"))["rows"]["c1"][::2] == sides


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ("", (0, 1)),
        (" LO b k 2\n", (2, 9)),
        (" PL b k\n", (0, 9)),
        (" FR b k\n", (-9, 9)),
        (" MI b k\n", (-9, 9)),
        (" UP b k -2\n", (-9, -2)),
        (" UP b k 1e30\n", (0, 9)),
        (" FX b k 5\n", (5, 5)),
    ],
)
def test_bound_types(load, bounds, expected):
    text = (
        "ROWS\n N o\n L c\nCOLUMNS\n m 'MARKER' 'INTORG'\n k c 1\nRHS\n r c 9\nRANGES\n r c 18\n"
        f"BOUNDS\n{bounds}ENDATA"
    )
    (k,) = load(text, "m.mps").variables
    assert (k.lower, k.upper) == expected


def test_glpk_gives_the_constant_its_own_sign(load):
    header = "* Non-zeros:  4\n* Format:     Free MPS\n"
    assert load(header + BASE, "m.mps").objective.constant == -7


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        (BASE, "Some prose.\n", 1, "MPS section"),
        ("ENDATA\n", "", 24, "cut off"),
        ("ENDATA\n", "ENDATA\nQMATRIX\n", 26, "after ENDATA"),
        (" MAX", " UP", 3, "MIN or MAX"),
        ("G c2", "X c2", 7, "N, L, G or E"),
        ("G c2", "G c1", 7, "twice"),
        ("k c2 1", "k c9 1", 12, "Unknown row 'c9'"),
        ("k c2 1", "k c2 1_0", 12, "not a number"),
        ("k c2 1", "k c2", 12, "COLUMNS line"),
        ("UP b k", "UP b j", 18, "Unknown column 'j'"),
        ("UP b k", "SC b k", 18, "Semi-continuous"),
        ("UP b k", "UP b2 k", 18, "two sets"),
        ("obj -7", "c1 5", 15, "two values"),
        (" x k 2\n", " x k 2\n k x 2\n", 21, "both orders"),
        ("ENDATA", "INDICATORS\n IF c1 x 2\nENDATA", 26, "indicator must read"),
        ("ENDATA", "SOS\n x 1\nENDATA", 26, "SOS"),
        ("'INTEND'", "'SOSORG'", 13, "SOS"),
        (" M1 'MARKER' 'INTORG'\n", "", 9, "'x' is continuous"),
    ],
)
def test_refusals_give_line_and_cause(load, old, new, line, cause):
    with pytest.raises(ValueError, match=rf"m\.mps, line {line}: .*{cause}"):
        load(BASE.replace(old, new), "m.mps")
