"""A run that has seen a sample which meets every constraint ends feasible, and says no more."""

import numpy as np
import pennylane as qml
import pytest
from scipy import stats

import pennylane_vqec as vqec
from pennylane_vqec.mps import MPSDevice

WEIGHTS = np.array([6, 5, 4, 4, 2, 1])


class Unknown(MPSDevice):
    """Noiseless, which ``solve`` cannot know."""

    name = "unknown"


def knapsack(relax):
    x = vqec.binaries("x", 6)
    return vqec.Problem(maximize=[9, 7, 6, 5, 3, 2] @ x, subject_to={"w": relax(WEIGHTS @ x <= 5)})


@pytest.mark.parametrize("mixture", [False, True])
@pytest.mark.parametrize(
    "relax", [vqec.Constraint.on_average, lambda row: row.with_probability(0.95)]
)
@pytest.mark.parametrize(
    "options", [{}, {"shots": 30}, {"gradient": "score"}, {"device": Unknown(), "shots": 30}]
)
def test_a_run_that_is_cut_off_far_from_its_constraints(options, relax, mixture):
    problem, options = knapsack(relax), options | {"max_iterations": 2, "mixture": mixture}
    result, plan = vqec.solve(problem, seed=0, **options), vqec.dry_run(problem, **options)
    loads = result.sample(4000) @ WEIGHTS
    assert result.feasible and WEIGHTS @ problem.encode(result.bitstring) <= 5
    if result.constraints["w"].kind == "average":
        assert loads.mean() <= 5.01
    else:
        assert np.mean(loads <= 5) >= 0.95
    assert mixture or "set on best sample" in result.classical_help
    assert result.n_jobs <= plan.n_jobs and result.n_shots <= plan.n_shots


def test_the_result_that_an_error_carries_is_feasible_too():
    def fail(step):
        raise RuntimeError("stop")

    with pytest.raises(RuntimeError) as caught:
        vqec.solve(knapsack(vqec.Constraint.on_average), shots=30, callback=fail, seed=0)
    assert caught.value.result.feasible and caught.value.result.probability == 1


def test_training_goes_on_from_such_a_result():
    problem = knapsack(lambda row: row.with_probability(0.7))
    held = vqec.solve(problem, shots=30, max_iterations=1, seed=0)
    assert held.probability == 1
    assert vqec.solve(problem, init=held, seed=0).expected_objective > held.expected_objective + 0.1


def test_given_angles_and_an_optimizers_are_left_as_they_are():
    problem, angles = knapsack(vqec.Constraint.on_average), np.full((1, 6), np.pi / 2)
    for options in ({"max_iterations": 0}, {"max_iterations": 1, "optimizer": vqec.PPDOptimizer()}):
        result = vqec.solve(problem, init=angles, shots=30, seed=0, **options)
        assert not result.feasible and np.allclose(result.params, angles, atol=0.2)


def test_noise_that_breaks_even_the_best_sample_is_reported():
    problem = vqec.Problem(
        maximize=(x := vqec.binary("x")), subject_to=[(x <= 0).with_probability(0.95)]
    )
    noisy = qml.noise.insert(qml.device("default.mixed", wires=1), qml.BitFlip, 0.2, position="end")
    assert not vqec.solve(problem, device=noisy, depth=1, max_iterations=3, seed=0).feasible


@pytest.mark.parametrize(("chance", "least", "most"), [(0.8995, 0, 6), (0.93, 97, 100)])
def test_shots_must_show_that_a_chance_holds(chance, least, most):
    x = vqec.binary("x")
    problem = vqec.Problem(maximize=x, subject_to={"rare": (x <= 0).with_probability(0.9)})
    options = {"init": [[2 * np.arccos(np.sqrt(chance))]], "max_iterations": 0, "max_shots": 50_000}
    results = [vqec.solve(problem, device=Unknown(), seed=seed, **options) for seed in range(100)]
    assert least <= sum(result.feasible for result in results) <= most
    for result in results:
        met = round(result.constraints["rare"].value * result.n_shots)
        p_value = stats.binom.sf(met - 1, result.n_shots, 0.9 - 1e-4)
        assert result.feasible == (p_value <= 0.025)
