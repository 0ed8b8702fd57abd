import dataclasses
import io
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

import pennylane_vqec as vqec
from pennylane_vqec.analysis import plot_distribution, plot_graph, plot_history

Figure = pytest.importorskip("matplotlib.figure").Figure

AWKWARD = ["_hidden", r"$\oops{$", "a" * 200 + "1" + "a" * 200, "a" * 200 + "2" + "a" * 200]


def untrained(problem, **options):
    return vqec.solve(problem, max_iterations=0, starts=1, seed=0, **options)


def history(objective, violations=(), multipliers=None):
    spent = 10 * np.arange(1, len(objective) + 1)
    violations = dict(violations)
    return vqec.History(np.array(objective), violations, multipliers or violations, spent, spent)


def with_histories(*histories):
    result = untrained(vqec.Problem(minimize=vqec.binary("x")))
    return dataclasses.replace(result, histories=list(histories))


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_starts_of_different_lengths_share_a_median_and_a_band():
    result = with_histories(history([9.0, 5]), history([7.0, 6, 1]), history([8.0, 2, 3]))
    (ax,) = plot_history(result, "shots").axes
    assert ax.lines[0].get_xydata().tolist() == [[10, 8], [20, 5], [30, 3]]
    band = {tuple(point) for point in ax.collections[0].get_paths()[0].vertices}
    assert band == {(10, 7), (10, 9), (20, 2), (20, 6), (30, 1), (30, 5)}


def test_a_list_pools_and_a_dict_compares():
    a = with_histories(history([1.0, 1], {"p": np.array([1.0, -3]), "q": np.array([2.0, -1])}))
    b = with_histories(history([3.0, 3], {"p": np.zeros(2), "q": np.zeros(2)}))
    assert plot_history([a, b]).axes[0].lines[0].get_ydata().tolist() == [2, 2]
    cost, worst, largest = plot_history({"_a": a, "b": [b]}, optimum=0).axes
    assert legend_of(cost) == ["_a", "b", "optimum"]
    assert worst.lines[0].get_ydata().tolist() == [2, -1]
    assert largest.lines[0].get_ydata().tolist() == [2, 3]


def test_names_stay_text_and_stay_apart():
    figure = plot_history(with_histories(history([1.0, 2], dict.fromkeys(AWKWARD, np.ones(2)))))
    assert figure._repr_png_().startswith(b"\x89PNG")
    texts = legend_of(figure.axes[1])
    assert texts[:2] == AWKWARD[:2] and len(set(texts)) == 4 and max(map(len, texts)) < 40


def test_of_many_constraints_the_most_violated_are_named():
    series = {f"c{k}": np.full(3, 1.02**k) for k in range(500)}
    _, violations, multipliers = plot_history(with_histories(history([1.0, 2, 3], series))).axes
    assert legend_of(violations) == [*(f"c{k}" for k in range(499, 493, -1)), "494 more"]
    assert multipliers.get_yscale() == "log"


def test_signed_multipliers_of_many_sizes_stay_visible():
    series = {"a": np.array([0, -1e-3]), "b": np.array([10, 1e3])}
    ax = plot_history(with_histories(history([1.0, 2], series))).axes[2]
    assert ax.get_yscale() == "symlog" and ax.get_ylim()[0] < -1e-3


def test_given_axes_are_used_and_a_run_without_steps_is_drawn():
    x, figure = vqec.binary("x"), Figure()
    result = untrained(vqec.Problem(minimize=x, subject_to=[x >= 1]))
    assert plot_history(result, axes=figure.subplots(1, 2)) is figure
    assert [ax.get_ylabel() for ax in figure.axes] == ["mean objective", "violation"]


def test_bars_are_the_circuits_probabilities():
    x = vqec.binaries("x", 2)
    problem = vqec.Problem(maximize=[2, 1] @ x, subject_to=[x.sum() <= 1])
    result = untrained(problem, init=[[np.pi, np.pi / 3]])
    (ax,) = plot_distribution(result, problem).axes
    solid, hatched = ax.containers
    assert [label.get_text() for label in ax.get_yticklabels()] == ["10 (2)", "11 (3)"]
    assert solid.datavalues == pytest.approx([0.75, 0], abs=0.02)
    assert hatched.datavalues == pytest.approx([0, 0.25], abs=0.02)
    assert hatched[0].get_hatch() and not solid[0].get_hatch()


def test_a_wide_problem_gets_a_histogram():
    x = vqec.binaries("x", 100)
    problem = vqec.Problem(maximize=x.sum(), subject_to=[x.sum() <= 10])
    result = untrained(problem, init=np.full((1, 100), 2 * np.arcsin(0.1**0.5)))
    solid, hatched = plot_distribution(result, problem, shots=4000).axes[0].containers
    # P(Binomial(100, 0.1) <= 10) is 0.583.
    assert sum(solid.datavalues) == pytest.approx(0.583, abs=0.03)
    assert max(bar.get_center()[0] for bar in solid if bar.get_height()) == pytest.approx(10)
    assert min(bar.get_center()[0] for bar in hatched if bar.get_height()) == pytest.approx(11)


def test_a_simplex_lp_shows_its_entries():
    problem = vqec.simplex_lp([3, 1, 2])
    result = dataclasses.replace(untrained(problem), distribution=np.array([0.1, 0.7, 0.2]))
    (ax,) = plot_distribution(result, problem, top=1).axes
    assert [label.get_text() for label in ax.get_yticklabels()] == ["p[1]", "2 more"]
    assert ax.containers[0].datavalues == pytest.approx([0.7, 0.3])


def test_graph():
    graph = nx.path_graph(AWKWARD)
    pos = {node: (k, 0) for k, node in enumerate(graph)}
    figure = plot_graph(dict(zip(graph, (1, 0, 0, 1), strict=True)), graph, pos=pos)
    figure.savefig(io.BytesIO())
    ones, zeros, cut, uncut = figure.axes[0].collections
    assert (ones.get_offsets()[:, 0].tolist(), len(zeros.get_offsets())) == ([0, 3], 2)
    assert (len(cut.get_segments()), uncut.get_segments()[0].tolist()) == (2, [[1, 0], [2, 0]])
    assert [text.get_text() for text in figure.axes[0].texts][:2] == AWKWARD[:2]


def test_a_graph_without_edges():
    graph = nx.empty_graph(2)
    figure = plot_graph(vqec.solve_exactly(vqec.problems.independent_set(graph)), graph)
    figure.savefig(io.BytesIO())
    assert figure.axes[0].get_title() == "objective 2"


def test_refusals(monkeypatch):
    x = vqec.binary("x")
    problem = vqec.Problem(minimize=x)
    exact_run = vqec.solve(problem, shots=None, starts=1, max_iterations=2, seed=0)
    with pytest.raises(ValueError, match="spends no shots"):
        plot_history(exact_run, "shots")
    with pytest.raises(ValueError, match="no result"):
        plot_history([])
    with pytest.raises(ValueError, match="cannot be pooled"):
        plot_history([exact_run, untrained(vqec.Problem(maximize=x))])
    with pytest.raises(TypeError, match="Problem"):
        plot_distribution(problem, exact_run)
    with pytest.raises(ValueError, match="another problem"):
        plot_distribution(exact_run, vqec.Problem(maximize=x))
    with pytest.raises(ValueError, match="node 'y'"):
        plot_graph(exact_run, nx.Graph([("x", "y")]))
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        plot_history(exact_run)


@pytest.mark.slow
def test_plotting_leaves_pyplot_and_the_style_alone():
    script = """
import sys, matplotlib, pennylane
import pennylane_vqec as vqec
style = dict(dict.items(matplotlib.rcParams))
pyplot = sys.modules.get("matplotlib.pyplot")
result = vqec.solve(vqec.Problem(minimize=vqec.binary("x")), max_iterations=2, seed=0)
vqec.analysis.plot_history(result)._repr_png_()
assert style == dict(dict.items(matplotlib.rcParams))
assert not pyplot.get_fignums() if pyplot else "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
