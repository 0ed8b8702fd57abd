"""The circuit's state as a real state vector: few wires, any depth."""

from __future__ import annotations

from functools import cache, cached_property, lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ...model.atoms import bits_to_index, index_to_bits
from .layers import CHUNK_ENTRIES, Layout, RYProducts

# An RY layer is applied as Kronecker products on groups of up to this many wires.
_GROUP_WIRES = 4


@lru_cache(maxsize=8)
def _cz_signs(entangler: str, n_wires: int) -> NDArray:
    index = np.arange(1 << n_wires)
    if entangler == "full":
        pairs = np.bitwise_count(index) >> 1  # k(k - 1)/2 has the parity of k // 2.
    else:
        closing = (index & 1) << (n_wires - 1) if entangler == "circular" else 0
        pairs = np.bitwise_count(index & (index >> 1 | closing))
    return 1.0 - 2.0 * (pairs & 1)


@cache
def _kronecker(n_wires: int) -> RYProducts:
    """The Kronecker product of RY gates on this many wires."""
    bits = index_to_bits(np.arange(1 << n_wires), n_wires).T
    return RYProducts(bits[:, :, None], bits[:, None, :])


@cache
def _generators(n_wires: int) -> NDArray:
    """Each wire's derivative of that product at zero, as a column. It is RY(π) / 2 there."""
    return 0.5 * _kronecker(n_wires)(np.pi * np.eye(n_wires)).round().reshape(-1, n_wires)


class DenseState:
    """The state for ``angles`` of shape (layers, wires)."""

    def __init__(self, layout: Layout, angles: NDArray) -> None:
        self._n_wires = n_wires = layout.n_wires
        self._signs = [_cz_signs(name, n_wires) for name in layout.entanglers]
        n_groups = -(-n_wires // _GROUP_WIRES)
        self._groups = list(pairwise(n_wires * k // n_groups for k in range(n_groups + 1)))
        products = [
            _kronecker(stop - start)(angles.T[start:stop]).transpose(2, 0, 1).copy()
            for start, stop in self._groups
        ]
        self._rotations = list(zip(*products, strict=True))

    def _rotate(self, state: NDArray, layer: int) -> NDArray:
        """One RY layer. Each product moves its group's axis from first to last."""
        for matrix in self._rotations[layer]:
            state = state.reshape(len(matrix), -1).T.dot(matrix.T)
        return state.ravel()

    @cached_property
    def _states(self) -> NDArray:
        """The state after each RY layer."""
        states = np.zeros((len(self._rotations), 1 << self._n_wires))
        states[0, 0] = 1.0
        states[0] = state = self._rotate(states[0], 0)
        for layer, signs in enumerate(self._signs, 1):
            state *= signs
            states[layer] = state = self._rotate(state, layer)
        return states

    @property
    def amplitudes(self) -> NDArray:
        """All 2**n amplitudes."""
        return self._states[-1]

    def pullback(self, d_amplitudes: NDArray) -> NDArray:
        """The gradient of ``d_amplitudes @ amplitudes`` in the angles."""
        states = self._states
        adjoints = np.empty_like(states)
        adjoints[-1] = adjoint = d_amplitudes
        for layer in range(len(states) - 1, 0, -1):
            for matrix in self._rotations[layer]:
                adjoint = adjoint.reshape(len(matrix), -1).T.dot(matrix)
            adjoint = np.multiply(adjoint.ravel(), self._signs[layer - 1], out=adjoints[layer - 1])
        gradient = np.empty((len(states), self._n_wires))
        for start, stop in self._groups:
            # For each layer, adjoint times state, summed over all wires outside the group.
            shape = (len(states), 1 << start, 1 << (stop - start), -1)
            bras, kets = adjoints.reshape(shape), states.reshape(shape)
            is_last = stop == self._n_wires
            overlaps = bras[..., 0].mT @ kets[..., 0] if is_last else (bras @ kets.mT).sum(axis=1)
            gradient[:, start:stop] = overlaps.reshape(len(states), -1) @ _generators(stop - start)
        return gradient

    def pull_scores(self, bits: NDArray, weights: NDArray, damping: float) -> NDArray:
        """The gradient of Σ weight · log p(sample), for bits of shape (samples, wires)."""
        amplitudes = self.amplitudes
        totals = np.bincount(bits_to_index(bits), weights, len(amplitudes))
        floor = damping**2 / len(amplitudes)
        return self.pullback(2 * totals * amplitudes / (amplitudes**2 + floor))

    def sample(self, shots: int, rng: np.random.Generator) -> NDArray:
        """Bits of shape (wires, shots)."""
        bits = np.empty((self._n_wires, shots), dtype=np.uint8)
        _draw(self.amplitudes[None, :], rng, bits)
        return bits

    def sample_shifts(self, layers: NDArray, shots: int, rng: np.random.Generator) -> NDArray:
        """Bits of shape (wires, samples), the samples ordered [layer, wire, shift, shot]."""
        n_wires = self._n_wires
        bits = np.empty((n_wires, len(layers) * n_wires * 2 * shots), dtype=np.uint8)
        piece = max(1, CHUNK_ENTRIES >> (n_wires + 3))
        for row, layer in enumerate(layers):
            for start in range(0, n_wires, piece):
                wires = range(start, min(start + piece, n_wires))
                turned = self._turned(layer, wires)
                # RY(t +- pi/2) is RY(t) +- RY(t + pi), over the square root of 2.
                shifted = np.stack([self.amplitudes + turned, self.amplitudes - turned], axis=1)
                first, last = (2 * shots * (row * n_wires + w) for w in (start, wires.stop))
                _draw(shifted.reshape(2 * len(wires), -1), rng, bits[:, first:last])
        return bits

    def _turned(self, layer: int, wires: range) -> NDArray:
        """For each wire, the final state with pi added to its angle in ``layer``."""
        turned = np.empty((len(wires), 1 << self._n_wires))
        for wire, out in zip(wires, turned, strict=True):
            halves, out = (a.reshape(1 << wire, 2, -1) for a in (self._states[layer], out))
            np.negative(halves[:, 1], out=out[:, 0])
            out[:, 1] = halves[:, 0]
        for later in range(layer + 1, len(self._rotations)):
            turned *= self._signs[later - 1]
            turned = self._rotate(turned.T, later).reshape(turned.shape)
        return turned


def _draw(amplitudes: NDArray, rng: np.random.Generator, bits: NDArray) -> None:
    """Fill ``bits`` with equally many samples of each unnormalised row, by bisection."""
    n_states, size = amplitudes.shape
    cumulative = np.cumsum(amplitudes * amplitudes, axis=1)
    flat, bits = cumulative.ravel(), bits.reshape(len(bits), n_states, -1)
    piece = max(1, CHUNK_ENTRIES // n_states)
    for start in range(0, bits.shape[2], piece):
        part = bits[:, :, start : start + piece]
        targets = rng.random(part.shape[1:]) * cumulative[:, -1:]
        position = (size * np.arange(n_states))[:, None].repeat(part.shape[2], axis=1)
        for wire, out in enumerate(part, 1):
            half = size >> wire
            out[...] = is_one = flat[half - 1 :].take(position) <= targets
            position += half * is_one
