"""Each row of a Jacobian is an independent trial of the test for a slope."""

import numpy as np
import pytest

from pennylane_vqec.optimize.slopes import has_slope

TRIALS = 400


def shares_trained(gradients, misses=None):
    memory, misses = {}, misses and np.full(TRIALS, misses)
    return np.array([has_slope(jacobian, memory, misses).mean() for jacobian in gradients])


def shifted(slope, shots, steps, n_params):
    """Parameter shift on an observable of ±1, whose mean is 0 and has this slope in each angle."""
    rng, shape = np.random.default_rng(0), (steps, TRIALS, n_params)
    up, down = (rng.binomial(shots, (1 + sign * slope) / 2, shape) for sign in (1, -1))
    return (up - down) / shots


@pytest.mark.parametrize("n_params", [1, 3, 20])
def test_noise_is_left_out_and_sooner_if_it_is_far_from_its_bound(n_params):
    noise = shifted(0, 1000, 200, n_params)
    assert shares_trained(noise)[-1] < 0.04
    assert shares_trained(noise, misses=2.0)[20] < 0.15 < shares_trained(noise, misses=0.01)[20]


@pytest.mark.parametrize(
    ("slope", "shots", "n_params"), [(0.7, 1, 1), (0.4, 5, 1), (0.1, 1, 20), (0.1, 1000, 1)]
)
def test_a_true_row_is_trained_from_the_first_step(slope, shots, n_params):
    shares = shares_trained(shifted(slope, shots, 200, n_params), misses=0.3)
    assert (shares[:10] == 1).all() and shares.min() > 0.98


@pytest.mark.parametrize("n_params", [2, 50])
def test_slopes_along_one_random_direction_are_trained(n_params):
    signs = np.random.default_rng(0).choice([-1, 1], (200, TRIALS, n_params))
    assert shares_trained(signs.sum(axis=2, keepdims=True) * signs, misses=1.0).min() > 0.98


def test_a_slope_counts_whenever_it_shows_and_for_good():
    noise, slope = shifted(0, 100, 100, 3), shifted(0.5, 100, 15, 3)
    shares = shares_trained([*noise, *slope, *noise], misses=1.0)
    assert shares[99] < 0.04 and (shares[114:] == 1).all()


def test_a_row_whose_value_moves_has_a_slope_however_faint():
    rng, memory = np.random.default_rng(1), {}
    for k, jacobian in enumerate(shifted(0, 100, 100, 3)):
        is_trained = has_slope(jacobian, memory, rng.normal(1 - k / 150, 0.05, TRIALS))
    assert is_trained.all()


def test_units_do_not_matter_and_an_earlier_memory_is_not_changed():
    gradients, memory = shifted(0.02, 100, 60, 3), {}
    assert np.array_equal(shares_trained(gradients, 0.5), shares_trained(gradients / 2**40, 2**-41))
    has_slope(gradients[0], memory)
    copies = {name: array.copy() for name, array in memory.items()}
    has_slope(gradients[1], dict(memory))
    assert all(np.array_equal(memory[name], copies[name]) for name in copies)
