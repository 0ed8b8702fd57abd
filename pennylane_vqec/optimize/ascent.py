"""The multiplier step that every rule shares."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from .state import project

# The floor for the eigenvalues of a metric scaled to a unit diagonal. Smaller ones are rounding.
_LEAST_EIGENVALUE = 1e-12


def ascend(duals: NDArray, size: float | NDArray, values: NDArray, is_equality: NDArray) -> NDArray:
    """[λ + size · F]+, for ``values`` = [F_0, ..., F_M]."""
    return project(duals + for_each(size, duals) * values[1:], is_equality)


def for_each(size: float | NDArray, duals: NDArray) -> NDArray:
    """A dual step size as one number for each constraint."""
    if np.shape(size) not in ((), duals.shape):
        raise ValueError(
            f"A dual step size has {' x '.join(map(str, np.shape(size)))} entries, but there are "
            f"{len(duals)} constraints. Give one number, or one for each constraint."
        )
    xp: Any = duals.__array_namespace__()
    return xp.broadcast_to(size, duals.shape)


def ascend_in_metric(
    duals: NDArray, slope: NDArray, metric: NDArray, is_equality: NDArray
) -> NDArray:
    """λ + metric⁻¹ slope, projected in that same metric.

    Clipping each entry instead would let the steps come to rest away from a KKT point.
    """
    if not (np.isfinite(metric).all() and np.isfinite(slope).all()):
        return np.full(len(duals), np.nan)
    # An active-set loop. An inequality enters only once its multiplier would rise above zero, since
    # constraints with a large slack would cost the solve its precision.
    pull, moved = slope + metric @ duals, np.zeros(len(duals))
    active = is_equality | (duals != 0) | (slope > 0)
    while active.any():
        moved[active] = _maximiser(pull[active], metric[active][:, active], is_equality[active])
        if not (joining := ~active & (pull > metric @ moved)).any():
            break
        active |= joining
    return moved


def _maximiser(pull: NDArray, metric: NDArray, is_equality: NDArray) -> NDArray:
    """The λ that maximises pull · λ - λ · metric · λ / 2, with λ >= 0 for inequalities."""
    units = np.sqrt(np.diag(metric))
    eigenvalues, vectors = np.linalg.eigh(metric / units / units[:, None])
    roots = np.sqrt(np.maximum(eigenvalues, _LEAST_EIGENVALUE))
    factor, target = roots[:, None] * vectors.T, pull / units @ vectors / roots
    free = vectors @ (target / roots)
    if (free[~is_equality] >= 0).all():
        return free / units
    # An equality's multiplier is the difference of two that are not negative.
    parts, _ = nnls(np.c_[factor, -factor[:, is_equality]], target, maxiter=100 * len(pull))
    best = parts[: len(pull)]
    best[is_equality] -= parts[len(pull) :]
    return best / units
