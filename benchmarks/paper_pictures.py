"""The reproduction's pictures: a column for each setting, and a line for each run."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter
from paper_setups import exact

from pennylane_vqec.analysis.canvas import BLUE, GREY, ORANGE

ENDINGS = {
    "ends on the optimum": BLUE,
    "ends feasible, not optimal": GREY,
    "ends infeasible": ORANGE,
}
N_BINS = 40


def ending(trial):
    optimal, feasible, infeasible = ENDINGS
    if trial.final.success > 0.9:
        return optimal
    return feasible if trial.final.violation < 0.1 else infeasible


def binned(positions, values):
    """Means over bins of equal width on a logarithmic axis, to hide the noise of single steps."""
    edges = np.geomspace(positions[0], positions[-1] + 1, N_BINS + 1)
    starts = np.unique(np.searchsorted(positions, edges[:-1]).clip(max=len(positions) - 1))
    sizes = np.diff([*starts, len(positions)])
    return (np.add.reduceat(series, starts) / sizes for series in (positions, values))


def runs_side_by_side(problem, groups, x="steps"):
    """The cost and the worst violation of every run, as measured during training."""
    figure = Figure(figsize=(max(6.5, 0.8 + 2.5 * len(groups)), 5), layout="constrained")
    columns = figure.subplots(2, len(groups), sharex=True, sharey="row", squeeze=False).T
    for (title, trials), (above, below) in zip(groups.items(), columns, strict=True):
        for trial in trials:
            history = trial.result.history
            positions = history.iterations if x == "steps" else history.n_shots
            worst = np.max(list(history.violations.values()), axis=0).clip(0)
            style = {"color": ENDINGS[ending(trial)], "lw": 1.2, "alpha": 0.8}
            above.plot(*binned(positions, history.objective), **style)
            below.plot(*binned(positions, worst), **style)
        optimum = above.axhline(exact(problem).objective, color="black", ls="--", lw=1)
        above.set_title(title)
        below.set(xscale="log", xlabel=x)
        below.xaxis.set_minor_formatter(NullFormatter())
    for ax, label in zip(columns[0], ("mean cost", "violation"), strict=True):
        ax.set_ylabel(label)
    seen = {ending(trial) for trials in groups.values() for trial in trials}
    lines = {name: Line2D([], [], color=color) for name, color in ENDINGS.items() if name in seen}
    lines["optimum"] = optimum
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=4, frameon=False)
    return figure


def cost_errors(groups, in_paper):
    """A dot for each run's relative cost error, and a row of dots for each group."""
    figure = Figure(figsize=(7.5, 2.4), layout="constrained")
    ax = figure.subplots()
    for place, errors in enumerate(groups.values()):
        # Runs are spread a little up and down, so that equal errors can be counted.
        heights = place + np.linspace(-0.2, 0.2, len(errors))
        ax.scatter(100 * errors, heights, color=BLUE, alpha=0.7, lw=0)
    ax.axvline(100 * in_paper, color="black", ls="--", lw=1, label="the paper's instance")
    ax.set_yticks(range(len(groups)), groups)
    ax.set(xlabel="cost error (%)", ylim=(len(groups) - 0.5, -0.5))
    ax.legend(frameon=False, loc="lower right")
    return figure
