import numpy as np
import pytest

import pennylane_vqec as vqec


@pytest.fixture
def knapsack():
    """By enumeration, 01100 is the best at 7, and its mirror image is worse."""
    x = vqec.binaries("x", 5)
    rows = {"weight": [4, 3, 2, 2, 6] @ x <= 5}
    return vqec.Problem(maximize=[5, 4, 3, 2, 9] @ x, subject_to=rows)


@pytest.fixture
def assert_same():
    def check(first, second, is_resumed=False):
        """A run that was resumed has also sent what its earlier calls ended with."""
        mixtures = (result.mixture or [(1, result.params)] for result in (first, second))
        for (weight, params), (same_weight, same_params) in zip(*mixtures, strict=True):
            assert weight == same_weight and np.array_equal(params, same_params)
        assert first.histories == second.histories
        assert first.constraints == second.constraints
        assert (first.solutions, first.polished) == (second.solutions, second.polished)
        assert (first.method, first.gradient) == (second.method, second.gradient)
        for name in (
            "status",
            "classical_help",
            "assignment",
            "probability",
            "seed",
        ):
            assert getattr(first, name) == getattr(second, name)
        for name in ("n_jobs", "n_circuits", "n_shots"):
            more = (getattr(first, name) or 0) - (getattr(second, name) or 0)
            assert more >= 0 if is_resumed else more == 0

    return check
