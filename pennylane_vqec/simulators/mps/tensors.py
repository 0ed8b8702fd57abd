"""Site tensors of the matrix product state from each wire's angles, and their gradient.

A full CZ layer gives a bit string b the sign Π_j (-1)^(b_j · p_j), where p_j is the parity of the
bits before wire j. So one bit is all that the wires on one side of a cut need to know of the other.
For a linear layer that bit is the neighbour's. A circular layer needs two: the neighbour's and the
last wire's.

At depth d, let c¹..cᵈ be a wire's bit after each RY layer, with c⁰ = 0, and let p be the d - 1
parities that come from the left. The state is a real matrix product state with the site tensor::

    A[cᵈ][p, p xor (c¹..cᵈ⁻¹)] = Π_l RY(θ_l)[cˡ, cˡ⁻¹] · (-1)^(Σ_{l<d} cˡ p_l)

The left boundary is p = 0, and the right one sums over p.
"""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...model.atoms import index_to_bits
from .layers import ry_entries, ry_entry_index

#: The sampling kernel works on 4 x 4 tiles, so smaller bonds are padded with zeros.
MIN_BOND = 4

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

        n_layers = len(entanglers) + 1
        after = index_to_bits(np.arange(1 << n_layers), n_layers).T.astype(int)
        before = np.vstack([np.zeros_like(after[0]), after[:-1]])
        self._factors = n_layers * ry_entry_index(after, before) + np.arange(n_layers)[:, None]

    def _path_amplitudes(self, angles: NDArray) -> NDArray:
        return ry_entries(angles).take(self._factors, axis=0).prod(axis=0)

    def tensors(self, angles: NDArray) -> NDArray:
        """The tensors for angles of shape (layers, sites)."""
        tensors = self._path_amplitudes(angles).T.take(self._paths, axis=1)
        tensors *= self._signs
        return tensors

    @cached_property
    def _onto_paths(self) -> NDArray:
        entries = (self._signs.ravel(), (self._paths.ravel(), np.arange(self._paths.size)))
        matrix = sparse.csr_array(entries, shape=(self._factors.shape[1], self._paths.size))
        return matrix.toarray() if self.bond <= 16 else matrix

    def pullback(self, angles: NDArray, d_tensors: NDArray) -> NDArray:
        """The gradient in the angles, from the gradient in their tensors."""
        d_paths = self._onto_paths @ d_tensors.reshape(len(d_tensors), -1).T
        # The derivative of RY(t) is RY(t + pi) / 2.
        turned = angles[:, None, :] + np.pi * np.eye(len(angles))[:, :, None]
        return 0.5 * np.einsum("pls,ps->ls", self._path_amplitudes(turned), d_paths)


#: The shared :class:`SiteForm` for some CZ layers.
site_form = lru_cache(maxsize=16)(SiteForm)
