"""A cap on false alarms, beside Cooper and a penalty: ``python benchmarks/classifier.py``.

Every contender trains the same model on the same minibatches, with Adam and a cosine schedule. All
see the true share of false alarms in a batch, with the gradient of its sigmoid stand-in.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import cooper
import numpy as np
import pennylane as qml
import torch
from families import FIRST_REPORT_SEED
from tables import header, recorded, row

from pennylane_vqec.torch import PPD

CAP, N_TRAINING, N_HELD_OUT, BATCH, EPOCHS, N_WIRES = 0.05, 1024, 8192, 128, 40, 3


def moons(n, rng):
    """Two half circles whose noise makes them overlap."""
    labels, angles = rng.integers(0, 2, n), rng.uniform(0, np.pi, n)
    points = np.c_[np.cos(angles) - 0.5, np.sin(angles) - 0.25] * (1 - 2 * labels[:, None])
    return torch.tensor(points + rng.normal(0, 0.5, (n, 2))).float(), torch.tensor(labels).float()


def hybrid_model():
    @qml.qnode(qml.device("default.qubit"))
    def circuit(inputs, weights):
        qml.AngleEmbedding(inputs, range(N_WIRES))
        qml.BasicEntanglerLayers(weights, range(N_WIRES), rotation=qml.RY)
        return [qml.expval(qml.Z(wire)) for wire in range(N_WIRES)]

    layer = qml.qnn.TorchLayer(circuit, {"weights": (2, N_WIRES)})
    linear = torch.nn.Linear
    return torch.nn.Sequential(linear(2, N_WIRES), layer, linear(N_WIRES, 1), torch.nn.Flatten(0))


def loss_and_excess(model, points, labels):
    logits = model(points)
    soft, hard = logits[labels == 0].sigmoid().mean(), (logits[labels == 0] > 0).float().mean()
    loss = torch.nn.functional.binary_cross_entropy_with_logits(logits, labels)
    return loss, soft + (hard - soft).detach() - CAP


def ours(adam):
    return PPD(adam).step


def penalty(weight, adam):
    def step(closure):
        adam.zero_grad()
        loss, excess = closure()
        (loss + weight * excess.relu() ** 2).backward()
        adam.step()

    return step


def coopers(dual_rate, weight, adam):
    class Capped(cooper.ConstrainedMinimizationProblem):
        def __init__(self):
            super().__init__()
            forms, stiffness = cooper.formulations, torch.tensor([weight]).float()
            self.cap = cooper.Constraint(
                constraint_type=cooper.ConstraintType.INEQUALITY,
                formulation_type=forms.AugmentedLagrangian if weight else forms.Lagrangian,
                multiplier=cooper.multipliers.DenseMultiplier(num_constraints=1),
                penalty_coefficient=cooper.penalty_coefficients.DensePenaltyCoefficient(stiffness)
                if weight
                else None,
            )

        def compute_cmp_state(self, closure):
            loss, excess = closure()
            observed = {self.cap: cooper.ConstraintState(violation=excess.reshape(1))}
            return cooper.CMPState(loss=loss, observed_constraints=observed)

    problem = Capped()
    ascent = torch.optim.SGD(problem.dual_parameters(), lr=dual_rate, maximize=True)
    both = cooper.optim.SimultaneousOptimizer(problem, adam, ascent)
    return lambda closure: both.roll(compute_cmp_state_kwargs={"closure": closure})


def with_margin(contender, adam):
    """Trains towards a cap that is a tenth lower."""
    step = contender(adam)
    return lambda closure: step(lambda: torch.stack(closure()) + torch.tensor([0, CAP / 10]))


CONTENDERS = {
    "`torch.PPD`, defaults": ours,
    "no constraint": partial(penalty, 0),
    **{f"penalty, weight {w}": partial(penalty, w) for w in (10, 100, 1000)},
    **{f"Cooper, dual rate {r}": partial(coopers, r, 0) for r in (0.1, 1, 10)},
    "Cooper, dual rate 1, augmented with 30": partial(coopers, 1, 30),
    "`torch.PPD`, aiming at 4.5%": partial(with_margin, ours),
    "Cooper, dual rate 1, aiming at 4.5%": partial(with_margin, partial(coopers, 1, 0)),
}


def train(contender, seed):
    """False alarms and detections on the training data and on held-out data, and the seconds."""
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    rng, model = np.random.default_rng(seed), hybrid_model()
    (points, labels), held_out = moons(N_TRAINING, rng), moons(N_HELD_OUT, rng)
    adam = torch.optim.Adam(model.parameters(), lr=0.05)
    step, schedule = contender(adam), torch.optim.lr_scheduler.CosineAnnealingLR(adam, EPOCHS)
    began = time.process_time()
    for _ in range(EPOCHS):
        for batch in torch.randperm(N_TRAINING).split(BATCH):
            step(partial(loss_and_excess, model, points[batch], labels[batch]))
        schedule.step()
    seconds = time.process_time() - began
    return [*rates(model, points, labels), *rates(model, *held_out), seconds]


@torch.no_grad()
def rates(model, points, labels):
    alarms = (model(points) > 0).double()
    return [float(alarms[labels == label].mean()) for label in (0, 1)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=FIRST_REPORT_SEED)
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    titles = "within the cap", "false alarms, worst", "held out: false alarms", "detections"
    header("", *titles, "seconds")
    with ProcessPoolExecutor(2) as pool:
        for name, contender in CONTENDERS.items():
            alarms, _, *held_out, seconds = np.transpose(
                list(pool.map(partial(train, contender), seeds))
            )
            row(
                name,
                f"{(alarms <= CAP).sum()} of {len(seeds)}",
                f"{alarms.mean():.1%}, {alarms.max():.1%}",
                *(f"{each.mean():.1%}" for each in held_out),
                f"{np.median(seconds):.1f}",
            )


if __name__ == "__main__":
    with recorded():
        main()
