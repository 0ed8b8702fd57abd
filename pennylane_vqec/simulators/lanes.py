"""Eight doubles as one value, for compiled code. Importing it imports Numba.

LLVM does not vectorise a loop that reads and writes eight places of one array, so such loops name
their vectors. It splits each into the registers that the processor has.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray

WIDTH = 8
_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)


class _Lanes(types.Type):
    pass


_LANES = _Lanes("Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, WIDTH)(order))


def aligned(rows: int, columns: int) -> NDArray:
    """An empty array that begins on a line of the cache, so that its vectors straddle none."""
    memory = np.empty(rows * columns + WIDTH)
    first = -memory.ctypes.data // memory.itemsize % WIDTH
    return memory[first : first + rows * columns].reshape(rows, columns)


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    """``array.flat[at : at + WIDTH]`` of a contiguous array."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _LANES(array, types.intp), build


@intrinsic
def store(_: Any, array: Any, at: Any, value: Any) -> Any:
    """The reverse of ``load``."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, _LANES), build


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """The number in every lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], _INDEX(0))
        return _shuffled(builder, first, [0] * WIDTH)

    return _LANES(types.float64), build


@intrinsic
def combine(_: Any, a: Any, x: Any, b: Any, y: Any) -> Any:
    """a·x + b·y in each lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, second = (builder.fmul(*arguments[k : k + 2], flags=["contract"]) for k in (0, 2))
        return builder.fadd(first, second, flags=["contract"])

    return _LANES(_LANES, _LANES, _LANES, _LANES), build


@intrinsic(prefer_literal=True)
def partners(_: Any, x: Any, bit: Any) -> Any:
    """Each lane swapped with the one whose number differs in ``bit``, which is a constant."""
    order = [lane ^ (1 << bit.literal_value) for lane in range(WIDTH)]

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _shuffled(builder, arguments[0], order)

    return _LANES(_LANES, bit), build
