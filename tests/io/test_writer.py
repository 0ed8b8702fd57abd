import itertools
import re

import numpy as np
import pennylane as qml
import pytest

import pennylane_vqec as vqec


def test_names_order_and_ranges_survive(tmp_path, describe):
    names = [
        "x[0]",
        "x(0)",
        "a b",
        3,
        "3",
        (1, ("u", 2)),
        "End",
        "e1",
        "größe\nEnd",
        "",
        "inf",
        "Constant",
    ]
    x = [vqec.integer(name, -k, k + 1) for k, name in enumerate(names)]
    problem = vqec.Problem(
        maximize=x[5] * x[2] + x[1] / 3 - 1e-30 * x[3] ** 2 + 7,
        subject_to={
            "a: b": (x[0] + x[6]).between(-1, 2),
            "bounds": x[7] * x[8] == 2,
            "": x[9] >= 0,
        },
        variables=x,
        name="two\nlines",
    )
    for name in ("m.lp", "m.LP.gz", "m.lp.bz2", "m.lp.xz"):
        vqec.write(problem, tmp_path / name)
        assert describe(vqec.read(tmp_path / name)) == describe(problem)
    assert (tmp_path / "m.LP.gz").read_bytes()[:2] == b"\x1f\x8b"


def test_operators_constants_and_joint_constraints(tmp_path):
    a, b = vqec.binary("a"), vqec.binary("b")
    problem = vqec.Problem(
        minimize=vqec.diagonal(qml.Z("a") @ qml.Z("b") + 0.5 * qml.Z("c")),
        subject_to=[vqec.all_of(a + 1 >= b + 1, a + b <= 1), 0 * a <= 1],
    )
    vqec.write(problem, tmp_path / "m.lp")
    copy = vqec.read(tmp_path / "m.lp")
    for bits in itertools.product((0, 1), repeat=3):
        assert copy.evaluate(bits) == problem.evaluate(bits)
        assert copy.is_feasible(bits) == problem.is_feasible(bits)


def test_a_refusal_leaves_the_old_file(tmp_path):
    path, x = tmp_path / "m.lp", vqec.binaries("x", 3)
    path.write_text("old")
    for problem, cause in [
        (vqec.Problem(minimize=x.prod()), "degree 3"),
        (vqec.Problem(minimize=0, subject_to=[(x[0] <= 0).on_average()]), "average"),
        (vqec.Problem(minimize=0, subject_to=[(x[0] <= 0).with_probability(0.5)]), "chance"),
        (vqec.simplex_lp(np.arange(4)), "table"),
    ]:
        with pytest.raises(ValueError, match=cause):
            vqec.write(problem, path)
    with pytest.raises(ValueError, match="Only the LP format"):
        vqec.write(vqec.Problem(minimize=x[0]), tmp_path / "m.mps")
    (tmp_path / "folder").mkdir()
    with pytest.raises(OSError, match="folder"):
        vqec.write(vqec.Problem(minimize=x[0]), tmp_path / "folder")
    assert path.read_text() == "old"
    assert {file.name for file in tmp_path.iterdir()} == {"m.lp", "folder"}


@pytest.mark.parametrize("cap", [0.2, 0.25, 1])
@pytest.mark.parametrize("big", [1e4, 1e9, 1e12, 1e15, 10**19])
def test_a_big_m_is_read_back_or_not_written(tmp_path, big, cap):
    x, y = vqec.binaries("x", 2), vqec.binary("y")
    rule = 0.15 * x[0] + 0.9 * x[1] <= cap + big * (1 - y)
    try:
        vqec.write(vqec.Problem(maximize=x.sum() + 5 * y, subject_to=[rule]), tmp_path / "m.lp")
    except ValueError as error:
        assert big > 1e9 and re.search("big M|terms that cancel", str(error))
    else:
        assert vqec.solve_exactly(vqec.read(tmp_path / "m.lp")).objective == 6
