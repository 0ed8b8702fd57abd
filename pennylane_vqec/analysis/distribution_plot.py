"""What a trained circuit gives, as bars."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import Result
from ..model import Problem
from ..model.counts import whole
from ..model.simplex import SimplexLP
from .canvas import BLUE, ORANGE, legend, panels
from .checks import outline, require, require_result_of

_MAX_SPELLED_BITS = 24
_LEAST_DRAWN = 1e-4
_STYLES = {
    True: {"color": BLUE, "edgecolor": BLUE},
    False: {"color": "white", "edgecolor": ORANGE, "hatch": "////"},
}


class Bar(NamedTuple):
    """One row of the picture: its weight on feasible and on infeasible samples."""

    label: str
    feasible: float
    infeasible: float


def plot_distribution(
    result: Result,
    problem: Problem,
    *,
    top: int = 12,
    shots: int = 10_000,
    seed: int = 0,
    ax: Any = None,
) -> Any:
    """Draw the trained circuit's likeliest outcomes, and return the matplotlib Figure.

    Each bar is a bit string with its objective; those that break a hard constraint are hatched.
    Past 24 qubits, and when the likeliest ``top`` hold under half of the samples, it draws a
    histogram of the objective instead. For a simplex LP the bars are ``result.distribution``.

    Args:
        result, problem: a result, and the problem that it is for.
        top: how many outcomes get a bar of their own.
        shots, seed: for ``result.sample``, which runs on a noiseless simulator.
        ax: matplotlib axes to draw on.

    >>> problem = vqec.Problem(maximize=[2, -1] @ vqec.binaries("x", 2))
    >>> figure = vqec.analysis.plot_distribution(vqec.solve(problem, seed=0), problem)
    >>> figure.axes[0].get_yticklabels()[0].get_text()
    '10 (2)'
    """
    require(problem, Problem, "problem")
    require_result_of(outline(problem), result)
    top, shots = whole(top, "top"), whole(shots, "shots")
    figure, (ax, *_) = panels(ax, 1, (8, 4.2))
    if isinstance(problem, SimplexLP) and result.distribution is not None:
        _entries(ax, result.distribution, top)
        return figure
    samples = result.sample(shots, seed=seed).astype(np.uint8)
    strings, counts = np.unique(samples, axis=0, return_counts=True)
    order = np.argsort(-counts, kind="stable")
    strings, weights = strings[order], counts[order] / shots
    scores = problem.observables.score(strings)
    objectives = problem.observables.sign * scores[0] + 0.0
    feasible = problem.observables.feasible(scores)
    if problem.n_qubits > _MAX_SPELLED_BITS or weights[:top].sum() < 0.5:
        handles = _histogram(ax, objectives, weights, feasible)
    else:
        good, bad = weights * feasible, weights * ~feasible
        bars = [
            Bar(f"{''.join(map(str, strings[k]))} ({objectives[k]:.6g})", good[k], bad[k])
            for k in range(min(top, len(strings)))
        ]
        if len(strings) > top:
            bars.append(Bar(f"{len(strings) - top:,} more", good[top:].sum(), bad[top:].sum()))
        handles = _bars(ax, bars, "bit string (objective)")
    if problem.observables.is_hard.any():
        share = weights[feasible].sum()
        texts = f"feasible, {share:.2%}", f"infeasible, {weights[~feasible].sum():.2%}"
        legend(ax, list(zip(handles, texts, strict=True)))
    n_circuits = len(result.mixture or ())
    source = f"a mixture of {n_circuits} circuits" if n_circuits > 1 else "the trained circuit"
    ax.set_title(f"{shots:,} samples of {source}", fontsize="medium")
    return figure


def _entries(ax: Any, distribution: NDArray, top: int) -> None:
    order = np.argsort(-distribution, kind="stable")
    count = max(1, min(top, int((distribution >= _LEAST_DRAWN).sum())))
    bars = [Bar(f"p[{k}]", distribution[k], 0.0) for k in order[:count]]
    if len(rest := order[count:]):
        bars.append(Bar(f"{len(rest):,} more", distribution[rest].sum(), 0.0))
    _bars(ax, bars, "entry")


def _bars(ax: Any, bars: list[Bar], title: str) -> list[Any]:
    names, good, bad = (np.array(column) for column in zip(*bars, strict=True))
    rows = np.arange(len(bars))
    solid = ax.barh(rows, good, lw=0, **_STYLES[True])
    hatched = ax.barh(rows, bad, left=good, linewidth=1.0 * (bad > 0), **_STYLES[False])
    # A bar too thin to show its hatching says so in words.
    notes = [
        f"{g + b:.4f}{' infeasible' if b and not g else ''}" for g, b in zip(good, bad, strict=True)
    ]
    ax.bar_label(hatched, notes, padding=3, fontsize="small")
    ax.set_yticks(rows, names, family="monospace", fontsize="small")
    ax.set(xlabel="probability", ylabel=title, xlim=(0, 1.3 * (good + bad).max()))
    ax.set_xticks([tick for tick in ax.get_xticks() if tick <= min(1.001, ax.get_xlim()[1])])
    ax.set_ylim(max(len(bars), 4) - 0.4, -0.6)
    return [solid, hatched]


def _histogram(ax: Any, objectives: NDArray, weights: NDArray, feasible: NDArray) -> list[Any]:
    values = np.unique(objectives.astype(np.float32))
    step = np.diff(values).min() if len(values) > 1 else 1.0
    low, span = objectives.min(), np.ptp(objectives)
    # A whole number of the objective's own steps to a bin, so that no comb appears.
    width = step * max(1.0, np.ceil(span / step / 40))
    bins = ((objectives - low + step / 2) // width).astype(int)
    good, bad = (np.bincount(bins, weights * chosen) for chosen in (feasible, ~feasible))
    centers = low + (width - step) / 2 + width * np.arange(len(good))
    solid = ax.bar(centers, good, 0.85 * width, lw=0, **_STYLES[True])
    hatched = ax.bar(centers, bad, 0.85 * width, good, linewidth=1.0 * (bad > 0), **_STYLES[False])
    margin = width * max(1, 6 - len(good) / 2)
    ax.set(xlabel="objective", ylabel="probability", ylim=(0, 1.05 * (good + bad).max()))
    ax.set_xlim(centers[0] - margin, centers[-1] + margin)
    return [solid, hatched]
