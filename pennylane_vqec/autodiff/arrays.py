"""Questions about the arrays of any library, and about nested tuples of them."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from typing import Any

import autograd
import numpy as np
from numpy.typing import NDArray


def is_torch(array: Any) -> bool:
    """Whether this is a PyTorch tensor. A caller that passes one has already imported PyTorch."""
    return (torch := sys.modules.get("torch")) is not None and isinstance(array, torch.Tensor)


def as_numpy(array: Any) -> NDArray:
    """The numbers of any library's array, with no gradient."""
    return array.numpy(force=True) if is_torch(array) else np.asarray(array)


def epsilon_of(arrays: Sequence[Any]) -> float:
    """The machine epsilon of the least precise of these real arrays."""
    return float(np.finfo(np.float32 if any(a.dtype.itemsize < 8 for a in arrays) else float).eps)


def is_sequence(output: Any) -> bool:
    """Whether this is a tuple or a list, traced by autograd or not."""
    return isinstance(output, tuple | list | autograd.builtins.SequenceBox)


def leaves_of(output: Any) -> Iterator[Any]:
    """The entries of nested tuples and lists."""
    if is_sequence(output):
        for entry in output:
            yield from leaves_of(entry)
    else:
        yield output
