"""OPB files, against their formulas written out and against SCIP."""

import itertools
import math
import operator
import random

import pytest

import pennylane_vqec as vqec
from pennylane_vqec.io import errors

RELATIONS = {">=": operator.ge, "<=": operator.le, "=": operator.eq}
NAMES = ["x1", "x2", "x3", "x4", "x5"]


def random_sum(rng):
    def product():
        return [rng.choice(["", "~"]) + x for x in rng.choices(NAMES, k=rng.randint(1, 4))]

    return [(rng.randint(-5, 5), product()) for _ in range(4)]


def written(terms):
    return " ".join(f"{c:+} {' '.join(literals)}" for c, literals in terms)


def value(terms, point):
    return sum(
        c * math.prod(1 - point[x[1:]] if "~" in x else point[x] for x in literals)
        for c, literals in terms
    )


@pytest.mark.parametrize("seed", range(10))
def test_random_models_at_every_point(load, seed):
    rng, sense = random.Random(seed), ["min", "max"][seed % 2]
    cost = random_sum(rng)
    rows = [(random_sum(rng), rng.choice(list(RELATIONS)), rng.randint(-1, 1)) for _ in range(2)]
    text = f"* #variable= 5 #constraint= 2\n{sense}: {written(cost)} ;\n* a; b\n"
    problem = load(text + "".join(f"{written(t)}\n {r} {b};\n" for t, r, b in rows), "m.opb")
    assert problem.sense == sense
    for bits in itertools.product((0, 1), repeat=5):
        point = dict(zip(NAMES, bits, strict=True))
        assert problem.evaluate(point) == value(cost, point)
        assert problem.is_feasible(point) == all(
            RELATIONS[r](value(t, point), b) for t, r, b in rows
        )


@pytest.mark.parametrize("big", [2**53 - 1, 2**53, 10**20, 2**200])
def test_big_integers_keep_every_digit(load, big):
    for row, expected in [
        (f"+{big} x1 +2 x2 >= {big + 2}", ["11"]),
        (f"+{big} x1 +1 x2 <= {big}", ["00", "01", "10"]),
        (f"-{big} ~x1 -2 ~x2 = -{big + 2}", ["00"]),
    ]:
        problem = load(row + ";", "m.opb")
        assert list(filter(problem.is_feasible, ["00", "01", "10", "11"])) == expected


def test_looser_spellings(load, describe):
    strict = describe(load("min: +1 a -2 b c ;\n+3 a +1 b >= 1 ;", "m.opb"))
    assert describe(load("MIN : a - 2*b c; * cost\n3a+b>=+1.0;", "m.opb")) == strict


def test_scip_writes_the_objectives_scale_and_offset_as_comments(tmp_path):
    model = pytest.importorskip("pyscipopt").Model()
    model.hideOutput()
    x, y, z = (model.addVar(name, "B") for name in NAMES[:3])
    model.addCons(x + y + z <= 2)
    model.setObjective(1.5 * x + 2.25 * y + z + 7, "maximize")
    model.writeProblem(str(tmp_path / "m.opb"), verbose=False)
    problem = vqec.read(tmp_path / "m.opb")
    assert (problem.sense, vqec.solve_exactly(problem).objective) == ("max", pytest.approx(10.75))


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("* #variable= 1 #constraint= 2\n+1 x1 >= 1 ;\n", 2, "cut off"),
        ("+1 x1 >= 1 ;\n+1 x1 >= 1", 2, "cut off"),
        ("+1 x1 >= 1\n+1 x2 >= 1 ;", 2, "Expected ';'"),
        ("min: +1 x1\n+1 x2 >= 1 ;", 2, "Expected ';'"),
        ("min: +1 x1 ;\nmax: +1 x1 ;", 2, "second objective"),
        ("*\n+1 x1 > 0 ;", 2, ">=, = or <="),
        ("+1 2 x1 >= 0 ;", 1, "a variable"),
        ("+1 x1 >= 0 ;\n[2] +1 x1 >= 1 ;", 2, "WBO"),
        ("* #variable= 100001 #constraint= 500001\n", 1, "the limits"),
        ("min: +1 " + " ".join(f"~x{k}" for k in range(40)) + ";", 1, "multiplied out"),
    ],
)
def test_refusals_give_line_and_cause(refusal, text, line, cause):
    error = refusal(text, "m.opb")
    assert (error.line, cause in error.cause) == (line, True), error


@pytest.mark.parametrize("what", ["terms", "constraints"])
def test_a_file_with_no_header_is_counted_before_it_is_parsed(refusal, monkeypatch, what):
    monkeypatch.setitem(errors.LIMITS, what, 50)
    error = refusal("+12 x1 >= 1 ;\n" * 60, "m.opb")
    assert (error.line, f"50 {what}" in error.cause) == (None, True)


SCALED = "* Obj. scale : 1000\n* Obj. offset : 3\n{}min: +2500 x1 ;\n+1 x1 >= 1 ;\n"


def test_the_scale_applies_as_the_comments_say(load):
    rule = "* NOTE: new objective = (old objective - offset) * scale\n"
    assert load(SCALED.format(rule), "m.opb").evaluate("1") == 5.5
    assert load(SCALED.format(""), "m.opb").evaluate("1") == 2_503_000
    with pytest.raises(vqec.FormatError, match="not understood"):
        load(SCALED.format("* obj = scale / x\n"), "m.opb")
