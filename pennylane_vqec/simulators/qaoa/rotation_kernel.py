"""Real rotations of the free wires. They act on the real and the imaginary plane alike."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...model.compiled import cached, inlined, internal
from ..lanes import WIDTH, combine, load, partners, splat, store

# Eight vectors span six bits of an index: three across their lanes, and three between them.
_TILE_BITS = 6


@inlined
def _turned(x: Any, y: Any, cos: float, sin: float) -> tuple[Any, Any]:
    return combine(splat(cos), x, splat(-sin), y), combine(splat(sin), x, splat(cos), y)


@inlined
def _turn_tile(plane: NDArray, at: int, step: int, cos: Any, sin: Any) -> None:
    """Three wires in one pass over memory."""
    a, b = _turned(load(plane, at), load(plane, at + step), cos[0], sin[0])
    c, d = _turned(load(plane, at + 2 * step), load(plane, at + 3 * step), cos[0], sin[0])
    e, f = _turned(load(plane, at + 4 * step), load(plane, at + 5 * step), cos[0], sin[0])
    g, h = _turned(load(plane, at + 6 * step), load(plane, at + 7 * step), cos[0], sin[0])
    (a, c), (b, d) = _turned(a, c, cos[1], sin[1]), _turned(b, d, cos[1], sin[1])
    (e, g), (f, h) = _turned(e, g, cos[1], sin[1]), _turned(f, h, cos[1], sin[1])
    (a, e), (b, f) = _turned(a, e, cos[2], sin[2]), _turned(b, f, cos[2], sin[2])
    (c, g), (d, h) = _turned(c, g, cos[2], sin[2]), _turned(d, h, cos[2], sin[2])
    store(plane, at, a)
    store(plane, at + step, b)
    store(plane, at + 2 * step, c)
    store(plane, at + 3 * step, d)
    store(plane, at + 4 * step, e)
    store(plane, at + 5 * step, f)
    store(plane, at + 6 * step, g)
    store(plane, at + 7 * step, h)


@internal
def _turn_tiles(plane: NDArray, turns: NDArray, done: int, top: int, first: int, last: int) -> None:
    """Turn bits ``done`` to ``top - 1``, three at most, in tiles ``first`` to ``last - 1``."""
    low = top - 3
    cos = turns[0, low] if low >= done else 1.0, turns[0, low + 1] if low + 1 >= done else 1.0
    sin = turns[1, low] if low >= done else 0.0, turns[1, low + 1] if low + 1 >= done else 0.0
    all_cos, all_sin = (cos[0], cos[1], turns[0, low + 2]), (sin[0], sin[1], turns[1, low + 2])
    for tile in range(first, last):
        below = (tile * WIDTH) & ((1 << low) - 1)
        _turn_tile(plane, (tile * WIDTH - below) * 8 + below, 1 << low, all_cos, all_sin)


@internal
def _turn_lanes(plane: NDArray, turns: NDArray) -> None:
    """Bits 0 to 2, whose partners lie in the same vector."""
    signed = np.empty(3 * WIDTH)
    for k in range(3 * WIDTH):
        bit, lane = divmod(k, WIDTH)
        signed[k] = turns[1, bit] * (2 * (lane >> bit & 1) - 1)
    cos = splat(turns[0, 0]), splat(turns[0, 1]), splat(turns[0, 2])
    sin = load(signed, 0), load(signed, WIDTH), load(signed, 2 * WIDTH)
    for at in range(0, len(plane), WIDTH):
        x = load(plane, at)
        x = combine(cos[0], x, sin[0], partners(x, 0))
        x = combine(cos[1], x, sin[1], partners(x, 1))
        store(plane, at, combine(cos[2], x, sin[2], partners(x, 2)))


@internal
def turn_chunk(plane: NDArray, turns: NDArray) -> None:
    """Turn the low bits of one chunk. ``turns`` has the cosine and the sine of each."""
    n_bits = turns.shape[1]
    if n_bits >= _TILE_BITS:
        _turn_lanes(plane, turns)
        for done in range(3, n_bits, 3):
            _turn_tiles(plane, turns, done, min(done + 3, n_bits), 0, len(plane) >> _TILE_BITS)
        return
    for bit in range(n_bits):
        cos, sin, step = turns[0, bit], turns[1, bit], 1 << bit
        for begin in range(0, len(plane), 2 * step):
            for at in range(begin, begin + step):
                x, y = plane[at], plane[at + step]
                plane[at], plane[at + step] = cos * x - sin * y, sin * x + cos * y


@cached
def turn_high_bits(state: NDArray, turns: NDArray, done: int, part: int, parts: int) -> None:
    """Turn the three bits from ``done`` on, or as many as are left, in one part of the state."""
    tiles, top = state.shape[1] >> _TILE_BITS, min(done + 3, turns.shape[1])
    first, last = tiles * part // parts, tiles * (part + 1) // parts
    for plane in range(2):
        _turn_tiles(state[plane], turns, done, top, first, last)
