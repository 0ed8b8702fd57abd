"""What the plots share: axes to draw on, and users' names as plain text."""

from __future__ import annotations

import importlib
import io
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..model.display import printable

# Okabe and Ito's colours, which stay apart in the common kinds of colour blindness.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C8C8C")
BLUE, ORANGE, GREY = COLORS[0], COLORS[1], COLORS[-1]


def matplotlib(module: str) -> Any:
    """A submodule of matplotlib, which is imported only when something is drawn."""
    try:
        return importlib.import_module(f"matplotlib.{module}")
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install this package's 'plot' extra: "
            "pip install 'pennylane-vqec[plot]'."
        ) from error


def _as_png(figure: Any) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    return picture.getvalue()


def panels(given: Any, count: int, size: tuple[float, float]) -> tuple[Any, list[Any]]:
    """The figure and ``count`` axes: those given, or new ones that pyplot knows nothing of."""
    if given is None:
        figure = matplotlib("figure").Figure(figsize=size, layout="constrained")
        # A notebook learns to show a plain Figure only once pyplot has drawn one.
        figure._repr_png_ = partial(_as_png, figure)
        return figure, list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])
    axes = list(np.ravel(given))
    if not axes or not all(isinstance(ax, matplotlib("axes").Axes) for ax in axes):
        raise TypeError(f"Expected matplotlib axes to draw on, got {given!r}.")
    return axes[0].figure.figure, axes


def labels(names: Sequence[Any], width: int = 28) -> list[str]:
    """Names on one line each, to draw with ``parse_math=False``. Long ones lose their middle."""
    whole = [printable(str(name)) for name in names]
    tail = width // 2
    short = [t if len(t) <= width else f"{t[: width - tail - 1]}…{t[-tail:]}" for t in whole]
    are_apart = len(set(short)) == len(set(whole))
    return [s if are_apart or s == whole[k] else f"{s} ({k})" for k, s in enumerate(short)]


def legend(ax: Any, entries: Sequence[tuple[Any, str]]) -> None:
    """A legend beside ``ax``, in which ``$`` and a leading underscore mean nothing."""
    if not entries:
        return
    handles, texts = zip(*entries, strict=True)
    place = {"loc": "upper left", "bbox_to_anchor": (1.0, 1.0)}
    drawn = ax.legend(handles, ["-"] * len(texts), frameon=False, fontsize="small", **place)
    for artist, text in zip(drawn.get_texts(), texts, strict=True):
        artist.set(text=text, parse_math=False, usetex=False)
