"""The optional methods of an ansatz: ``shape``, ``initial`` and ``prepare``."""

from __future__ import annotations

import inspect
import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray

from .callables import Ansatz, checked_ansatz

# The greatest depth that is tried, to find the one at which given parameters fit.
_DEEPEST = 1000


def has(ansatz: Any, method: str) -> bool:
    return callable(getattr(ansatz, method, None))


def shape_of(ansatz: Any, depth: int, n_wires: int) -> tuple[int, ...]:
    """The shape of the parameters: by the ansatz's ``shape``, or else (depth, n_wires)."""
    shape = _stated_shape(ansatz, depth, n_wires)
    sizes = tuple(shape) if np.iterable(shape) else (shape,)
    if not all(isinstance(size, int | np.integer) and size > 0 for size in sizes):
        raise ValueError(
            f"The ansatz's shape at {depth=} on {n_wires} wires is {shape!r}. It must be the shape "
            "of one array that is not empty."
        )
    return tuple(map(int, sizes))


def depth_of(ansatz: Any, shape: tuple[int, ...], n_wires: int) -> int | None:
    """The least depth at which the ansatz takes parameters of this shape, if there is one."""
    for depth in range(1, 1 + min(math.prod(shape), _DEEPEST)):
        try:
            if shape_of(ansatz, depth, n_wires) == shape:
                return depth
        except ValueError:  # It may refuse some depths.
            continue
    return None


def parameters_from(ansatz: Any, method: str, shape: tuple[int, ...], *arguments: Any) -> NDArray:
    """What the ansatz's ``initial`` or ``prepare`` returns, checked."""
    params = np.array(getattr(ansatz, method)(*arguments))
    if params.dtype.kind not in "biuf" or params.shape != shape or not np.isfinite(params).all():
        raise ValueError(
            f"The ansatz's {method}() must return finite numbers of shape {shape}, the shape of "
            f"its parameters, got {params!r}."
        )
    return params.astype(float)


def with_one_array(ansatz: Ansatz, n_wires: int) -> Ansatz:
    """The ansatz, or a template with several weight arrays as one that takes them joined."""
    has_several = _template(ansatz) and isinstance(_stated_shape(ansatz, 1, n_wires), list)
    return JoinedWeights(ansatz, n_wires) if has_several else checked_ansatz(ansatz)


@dataclass(frozen=True)
class JoinedWeights:
    """A template such as ``SimplifiedTwoDesign``, with its weight arrays flattened into one."""

    template: Any
    n_wires: int

    def shape(self, depth: int) -> tuple[int]:
        return (sum(map(math.prod, _stated_shape(self.template, depth, self.n_wires))),)

    def __call__(self, params: Any, wires: Any) -> None:
        if (depth := depth_of(self, given := tuple(qml.math.shape(params)), self.n_wires)) is None:
            raise ValueError(
                f"This template takes its weights flattened and joined, as in shape "
                f"{self.shape(1)} at depth 1. Got shape {given}."
            )
        arrays, begin = [], 0
        for shape in _stated_shape(self.template, depth, self.n_wires):
            arrays.append(qml.math.reshape(params[begin : begin + math.prod(shape)], shape))
            begin += math.prod(shape)
        self.template(*arrays, wires)


def _template(ansatz: Any) -> Any:
    """The PennyLane template with a ``shape`` that ``ansatz`` is, or is a ``partial`` of."""
    kind = ansatz.func if isinstance(ansatz, partial) and not has(ansatz, "shape") else ansatz
    is_operator = isinstance(kind, type) and issubclass(kind, qml.operation.Operator)
    return kind if is_operator and has(kind, "shape") else None


def _stated_shape(ansatz: Any, depth: int, n_wires: int) -> Any:
    if template := _template(ansatz):
        return template.shape(*_template_sizes(ansatz, depth, n_wires))
    if not has(ansatz, "shape"):
        return depth, n_wires
    wanted = inspect.signature(ansatz.shape).parameters.values()
    n_required = sum(p.default is p.empty and p.kind < p.VAR_POSITIONAL for p in wanted)
    takes_wires = n_required > 1 or (isinstance(ansatz, type) and len(wanted) > 1)
    return ansatz.shape(depth, n_wires) if takes_wires else ansatz.shape(depth)


def _template_sizes(ansatz: Any, depth: int, n_wires: int) -> list[Any]:
    """The arguments of a template's ``shape``: its settings by name, else depth and width."""
    template = _template(ansatz)
    names = list(inspect.signature(template.__init__).parameters.values())[1:]
    settings = {p.name: p.default for p in names if p.default is not p.empty}
    settings |= getattr(ansatz, "keywords", {}) | {"n_wires": n_wires}
    required = [p.name for p in names if p.default is p.empty and p.kind < p.VAR_POSITIONAL]
    after_wires = required[required.index("wires") + 1 :] if "wires" in required else []
    if missing := [name for name in after_wires if name not in settings]:
        raise ValueError(
            f"{template.__name__} also needs {missing[0]}. Give "
            f"ansatz=functools.partial({template.__name__}, {missing[0]}=...)."
        )
    sizes = iter((depth, n_wires))
    return [
        settings[name] if name in settings else next(sizes, own.default)
        for name, own in inspect.signature(template.shape).parameters.items()
    ]
