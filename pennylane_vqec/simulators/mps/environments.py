"""Exact marginals, and expectations of monomials with their gradient, at any width.

An environment is a symmetric bond x bond matrix, the contraction of all sites on one side. It needs
no rescaling at any width. A right one holds overlaps of unit vectors and a left one overlaps of the
parts of a unit vector, so no entry exceeds 1 in size.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..refusals import check_memory
from .chain import ChainState, check_chain
from .layers import MIN_BOND, Layout

#: A factor's value at bit 0 and at bit 1.
FACTORS = {"bit": (0.0, 1.0), "spin": (1.0, -1.0)}

# The weights of bit 0 and bit 1 on a wire that is summed over.
_UNOBSERVED = np.ones((1, 2))
_BLOCK_SITES = 32
# A pseudo-prefix for a basis environment. Carrying those through a block gives its transfer matrix.
_BASIS_ROW = -1


def _advance(rows: NDArray, tensor: NDArray, weights: NDArray) -> tuple[NDArray, NDArray]:
    """Extend flattened environments V by one site: Σ_b ``weights[b] * A[b]' V A[b]``.

    Pass ``tensor.T`` to extend leftwards. The second result is for :func:`_tensor_gradient`.
    """
    bond = len(tensor)
    product = rows.reshape(-1, bond).dot(tensor.reshape(bond, -1)).reshape(-1, bond, 2, bond)
    half = np.multiply(product.transpose(0, 3, 2, 1), weights[:, None, :, None], order="C")
    half = half.reshape(-1, 2 * bond)
    return half.dot(tensor.transpose(1, 0, 2).reshape(-1, bond)).reshape(len(rows), -1), half


def _tensor_gradient(half: NDArray, d_rows: NDArray) -> NDArray:
    """Backpropagate through one :func:`_advance`: from ``d_rows`` to the tensor's gradient."""
    bond = half.shape[1] // 2
    return 2 * half.T.dot(d_rows.reshape(-1, bond)).reshape(2, bond, bond).transpose(1, 0, 2)


def _boundary(vector: NDArray) -> NDArray:
    """The environment at one end of the chain, as a single row."""
    return np.outer(vector, vector).reshape(1, -1)


def marginal(state: ChainState, sites: Sequence[int]) -> NDArray:
    """The marginal distribution on ascending ``sites``, contracted from both ends inwards."""
    check_memory(
        16 * state.form.bond**2 << (len(sites) + 1) // 2,
        f"the marginal on {len(sites)} wires",
        "Measure fewer wires, or use shots.",
    )
    observed, cut = set(sites), sites[len(sites) // 2] if sites else 0
    left, right = _boundary(state.form.left), _boundary(state.form.right)
    for site in range(cut):
        left = _branches(left, state.tensors[site], site in observed, axis=1)
    for site in range(len(state.tensors) - 1, cut - 1, -1):
        right = _branches(right, state.tensors[site].T, site in observed, axis=0)
    return np.maximum(left @ right.T, 0.0).ravel()


def _branches(rows: NDArray, tensor: NDArray, is_observed: bool, axis: int) -> NDArray:
    outcomes = np.eye(2)[:, None] if is_observed else [_UNOBSERVED]
    branches = [_advance(rows, tensor, weights)[0] for weights in outcomes]
    return np.stack(branches, axis).reshape(-1, rows.shape[1])


class _Step(NamedTuple):
    """The work at one site, on the environments at the indices ``sources``.

    The first ``n_kept`` have no factor at this site. The rest have one, and become
    ``new_prefixes``.
    """

    site: int
    n_rows_before: int
    sources: NDArray
    n_kept: int
    weights: NDArray
    new_prefixes: NDArray


class _Block(NamedTuple):
    steps: list[_Step]
    #: The indices of the open environments that cross this block by its transfer matrix.
    jumping: NDArray


class Sweep:
    """The plan for one list of monomials, each a sorted tuple of distinct sites.

    They are stored in a trie, so those with the same first factors share a *prefix*. A prefix is
    open until its last continuation, and has one left environment that is carried along the chain.
    Terms on distant wires keep many prefixes open. Those with no factor in a block of sites *jump*
    it, by one product with the block's transfer matrix, which keeps the cost close to linear.

    ``factors`` holds a factor's value at bit 0 and bit 1, for all sites alike or for each.
    """

    def __init__(
        self, layout: Layout, monomials: Sequence[tuple[int, ...]], factors: NDArray | tuple
    ) -> None:
        check_chain(layout)
        self._bond = max(layout.bond, MIN_BOND)
        self._n_basis = self._bond * (self._bond + 1) // 2
        children: list[dict[int, int]] = [{}]
        ends = []
        for monomial in monomials:
            prefix = 0
            for site in monomial:
                prefix = children[prefix].setdefault(site, len(children))
                if prefix == len(children):
                    children.append({})
            ends.append(prefix)
        self._ends, self._n_prefixes = np.array(ends, dtype=np.intp), len(children)
        self._blocks = self._plan(children, np.broadcast_to(factors, (layout.n_wires, 2)))

    def _plan(self, children: list[dict[int, int]], factors: NDArray) -> list[_Block]:
        n_sites = len(factors)
        # The empty prefix and, in the extra last place, the basis rows stay open to the end.
        last_use = [n_sites, *(max(after, default=-1) for after in children[1:]), n_sites]
        children = [*children, {}]
        blocks, live, saved_rows = [], [0], 0
        for start in range(0, n_sites, _BLOCK_SITES):
            sites = range(start, min(start + _BLOCK_SITES, n_sites))
            jumping = [
                row
                for row, prefix in enumerate(live)
                if last_use[prefix] >= sites.stop and children[prefix].keys().isdisjoint(sites)
            ]
            if len(jumping) <= 1.5 * self._n_basis:
                jumping = []
            saved_rows += len(live)
            jumped, n_basis = [live[row] for row in jumping], self._n_basis if jumping else 0
            live = [_BASIS_ROW] * n_basis + live
            skipped, steps, trail_rows = {n_basis + row for row in jumping}, [], 0
            for site in sites:
                kept = [r for r, p in enumerate(live) if last_use[p] > site and r not in skipped]
                marked = [r for r, p in enumerate(live) if site in children[p]]
                new = [children[live[row]][site] for row in marked]
                weights = np.ones((len(kept) + len(marked), 2))
                weights[len(kept) :] = factors[site]
                sources, new_prefixes = (np.array(a, dtype=np.intp) for a in (kept + marked, new))
                steps.append(_Step(site, len(live), sources, len(kept), weights, new_prefixes))
                live, skipped = [live[row] for row in kept] + new, set()
                trail_rows += 3 * len(live)
                check_memory(
                    8 * (saved_rows + trail_rows) * self._bond**2,
                    f"the exact sweep over these terms at bond dimension {self._bond}",
                    "Use shots, or lower the depth.",
                )
            live = live[n_basis:] + jumped
            blocks.append(_Block(steps, np.array(jumping, dtype=np.intp)))
        return blocks

    @cached_property
    def _basis(self) -> NDArray:
        """An orthonormal basis of the symmetric matrices, as flat rows."""
        basis = np.zeros((self._n_basis, self._bond, self._bond))
        rows, (i, k) = np.arange(self._n_basis), np.triu_indices(self._bond)
        basis[rows, i, k] = basis[rows, k, i] = np.where(i == k, 1.0, np.sqrt(0.5))
        return basis.reshape(self._n_basis, -1)

    def __call__(self, state: ChainState) -> tuple[NDArray, Callable[[NDArray], NDArray]]:
        """Each monomial's expectation, and the map from their weights to the angles' gradient."""
        # For each site, the environment of all sites after it.
        rights = _boundary(state.form.right).repeat(len(state.tensors), axis=0)
        for site in range(len(rights) - 1, 0, -1):
            rights[site - 1] = _advance(rights[site, None], state.tensors[site].T, _UNOBSERVED)[0]
        values = np.ones(self._n_prefixes)
        stack, stacks = _boundary(state.form.left), []
        for block in self._blocks:
            stacks.append(stack)
            trail = self._cross(block, stack, state.tensors)
            for step, (rows, _) in zip(block.steps, trail, strict=True):
                values[step.new_prefixes] = rows[step.n_kept :].dot(rights[step.site])
            if len(block.jumping):
                jumped = stack[block.jumping] @ self._basis.T @ rows[: self._n_basis]
                rows = np.concatenate([rows[self._n_basis :], jumped])
            stack = rows

        def pullback(weights: NDArray) -> NDArray:
            d_values = np.bincount(self._ends, weights, self._n_prefixes)
            d_tensors = self._reverse(state.tensors, rights, stacks, np.zeros_like(stack), d_values)
            return state.form.pullback(state.angles, d_tensors)

        return values[self._ends], pullback

    def _cross(
        self, block: _Block, stack: NDArray, tensors: NDArray
    ) -> list[tuple[NDArray, NDArray]]:
        rows = np.concatenate([self._basis, stack]) if len(block.jumping) else stack
        trail = []
        for step in block.steps:
            trail.append(_advance(rows.take(step.sources, 0), tensors[step.site], step.weights))
            rows = trail[-1][0]
        return trail

    def _reverse(
        self,
        tensors: NDArray,
        rights: NDArray,
        stacks: list[NDArray],
        d_rows: NDArray,
        d_values: NDArray,
    ) -> NDArray:
        d_tensors, d_rights = np.empty_like(tensors), np.empty_like(rights)
        for block, stack in zip(self._blocks[::-1], stacks[::-1], strict=True):
            # Recompute the block's forward pass. That costs a third more time, but only one block's
            # intermediate results are in memory at once.
            trail = self._cross(block, stack, tensors)
            if n_jumping := len(block.jumping):
                d_rows, d_jumped = d_rows[:-n_jumping], d_rows[-n_jumping:]
                d_rows = np.concatenate([self._basis @ stack[block.jumping].T @ d_jumped, d_rows])
                d_jumping = d_jumped @ trail[-1][0][: self._n_basis].T @ self._basis
            for step in reversed(block.steps):
                (rows, half), site, n_kept = trail.pop(), step.site, step.n_kept
                d_new = d_values[step.new_prefixes]
                d_rights[site] = d_new.dot(rows[n_kept:])
                d_rows[n_kept:] += d_new[:, None] * rights[site]
                d_tensors[site] = _tensor_gradient(half, d_rows)
                d_sources = _advance(d_rows, tensors[site].T, step.weights)[0]
                d_rows = np.zeros((step.n_rows_before, d_rows.shape[1]))
                d_rows[step.sources[:n_kept]] = d_sources[:n_kept]
                d_rows[step.sources[n_kept:]] += d_sources[n_kept:]
            if n_jumping:
                d_rows = d_rows[self._n_basis :]
                d_rows[block.jumping] += d_jumping
        # Monomials that have ended still depend on later sites, through the right environments.
        ended = d_rights[:1]
        for site in range(1, len(tensors)):
            ended, half = _advance(ended, tensors[site], _UNOBSERVED)
            d_tensors[site] += _tensor_gradient(half, rights[site])
            ended += d_rights[site]
        return d_tensors
