"""A run's cost, constraints and multipliers over its steps or shots."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import History, Minimum, Result
from .canvas import COLORS, GREY, labels, legend, panels
from .checks import require

_MAX_NAMED = 6
_MAX_POINTS = 1000
_DASHES = ("-", "--", ":", "-.")
# Values that differ by more than this factor get a logarithmic axis.
_WIDE_SPREAD = 100

Results = Result | Minimum | Sequence[Result | Minimum]


class Group(NamedTuple):
    """The starts that share one line and band, and where each of their steps lies on the axis."""

    histories: list[History]
    positions: list[NDArray]

    @property
    def grid(self) -> NDArray:
        points = np.unique(np.concatenate(self.positions))
        return points[np.unique(np.linspace(0, len(points) - 1, _MAX_POINTS).astype(int))]

    def aligned(self, series: Iterable[NDArray]) -> NDArray:
        """A row for each start. One that has ended keeps its last value."""
        grid, pairs = self.grid, zip(self.positions, series, strict=True)
        return np.array([np.interp(grid, position, values) for position, values in pairs])

    def by_name(self, field: str) -> dict[str, NDArray]:
        columns = [getattr(history, field) for history in self.histories]
        return {name: self.aligned(column[name] for column in columns) for name in columns[0]}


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
    groups = [_group(entry, x) for entry in named.values()]
    count = 3 if any(group.histories[0].violations for group in groups) else 1
    figure, axes = panels(axes, count, (8, 1.4 + 1.9 * count))
    if len(axes) > 3:
        raise ValueError(f"plot_history draws at most three panels, but got {len(axes)} axes.")

    lines = [
        _band(axes[0], group.grid, group.aligned(h.objective for h in group.histories), k)
        for k, group in enumerate(groups)
    ]
    entries = list(zip(lines, labels(list(named)), strict=True)) if named is results else []
    if optimum is not None:
        entries.append((axes[0].axhline(optimum, color="black", ls="--", lw=1), "optimum"))
    legend(axes[0], entries)
    axes[0].set_ylabel("mean objective")
    if count > 1:
        _constraint_panels(axes[1:], groups)
    for ax in axes:
        ax.grid(alpha=0.25)
        if ax is axes[-1] or not ax.get_shared_x_axes().joined(ax, axes[-1]):
            ax.set_xlabel(x)
        if ax.get_xscale() == "linear":
            ax.locator_params("x", integer=True)
    return figure


def _group(entry: Any, x: str) -> Group:
    results = list(entry) if isinstance(entry, Iterable) else [entry]
    for result in results:
        if not isinstance(result, Minimum):
            require(result, Result, "What is plotted")
    if len({(result.sense, *result.constraints) for result in results}) > 1:
        raise ValueError("Results of different problems cannot be pooled. Pass a dict of them.")
    histories = [history for result in results for history in result.histories]
    if not histories:
        raise ValueError("There is no result to plot.")
    # A run that took no step still gets its empty panels.
    histories = [h for h in histories if len(h)] or [_blank(histories[0])]
    if x == "steps":
        return Group(histories, [history.iterations for history in histories])
    if not all(history.n_shots[-1] for history in histories):
        raise ValueError("An exact run spends no shots on training. Use x='steps'.")
    return Group(histories, [history.n_shots for history in histories])


def _blank(history: History) -> History:
    nothing, one = np.array([math.nan]), np.array([1])
    by_name = dict.fromkeys(history.violations, nothing)
    return History(nothing, by_name, by_name, one, one)


def _band(ax: Any, grid: NDArray, rows: NDArray, style: int) -> Any:
    color, dashes = COLORS[style % len(COLORS)], _DASHES[style // len(COLORS) % len(_DASHES)]
    if len(rows) > 1:
        ax.fill_between(grid, rows.min(axis=0), rows.max(axis=0), color=color, alpha=0.15, lw=0)
    marker = "o" if len(grid) == 1 else None
    return ax.plot(grid, np.median(rows, axis=0), color=color, ls=dashes, lw=1.3, marker=marker)[0]


def _constraint_panels(axes: list[Any], groups: list[Group]) -> None:
    for ax, field in zip(axes, ("violations", "multipliers"), strict=False):
        is_violation, title = field == "violations", field[:-1]
        drawn = []
        if len(groups) == 1:
            drawn = _each_constraint(ax, groups[0], field)
        else:
            for k, group in enumerate(groups):
                if series := list(group.by_name(field).values()):
                    drawn.append(np.max(series if is_violation else np.abs(series), axis=0))
                    _band(ax, group.grid, drawn[-1], k)
            title = "worst violation" if is_violation else "largest multiplier"
        ax.set_ylabel(title)
        if is_violation:
            ax.axhline(0, color="black", lw=0.8, zorder=1)
            # Violations fall to 0 by design, so only their peaks tell of different units.
            _fit_scale(ax, np.array([np.abs(rows).max() for rows in drawn]))
        else:
            _fit_scale(ax, np.concatenate([np.median(rows, axis=0) for rows in drawn]))


def _each_constraint(ax: Any, group: Group, field: str) -> list[NDArray]:
    """A line for each constraint; of many, for the most violated, and one band for the rest."""
    series, grid = group.by_name(field), group.grid
    names = list(series)
    if len(names) > _MAX_NAMED:
        names.sort(key=lambda n: -sum(h.violations[n].clip(0).sum() for h in group.histories))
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
