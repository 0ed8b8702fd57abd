import itertools

import numpy as np
import pytest

import pennylane_vqec as vqec
from pennylane_vqec.model.scoring.observables import Observables

BITS = np.array(list(itertools.product((0, 1), repeat=3)), dtype=np.uint8)


def test_rows_are_the_papers_observables():
    x = vqec.binaries("x", 3)
    problem = vqec.Problem(
        maximize=[1, 2, 4] @ x,
        subject_to={
            "hard": x.sum() == 1,
            "range": x.sum().between(1, 2).on_average(),
            "mean": (2 * x[0] == x[1] + 1).on_average(),
            "joint": vqec.all_of(x[0] >= 1, x[2] <= 0).with_probability(0.8),
        },
    )
    a, b, c = BITS.T.astype(float)
    total = a + b + c
    soft = [total - 2, 1 - total, 2 * a - b - 1, 0.8 - a * (1 - c)]
    assert np.allclose(problem.observables.table, [-(a + 2 * b + 4 * c), total != 1, *soft])
    assert problem.observables.equalities == [3]
    hinged = Observables(problem, hinge=True)
    spread_a, _, spread_c = hinged.probe().std(axis=0)
    joint = (spread_a + spread_c) / 2 * ((1 - a) / spread_a + c / spread_c)
    assert np.allclose(hinged.table[1:], [abs(total - 1), *soft, joint])


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_rounding_does_not_decide_feasibility(unit):
    x, y = vqec.binary("x"), vqec.binary("y")
    left = 0.1 * unit * x + 0.2 * unit * y
    for row in (left <= 0.3 * unit, left == 0.3 * unit):
        assert vqec.Problem(minimize=0, subject_to=[row]).is_feasible("11")
    assert not vqec.Problem(minimize=0, subject_to=[left <= 0.2999999 * unit]).is_feasible("11")


@pytest.mark.parametrize(("big", "small"), [(1e15, 1), (1e9, 1e-3)])
def test_a_big_coefficient_does_not_hide_a_small_one(big, small):
    x, y = vqec.binary("x"), vqec.binary("y")
    problem = vqec.Problem(minimize=0, subject_to=[big * x + small * y <= big])
    assert problem.is_feasible("10")
    assert not problem.is_feasible("11")


def test_wires_follow_the_order_of_making_and_no_variable_drops_out():
    late_name, x, zero = vqec.binary("z"), vqec.binaries("x", 3), vqec.integer("k", 0, 2)
    problem = vqec.Problem(minimize=x[2] + 0 * zero + late_name)
    assert [v.name for v in problem.variables] == ["z", "x[0]", "x[1]", "x[2]", "k"]
    assert problem.decode("100011") == {"z": 1, "x[0]": 0, "x[1]": 0, "x[2]": 0, "k": 2}


def test_constraints_are_named_by_key_and_position():
    x = vqec.binaries("x", (2, 2))
    assert list(vqec.Problem(minimize=0, subject_to=[x[0, 0] <= 1, x[1] >= 0]).constraints) == [
        "c0",
        "c1[0]",
        "c1[1]",
    ]
    named = vqec.Problem(minimize=0, subject_to={"row": (x.sum(axis=1) == 1).on_average()})
    assert {k: c.kind for k, c in named.constraints.items()} == dict.fromkeys(
        ["row[0]", "row[1]"], "average"
    )


def test_names_stay_text_when_printed():
    name = "<b>\x1b[31m$x$"
    problem = vqec.Problem(minimize=vqec.binary(name), subject_to={name: vqec.binary("y") <= 0})
    result = vqec.solve(problem, max_iterations=1, seed=0)
    for shown in (problem, result):
        assert "\x1b" not in str(shown)
        assert "<b>\\x1b[31m$x$" in str(shown)
        assert "<b>" not in shown._repr_html_()
        assert "&lt;b&gt;" in shown._repr_html_()


def test_a_long_problem_prints_briefly():
    x = vqec.binaries("x", 500)
    lines = str(vqec.Problem(minimize=x.sum(), subject_to=x <= 1)).splitlines()
    assert len(lines) < 30
    assert lines[-1] == "... 500 in all"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda x: {}, "exactly one"),
        (lambda x: {"minimize": 0, "maximize": 0}, "exactly one"),
        (lambda x: {"minimize": x}, r"\.sum\(\)"),
        (lambda x: {"minimize": 0, "subject_to": [False]}, "a sum was empty"),
        (lambda x: {"minimize": 0, "subject_to": [x[0]]}, "Expected a constraint"),
        (lambda x: {"minimize": x[0] + vqec.binary("x[1]")}, r"named 'x\[1\]'"),
        (lambda x: {"minimize": 0, "subject_to": {"a": x <= 1, "a[0]": x[0] <= 1}}, "named"),
    ],
)
def test_bad_problems_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        vqec.Problem(**options(vqec.binaries("x", 2)))


@pytest.mark.parametrize("sample", ["1", "12", {"x[0]": 1}, {"x[0]": 1, "x[1]": 2}, {"y": 1}])
def test_bad_samples_are_refused(sample):
    with pytest.raises(ValueError, match=r"bits|x\[1\]|'y'"):
        vqec.Problem(minimize=vqec.binaries("x", 2).sum()).evaluate(sample)
