"""A run's cost, constraints and multipliers over its steps or shots."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import Minimum, Result
from .canvas import COLORS, GREY, labels, legend, panels
from .exact import require

_MAX_NAMED = 6
_MAX_POINTS = 1000
_DASHES = ("-", "--", ":", "-.")
# Values that differ by more than this factor get a logarithmic axis.
_WIDE_SPREAD = 100

Results = Result | Minimum | Sequence[Result | Minimum]


class Curves(NamedTuple):
    """The starts that share a line and its band. Each array has a row for each, along ``grid``."""

    grid: NDArray
    objective: NDArray
    violations: dict[str, NDArray]
    multipliers: dict[str, NDArray]


def plot_history(
    results: Results | Mapping[Any, Results],
    x: Literal["steps", "shots"] = "steps",
    *,
    optimum: float | None = None,
    axes: Any = None,
) -> Any:
    """Draw the objective, the violations and the multipliers, and return the matplotlib Figure.

    A line is the median of the starts, and its band runs from the lowest to the highest. A start
    that has ended keeps its last value.

    With more than 6 constraints, it draws the 6 most violated and one band for the rest. An axis
    turns logarithmic when its values differ by a factor of more than 100.

    Args:
        results: a result of ``solve`` or ``minimize``; a list of results, whose starts are pooled;
            or a dict of either by label, to compare. A comparison shows each one's worst violation
            and largest multiplier.
        x: "steps", or the "shots" that a start has spent.
        optimum: an objective to mark with a line.
        axes: up to three matplotlib axes, for the panels in the order above.

    >>> x = vqec.binaries("x", 3)
    >>> result = vqec.solve(vqec.Problem(maximize=x.sum(), subject_to=[x.sum() <= 2]), seed=0)
    >>> [ax.get_ylabel() for ax in vqec.analysis.plot_history(result).axes]
    ['mean objective', 'violation', 'multiplier']
    """
    if x not in ("steps", "shots"):
        raise ValueError(f"x must be 'steps' or 'shots', got {x!r}.")
    if optimum is not None and not isinstance(optimum, Real):
        raise TypeError(f"optimum must be a number, such as exact.objective, got {optimum!r}.")
    named = results if isinstance(results, Mapping) else {None: results}
    if not named:
        raise ValueError("There is no result to plot.")
    groups = [_curves(entry, x) for entry in named.values()]
    count = 3 if any(group.violations for group in groups) else 1
    figure, axes = panels(axes, count, (8, 1.4 + 1.9 * count))
    if len(axes) > 3:
        raise ValueError(f"plot_history draws at most three panels, but got {len(axes)} axes.")
    lines = [_band(axes[0], group.grid, group.objective, k) for k, group in enumerate(groups)]
    entries = list(zip(lines, labels(list(named)), strict=True)) if named is results else []
    if optimum is not None:
        entries.append((axes[0].axhline(optimum, color="black", ls="--", lw=1), "optimum"))
    legend(axes[0], entries)
    axes[0].set_ylabel("mean objective")
    for ax, field in zip(axes[1:count], ("violations", "multipliers"), strict=False):
        drawn = _compared(ax, groups, field) if groups[1:] else _by_name(ax, groups[0], field)
        if field == "violations":
            ax.axhline(0, color="black", lw=0.8, zorder=1)
            # Violations fall to 0 by design, so only their peaks tell of different units.
            _fit_scale(ax, np.array([np.abs(rows).max(initial=0) for rows in drawn]))
        else:
            _fit_scale(ax, np.concatenate([np.median(rows, axis=0) for rows in drawn]))
    for ax in axes:
        ax.grid(alpha=0.25)
        if ax is axes[-1] or not ax.get_shared_x_axes().joined(ax, axes[-1]):
            ax.set_xlabel(x)
        if ax.get_xscale() == "linear":
            ax.locator_params("x", integer=True)
    return figure


def _curves(entry: Any, x: str) -> Curves:
    results = list(entry) if isinstance(entry, Iterable) else [entry]
    for result in results:
        if not isinstance(result, Minimum):
            require(result, Result, "What is plotted")
    if len({(result.sense, *result.constraints) for result in results}) > 1:
        raise ValueError("Results of different problems cannot be pooled. Pass a dict of them.")
    histories = [history for result in results for history in result.histories]
    if not histories:
        raise ValueError("There is no result to plot.")
    names, starts = histories[0].violations, [history for history in histories if len(history)]
    positions = [start.iterations if x == "steps" else start.n_shots for start in starts]
    if not all(position[-1] for position in positions):
        raise ValueError("An exact run spends no shots on training. Use x='steps'.")
    points = np.unique(np.concatenate([[], *positions]))
    grid = points[np.linspace(0, len(points) - 1, min(len(points), _MAX_POINTS)).astype(int)]

    def resampled(series: Iterable[NDArray]) -> NDArray:
        rows = [np.interp(grid, *pair) for pair in zip(positions, series, strict=True)]
        return np.array(rows or [[]])  # A run that took no step still gets its empty panels.

    violations = {name: resampled(start.violations[name] for start in starts) for name in names}
    multipliers = {name: resampled(start.multipliers[name] for start in starts) for name in names}
    return Curves(grid, resampled(start.objective for start in starts), violations, multipliers)


def _band(ax: Any, grid: NDArray, rows: NDArray, style: int) -> Any:
    color, dashes = COLORS[style % len(COLORS)], _DASHES[style // len(COLORS) % len(_DASHES)]
    if len(rows) > 1:
        ax.fill_between(grid, rows.min(axis=0), rows.max(axis=0), color=color, alpha=0.15, lw=0)
    marker = "o" if len(grid) == 1 else None
    return ax.plot(grid, np.median(rows, axis=0), color=color, ls=dashes, lw=1.3, marker=marker)[0]


def _compared(ax: Any, groups: list[Curves], field: str) -> list[NDArray]:
    """A line for each group: its worst violation, or its largest multiplier."""
    is_violation, drawn = field == "violations", []
    for k, group in enumerate(groups):
        if series := list(getattr(group, field).values()):
            drawn.append(np.max(series if is_violation else np.abs(series), axis=0))
            _band(ax, group.grid, drawn[-1], k)
    ax.set_ylabel("worst violation" if is_violation else "largest multiplier")
    return drawn


def _by_name(ax: Any, group: Curves, field: str) -> list[NDArray]:
    """A line for each constraint; of many, for the most violated, and one band for the rest."""
    series, grid = getattr(group, field), group.grid
    names = list(series)
    if len(names) > _MAX_NAMED:
        names.sort(key=lambda name: -group.violations[name].clip(0).sum())
    shown, rest = names[:_MAX_NAMED], names[_MAX_NAMED:]
    if rest:
        series = {name: np.median(rows, axis=0, keepdims=True) for name, rows in series.items()}
    lines = [_band(ax, grid, series[name], k) for k, name in enumerate(shown)]
    entries = list(zip(lines, labels(shown), strict=True))
    if rest:
        medians = np.concatenate([series[name] for name in rest])
        band = ax.fill_between(grid, medians.min(axis=0), medians.max(axis=0), zorder=0.5)
        band.set(color=GREY, alpha=0.35)
        entries.append((band, f"{len(rest)} more"))
    if field == "violations":
        legend(ax, entries)
    ax.set_ylabel(field.removesuffix("s"))
    return list(series.values())


def _fit_scale(ax: Any, values: NDArray) -> None:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not len(sizes) or sizes.max() <= _WIDE_SPREAD * (small := np.quantile(sizes, 0.1)):
        return
    if ax.dataLim.y0 > 0:
        ax.set_yscale("log")
    else:
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(max(small, 1e-5 * sizes.max()))))
        ax.autoscale(axis="y")
