"""The circuit's state as an exact matrix product state: any width, low depth.

With n wires and bond dimension χ, samples cost nχ³ for the environments and nχ² a shot. A shifted
circuit differs in one site, so only the environments left of it are redone. All amplitudes, and
their gradient, cost 2ⁿχ.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .layers import CHUNK_ENTRIES, SHIFTS, Layout
from .tensors import site_form

#: Sampling draws this many bits from one uniform double, as if picking one of 2**16 table entries.
SITES_PER_UNIFORM = 16


class ChainState:
    """The state for ``angles`` of shape (layers, wires)."""

    def __init__(self, layout: Layout, angles: NDArray) -> None:
        self.angles, self.form = angles, site_form(layout.entanglers)
        self.tensors = self.form.tensors(angles)

    @cached_property
    def _factors(self) -> tuple[list[NDArray], list[NDArray]]:
        """Partial products from each end to the middle: (2**k, bond) and (bond, 2**k)."""
        bond, middle = self.form.bond, len(self.tensors) // 2
        lefts, rights = [self.form.left[None, :]], [self.form.right[:, None]]
        for tensor in self.tensors[:middle].reshape(-1, bond, 2 * bond):
            lefts.append(lefts[-1].dot(tensor).reshape(-1, bond))
        for tensor in self.tensors[middle:].reshape(-1, 2 * bond, bond)[::-1]:
            rights.append(tensor.dot(rights[-1]).reshape(bond, -1))
        return lefts, rights

    @cached_property
    def amplitudes(self) -> NDArray:
        """All 2**n amplitudes, which are real."""
        lefts, rights = self._factors
        return (lefts[-1] @ rights[-1]).ravel()

    def pullback(self, d_amplitudes: NDArray) -> NDArray:
        """The gradient of ``d_amplitudes @ amplitudes`` in the angles."""
        (*lefts, left), (*rights, right) = self._factors
        bond = self.form.bond
        d_amplitudes = d_amplitudes.reshape(len(left), -1)
        d_left, d_right = d_amplitudes @ right.T, left.T @ d_amplitudes
        d_tensors = np.empty_like(self.tensors)
        wide, d_wide = (t.reshape(-1, bond, 2 * bond) for t in (self.tensors, d_tensors))
        for site in reversed(range(len(lefts))):
            d_left = d_left.reshape(-1, 2 * bond)
            lefts[site].T.dot(d_left, out=d_wide[site])
            d_left = d_left.dot(wide[site].T)
        tall, d_tall = (t.reshape(-1, 2 * bond, bond) for t in (self.tensors, d_tensors))
        for site, rest in enumerate(reversed(rights), len(lefts)):
            d_right = d_right.reshape(2 * bond, -1)
            d_right.dot(rest.T, out=d_tall[site])
            d_right = tall[site].T.dot(d_right)
        return self.form.pullback(self.angles, d_tensors)

    def pull_scores(self, bits: NDArray, weights: NDArray, damping: float) -> NDArray:
        """The gradient of Σ weight · log p(sample), for bits of shape (samples, wires)."""
        from .score_kernel import pull_scores

        d_tensors, form = np.empty(self.tensors.size), self.form
        by_wire = np.ascontiguousarray(bits.T, dtype=np.uint8)
        pull_scores(
            self.tensors.ravel(), form.left, form.right, by_wire, weights, damping, d_tensors
        )
        return form.pullback(self.angles, d_tensors.reshape(self.tensors.shape))

    def sample(self, shots: int, rng: np.random.Generator) -> NDArray:
        """Bits of shape (wires, shots)."""
        bits = np.empty((len(self.tensors), shots), dtype=np.uint8)
        if len(self.angles) == 1:
            # The wires are independent, so no kernel need be compiled.
            for row, chance in zip(bits, np.sin(self.angles[0] / 2) ** 2, strict=True):
                row[:] = rng.random(shots) < chance
            return bits
        piece = max(1, CHUNK_ENTRIES // self._n_runs)
        site = np.zeros(1, dtype=np.int64)
        for start in range(0, shots, piece):
            self._draw(site, self.tensors[:1], min(piece, shots - start), rng, bits, start)
        return bits

    def sample_shifts(self, layers: NDArray, shots: int, rng: np.random.Generator) -> NDArray:
        """Bits of shape (wires, samples), the samples ordered [layer, wire, shift, shot]."""
        n_wires = len(self.tensors)
        n_circuits = len(layers) * n_wires * 2
        bits = np.empty((n_wires, n_circuits * shots), dtype=np.uint8)
        piece = max(1, CHUNK_ENTRIES // max(self._n_runs * shots, self.tensors[0].size))
        for start in range(0, n_circuits, piece):
            circuits = np.arange(start, min(start + piece, n_circuits), dtype=np.int64)
            rows, sites = np.divmod(circuits >> 1, n_wires)
            angles = self.angles.take(sites, axis=1)
            angles[layers[rows], circuits - start] += SHIFTS[circuits & 1]
            self._draw(sites, self.form.tensors(angles), shots, rng, bits, start * shots)
        return bits

    @property
    def _n_runs(self) -> int:
        return -(-len(self.tensors) // SITES_PER_UNIFORM)

    def _draw(
        self,
        sites: NDArray,
        replacements: NDArray,
        shots: int,
        rng: np.random.Generator,
        bits: NDArray,
        first_column: int,
    ) -> None:
        from . import kernel

        kernel.draw(
            self.tensors.ravel(),
            self.form.left,
            self.form.right,
            sites,
            replacements.reshape(len(sites), -1),
            rng.random((len(sites), self._n_runs, shots)),
            SITES_PER_UNIFORM,
            bits,
            first_column,
        )
