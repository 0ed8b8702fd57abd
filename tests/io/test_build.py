"""What all model readers share: fixed variables, ranges, implied bounds and limits."""

import itertools
import pickle

import numpy as np
import pytest

import pennylane_vqec as vqec
from pennylane_vqec.io import errors


def lp(rows, bounds="", generals="k", objective="k"):
    return f"min\n {objective}\nst\n {rows}\nbounds\n {bounds}\ngenerals\n {generals}\nend"


@pytest.mark.parametrize(("rows", "bounds"), [("", "f = 2.5"), ("2 f = 5", "f free")])
def test_a_fixed_fraction_is_substituted_and_reported(load, tmp_path, rows, bounds):
    problem = load(lp(rows, f"k <= 3\n {bounds}", objective="k + 2 f + [ 2 f * k ] / 2"))
    vqec.write(problem, tmp_path / "again.lp")
    for copy in (problem, pickle.loads(pickle.dumps(problem)), vqec.read(tmp_path / "again.lp")):
        assert (copy.n_variables, copy.n_qubits) == (2, 2)
        assert copy.decode("10") == {"k": 2, "f": 2.5}
        assert copy.evaluate({"k": 2, "f": 2.5}) == 12
        assert copy.is_feasible("10")


def test_a_row_that_fixes_a_variable_outside_its_bounds_is_infeasible(load):
    assert not load(lp("f = -1", "k <= 1")).is_feasible("0")


@pytest.mark.parametrize(
    ("row", "bound"),
    [("k - Rgr = 1", "Rgr <= 2"), ("k + Rgr = 3", "Rgr <= 2"), ("k - ~r_1 = 1", "0 <= ~r_1 <= 2")],
)
def test_range_variables_of_cplex_gurobi_and_glpk(load, describe, row, bound):
    model = describe(load(lp(f"r: {row}", f"k <= 9\n {bound}")))
    assert model["rows"] == {"r": (1, {"k": 1}, 3)}
    assert model["variables"] == [("k", 0, 9)]


def test_a_range_variable_that_is_used_elsewhere_stays(load):
    problem = load(lp("k - Rgr = 1", "k <= 9", objective="k + Rgr"))
    assert problem.decode(problem.encode({"k": 4})) == {"k": 4, "Rgr": 3}


@pytest.mark.parametrize(
    ("rows", "bounds", "expected"),
    [
        ("2 k + j <= 9", "", (0, 4)),
        ("k + j <= 1000\n 0.1 k + j <= 0.3", "", (0, 3)),
        ("k - j <= 0\n j <= 5", "", (0, 5)),
        ("k + 2 j = 1", "k free\n j <= 3", (-5, 1)),
        ("[ k ^ 2 + j ^ 2 ] <= 26", "k free", (-5, 5)),
        ("[ k * j ] = 35", "k >= 2\n j >= 2", (2, 17)),
        ("k + j <= 3", "k <= 100", (0, 100)),
        ("k + j <= -3", "", (0, 0)),
    ],
)
def test_bounds_come_from_rows_only_where_none_is_declared(load, rows, bounds, expected):
    k = load(lp(rows, bounds, "k j")).variables[0]
    assert (k.lower, k.upper) == expected


def test_implied_bounds_lose_no_feasible_point(load):
    rng = np.random.default_rng(0)
    grid = np.array(list(itertools.product(range(-25, 26), range(26), range(4))))
    features = np.column_stack([grid, grid[:, 1] * grid[:, 2]])
    n_bounded = 0
    for _ in range(300):
        matrix, limits = rng.integers(-3, 4, (4, 4)), rng.integers(0, 9, 4)
        matrix[0, 0] = 0
        rows = "\n".join(
            f"{a:+} k {b:+} j {c:+} i + [ {d:+} j * i ] <= {limit}"
            for (a, b, c, d), limit in zip(matrix, limits, strict=True)
        )
        try:
            problem = load(lp(rows, "k free\n i <= 3", "k j i"))
        except vqec.FormatError as error:
            assert "unbounded" in error.cause
            continue
        n_bounded += 1
        feasible = grid[(features @ matrix.T <= limits).all(axis=1)]
        for values, variable in zip(feasible.T, problem.variables, strict=True):
            assert variable.lower <= values.min() and values.max() <= variable.upper
    assert n_bounded > 20


def test_a_long_chain_of_implied_bounds(load):
    rows = "\n".join(f"k{i} - k{i + 1} <= 0" for i in range(2000)) + "\n k2000 <= 3"
    problem = load(lp(rows, "", " ".join(f"k{i}" for i in range(2001)), "k0"))
    assert {variable.upper for variable in problem.variables} == {3}


@pytest.mark.parametrize("what", ["variables", "constraints", "terms"])
def test_counts_past_a_limit(refusal, monkeypatch, what):
    monkeypatch.setitem(errors.LIMITS, what, 2)
    text = lp("k <= 1\n j <= 1\n i <= 1", "", "k j i")
    assert f"more than 2 {what}" in refusal(text).cause


def test_wide_integers_in_products_are_refused_before_expansion(refusal):
    names = [f"k{i}" for i in range(50)]
    products = " + ".join(f"{a} * {b}" for a, b in itertools.combinations(names, 2))
    bounds = "\n".join(f"{name} <= 1e15" for name in names)
    assert "in bits" in refusal(lp("", bounds, " ".join(names), f"[ {products} ] / 2")).cause
