"""The update rule of a tail descent: Adam on the angles, and two kinds of multiplier."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...optimize.adam import adam_direction
from ...optimize.ascent import ascend
from ...optimize.state import State
from .tail_oracle import TailOracle

# Multipliers that grow by factors stay within this range, in scaled units.
_SCALED_RANGE = (1e-3, 1e9)


class TailRule(NamedTuple):
    """One step's settings.

    Attributes:
        scales: the typical size of each of F_0..F_M.
        by_factor: marks the constraints whose multipliers are multiplied by exp(dual_stepsize ·
            F_m), which needs a dimensionless F_m. This crosses orders of magnitude in a few steps.
            The other multipliers take steps of perturbed dual ascent.
        square_momentum: Adam's β₂. A short memory follows a loss that keeps changing.
    """

    stepsize: float
    dual_stepsize: NDArray
    dual_perturbation: float | NDArray
    scales: NDArray
    by_factor: NDArray
    square_momentum: float

    def update(self, oracle: TailOracle, state: State) -> State:
        values, gradient_at = oracle.linearize(state.params)
        memory, scales, by_factor = dict(state.memory), self.scales, self.by_factor
        dual_unit = scales[0] / scales[1:]
        gain = dual_unit / scales[1:]
        perturbed = ascend(state.duals, self.dual_perturbation * gain, values, oracle.is_equality)
        duals = ascend(state.duals, self.dual_stepsize * gain, values, oracle.is_equality)
        growth = np.exp(np.where(by_factor, self.dual_stepsize * values[1:], 0.0))
        grown = dual_unit * np.clip(state.duals * growth / dual_unit, *_SCALED_RANGE)
        gradient = gradient_at(np.where(by_factor, state.duals, perturbed))
        direction = adam_direction(gradient, scales[0], self.square_momentum, memory)
        params = state.params - self.stepsize * direction
        return State(params, np.where(by_factor, grown, duals), state.count + 1, memory)
