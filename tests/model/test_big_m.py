"""A big M in any form of row, against the rule that it stands for."""

import itertools

import numpy as np
import pytest

import pennylane_vqec as vqec

X, Y, Z = vqec.binaries("x", 3), vqec.binary("y"), vqec.binary("z")
P, Q = vqec.continuous("p", 0, 2), vqec.continuous("q", 0, np.inf)
WEIGHTS = [0.07, 0.11, 0.23]
LOAD = WEIGHTS @ X
SIZES = [1e4, 1e7, 1e10 / 3, 1e12, 1e14, 3e15, 10**15, 1e17 / 7, 10**19, 1e40]
# 0.3 is a tie, which floats miss by a rounding.
CAPS = [0.2, 0.3, 0.299]

#: Each says that the load is within the cap if y and z are 1.
EXACT = {
    "right": lambda M, cap: cap + M * (1 - Y) >= LOAD,
    "left": lambda M, cap: cap >= LOAD - M * (1 - Y),
    "in a coefficient": lambda M, cap: cap * Y + M * (1 - Y) >= LOAD,
    "two switches": lambda M, cap: cap + M * (2 - Y - Z) >= LOAD,
    "two sizes": lambda M, cap: cap + M * (1 - Y) + M / 7 * (1 - Z) >= LOAD,
    "rescaled": lambda M, cap: 0.3 * (LOAD - cap - M * (1 - Y)) <= 0,
    "between": lambda M, cap: (LOAD - M * (1 - Y)).between(-2 * M, cap),
    "float32": lambda M, cap: np.float32(WEIGHTS) @ X <= cap + M * (1 - Y),
    "implied": lambda M, cap: Z.implies(cap + M * (1 - Y) >= LOAD),
    "a continuous excess": lambda M, cap: [M * (1 - Y) * Z >= Q, LOAD - cap <= Q],
}
#: Here Python adds the cap to M, or the row is computed in floats.
ROUNDED = {
    "in the side": lambda M, cap: cap + M >= LOAD + M * Y,
    "in the constant": lambda M, cap: cap + M - M * Y >= LOAD,
    "tight": lambda M, cap: LOAD + (M - cap) * Y <= M,
    "maximum": lambda M, cap: vqec.maximum(LOAD - cap - M * (1 - Y), 0) <= 0,
    "closed form": lambda M, cap: [cap + M * (1 - Y) >= P, LOAD <= P],
    "LP": lambda M, cap: [cap + M * (1 - Y) >= P + Q, LOAD <= P + Q, Q <= P],
}


def assert_caps(rule, cap):
    problem = vqec.Problem(minimize=0, subject_to=[rule], variables=[X, Y, Z])
    for bits in itertools.product((0, 1), repeat=3):
        fits = np.dot([70, 110, 230], bits) <= round(1000 * cap)
        assert problem.is_feasible([*bits, 1, 1]) == fits
        assert problem.is_feasible([*bits, 0, 1])


@pytest.mark.parametrize("form", EXACT)
def test_a_big_m_of_any_size_loosens_nothing(form):
    for M, cap in itertools.product(SIZES, CAPS):
        assert_caps(EXACT[form](M, cap), cap)


@pytest.mark.parametrize("form", ROUNDED)
def test_a_big_m_that_floats_blur_is_refused(form):
    for M, cap in itertools.product(SIZES, CAPS):
        if M < 1e10:
            assert_caps(ROUNDED[form](M, cap), cap)
        elif M > 1e13:
            with pytest.raises(ValueError, match=r"big M.*implies"):
                assert_caps(ROUNDED[form](M, cap), cap)


@pytest.mark.parametrize("method", ["auto", "cvar", "qaoa"])
def test_every_method_keeps_the_cap(method):
    rule = EXACT["right"](3e15, 0.2)
    problem = vqec.Problem(maximize=X.sum() + 5 * Y, subject_to=[rule])
    assert vqec.solve(problem, method=method, seed=0).objective == 7


def test_the_exact_mean_keeps_the_cap():
    rules = [EXACT["right"](3e15, 0.295).on_average(), Y >= 1]
    assert vqec.solve_exactly(vqec.Problem(maximize=X.sum(), subject_to=rules)).objective == (
        pytest.approx(2 + (0.295 - 0.18) / 0.23)
    )


@pytest.mark.parametrize("M", ["1e16", "1e20", "1e30"])
def test_a_files_big_m_is_no_infinite_side(tmp_path, M):
    path = tmp_path / "m.lp"
    path.write_text(f"Max\n a + 2 y\nst\n 0.3 a + {M} y <= {M}\nBinary\n a y\nEnd\n")
    with pytest.raises(ValueError, match="big M"):
        vqec.solve_exactly(vqec.read(path))


@pytest.mark.parametrize("weights", [[1e9 / 3, 2e9 / 7, 1e-7], np.exp(-np.arange(0, 40, 2)) * 1e8])
def test_a_wide_range_of_coefficients_is_no_big_m(weights):
    x = vqec.binaries("x", len(weights))
    problem = vqec.Problem(minimize=0, subject_to=[weights @ x <= 1.1 * weights[0]])
    assert [problem.is_feasible(np.arange(len(x)) < k) for k in (1, 2)] == [True, False]
