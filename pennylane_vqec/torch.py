"""Constraints for a PyTorch training loop. Importing this module imports no PennyLane."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .autodiff.arrays import as_numpy, epsilon_of, rows_of
from .autodiff.linearization import CALLED_EQUALITIES, Linearization
from .optimize.multipliers import (
    as_duals,
    check_count,
    check_finite,
    check_gradient,
    check_step,
    equality_mask,
    fit_duals,
)
from .optimize.schedules import StepSize
from .optimize.stalls import StallWatch
from .optimize.wrapping import Multipliers, WrappedRule, approach, checked
from .warning import warn

try:
    import torch
except ModuleNotFoundError as error:
    error.add_note("pennylane_vqec.torch needs PyTorch: pip install torch")
    raise

from .autodiff.torch_bridge import INDEPENDENT, joined, pullback_of
from .optimize.torch_rates import APPROACHES, stride_of

__all__ = ["PPD"]

# The entry that PPD adds to its optimizer's state_dict, and the version of what it holds.
_KEY, _VERSION = "pennylane_vqec", 2


class PPD(torch.optim.Optimizer):
    """Minimises F_0 subject to F_m <= 0, with a ``torch.optim`` optimizer for the parameters.

    It keeps the multipliers, and hands the optimizer the gradient ∇L(θ, λ~) of
    :class:`~pennylane_vqec.PPDOptimizer`. With ``torch.optim.SGD`` and the same three sizes, the
    iterates are the same. It shares the optimizer's parameter groups and hooks, so a learning-rate
    scheduler may be given either of the two.

    Args:
        optimizer: any ``torch.optim`` optimizer but ``LBFGS``.
        dual_stepsize, perturbation, dual_perturbation, equalities, duals: as for
            :class:`pennylane_vqec.jax.PPD`.

    Minimise cos θ subject to sin θ >= 0.6:

    >>> import torch
    >>> angle = torch.tensor(1.0, requires_grad=True)
    >>> opt = vqec.torch.PPD(torch.optim.Adam([angle], lr=0.05))
    >>> for _ in range(300):
    ...     cost, excess = opt.step(lambda: (angle.cos(), 0.6 - angle.sin()))
    >>> print(f"{cost:.3f} {opt.duals[0]:.2f}")
    -0.800 0.75
    """

    # The latest values, and the tally that tells a plateau.
    _approach: list[Any] | None = None

    # The base class's constructor is not called: the groups and the hooks are the optimizer's.
    def __init__(
        self,
        optimizer: torch.optim.Optimizer,
        dual_stepsize: StepSize | None = None,
        perturbation: StepSize = 0.0,
        dual_perturbation: StepSize | None = None,
        *,
        equalities: Iterable[int] | None = None,
        duals: ArrayLike | None = None,
    ) -> None:
        if not isinstance(optimizer, torch.optim.Optimizer):
            raise TypeError(
                "PPD takes a torch.optim optimizer, such as "
                f"torch.optim.Adam(model.parameters(), lr=0.05), got {optimizer!r}."
            )
        if isinstance(optimizer, torch.optim.LBFGS):
            raise TypeError(
                "LBFGS needs one fixed function, but the multipliers change it at every step. Use "
                "Adam or SGD here, or vqec.minimize for quasi-Newton steps."
            )
        self._optimizer = optimizer
        self._rule = WrappedRule(dual_stepsize, perturbation, dual_perturbation, equalities, duals)
        self._multipliers: Multipliers | None = None
        self._watch = StallWatch()

    @property
    def duals(self) -> torch.Tensor | None:
        """The Lagrange multipliers. Before the first step, those given as ``duals=``, or None."""
        duals = self._multipliers.duals if self._multipliers else self._rule.first_duals
        return None if duals is None else torch.tensor(duals)

    def step(self, closure: Callable[[], Any] | None = None) -> torch.Tensor:
        """Take one step, and return [F_0, ..., F_M] before it, as one detached vector.

        If a value or a gradient is NaN or infinite, it raises ``ValueError`` and changes nothing.

        Args:
            closure: runs the model and returns the cost and then the constraints, as a tuple of
                tensors or as one vector. It calls neither ``zero_grad`` nor ``backward``. Unless
                ``perturbation`` is 0 it is called twice, so draw the minibatch outside it.
        """
        if not callable(closure):
            raise TypeError(
                "step takes a function that returns the cost and the constraints, as in "
                f"opt.step(lambda: (loss(model), excess(model))). Got {closure!r}."
            )
        if any(group.get("maximize") for group in self.param_groups):
            raise ValueError("maximize=True would break the constraints. Negate the cost instead.")
        tensors = [t for group in self.param_groups for t in group["params"] if t.requires_grad]
        if not tensors:
            raise ValueError("Nothing is trainable: no parameter has requires_grad=True.")
        CALLED_EQUALITIES.set(())
        with torch.enable_grad():
            values = joined(output := checked(closure()))
        at = _linearization(tensors, values)
        source = closure if hasattr(closure, "equalities") else output
        is_equality = equality_mask(self._rule.equalities, source, len(at.values) - 1)
        if (before := self._multipliers) is None:
            _warn_of_constants(output)
            duals = fit_duals(self._rule.first_duals, is_equality)
            before = Multipliers(duals, 0, np.zeros(len(at.values)))
        check_count(len(before.duals), len(is_equality), "make a new PPD")
        ahead, norms = partial(_values_ahead, closure, at), partial(_norms, at)
        gradients, after = self._rule.update(at, before, is_equality, ahead, norms)
        check_step(after.duals)
        self.zero_grad()
        for tensor, gradient in zip(tensors, gradients, strict=True):
            # Autograd may return one array, or views of it, for several tensors.
            tensor.grad = None if gradient is None else gradient.clone()
        self._optimizer.step()
        stride = stride_of(self._optimizer, after.scales[0])
        self._multipliers = self._rule.in_step(before, after, stride)
        earlier, tally = self._approach or (at.values, 0)
        is_binding, tally = approach(at.values, np.array(earlier), after, is_equality, tally)
        self._approach = [at.values.tolist(), int(tally)]
        APPROACHES[self] = APPROACHES[self._optimizer] = is_binding, tally
        if stride and len(is_equality):
            self._watch.record(at.values[1:], at.epsilon)
            misses = self._watch.lasting(is_equality, may_rise=False)
            self._watch.report(misses, "Try a higher learning rate, or another start.")
        return values.detach()

    def state_dict(self) -> dict[str, Any]:
        """The optimizer's own, with one more entry for the multipliers. It holds no code."""
        own: dict[str, Any] = {"version": _VERSION, "approach": self._approach}
        if self._multipliers:
            duals, count, scales = self._multipliers
            own |= {"duals": duals.tolist(), "count": count, "scales": scales.tolist()}
        return self._optimizer.state_dict() | {_KEY: own}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Go on from :meth:`state_dict`. This object keeps its own sizes and equalities."""
        if (own := state_dict.get(_KEY)) is None:
            raise ValueError(
                "This state has no multipliers. Save the state_dict of the PPD, or load this one "
                "into the optimizer inside, to start the multipliers afresh."
            )
        if own.get("version") not in (1, _VERSION):
            raise ValueError(
                f"This state has version {own.get('version')!r}, but this release reads "
                f"up to {_VERSION}. Upgrade pennylane-vqec."
            )
        multipliers = None
        if "duals" in own:
            multipliers = Multipliers(as_duals(own["duals"]), own["count"], np.array(own["scales"]))
        self._optimizer.load_state_dict({k: v for k, v in state_dict.items() if k != _KEY})
        self._multipliers, self._approach = multipliers, own.get("approach")

    def __getattr__(self, name: str) -> Any:
        if name == "_optimizer" or name.startswith("__"):
            raise AttributeError(name)
        return getattr(self._optimizer, name)

    def __getstate__(self) -> dict[str, Any]:
        return {n: getattr(self, n) for n in ("_optimizer", "_rule", "_multipliers", "_approach")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _watch=StallWatch())


def _linearization(tensors: list[Any], values: Any) -> Linearization:
    """The multipliers are few, so they and the values stay in NumPy's doubles."""
    gradients_of = pullback_of(values, tensors)

    def pullback(weights: NDArray) -> Sequence[Any]:
        gradients = gradients_of(weights)
        if all(gradient is None for gradient in gradients):
            raise ValueError(INDEPENDENT)
        check_gradient(np.isfinite(_norm(gradients)))
        return gradients

    check_finite(numbers := as_numpy(values.double()))
    epsilon = epsilon_of([each.real for each in (values, *tensors)])
    return Linearization(tensors, numbers, pullback, epsilon=epsilon)


@torch.enable_grad()
def _values_ahead(closure: Callable, at: Linearization, size: float, gradient: Any) -> NDArray:
    # Changing .data leaves the graph valid, which holds the tensors' own memory.
    kept = [tensor.data for tensor in at.params]
    try:
        for tensor, own in zip(at.params, gradient, strict=True):
            tensor.data = tensor.data if own is None else tensor.data - size * own
        check_finite(ahead := as_numpy(joined(closure()).double()))
    finally:
        for tensor, data in zip(at.params, kept, strict=True):
            tensor.data = data
    check_count(len(at.values) - 1, len(ahead) - 1, "make a new PPD")
    return ahead


def _warn_of_constants(output: Any) -> None:
    for k, row in enumerate(rows_of(output)):
        if k and not getattr(row, "requires_grad", False):
            warn(
                f"Output {k} of the closure has no gradient, so its constraint cannot steer the "
                "training. For a count, return soft + (count - soft).detach(), where soft is a "
                "smooth stand-in."
            )


def _norms(at: Linearization, is_due: bool) -> NDArray:
    return np.array([_norm(at.row(m)) if is_due else 0.0 for m in range(len(at.values))])


def _norm(gradients: Any) -> float:
    present = (g.coalesce().values() if g.is_sparse else g for g in gradients if g is not None)
    return float(np.linalg.norm([float(torch.linalg.vector_norm(g)) for g in present]))
