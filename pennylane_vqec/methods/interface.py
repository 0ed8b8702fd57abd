"""What a method is asked, what it proposes, and what a run needs of it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..ansatz.callables import Ansatz
from ..backend.devices import device_name, is_transformed
from ..model.counts import whole
from ..model.scoring.bit_rows import BitRow
from ..model.scoring.network import Nodes
from ..model.scoring.observables import Observables
from ..optimize.base import check_lent
from ..optimize.state import Cost
from ..run.options import RunOptions
from ..run.run import Horizon, Measurement
from ..run.shots import Shots
from .angles import Angles
from .device_oracle import DeviceOracle
from .start import Start

#: How steps get their direction.
SCORE, PARAMETER_SHIFT, NO_GRADIENT = "score", "parameter-shift", "none"
#: The classical steps that can shape an answer or the returned circuit.
LOCAL_FIELDS, ONE_HOT_DECODING = "local fields", "one-hot decoding"
SET_ON_BEST_SAMPLE, LP, POLISHED = "set on best sample", "LP", "polish"


def in_order(names: Collection[str]) -> tuple[str, ...]:
    """These names as ``result.classical_help`` lists them. A method's own come first."""
    known = LOCAL_FIELDS, ONE_HOT_DECODING, SET_ON_BEST_SAMPLE, LP, POLISHED
    return *sorted(set(names).difference(known)), *(name for name in known if name in names)


@dataclass(frozen=True)
class Options(RunOptions):
    """``solve``'s arguments, as the user gave them."""

    device: Any = None
    shots: Any = "auto"
    ansatz: Ansatz | None = None
    depth: int | None = None
    init: Any = None
    cvar: float | None = None
    gradient: str = "auto"
    entanglement: str | None = None
    shot_limits: Any = None
    mixture: bool = False
    method: str = "auto"
    polish: bool = False

    def __post_init__(self) -> None:
        """Refuse options that are wrong whatever the defaults."""
        check_lent(self.optimizer, "Put them in the Problem.")
        super().__post_init__()
        for name in ("mixture", "polish"):
            if not isinstance(given := getattr(self, name), bool | np.bool_):
                raise TypeError(f"{name} must be True or False, got {given!r}.")
        if not isinstance(self.tol, Real) or not self.tol >= 0:
            raise ValueError(f"tol must be a number from 0 up, got {self.tol!r}.")
        if self.cvar is not None and not (isinstance(self.cvar, Real) and 0 < self.cvar <= 1):
            raise ValueError(f"cvar is a share of the samples in (0, 1], got {self.cvar!r}.")
        gradients = "auto", SCORE, PARAMETER_SHIFT
        if not (isinstance(self.gradient, str) and self.gradient in gradients):
            raise ValueError(f"gradient must be one of {gradients}, got {self.gradient!r}.")
        if self.gradient == SCORE and self.shots is None:
            raise ValueError(
                "gradient='score' is estimated from samples, so it cannot run with shots=None. "
                "Leave out one of the two."
            )


@dataclass(frozen=True)
class Request:
    """A call of ``solve``, as far as it is settled before a method is chosen.

    Attributes:
        shots: those that the user set, in the call or on the device; else "auto".
        gradient: the user's, or else the checkpoint's if it took one of those; else "auto".
        resumed: the ``method=`` that trained the checkpoint, if there is one.
        duals: the multipliers of the result in ``init=``, if they are for these constraints.
    """

    options: Options
    observables: Observables
    ansatz: Ansatz
    angles: Angles
    shots: Shots | str
    gradient: str
    resumed: str | None
    duals: NDArray | None

    @property
    def is_hard(self) -> bool:
        """Whether all constraints are hard, so that the goal is one best sample."""
        return bool(self.observables.is_hard.all())

    @property
    def is_on_mps(self) -> bool:
        """Whether the device is left open, or is ``vqec.mps`` with or without a transform."""
        return self.options.device is None or device_name(self.options.device) == "vqec.mps"

    @property
    def is_on_plain_mps(self) -> bool:
        return self.is_on_mps and not is_transformed(self.options.device)

    def shots_within_cap(self, wanted: int, steps: int, fewest: int) -> int:
        """``wanted`` shots a step, or down to ``fewest`` so that ``steps`` fit in ``max_shots``."""
        if (cap := self.options.max_shots) in (None, np.inf):
            return wanted
        return int(np.clip(whole(cap, "max_shots") // steps, fewest, wanted))

    @cached_property
    def in_bits(self) -> tuple[list[BitRow], Nodes] | None:
        """The model as coefficients of bits and nodes, or None if it has no such form."""
        nodes = self.observables.new_nodes()
        rows = self.observables.bit_rows(nodes)
        return None if rows is None else (rows, nodes)


#: What a method needs, in words that follow "needs", each with its test.
Needs = dict[str, Callable[[Request], bool]]


class Recipe(NamedTuple):
    """A value of ``method=``: how a request becomes a method. ``table.METHODS`` lists them.

    Attributes:
        propose: sets the method up, for a request that meets its needs.
        complete: fills in options, given the name of a checkpoint's optimizer, if there is one.
        writes_circuit: whether it writes its own circuit, on all the problem's wires.
    """

    propose: Callable[[Request], Proposal]
    needs: Needs
    complete: Callable[[Options, str | None], Options] = lambda options, _: options
    writes_circuit: bool = False

    def lack(self, request: Request) -> str | None:
        """The first need that is not met."""
        return next((need for need, is_met in self.needs.items() if not is_met(request)), None)


class Proposal(NamedTuple):
    """A method with its defaults. ``starts`` is for a local simulator, with no cap.

    ``ansatz`` is set if the method writes its own circuit.
    """

    method: Method
    device: Any
    gradient: str
    shots: Shots
    starts: int
    ansatz: Ansatz | None = None


class Allowance(NamedTuple):
    """What the budget leaves a method. Each is inf if there is no limit.

    Attributes:
        steps, jobs: a start's steps, and the whole run's jobs.
        final_shots: the shots of each circuit in the final evaluation.
        proof_shots: the same, if they must confirm the chance constraints.
    """

    steps: float
    jobs: float
    final_shots: int
    proof_shots: float


@dataclass(frozen=True)
class Method(ABC):
    """A way to train. It holds settings only; all that changes is in the ``Start``."""

    observables: Observables
    angles: Angles
    tol: float
    #: Whether it takes unscored bits from the estimator, and scores them itself.
    scores_samples: ClassVar[bool] = False
    #: With fewer wires a step runs mostly in Python and holds the GIL, so threads gain nothing.
    threaded_from_wires: ClassVar[int] = 30
    #: The most values, and the most steps, that a history keeps.
    history_limits: ClassVar[tuple[int, int]] = 2**20, 2**20

    @property
    @abstractmethod
    def name(self) -> str:
        """What ``result.method`` says."""

    @property
    @abstractmethod
    def max_iterations(self) -> int:
        """The steps of one start, unless the user says otherwise."""

    @property
    def classical_help(self) -> tuple[str, ...]:
        """The classical steps that are part of it, besides its update rule."""
        return ()

    @property
    def remark(self) -> str:
        """What it adds to ``result.method_reason``."""
        return ""

    @property
    def usual_steps(self) -> int:
        """The steps that a budget should leave each start."""
        return self.max_iterations // 2

    @property
    def cost(self) -> Cost:
        """The most oracle calls that a step makes."""
        return Cost(linearizations=1, evaluations=0)

    def reported(self, ansatz: Ansatz, params: NDArray) -> tuple[Ansatz, NDArray]:
        """The circuit at these parameters, as the ansatz and the angles that the user is shown."""
        return ansatz, params

    def within(self, allowance: Allowance) -> Self:
        """The same method, with schedules that end within the budget."""
        return self

    def compile(self) -> None:  # noqa: B027
        """Do the work that only the first run in a process or an installation needs."""

    def _onto_rows(self, bodies: NDArray) -> sparse.csr_array:
        """The matrix that sums figures of these conditions into those of the problem's rows."""
        rows = self.observables.rows
        owners = {body: m for m, row in enumerate(rows) for body in row.bodies}
        places = np.array([owners[body] for body in bodies.tolist()], int), np.arange(len(bodies))
        return sparse.csr_array((np.ones(len(bodies)), places), shape=(len(rows), len(bodies)))

    @abstractmethod
    def begin(self, number: int, rng: np.random.Generator) -> Start:
        """A start before its first step."""

    def take_over(self, start: Start) -> Start:
        """Continue a start that another method has trained."""
        return start

    @abstractmethod
    def advance(
        self, device: DeviceOracle, start: Start, horizon: Horizon
    ) -> tuple[Start, list[Measurement]]:
        """Take one step or more. The last is measured, and so are those on the stride."""

    def conclude(self, start: Start, is_cut_off: bool = True) -> Start:
        """The start with its best candidate. ``is_cut_off`` says that a budget has stopped it."""
        return start
