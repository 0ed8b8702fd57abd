"""The circuit's state as an exact matrix product state: any width, low depth.

A full CZ layer gives a bit string b the sign Π_j (-1)^(b_j · p_j), where p_j is the parity of the
bits before wire j. So one bit is all that the wires on one side of a cut need to know of the other.
For a linear layer that bit is the neighbour's. A circular layer needs two: the neighbour's and the
last wire's.

At depth d, let c¹..cᵈ be a wire's bit after each RY layer, with c⁰ = 0, and let p be the d - 1
parities that come from the left. The state is a real matrix product state with the site tensor::

    A[cᵈ][p, p xor (c¹..cᵈ⁻¹)] = Π_l RY(θ_l)[cˡ, cˡ⁻¹] · (-1)^(Σ_{l<d} cˡ p_l)

The left boundary is p = 0, and the right one sums over p.

With n wires and bond dimension χ, samples cost nχ³ for the environments and nχ² a shot. A shifted
circuit differs in one site, so only the environments left of it are redone. All amplitudes, and
their gradient, cost 2ⁿχ.
"""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...model.atoms import index_to_bits
from ..refusals import MAX_BYTES, LimitError, check_memory
from .layers import (
    CHUNK_ENTRIES,
    MAX_BOND,
    MAX_DENSE_WIRES,
    MIN_BOND,
    SHIFTS,
    SITES_PER_UNIFORM,
    Layout,
    RYProducts,
)

# A CZ layer as a finite automaton that reads the wires from left to right. The entry [the wire's
# bit, state from the left, state to the right] is the sign. The state is the parity so far (full)
# or the left neighbour's bit (linear). A circular layer also carries an assumed value of the last
# wire's bit, and the two boundary vectors keep only the terms where it is the true one.
_FULL = np.array([[[1, 0], [0, 1]], [[0, 1], [-1, 0]]])
_LINEAR = np.array([[[1, 0], [1, 0]], [[0, 1], [0, -1]]])
_AUTOMATA = {
    "full": (_FULL, [1, 0], [1, 1]),
    "linear": (_LINEAR, [1, 0], [1, 1]),
    "circular": (np.kron(_LINEAR, np.eye(2, dtype=int)), [1, 0, 0, 1], [1, 0, 0, 1]),
}


class SiteForm:
    """Builds tensors indexed [site, left bond, measured bit, right bond].

    A path is the value of a wire's bit after each RY layer. Each entry of a tensor is zero or,
    up to a sign, the amplitude of one path.
    """

    def __init__(self, entanglers: tuple[str, ...]) -> None:
        signs, paths = np.ones((1, 1)), np.zeros((1, 1), dtype=int)
        left: NDArray = np.ones(1)
        right: NDArray = np.ones(1)
        for name in entanglers:
            moves, first, last = _AUTOMATA[name]
            bit = np.abs(moves[1])
            paths = np.kron(2 * paths, np.ones_like(bit)) + np.kron(np.ones_like(paths), bit)
            signs = np.kron(signs, moves.sum(axis=0))
            left, right = np.kron(left, first), np.kron(right, last)
        padding = (0, max(0, MIN_BOND - len(left)))
        self.left, self.right = np.pad(left, padding), np.pad(right, padding)
        self.bond = len(self.left)
        self._signs = np.pad(signs, padding)[:, None, :].repeat(2, axis=1)
        self._paths = 2 * np.pad(paths, padding)[:, None, :] + np.arange(2)[:, None]

        self._n_paths = 2 << len(entanglers)
        after = index_to_bits(np.arange(self._n_paths), len(entanglers) + 1).T
        self._path_amplitudes = RYProducts(after, np.vstack([0 * after[0], after[:-1]]))

    def tensors(self, angles: NDArray) -> NDArray:
        """The tensors for angles of shape (layers, sites)."""
        tensors = self._path_amplitudes(angles).T.take(self._paths, axis=1)
        tensors *= self._signs
        return tensors

    @cached_property
    def _onto_paths(self) -> NDArray:
        entries = (self._signs.ravel(), (self._paths.ravel(), np.arange(self._paths.size)))
        matrix = sparse.csr_array(entries, shape=(self._n_paths, self._paths.size))
        return matrix.toarray() if self.bond <= 16 else matrix

    def pullback(self, angles: NDArray, d_tensors: NDArray) -> NDArray:
        """The gradient in the angles, from the gradient in their tensors."""
        d_paths = self._onto_paths @ d_tensors.reshape(len(d_tensors), -1).T
        # The derivative of RY(t) is RY(t + pi) / 2.
        turned = angles[:, None, :] + np.pi * np.eye(len(angles))[:, :, None]
        return 0.5 * np.einsum("pls,ps->ls", self._path_amplitudes(turned), d_paths)


_site_form = lru_cache(maxsize=16)(SiteForm)


def check_chain(layout: Layout) -> None:
    """Refuse a circuit whose matrix product state is past the limits."""
    if layout.bond > MAX_BOND:
        raise LimitError(
            f"This circuit has {layout.n_layers - 1} CZ layers on {layout.n_wires} wires, so its "
            f"bond dimension is 2**{layout.bond.bit_length() - 1}. vqec.mps never truncates: its "
            f"limit is {MAX_BOND}, or a state vector of {MAX_DENSE_WIRES} wires with layers x "
            f"2**wires up to {MAX_BYTES // 8:,}. Lower the depth or the repeats, or use "
            "lightning.qubit."
        )
    check_memory(
        16 * layout.n_wires * max(layout.bond, MIN_BOND) ** 2,
        f"the tensors of {layout.n_wires} wires at bond dimension {layout.bond}",
        "Lower the depth or the repeats.",
    )


class ChainState:
    """The state for ``angles`` of shape (layers, wires)."""

    def __init__(self, layout: Layout, angles: NDArray) -> None:
        check_chain(layout)
        self.angles, self.form = angles, _site_form(layout.entanglers)
        self._n_runs = -(-layout.n_wires // SITES_PER_UNIFORM)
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
        from . import kernel

        form, shape = self.form, (len(self.tensors), -1, self.form.bond)
        both_ways = _mirrored(self.tensors).reshape(shape), self.tensors.reshape(shape)
        by_wire = np.ascontiguousarray(bits.T, dtype=np.uint8)
        pulled = kernel.pull_scores(*both_ways, form.left, form.right, by_wire, weights, damping)
        return form.pullback(self.angles, _mirrored(pulled.reshape(self.tensors.shape)))

    def sample(self, shots: int, rng: np.random.Generator) -> NDArray:
        """Bits of shape (wires, shots)."""
        bits = np.empty((len(self.tensors), shots), dtype=np.uint8)
        if len(self.angles) == 1:
            # The wires are independent, so no kernel need be compiled.
            for row, chance in zip(bits, np.sin(self.angles[0] / 2) ** 2, strict=True):
                row[:] = rng.random(shots) < chance
            return bits
        piece, site = max(1, CHUNK_ENTRIES // self._n_runs), np.zeros(1, dtype=np.int64)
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

    def _draw(
        self,
        sites: NDArray,
        own: NDArray,
        shots: int,
        rng: np.random.Generator,
        bits: NDArray,
        column: int,
    ) -> None:
        """Fill ``bits`` from ``column`` on, for circuits with their ``own`` tensor at one site."""
        from . import kernel

        tensors = _mirrored(np.concatenate([self.tensors, own]))
        uniforms = rng.random((len(sites), self._n_runs, shots))
        kernel.draw(tensors, self.form.left, self.form.right, sites, uniforms, bits, column)


def _mirrored(tensors: NDArray) -> NDArray:
    """With the left and right bonds exchanged."""
    return tensors.transpose(0, 3, 2, 1).copy()
