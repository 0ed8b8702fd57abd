"""The paper's method: an optimizer's rule on the paper's formulation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...model.scoring.observables import Observables
from ...optimize.state import Cost, Jacobian, Rule, State
from ...runtime.status import Status
from . import tail
from .angles import Angles
from .device_oracle import DeviceOracle
from .interface import StepByStep
from .scaling import Scaling
from .start import Start
from .stopping import count_still_steps, has_stopped


@dataclass(frozen=True)
class PaperMethod(StepByStep):
    """An optimizer's rule on the paper's formulation, with nothing added."""

    name: str
    rule: Rule
    duals: NDArray
    observables: Observables
    scaling: Scaling
    angles: Angles
    tol: float
    cvar: float | None
    max_iterations: int = 1000

    @property
    def cost(self) -> Cost:
        return self.rule.cost if len(self.duals) else self.rule.cost._replace(evaluations=0)

    def begin(self, number: int, rng: np.random.Generator) -> Start:
        return Start(number, State(self.angles.as_in_paper(number, rng), self.duals, 0, {}))

    def step(self, device: DeviceOracle, start: Start, steps_left: float) -> tuple[Start, NDArray]:
        oracle = (
            device if self.cvar is None else _CVaROracle(device, self.cvar, self.scaling.scales[0])
        )
        state, values = self.rule.update(oracle, start.state)
        still = count_still_steps(start, state.params, self.tol)
        sizes = None if device.shots is None else self.scaling.scales[1 : len(values)]
        excess = self.scaling.excess_violation(values[1:], sizes)
        outcome = (
            Status.CONVERGED.value if has_stopped(still, device.shots) and not excess else None
        )
        rank = (excess, float(values[0]))
        return start._replace(state=state, still_steps=still, rank=rank, outcome=outcome), values


class _CVaROracle:
    """Descends the CVaR of the per-sample Lagrangian; the multipliers still see plain means."""

    def __init__(self, device: DeviceOracle, share: float, scale: float) -> None:
        self._device, self._share, self._resolution = device, share, 1e-12 * scale
        self.is_equality, self.values = device.is_equality, device.values
        self.is_rounding = device.is_rounding

    def linearize(self, params: NDArray) -> tuple[NDArray, Jacobian]:
        measured = self._device.measure_shifts(params)
        tail.require_distribution(measured.batch)
        chosen = tail.representatives(measured.batch)

        def pullback(weights: NDArray) -> NDArray:
            losses = weights @ measured.batch.scores
            gains = tail.gains(losses, chosen, self._share, self._resolution)
            return -measured.pullback(gains).ravel() / self._share

        return measured.center.values, Jacobian(pullback, len(measured.center.values))
