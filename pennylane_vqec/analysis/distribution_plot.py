"""What a trained circuit gives, as bars."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import Result
from ..model import Problem
from ..model.counts import whole
from .canvas import BLUE, ORANGE, legend, panels
from .exact import outline, require, require_result_of

_MAX_SPELLED_BITS = 24
_LEAST_DRAWN = 1e-4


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
    if (entries := result.distribution) is not None:
        order = np.argsort(-entries, kind="stable")
        shown = order[: np.clip((entries >= _LEAST_DRAWN).sum(), 1, top)]
        _bars(ax, np.outer([1, 0], entries[order]), [f"p[{k}]" for k in shown], "entry")
        return figure
    samples = result.sample(shots, seed=seed).astype(np.uint8)
    strings, counts = np.unique(samples, axis=0, return_counts=True)
    order, observables = np.argsort(-counts, kind="stable"), problem.observables
    scores = observables.score(strings := strings[order])
    objectives, feasible = observables.sign * scores[0] + 0.0, observables.feasible(scores)
    # Each string's share of the samples: in row 0 if it is feasible, and else in row 1.
    shares = np.array([feasible, ~feasible]) * counts[order] / shots
    if problem.n_qubits > _MAX_SPELLED_BITS or shares[:, :top].sum() < 0.5:
        handles = _histogram(ax, shares, objectives)
    else:
        spelled = ("".join(map(str, bits)) for bits in strings[:top])
        names = [f"{text} ({objectives[k]:.6g})" for k, text in enumerate(spelled)]
        handles = _bars(ax, shares, names, "bit string (objective)")
    if observables.is_hard.any():
        texts = f"feasible, {shares[0].sum():.2%}", f"infeasible, {shares[1].sum():.2%}"
        legend(ax, list(zip(handles, texts, strict=True)))
    n_circuits = len(result.mixture or ())
    source = f"a mixture of {n_circuits} circuits" if n_circuits > 1 else "the trained circuit"
    ax.set_title(f"{shots:,} samples of {source}", fontsize="medium")
    return figure


def _stacked(draw: Any, places: NDArray, good: NDArray, bad: NDArray, width: float) -> list[Any]:
    """Solid bars, and hatched ones on top of them. ``draw`` is ``bar`` or ``barh``."""
    hatching = {"color": "white", "edgecolor": ORANGE, "hatch": "////"}
    solid = draw(places, good, width, color=BLUE, linewidth=0)
    return [solid, draw(places, bad, width, good, linewidth=1.0 * (bad > 0), **hatching)]


def _bars(ax: Any, shares: NDArray, names: list[str], title: str) -> list[Any]:
    """A bar for each of the first outcomes, which have ``names``, and one for all the rest."""
    if n_more := shares.shape[1] - len(names):
        names = [*names, f"{n_more:,} more"]
    rows = np.arange(len(names))
    good, bad = np.add.reduceat(shares, rows, axis=1)
    handles = _stacked(ax.barh, rows, good, bad, 0.8)
    # A bar too thin to show its hatching says so in words.
    words = np.where((bad > 0) & (good == 0), " infeasible", "")
    notes = [f"{good[k] + bad[k]:.4f}{words[k]}" for k in rows]
    ax.bar_label(handles[1], notes, padding=3, fontsize="small")
    ax.set_yticks(rows, names, family="monospace", fontsize="small")
    ax.set(xlabel="probability", ylabel=title, xlim=(0, 1.3 * (good + bad).max()))
    ax.set_xticks([tick for tick in ax.get_xticks() if tick <= min(1.001, ax.get_xlim()[1])])
    ax.set_ylim(max(len(names), 4) - 0.4, -0.6)
    return handles


def _histogram(ax: Any, shares: NDArray, objectives: NDArray) -> list[Any]:
    values = np.unique(objectives.astype(np.float32))
    step = np.diff(values).min() if len(values) > 1 else 1.0
    low, span = objectives.min(), np.ptp(objectives)
    # A whole number of the objective's own steps to a bin, so that no comb appears.
    width = step * max(1.0, np.ceil(span / step / 40))
    bins = ((objectives - low + step / 2) // width).astype(int)
    good, bad = (np.bincount(bins, row) for row in shares)
    centers = low + (width - step) / 2 + width * np.arange(len(good))
    margin = width * max(1, 6 - len(good) / 2)
    ax.set(xlabel="objective", ylabel="probability", ylim=(0, 1.05 * (good + bad).max()))
    ax.set_xlim(centers[0] - margin, centers[-1] + margin)
    return _stacked(ax.bar, centers, good, bad, 0.85 * width)
