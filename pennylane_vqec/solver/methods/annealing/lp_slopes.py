"""How the LP over the continuous variables changes when one group of a sample does."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ....model.scoring.inner_lp import InnerLP
from ....model.scoring.structure import Groups


def lp_variants(lp: InnerLP, groups: Groups, decoded: NDArray, n_probed: int) -> NDArray:
    """``NetworkScores.given`` for samples of shape (wires, samples).

    Each change takes an LP, so only the first ``n_probed`` samples are varied, and lend their
    differences to the rest. The varied strings guide the step, and never become answers.
    """
    samples, n_wires = decoded.T, len(decoded)
    touched = np.unique(groups.of_wire[[wire for wires in lp.wires for wire in wires]]).tolist()
    changes = []
    for group in touched:
        wires = groups.wires[groups.starts[group] : groups.starts[group + 1]]
        changes += [(1 + wire, wires, wires == wire) for wire in wires.tolist()]
        if groups.may_be_empty[group]:
            changes.append((1 + n_wires + group, wires, False))
    probed = samples[:n_probed]
    varied = np.repeat(probed[None], len(changes), axis=0)
    for own, (_, wires, bits) in zip(varied, changes, strict=True):
        own[:, wires] = bits
    totals = lp.totals(np.r_[samples, varied.reshape(-1, n_wires)])[: 1 + bool(lp.part.rows)]
    at_samples, at_varied = totals[:, None, : len(samples)], totals[:, len(samples) :]
    rises = np.zeros((len(totals), 1 + n_wires + len(groups.may_be_empty), len(probed)))
    at_varied = at_varied.reshape(len(totals), len(changes), len(probed))
    rises[:, [variant for variant, _, _ in changes]] = at_varied - at_samples[..., : len(probed)]
    return np.ascontiguousarray(at_samples + rises[..., np.arange(len(samples)) % len(probed)])
