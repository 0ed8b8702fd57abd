"""Where the shots go, and how the steps are fitted to them.

Noise in a gradient costs to second order, but noise in a constraint to first, so closing on the
constraints gets a large share. The steps' shots grow 16 times, and a gradient's circuit gets at
most 50,000 on average, so a huge cap is left unspent. Where one job can mix shots, a basis gets
them by the weight of its terms. Without ``max_shots``, each of the last three measurements gets as
many shots as a whole step.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ..backend.budget import Usage
from .run import MinimizeRun, Reading

#: The steps of a start, if the budget allows.
USUAL_STEPS = 200
# A gradient's circuit should get at least the first on average. More than the second would take
# much time and memory for no visible gain, so a larger budget is left unspent.
_LEAST_SHOTS, _MOST_SHOTS = 5, 50_000
# The shots of the last step over those of the first, and the stages in which they grow.
_GROWTH, _STAGES = 16, 8
# The share of a step's shots that goes to the values: with rows, and for the history alone.
_VALUE_SHARE, _COST_SHARE = 0.12, 0.04
# Noise in the gradient costs to second order, but noise in the rows to first. So the two steps onto
# the constraints get these shares of all shots.
_CLOSING_SHARES = 0.07, 0.28
# The share for the result's own measurement.
_FINAL_SHARE = 0.08
# Where QPU time is capped, the overhead of jobs takes at most this share of it.
_OVERHEAD_SHARE = 0.4
# The most shots of a circuit after training.
_MOST_READING_SHOTS = 2_000_000


@dataclass(frozen=True)
class _Staged:
    """Shots that grow geometrically over ``steps``, with this mean."""

    mean: float
    steps: int

    def __call__(self, k: int) -> int:
        stage = min(_STAGES - 1, _STAGES * (k - 1) // self.steps)
        factor = _GROWTH ** (1 / (_STAGES - 1))
        first = self.mean * _STAGES * (factor - 1) / (factor**_STAGES - 1)
        return max(1, int(first * factor**stage))


def with_own_shots(run: MinimizeRun) -> MinimizeRun:
    """Each reading after training gets as many shots in all as a step."""
    total = run.step_usage(1).shots
    closings = tuple(_given(each, total) for each in run.closings)
    return replace(run, closings=closings, final=_given(run.final, total)) if total else run


def fitted(run: MinimizeRun, most_steps: int, most_shots: float) -> tuple[MinimizeRun, int]:
    """The run that spends its budget, up to ``most_shots`` a circuit, and its steps."""
    steps = _steps_in_budget(run, most_steps)

    def fits(total: float) -> bool:
        trial = _spending(run, steps, total)
        return trial.affordable_steps(steps)[0] == steps and trial.budget.covers(trial.reserve)

    circuits = run.starts * steps * _count(run.batches.for_gradient)
    low, high = 1.0, min(most_shots, _MOST_SHOTS) * circuits / _training_share(run)
    if fits(high):
        return replace(_spending(run, steps, high), max_iterations=min(steps, most_steps)), steps
    while high > 1.002 * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if fits(middle) else (low, middle)
    return _spending(run, steps, low), steps


def _steps_in_budget(run: MinimizeRun, most: int) -> int:
    least = _spending(run, 1, 1.0)
    step = replace(least, shots=_LEAST_SHOTS, value_factor=1.0).step_usage(1)
    budget = least.training_budget.share(run.starts)
    for_jobs = budget._replace(qpu_microseconds=budget.qpu_microseconds * _OVERHEAD_SHARE)
    whole_step = replace(step, shots=int(step.shots / _training_share(run)))
    return int(max(1, min(most, for_jobs.holds(Usage(step.jobs)), budget.holds(whole_step))))


def _spending(run: MinimizeRun, steps: int, total: float) -> MinimizeRun:
    """The run that spends about ``total`` shots."""
    cost, batches = run.trainer.rule.cost, run.batches
    each_step = _training_share(run) * total / (steps * run.starts)
    share = _VALUE_SHARE if run.trainer.rows.rows else _COST_SHARE
    for_values = share * each_step / (_count(batches.for_values) * sum(cost))
    for_gradient = (1 - share) * each_step / (_count(batches.for_gradient) * cost.linearizations)
    closings = zip(run.closings, _CLOSING_SHARES, strict=False)
    return replace(
        run,
        shots=_Staged(for_gradient, steps),
        value_factor=max(1.0, for_values / for_gradient),
        closings=tuple(_given(each, own * total) for each, own in closings),
        final=_given(run.final, _FINAL_SHARE * total),
    )


def _training_share(run: MinimizeRun) -> float:
    return 1 - _FINAL_SHARE - sum(_CLOSING_SHARES[: len(run.closings)])


def _given(reading: Reading, total: float) -> Reading:
    # A standard error takes two shots.
    each = min(_MOST_READING_SHOTS, max(2, int(total / _count(reading.batches.for_values))))
    return replace(reading, shots=each)


def _count(batches: list) -> int:
    return max(1, sum(map(len, batches)))
