"""Constraints for a PyTorch training loop. Importing this module imports no PennyLane."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .autodiff.arrays import epsilon_of
from .equalities import CALLED_EQUALITIES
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
from .optimize.wrapping import Multipliers, WrappedRule, approach, as_rows
from .warning import warn

try:
    import torch
except ModuleNotFoundError as error:
    error.add_note("pennylane_vqec.torch needs PyTorch: pip install torch")
    raise

from .autodiff.torch_graph import INDEPENDENT, joined, pullback_of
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
        tensors = [tensor for group in self.param_groups for tensor in group["params"]]
        CALLED_EQUALITIES.set(())
        at = _Linearized(closure, [tensor for tensor in tensors if tensor.requires_grad])
        source = closure if hasattr(closure, "equalities") else at.output
        is_equality = equality_mask(self._rule.equalities, source, len(at.values) - 1)
        if (before := self._multipliers) is None:
            at.warn_of_constants()
            duals = fit_duals(self._rule.first_duals, is_equality)
            before = Multipliers(duals, 0, np.zeros(len(at.values)))
        check_count(len(before.duals), len(is_equality), "make a new PPD")
        gradients, after = self._rule.update(at, before, is_equality)
        check_step(after.duals)
        self.zero_grad()
        for tensor, gradient in zip(at.tensors, gradients, strict=True):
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
        return at.detached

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


class _Linearized:
    """The multipliers are few, so they and the values stay in NumPy's doubles."""

    def __init__(self, closure: Callable[[], Any], tensors: list[Any]) -> None:
        if not tensors:
            raise ValueError("Nothing is trainable: no parameter has requires_grad=True.")
        self._closure, self.tensors = closure, tensors
        self.output, values = self._call()
        self.detached, self.values = values.detach(), _numbers(values)
        self._pullback = pullback_of(values, tensors)
        self.epsilon = epsilon_of([each.real for each in (values, *tensors)])

    @torch.enable_grad()
    def _call(self) -> tuple[Any, Any]:
        output = self._closure()
        return output, joined(as_rows(output))

    def pullback(self, weights: NDArray) -> Sequence[Any]:
        gradients = self._pullback(weights)
        if all(gradient is None for gradient in gradients):
            raise ValueError(INDEPENDENT)
        check_gradient(np.isfinite(_norm(gradients)))
        return gradients

    def values_ahead(self, size: float, gradient: Sequence[Any]) -> NDArray:
        # Changing .data leaves the graph valid, which holds the tensors' own memory.
        kept = [tensor.data for tensor in self.tensors]
        try:
            for tensor, own in zip(self.tensors, gradient, strict=True):
                tensor.data = tensor.data if own is None else tensor.data - size * own
            ahead = _numbers(self._call()[1])
        finally:
            for tensor, data in zip(self.tensors, kept, strict=True):
                tensor.data = data
        check_count(len(self.values) - 1, len(ahead) - 1, "make a new PPD")
        return ahead

    def norms(self, is_due: bool) -> NDArray:
        n = len(self.values)
        rows = (self.pullback(np.eye(1, n, m)[0]) for m in range(n))
        return np.array(list(map(_norm, rows))) if is_due else np.zeros(n)

    def warn_of_constants(self) -> None:
        rows = as_rows(self.output)
        for k, row in enumerate(rows):
            if k and not getattr(row, "requires_grad", False):
                warn(
                    f"Output {k} of the closure has no gradient, so its constraint cannot steer "
                    "the training. For a count, return soft + (count - soft).detach(), where soft "
                    "is a smooth stand-in."
                )


def _numbers(values: Any) -> NDArray:
    numbers = values.detach().cpu().double().numpy()
    check_finite(numbers)
    return numbers


def _norm(gradients: Sequence[Any]) -> float:
    present = (g.coalesce().values() if g.is_sparse else g for g in gradients if g is not None)
    return float(np.linalg.norm([float(torch.linalg.vector_norm(g)) for g in present]))
