"""An empirical estimate of how closely an ansatz can match any distribution."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import optimize
from threadpoolctl import threadpool_limits

from ..ansatz.callables import Ansatz, TwoLocalAnsatz, as_two_local
from ..ansatz.protocol import shape_of, with_one_array
from ..measure.estimator import Estimator
from ..model import Problem, diagonal
from ..model.counts import whole
from ..simulators.mps.estimator import exact_estimator

MAX_WIRES = 14

# Spread-out distributions have only small entries, so the hard targets are mixtures of a few.
_SUPPORTS = (2, 3, 4, 6, 8)
# The largest entry has no slope at a tie, so it is approached through these norms.
_POWERS = (2, 32)


def estimate_epsilon(
    n_qubits: int,
    depth: int = 3,
    *,
    ansatz: Ansatz | None = None,
    targets: int = 20,
    starts: int = 4,
    seed: int = 0,
) -> float:
    """An estimate, not a bound, of the ε that :func:`degradation_bound` takes.

    It fits the circuit to random even mixtures of a few bit strings, and returns the largest
    error in one probability that is left on the hardest. A harder target may exist, which makes
    it too low; a fit may end in a local minimum, which makes it too high.

    Args:
        n_qubits: the circuit's width, at most 14.
        depth, ansatz: as in ``solve``.
        targets, starts: how many mixtures to fit, and from how many random angles each.
        seed: for both.

    Two unentangled qubits come no closer than 1/4 to an even mixture of 00 and 11:

    >>> round(vqec.analysis.estimate_epsilon(2, depth=1, starts=1), 2)
    0.25
    """
    if (n_qubits := whole(n_qubits, "n_qubits")) > MAX_WIRES:
        raise ValueError(
            f"Each fit goes through all 2**{n_qubits} probabilities; the limit is {MAX_WIRES} "
            "qubits. Estimate it on fewer."
        )
    targets, starts, size = whole(targets, "targets"), whole(starts, "starts"), 1 << n_qubits
    ansatz = with_one_array(TwoLocalAnsatz() if ansatz is None else ansatz, n_qubits)
    shape = shape_of(ansatz, whole(depth, "depth"), n_qubits)
    ansatz = as_two_local(ansatz, shape, n_qubits) or ansatz
    # A table as the objective makes any device hand back the whole distribution.
    table = Problem(minimize=diagonal(np.arange(size))).observables
    estimator = exact_estimator(ansatz, shape, table)
    rng, worst = np.random.default_rng(seed), 0.0
    # Threaded sums round differently, which would make the estimate depend on the machine.
    with threadpool_limits(1, "blas"):
        for k in range(targets):
            count, target = min(size, _SUPPORTS[k % len(_SUPPORTS)]), np.zeros(size)
            target[rng.choice(size, count, replace=False)] = 1 / count
            best = 1.0
            for angles in rng.uniform(0, 2 * np.pi, (starts, *shape)):
                if best > worst:
                    best = min(best, _fit(estimator, angles, target, rng))
            worst = max(worst, best)
    return worst


def _fit(estimator: Estimator, angles: NDArray, target: NDArray, rng: np.random.Generator) -> float:
    """The least largest error that descent from ``angles`` meets."""
    least = 1.0

    def norm_and_gradient(flat: NDArray, power: int) -> tuple[float, NDArray]:
        nonlocal least
        measured = estimator.linearize(flat.reshape(angles.shape), None, rng)
        errors = measured.center.weights - target
        largest = float(np.abs(errors).max())
        least = min(least, largest)
        if not largest:
            return 0.0, np.zeros_like(flat)
        norm = largest * float(np.linalg.norm(errors / largest, power))
        return norm, measured.pullback((errors / norm) ** (power - 1)).ravel()

    flat = angles.ravel()
    for power in _POWERS:
        flat = optimize.minimize(
            norm_and_gradient, flat, (power,), "L-BFGS-B", jac=True, options={"maxiter": 100}
        ).x
    return least
