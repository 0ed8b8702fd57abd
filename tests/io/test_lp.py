from math import inf

import pytest

BASE = """\\ a comment
Maximize
 obj: 3 x + 0.5 y - 1000 k + [ 4 x * k - 2 k ^ 2 ] / 2 + 7
Subject To
 c1: x + y + 2 k <= 4
 c2: x - [ 3 y * k ] >= -2
Bounds
 -1 <= k <= 3
Binary
 x y
General
 k
End
"""
MODEL = {
    "sense": "max",
    "variables": [("x", 0, 1), ("y", 0, 1), ("k", -1, 3)],
    "objective": {"x": 3, "y": 0.5, "k": -1000, "k*x": 2, "k*k": -1, "": 7},
    "rows": {"c1": (-inf, {"x": 1, "y": 1, "k": 2}, 4), "c2": (-2, {"x": 1, "k*y": -3}, inf)},
}


def lp(rows, bounds="", binaries="x y", objective="x + y"):
    return f"Minimize\n {objective}\nSubject To\n {rows}\nBounds\n {bounds}\nBin\n {binaries}\nEnd"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("", ""),
        *[("Maximize", word) for word in ("Maximise", "max", "MAXIMUM", "Maximize:", "  max")],
        ("Maximize\n", "max "),
        (" obj:", ""),
        ("obj:", "max :"),
        *[
            ("Subject To", w)
            for w in ("s.t.", "ST", "st.", "such that", "subject  to:", "SubjectTo")
        ],
        ("Subject To\n", "st "),
        (" c2:", "Lazy Constraints\n c2:"),
        ("Bounds", "User Cuts\n u: x <= 1\nBOUND"),
        ("<= 4", "=< 4"),
        ("<= 4", "< 4"),
        ("<= 4", "≤ 4"),
        (">= -2", "=> - 2"),
        (">= -2", ">=\n −2.0e0"),
        ("<= 4\n", "<= 4"),
        ("3 x + 0.5 y - 1000 k", "3x+.5y-1e3k"),
        ("3 x + 0.5 y", "x + 2 * x - - 5E-1\n y"),
        ("[ 4 x * k - 2 k ^ 2 ] / 2", "[2x*k+2k*x-2k^2]/2"),
        ("+ [ 4 x * k - 2 k ^ 2 ] / 2", "- [ 2 k * k ]/2 + 2 x*k"),
        ("[ 3 y * k ]", "[ 6 y * k ] / 2"),
        ("x + y + 2 k <= 4", "2 x + y + k <= 4 - k + x"),
        ("x + y + 2 k <= 4", "x + y + 1 + 2 k <= 6 - 1"),
        ("x + y + 2 k <= 4", "x + y <= 4\n - 2 k"),
        ("x + y + 2 k <= 4", "x + y <= 4 - 2\n k"),
        ("x + y + 2 k <= 4", "4 >= x + y\n + 2 k"),
        ("x + y + 2 k <= 4", "-inf <= x + y\n + 2 k <= 4 \\ note"),
        ("-1 <= k <= 3", "k >= -1\n k <= 3"),
        ("-1 <= k <= 3", "3 >= k >= -1.5"),
        ("-1 <= k <= 3", "k free\n -1<=k 2.9999999999999>=k\n -Infinity <= x <= +INF"),
        ("Binary\n", "bin "),
        ("General", "Integers"),
        ("End\n", "semi\nsos\nend"),
        ("\n", "\r\n"),
        ("\n", "\r"),
        (" ", "\t"),
        (" ", "\u00a0"),
    ],
)
def test_spellings_give_the_same_model(load, describe, old, new):
    assert old in BASE
    assert describe(load(BASE.replace(old, new))) == MODEL


@pytest.mark.parametrize(
    "name",
    [
        "z[M1,L1]",
        "z#1",
        "z[a-b,-1]",
        "z[a:b]",
        "a-b",
        "z_('a',_1)",
        "größe",
        "e1",
        "gen",
        "end",
        "st",
    ],
)
def test_names(load, describe, name):
    text = lp(f"{name} + x >= 1", binaries=f"x\n {name}", objective=f"2 {name} + x")
    model = describe(load(text))
    assert model["objective"] == {name: 2, "x": 1}
    assert model["rows"] == {"c1": (1, {name: 1, "x": 1}, inf)}


def test_unnamed_rows_end_with_their_line(load, describe):
    rows = describe(load(lp("x + y >= 1\n - x + y <= 0\n y = 1\n c1: 1 <= x - y <= 2")))["rows"]
    assert list(rows.values()) == [
        (1, {"x": 1, "y": 1}, inf),
        (-inf, {"x": -1, "y": 1}, 0),
        (1, {"y": 1}, 1),
        (1, {"x": 1, "y": -1}, 2),
    ]
    assert rows["c1"][2] == 2


def test_rows_of_one_name_or_without_terms_are_all_kept(load):
    problem = load(lp("a: x >= 0\n a: y >= 1\n bounds:\n x <= 1\n empty: <= -1"))
    assert problem.n_constraints == 4
    assert not problem.is_feasible("01")


def test_a_binary_keeps_a_tighter_bound(load, describe):
    variables = describe(load(lp("", "x = 1\n y <= 7", binaries="x y unused")))["variables"]
    assert variables == [("x", 1, 1), ("y", 0, 1), ("unused", 0, 1)]


def test_glpk_keeps_the_constant_in_a_comment(load):
    assert load(lp("", objective="x + y\n\\* constant term = -7.5 *\\")).evaluate("10") == -6.5


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        (BASE, "", 1, "empty"),
        (BASE, "Dear reader,\nthis is prose.", 1, "Minimize or Maximize"),
        (BASE, "max: 3x + 2y;\nc1: x + y <= 4;\nint x;\n", 1, "lp_solve"),
        ("End\n", "", 12, "cut off"),
        ("End\n", "End\n c3: x <= 0", 14, "after End"),
        ("0.5 y", "0.5.1 y", 3, "'.1'"),
        ("0.5 y", "0,5 y", 3, "','"),
        ("0.5 y", "1e999 y", 3, "infinite"),
        ("0.5 y", "nan y", 3, "'nan'"),
        ("+ 0.5 y", "0.5 y", 3, "Expected \\+, -"),
        ("] / 2", "]", 3, "followed by / 2"),
        ("] / 2", "] / 4", 3, "divided by 2"),
        ("k ^ 2", "k ^ 3", 3, "quadratic terms only"),
        ("<= 4", "", 6, "found 'c2'"),
        ("<= 4", "<= 4 <= 5", 5, "end of the constraint"),
        ("x + y + 2 k <= 4", "1 <= x >= 4", 5, "range"),
        ("c1: x + y + 2 k <= 4", "1 <= x\n - k <= 4", 5, "may continue"),
        ("c1: x + y", "c1: x = 2 -> y", 5, "indicator constraint must read"),
        ("-1 <= k <= 3", "k <= -3", 3, "no value"),
        ("-1 <= k <= 3", "0.2 <= k <= 0.8", 3, "no integer value"),
        ("-1 <= k <= 3", "1 <= k >= 3", 8, "Two bounds"),
        ("General", "Genral", 11, "not a section"),
        (" x y\n", " x, y\n", 10, "only spaces"),
        ("General\n k\n", "", 3, "'k' is continuous"),
        ("End", "SOS\n s1: S1:: x:1 y 2\nEnd", 14, "SOS"),
        ("End", "Semi-Continuous\n k\nEnd", 14, "Semi-continuous"),
        ("End", "General Constraints\n g: k = MAX ( x , y )\nEnd", 14, "General constraints"),
        ("Maximize", "Maximize multi-objectives", 2, "Several objectives"),
    ],
)
def test_refusals_give_line_and_cause(load, old, new, line, cause):
    with pytest.raises(ValueError, match=rf"model\.lp, line {line}: .*{cause}"):
        load(BASE.replace(old, new))


def test_ambiguous_words_are_not_guessed(refusal):
    assert "multiple of" in refusal(lp("", binaries="x e1", objective="2e1 + x")).cause
    text = "Minimize\n k + bin\nBounds\n k <= 3\nGenerals\nk\nbin\nEnd"
    assert "Rename" in refusal(text).cause
