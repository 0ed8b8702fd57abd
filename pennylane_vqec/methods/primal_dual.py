"""An optimizer's rule on the paper's formulation. With ``PPDOptimizer``, the paper's method."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..autodiff.linearization import Linearization
from ..optimize.adaptive import AdaptivePPDOptimizer, AdaptiveRule
from ..optimize.ppd import PPDOptimizer, PPDRule
from ..optimize.schedules import for_parameters
from ..optimize.state import Cost, Oracle, Rule, State
from ..run.run import Horizon, Measurement
from ..run.status import Status
from . import tail
from .device_oracle import DeviceOracle
from .interface import Method, Needs, Options, Proposal, Recipe, Request
from .sampling import choose_sampling
from .scaling import Scaling
from .start import Start

_NEEDS: Needs = {
    "mixture=False, since an optimizer trains one circuit": lambda r: not r.options.mixture,
    "optimizer=": lambda r: r.options.optimizer is not None,
}


def _with_optimizer(options: Options, earlier: str | None) -> Options:
    default = AdaptivePPDOptimizer if earlier == AdaptivePPDOptimizer.__name__ else PPDOptimizer
    return replace(options, optimizer=default()) if options.optimizer is None else options


def propose(request: Request) -> Proposal:
    options, observables = request.options, request.observables
    optimizer = options.optimizer
    assert optimizer is not None
    device, gradient, shots, angles = choose_sampling(request)
    method = PrimalDual(
        observables,
        angles,
        options.tol,
        type(optimizer).__name__,
        for_parameters(optimizer.rule, [angles.shape]),
        optimizer.initial_state([], observables.is_equality).duals,
        Scaling.of(observables),
        None if options.cvar == 1 else options.cvar,
    )
    return Proposal(method, device, gradient, shots, starts=1)


@dataclass(frozen=True)
class PrimalDual(Method):
    """An optimizer's rule on the paper's formulation, with nothing added."""

    optimizer_name: str
    rule: Rule
    duals: NDArray
    scaling: Scaling
    cvar: float | None
    max_iterations = 1000

    @property
    def name(self) -> str:
        return self.optimizer_name

    @property
    def remark(self) -> str:
        """Which steps it takes, in words."""
        steps = "the paper's PPD steps" if isinstance(self.rule, PPDRule) else "not PPD's steps"
        if isinstance(self.rule, AdaptiveRule):
            first = "quasi-Newton steps where they fit, else " if self.rule.quasi_newton else ""
            steps = f"{first}Adam's steps, not the paper's"
        return steps if self.cvar is None else f"{steps}, on the CVaR"

    @property
    def cost(self) -> Cost:
        return self.rule.cost if len(self.duals) else self.rule.cost._replace(evaluations=0)

    def begin(self, number: int, rng: np.random.Generator) -> Start:
        return Start(number, State(self.angles.as_in_paper(number, rng), self.duals, 0, {}))

    def advance(
        self, device: DeviceOracle, start: Start, horizon: Horizon
    ) -> tuple[Start, list[Measurement]]:
        linearize = device.linearize if self.cvar is None else partial(self._of_tail, device)
        at = linearize(start.state.params)
        oracle = Oracle(device.values, linearize, self.observables.is_equality)
        state, values = self.rule.update(start.state, at, oracle), at.values
        still = start.still_after(state.params, self.tol)
        sizes = None if device.shots is None else self.scaling.row_scales
        excess = self.scaling.excess_violation(values[1:], sizes)
        rank = (excess, float(values[0]))
        start = start._replace(state=state, still_steps=still, rank=rank, samples=device.samples)
        if start.is_still(device.shots) and not excess:
            start = start.ended(Status.CONVERGED)
        return start, [Measurement(state.count, values, state.duals)]

    def _of_tail(self, device: DeviceOracle, params: NDArray) -> Linearization:
        """Descends the CVaR of the per-sample Lagrangian; the multipliers still see plain means."""
        measured, share = device.measure_shifts(params), self.cvar or 1.0
        tail.require_distribution(measured.batch)
        chosen = tail.representatives(measured.batch)

        def pullback(weights: NDArray) -> NDArray:
            losses = weights @ measured.batch.scores
            gains = tail.gains(losses, chosen, share, 1e-12 * self.scaling.scales[0])
            return -measured.pullback(gains).ravel() / share

        return device.as_linearization(measured, params)._replace(pullback=pullback)


RECIPE = Recipe(propose, _NEEDS, _with_optimizer)
