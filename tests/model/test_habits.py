"""Ways of writing a model that NumPy alone would read as something else."""

import warnings

import numpy as np
import pandas as pd
import pytest

import pennylane_vqec as vqec


@pytest.mark.parametrize("positions", [range(4), [0, 1, 2, 3], np.arange(4), pd.RangeIndex(4)])
def test_positions_give_one_variable_each(positions):
    assert repr(vqec.binaries("x", positions).sum()) == "x[0] + x[1] + x[2] + x[3]"
    assert vqec.integers("k", (positions, 2), 0, 3).shape == (4, 2)


@pytest.mark.parametrize("shape", [(2, 3), [2, 3], np.array([2, 3]), (np.int64(2), 3)])
def test_shapes_stay_shapes(shape):
    assert vqec.binaries("x", shape).shape == (2, 3)


def test_a_shape_that_counts_up_is_warned_of():
    with pytest.warns(UserWarning, match=r"\(1, 2, 3\) is read as the shape"):
        vqec.binaries("x", [1, 2, 3])


@pytest.mark.parametrize(
    "formula",
    [
        lambda A, x, b: A @ x <= b,
        lambda A, x, b: b == A @ x,
        lambda A, x, b: A @ x - b <= 0,
        lambda A, x, b: A @ x[:, None] >= b.ravel(),
        lambda A, x, b: b * (A @ x),
    ],
)
def test_a_column_against_a_row_is_refused(formula):
    with pytest.raises(ValueError, match=r"\(3,\) and \(3, 1\)|\(3, 1\) and \(3,\)"):
        formula(np.ones((3, 2)), vqec.binaries("x", 2), np.ones((3, 1)))


def test_grids_that_are_meant_pass_in_silence():
    x, y = vqec.binaries("x", (3, 2)), vqec.binaries("y", 3)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        made = x <= np.ones((3, 1)), x <= np.ones(2), y[:, None] <= y, np.ones((2, 1)) * y
    assert [each.shape for each in made] == [(3, 2), (3, 2), (3, 3), (2, 3)]


def test_a_sum_that_grows_on_the_left_is_merged_once():
    x = vqec.binaries("x", 2000)
    partial_sums = [x[0]]
    for k, term in enumerate(x[1:]):
        partial_sums.append(term + partial_sums[-1] if k % 3 else partial_sums[-1] + term)
    assert sum(len(each._terms) for each in partial_sums) == 2000
    assert repr(partial_sums[5]) == "x[5] + x[3] + x[2] + x[0] + x[1] + x[4]"
    assert list(partial_sums[-1].terms.values()) == [1] * 2000


def test_a_sum_added_to_itself_stays_small():
    total = vqec.binary("x") + 1
    for _ in range(40):
        total = total + total
    assert total.evaluate({"x": 1}) == 2**41


@pytest.mark.parametrize("positions", [[0, 1, 2], np.arange(3), pd.RangeIndex(3)])
def test_listed_positions_are_labels(positions):
    x, k, values = vqec.binaries("x", positions), vqec.binary("k"), pd.Series([5, 1, 3])
    assert repr(values.sort_values() @ x) == "x[1] + 3 x[2] + 5 x[0]"
    assert (k * values - values.sort_values()).evaluate({"k": 1}) == {0: 0, 1: 0, 2: 0}
