"""What ``minimize`` returns."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray

from ..autodiff.arrays import as_numpy, leaves_of
from ..autodiff.parameters import Parameters
from ..model.display import Table
from ..run import storage
from ..run.result import BaseResult, measured
from .qnode_source import source_of
from .rows import ORTHOGONAL, Quantity, Rows
from .verdict import MeasuredConstraint


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Minimum(BaseResult):
    """What :func:`minimize` returns: the trained parameters, and a new measurement at them.

    Attributes:
        status: why the run stopped, as a :class:`Status`. "converged" means a feasible KKT point,
            within the noise: a local optimum, with no proof that it is the lowest.
        cap: with the status "budget", the limit that was reached, as in :class:`Result`.
        feasible: whether every constraint is satisfied.
        params: the trained parameters, in the form that was given.
        objective: the cost there.
        standard_error: that of ``objective``; 0 if it is exact. It is NaN if a run with noise was
            stopped before its last measurement. The values are then means from training, and no
            constraint counts as satisfied.
        constraints: a :class:`ConstraintReport` for each constraint, by key or position, in your
            units. Its ``kind`` is "average", "eigenvalue" or "orthogonal", and it has four more
            fields. ``leakage`` is None for a mean. For a sector it is ⟨(A - c)²⟩ over the squared
            distance to the next eigenvalue, which is at least the chance to measure another value
            than c. For an earlier state it is the squared overlap. ``probability`` is 1 minus that,
            and ``multiplier`` is its weight in the Lagrangian. ``tolerance`` is the most by which
            a satisfied mean truly misses its bound, or the most true leakage, at 95% confidence.
            ``is_conserved`` says that only noise could move the constraint, as a classical check of
            the circuit found, so that it was not trained on. ``shots_to_decide`` is None, unless
            the shots cannot tell whether it holds: it is then about how many a run would need.
        outputs: the value of every output, by key or position, constrained or not.
        hints: what the run has found, and what may have been meant otherwise, in sentences. Each is
            also given as a warning.
        histories: the :class:`History` of each start.
        best_start: the index of the start that gave ``params``. Start 0 began at the given ones.
        n_jobs: the total jobs of all starts, the last measurements, and any tries that failed. It
            includes earlier calls with the same checkpoint. This and the next three are None if
            ``fn`` runs no circuit, or is compiled.
        n_circuits: the total circuits, counted in the same way.
        n_shots: the total shots, counted in the same way.
        device: the name of the device.
        seed: the seed that repeats the run.

    >>> result = vqec.minimize(lambda x: (x**2, x), 3.0, subject_to={1: (2, None)}, seed=0)
    >>> print(result.status, f"{result.objective:.3f} {result.constraints[1].multiplier:.3f}")
    converged 4.000 4.000
    """

    constraints: dict[Hashable, MeasuredConstraint]
    outputs: dict[Hashable, Any]
    hints: tuple[str, ...]
    _quantities: list[Quantity]
    _duals: NDArray
    _fn: Any = None
    _args: tuple[Any, ...] = ()
    _earlier: list[Minimum] = field(default_factory=list)

    sense, _kind, _report = "min", "minimum", MeasuredConstraint

    def lagrangian(self, *args: Any) -> Any:
        """The cost plus the multipliers' terms at ``params``, as a function of the fixed arguments.

        Its gradient is that of the constrained optimum (the envelope theorem), at the ``args`` of
        the run, which are also the default. Second derivatives are not the optimum's. Earlier
        states are held fixed, which is exact if they are eigenstates. Each call runs ``fn``'s
        circuits with its own shots, outside the run's caps.

        >>> fn = lambda x, a: ((x - a) ** 2, x)
        >>> result = vqec.minimize(fn, 0.0, args=(1.0,), subject_to={1: (3, None)}, seed=0)
        >>> print(f"{qml.grad(result.lagrangian)(qml.numpy.array(1.0)):.3f}")  # d(3 - a)²/da
        -4.000
        """
        if self._fn is None:
            raise ValueError(
                "A file holds no code. Load this result with Minimum.load(path, fn, args=...)."
            )
        parameters, rows = Parameters(self.params), Rows(self._quantities)
        source = source_of(self._fn, parameters, self._args, self.outputs)
        source.prepare(rows.quantities, circuits_of(self._earlier, self._fn, self._args))
        probes, places = source.places(rows.quantities)
        found = source.traced(probes, parameters.fixed(parameters.first), args or source.args)
        values = qml.math.concatenate([qml.math.reshape(x, (-1,)) for x in leaves_of(found)])
        duals, weights = np.r_[1.0, self._duals] * rows.signs, np.zeros(len(values))
        np.add.at(weights, np.array(places)[rows.columns], duals)
        return qml.math.sum(values * qml.math.convert_like(weights, values)) - duals @ rows.bounds

    @classmethod
    def load(cls, path: str | os.PathLike, fn: Any = None, args: tuple[Any, ...] = ()) -> Minimum:
        """Read what :meth:`save` wrote. Only :meth:`lagrangian` needs ``fn`` and ``args`` again.

        The parameters come back as NumPy arrays, in their dicts, lists and tuples. Any other
        pytree comes back as the list of its leaves.
        """
        stored = storage.read(path, "minimum")
        with storage.reporting_damage(path, "minimum"):
            return replace(cls._from_stored(stored), _fn=fn, _args=args)

    def _stored(self) -> dict[str, Any]:
        return {k: v for k, v in super()._stored().items() if k not in ("_fn", "_args")} | {
            "params": _plain(self.params),
            "_earlier": [replace(each, _earlier=[])._stored() for each in self._earlier],
        }

    @classmethod
    def _from_stored(cls, stored: dict[str, Any]) -> Minimum:
        rebuilt = {
            "_quantities": [Quantity(*each) for each in stored["_quantities"]],
            "_earlier": list(map(cls._from_stored, stored["_earlier"])),
        }
        return super()._from_stored(stored | rebuilt)

    def _details(self) -> tuple[dict[str, Any], list[Table]]:
        rows = {each.key for each in self._quantities if each.kind != ORTHOGONAL}
        summary: dict[str, Any] = {"objective": measured(self.objective, self.standard_error)}
        summary |= {f"output {k}": value for k, value in self.outputs.items() if k not in rows}
        summary |= {f"hint {k}": hint for k, hint in enumerate(self.hints, 1)}
        return summary | {"starts": len(self.histories)}, []

    def _columns(self, report: MeasuredConstraint) -> dict[str, Any]:
        columns = super()._columns(report)
        return columns | {
            "multiplier": "conserved" if report.is_conserved else columns["multiplier"],
            "satisfied": report.satisfied if report.shots_to_decide is None else "undecided",
            "leakage": "" if report.leakage is None else f"{report.leakage:.2g}",
            "tolerance": f"{report.tolerance:.2g}",
        }


def circuits_of(earlier: list[Minimum], fn: Any, args: tuple[Any, ...]) -> list[tuple[Any, ...]]:
    """The (QNode, params, args) of each earlier state. One from a file is taken to be of ``fn``."""
    return [
        (each._fn, each.params, each._args)
        if isinstance(each._fn, qml.QNode)
        else (fn, each.params, args)
        for each in earlier
    ]


def _plain(tree: Any) -> Any:
    if isinstance(tree, Mapping):
        return {key: _plain(entry) for key, entry in tree.items()}
    if isinstance(tree, list | tuple):
        return (list if isinstance(tree, list) else tuple)(map(_plain, tree))
    if tree is None or hasattr(tree, "shape"):
        return None if tree is None else as_numpy(tree)
    import jax

    return list(map(np.asarray, jax.tree.leaves(tree)))
