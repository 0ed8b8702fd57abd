"""Labelled data that is shuffled, filtered or retyped gives the same model, or is refused."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import pennylane_vqec as vqec

VALUES, HEAVY = [1, 10, 100, 1000], [False, True, False, True]
LABELS = [list("abcd"), [0, 1, 2, 3], [1, 0, 7, 2], [2020, 2021, 2022, 2023]]
TOTALS = {
    "v @ x": lambda v, x: v @ x,
    "x @ v": lambda v, x: x @ v,
    "dot": lambda v, x: v.dot(x),
    "v * x": lambda v, x: (v * x).sum(),
    "x * v": lambda v, x: (x * v).sum(),
    "mul": lambda v, x: v.mul(x).sum(),
    "frame.mul": lambda v, x: v.to_frame("v").mul(x, axis=0).v.sum(),
    "assign": lambda v, x: (v * v.to_frame("v").assign(x=x).x).sum(),
    "xarray": lambda v, x: (x * xr.DataArray(v.to_numpy(), {"k": v.index})).sum(),
}
MAKERS = {"index": pd.Index, "list": list, "array": np.array}


def coefficients(total, labels):
    return [total.evaluate({f"x[{k}]": int(k == label) for k in labels}) for label in labels]


@pytest.mark.parametrize("total", TOTALS)
@given(
    labels=st.sampled_from(LABELS),
    rows=st.permutations(range(4)),
    kept=st.sampled_from([4, 4, 3, 1]),
    dtype=st.sampled_from(["int64", "float32", "Int64", "Float64", "object"]),
    maker=st.sampled_from(list(MAKERS)),
)
def test_data_is_aligned_or_refused(total, labels, rows, kept, dtype, maker):
    x = vqec.binaries("x", [MAKERS[maker](labels)])
    data = pd.Series(VALUES, labels).iloc[rows[:kept]].astype(dtype)
    expected = [int(data.get(label, 0)) for label in labels]
    try:
        found = TOTALS[total](data, x)
    except ValueError:
        assert kept < 4
    else:
        assert coefficients(found, labels) == expected


@given(
    labels=st.sampled_from(LABELS),
    rows=st.permutations(range(4)),
    dtype=st.sampled_from(["bool", "boolean", "object", "category", "list"]),
)
def test_truth_values_of_any_type_are_a_mask(labels, rows, dtype):
    mask = HEAVY if dtype == "list" else pd.Series(HEAVY, labels).iloc[rows].astype(dtype)
    assert coefficients(vqec.binaries("x", pd.Index(labels))[mask].sum(), labels) == HEAVY


def test_a_column_of_variables_is_aligned():
    frame = pd.DataFrame({"v": {"c": 100, "a": 1, "b": 10}})
    frame["x"] = vqec.binaries("x", list("abc"))
    assert coefficients((frame.v * frame.x).sum(), "abc") == [1, 10, 100]


def test_pandas_habits_on_grids():
    grid, pairs = vqec.binaries("x", ["a", "b"], ["u", "v"]), ["a,u", "a,v", "b,u", "b,v"]
    data = pd.DataFrame([[4, 3], [2, 1]], ["b", "a"], ["v", "u"])
    assert coefficients(data.mul(grid).sum().sum(), pairs) == [1, 2, 3, 4]
    assert coefficients(grid[data > 1].sum(), pairs) == [0, 1, 1, 1]
    assert coefficients(grid.sum(axis="columns")["a"], pairs) == [1, 1, 0, 0]
    stacked = vqec.binaries("x", pd.MultiIndex.from_product([["a", "b"], ["u", "v"]]))
    assert coefficients(stacked[:, "v"].sum(), pairs) == [0, 1, 0, 1]


@pytest.mark.parametrize(
    ("habit", "error", "message"),
    [
        (lambda x: x[2021:2023], IndexError, "slice by label"),
        (lambda x: x[[True, None, False, True]], ValueError, "fillna"),
        (lambda x: x[[True, False]], (IndexError, ValueError), "shape"),
        (lambda x: xr.DataArray(VALUES, {"k": LABELS[3]}) * x, TypeError, "on the left"),
        (
            lambda x: vqec.lookup(pd.Series([1, 5, 3], list("aab")), vqec.choice("c", ["a", "b"])),
            ValueError,
            "labels repeat",
        ),
    ],
)
def test_what_cannot_be_aligned_is_refused(habit, error, message):
    with pytest.raises(error, match=message):
        habit(vqec.binaries("x", range(2020, 2024)))


def test_wrapped_methods_still_pickle():
    vqec.binaries("x", ["a", "b"])
    for method in (sparse.csr_array.__matmul__, pd.Series.dot):
        assert pickle.loads(pickle.dumps(method)) is method
