"""The methods' steps against their formulas, written out on all bit strings."""

import itertools

import numpy as np
import pennylane as qml
import pytest
from scipy.special import expit

import pennylane_vqec as vqec
from pennylane_vqec.methods.annealing.schedule import Schedule
from pennylane_vqec.solver.checkpoint import ProblemCheckpoint

COVERS = [[0, 1, 2], [2, 3], [1, 4, 5]]


class Recording(qml.devices.DefaultQubit):
    def execute(self, circuits, execution_config=None):
        results = super().execute(circuits, execution_config)
        self.seen.append((circuits[0], np.array(results[0])))
        return results


@pytest.mark.parametrize("seed", range(3))
def test_annealing_follows_the_local_fields_of_the_devices_samples(seed, tmp_path):
    couplings = np.triu(np.random.default_rng(seed).normal(size=(6, 6)))
    x, device = vqec.binaries("x", 6), Recording(seed=seed)
    problem = vqec.Problem(minimize=x @ couplings @ x, subject_to=[x[c].sum() >= 1 for c in COVERS])
    device.seen = []

    def after(steps):
        device.seen.clear()
        options = {"method": "annealing", "shots": 30, "starts": 1, "checkpoint": tmp_path / "run"}
        vqec.solve(problem, device=device, max_iterations=steps, seed=seed, **options)
        return ProblemCheckpoint(tmp_path / "run", problem).stored["starts"][0]["state"]["memory"]

    def broken(bits):
        return np.array([~bits[:, cover].any(axis=1) for cover in COVERS])

    def lagrangian(bits, penalties):
        return np.einsum("si,ij,sj->s", bits, couplings, bits) + penalties @ broken(bits)

    first = after(0)["scalars"][1]
    for before, now in itertools.pairwise(map(after, range(7))):
        (circuit, bits), constants = device.seen[0], Schedule(*before["schedule"])
        logits, penalties = before["logits"], before["penalties"]
        progress, temperature, damping, _ = before["scalars"]
        angles = np.ravel(circuit.get_parameters(trainable_only=False))
        assert np.sin(angles / 2) ** 2 == pytest.approx(expit(logits))

        fields = [
            np.mean(lagrangian(bits | wire, penalties) - lagrangian(bits & ~wire, penalties))
            for wire in np.eye(6, dtype=int)
        ]
        move = constants.stepsize * (np.array(fields) / temperature + logits)
        moved = logits - damping * np.clip(move, -constants.max_move, constants.max_move)
        bound = np.log(1 + 6 / (constants.min_flips * (1 - progress) ** 2 + 0.001))
        assert now["logits"] == pytest.approx(np.clip(moved, -bound, bound))

        # The temperature moves the samples' mean Hamming distance towards the wanted one.
        wanted = 3 * constants.initial_diversity * (1 - progress) ** 2 + constants.final_diversity
        diversity = np.sum(2 * expit(logits) * expit(-logits))
        warming = 8 * constants.cooling_rate * np.clip(np.log(wanted / diversity), -1, 1)
        ceiling = first * constants.final_temperature_ratio**progress
        steered = min(temperature * np.exp(warming), ceiling) if progress else first
        assert now["scalars"][1] == pytest.approx(steered)

        shares = broken(bits).mean(axis=1)
        tolerated = constants.tolerated_violations + constants.violations_per_diversity * wanted
        decay = constants.penalty_decay * np.exp(-shares.sum() / (0.1 + tolerated * (1 - progress)))
        grown = penalties * (1 + 8 * (constants.penalty_growth * shares - decay * (1 - shares)))
        floor = constants.min_penalty_per_temperature * temperature
        assert now["penalties"] == pytest.approx(np.maximum(grown, floor))


@pytest.mark.parametrize("share", [0.1, 0.4])
def test_cvar_takes_adams_steps_on_the_tail_of_the_lagrangian(share):
    rng, x = np.random.default_rng(0), vqec.binaries("x", 4)
    values, weights = rng.uniform(1, 9, 4), np.array([4, 3, 2, 2])
    problem = vqec.Problem(maximize=values @ x, subject_to={"fits": weights @ x <= 5})
    strings = np.array(list(itertools.product((0, 1), repeat=4)))
    excess = np.maximum(strings @ weights - 5, 0)

    @qml.qnode(qml.device("default.qubit"))
    def probabilities(params):
        vqec.TwoLocal(params, range(4))
        return qml.probs()

    params, steps = qml.numpy.array(rng.uniform(0.5, 2, (2, 4))), []
    options = {"method": "cvar", "cvar": share, "shots": None, "init": params, "seed": 0}
    multiplier = vqec.solve(problem, max_iterations=0, **options).constraints["fits"].multiplier
    vqec.solve(problem, max_iterations=5, callback=steps.append, **options)
    assert len(steps) == 5
    mean = square = 0.0
    for k, step in enumerate(steps, 1):
        losses, chances = multiplier * excess - strings @ values, probabilities(params)
        order = np.argsort(losses)
        quantile = losses[order][np.searchsorted(np.cumsum(chances[order]), share)]
        # CVaR is quantile - E[gain] / share. The method divides its gradient by E[gain].
        gains = np.maximum(quantile - losses, 0)
        gains = gains if gains.any() else 1.0 * (losses == quantile)
        gradient = -np.tensordot(gains, qml.jacobian(probabilities)(params), 1) / (gains @ chances)
        mean, square = 0.7 * mean + 0.3 * gradient, 0.95 * square + 0.05 * gradient**2
        direction = mean / (1 - 0.7**k) / np.sqrt(square / (1 - 0.95**k))
        assert step.params == pytest.approx(np.array(params - 0.12 * direction), abs=1e-3)

        in_tail = (gains * chances) @ (excess > 0) / (gains @ chances)
        breaking = share * chances @ (excess > 0) + (1 - share) * in_tail
        grown = multiplier * np.exp(1.5 ** (k / 52) * breaking)
        assert step.multipliers["fits"] == pytest.approx(float(grown), rel=0.01)
        params, multiplier = qml.numpy.array(step.params), step.multipliers["fits"]
