"""Labels, pandas, sparse matrices and other data, against the same formula on numbers."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse

import pennylane_vqec as vqec

GOODS, SHOPS = ["tea", "rice", "oil"], [30, 10]
PRICE = pd.Series({"oil": 7, "tea": 2, "rice": 3})
USE = pd.DataFrame([[1, 2, 3], [4, 5, 6]], index=[10, 30], columns=["rice", "oil", "tea"])
AMOUNTS = pd.Series([1, 4, 9], index=GOODS)
GRID = pd.DataFrame([[1, 0, 2], [5, 3, 8]], index=SHOPS, columns=GOODS)
POINT = {f"k[{good}]": value for good, value in AMOUNTS.items()}
POINT |= {f"g[{shop},{good}]": value for (shop, good), value in GRID.stack().items()}


def variables():
    return vqec.integers("k", GOODS, 0, 9), vqec.integers("g", (pd.Index(SHOPS), GOODS), 0, 9)


@pytest.mark.parametrize(
    "formula",
    [
        lambda k, g: PRICE @ k,
        lambda k, g: k @ PRICE,
        lambda k, g: PRICE.dot(k),
        lambda k, g: k.dot(PRICE),
        lambda k, g: USE @ k,
        lambda k, g: USE.dot(k),
        lambda k, g: k @ USE.T,
        lambda k, g: k @ (USE.T @ USE) @ k,
        lambda k, g: PRICE * k - 1,
        lambda k, g: k / PRICE + k**2,
        lambda k, g: abs(PRICE - k),
        lambda k, g: USE * k,
        lambda k, g: USE * g - k,
        lambda k, g: (g * PRICE).sum(axis=1),
        lambda k, g: g.sum(axis=0) + PRICE,
        lambda k, g: g @ PRICE,
        lambda k, g: USE.T @ g,
        lambda k, g: [1, 2, 3] @ k + sum(k) + np.sum(k),
        lambda k, g: k[["oil", "tea"]] * 2,
        lambda k, g: k[PRICE > 2],
        lambda k, g: k[1:],
    ],
)
def test_data_is_aligned_as_pandas_aligns_it(formula):
    expected, found = formula(AMOUNTS, GRID), formula(*variables()).evaluate(POINT)
    expected = expected.stack() if isinstance(expected, pd.DataFrame) else expected
    assert found == pytest.approx(expected.to_dict() if np.ndim(expected) else expected)


def test_entries_go_by_label():
    k, g = variables()
    assert repr(k["oil"] + g[10, "tea"] + g[30]["rice"]) == "k[oil] + g[10,tea] + g[30,rice]"
    assert g[:, "oil"].evaluate(POINT) == {30: 2, 10: 8}
    assert (g * {10: 2, 30: 0}).sum().evaluate(POINT) == 2 * 16
    assert (g * USE.stack().to_dict()).sum().evaluate(POINT) == (GRID * USE).sum().sum()
    assert vqec.maximum(k, PRICE).evaluate(POINT) == {"tea": 2, "rice": 4, "oil": 9}
    assert vqec.minimum(g).evaluate(POINT) == 0
    with pytest.raises(KeyError, match="not among the labels"):
        k[0]


@pytest.mark.parametrize(
    ("shape", "names"),
    [
        ([], []),
        (range(1, 3), ["x[1]", "x[2]"]),
        (("a", "b"), ["x[a]", "x[b]"]),
        (np.array(["a", "b"]), ["x[a]", "x[b]"]),
        ({"b", "a"}, ["x[a]", "x[b]"]),
        ({"b": 1, "a": 2}, ["x[b]", "x[a]"]),
        (pd.Index([3, 2]), ["x[3]", "x[2]"]),
        ([[3, 2]], ["x[3]", "x[2]"]),
        ([("a", "b"), ("b", "c")], ["x[a,b]", "x[b,c]"]),
        ([["a"], range(2)], ["x[a,0]", "x[a,1]"]),
        ((2, ["a"]), ["x[0,a]", "x[1,a]"]),
    ],
)
def test_labels_name_the_variables(shape, names):
    problem = vqec.Problem(minimize=vqec.binaries("x", shape).sum())
    assert [variable.name for variable in problem.variables] == names


def test_constraints_are_named_by_label():
    k, g = variables()
    rules = {
        "use": USE @ k <= pd.Series({30: 60, 10: 36}),
        "cap": (g <= PRICE).on_average(),
        "own": {good: k[good] >= 1 for good in GOODS[:1]},
    }
    found = vqec.Problem(minimize=0, subject_to=rules).constraints
    assert repr(k.between(1, PRICE)["oil"]) == "1 <= k[oil] <= 7"
    on = vqec.binaries("on", GOODS[::-1])
    assert repr(on.implies(k <= PRICE)["tea"]) == "k[tea]*on[tea] - 2 on[tea] <= 0"
    assert repr((on <= 0).implies(k == 0)["oil"]) == "-k[oil]*on[oil] + k[oil] == 0"
    assert repr(found["use[30]"]) == "4 k[rice] + 5 k[oil] + 6 k[tea] <= 60"
    assert repr(found["cap[10,oil]"]) == "g[10,oil] <= 7 on average" and "own[tea]" in found


@pytest.mark.parametrize(
    ("action", "error", "message"),
    [
        (lambda k: PRICE.drop("tea") @ k, ValueError, "only one has 'tea'"),
        (lambda k: k <= PRICE.rename({"oil": "Oil"}), ValueError, "only one has 'Oil'"),
        (lambda k: k * pd.concat([PRICE, PRICE]), ValueError, "repeat"),
        (lambda k: np.concatenate([k, k]), TypeError, "to_numpy"),
        (lambda k: USE @ k.to_numpy() <= 3, TypeError, "DataFrame.*df.columns"),
        (lambda k: vqec.binaries("x", ["a", "a"]), ValueError, "twice"),
        (lambda k: vqec.binaries("x", "ab"), ValueError, "labels"),
        (lambda k: vqec.binaries("x", USE), ValueError, "flat list"),
        (lambda k: vqec.binaries("x", range(1, 10**12)), ValueError, "limit"),
        (lambda k: vqec.integers("m", 3, 0, [1, 2]), ValueError, "upper bounds have"),
        (lambda k: vqec.Problem(minimize=0, subject_to=[np.ones(2) <= 3]), TypeError, "Expected"),
    ],
)
def test_what_does_not_fit_is_refused(action, error, message):
    with pytest.raises(error, match=message):
        action(variables()[0])


def test_pandas_and_scipy_are_unchanged_for_other_operands():
    variables()
    assert PRICE @ AMOUNTS == 77 and (sparse.eye_array(2) @ np.array([1, 2])).tolist() == [1, 2]


def test_bounds_for_each_entry():
    k, p = vqec.integers("k", GOODS, [0, 1, 2], PRICE), vqec.continuous("p", -PRICE, 0.5)
    found = {
        v.name: (v.lower, v.upper) for v in vqec.Problem(minimize=k @ PRICE + p.sum()).variables
    }
    assert (found["k[oil]"], found["k[tea]"], found["p[rice]"]) == ((2, 7), (0, 2), (-3, 0.5))


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.coo_matrix, sparse.dok_array, np.array])
@pytest.mark.parametrize(
    "formula",
    [
        lambda A, k, g: A @ k,
        lambda A, k, g: A.dot(k),
        lambda A, k, g: k @ A.T,
        lambda A, k, g: k.dot(k),
        lambda A, k, g: k @ (A.T @ A) @ k,
        lambda A, k, g: A @ g.T,
        lambda A, k, g: g @ A.T,
    ],
)
def test_matrices_sparse_and_dense(kind, formula):
    A, (k, g) = np.array([[0.0, 2, 1], [0, 0, 0]]), variables()
    expected = formula(A, AMOUNTS.to_numpy(), GRID.to_numpy())
    assert np.array_equal(formula(kind(A), k.to_numpy(), g.to_numpy()).evaluate(POINT), expected)


def test_rows_of_a_product_by_dot_are_constraints():
    x, A = vqec.binaries("x", 2), np.array([[1, 2], [3, 1]])
    problem = vqec.Problem(minimize=A[0].dot(x), subject_to={"row": A.dot(x) <= [2, 3]})
    assert [problem.is_feasible(bits) for bits in ("01", "11")] == [True, False]


def test_fractions_and_decimals_keep_their_digits():
    x, third = vqec.binaries("x", 3), Fraction(1, 3)
    assert repr(third * x[0] * 3 - x[0]) == "0"
    rules = [[third] * 3 @ x <= 2 * third, Decimal("0.1") * x[0] <= Decimal("0.1")]
    assert vqec.solve_exactly(vqec.Problem(maximize=x.sum(), subject_to=rules)).objective == 2
    pack = vqec.problems.knapsack([1, 1, 1], [third] * 3, 2 * third)
    assert vqec.solve_exactly(pack).objective == 2


def test_an_empty_sum_is_a_constraint():
    x = vqec.binaries("x", 2)
    rules = {"none": sum(x[k] for k in ()) <= 1, "some": [x[[]].sum() >= 1]}
    result = vqec.solve_exactly(vqec.Problem(maximize=x.sum(), subject_to=rules))
    assert not result.feasible
    assert vqec.Problem(maximize=x.sum(), subject_to=[rules["none"]]).is_feasible("11")


@pytest.mark.parametrize(
    "drop",
    [
        pd.Series,
        pd.DataFrame,
        lambda x: pd.DataFrame({"x": x, "price": pd.Series({"b": 1, "a": 2})}),
        lambda x: pd.Series({"b": 1, "a": 2}).where([True, False], x),
        lambda x: xr.DataArray(x).values,
        np.asarray,
        lambda x: np.array([x, x]),
    ],
)
def test_labels_are_never_dropped_unasked(drop):
    with pytest.raises(TypeError, match=r"drop the array's labels.*to_numpy"):
        drop(vqec.binaries("x", ["a", "b"]))


def test_the_ways_to_keep_labels_and_to_go_by_position():
    x, on, point = vqec.binaries("x", ["a", "b"]), vqec.binaries("on", 2), {"x[a]": 1, "x[b]": 0}
    price = pd.Series({"b": 1, "a": 7})
    assert (pd.Series(dict(x.items())) @ price).evaluate(point) == 7
    assert (price.to_numpy() @ x.to_numpy()).evaluate(point) == 1
    problem = vqec.Problem(minimize=0, subject_to=[on.implies(x), (on <= 0).implies(x <= 0)])
    assert [problem.is_feasible(bits) for bits in ("1010", "1001")] == [True, False]
