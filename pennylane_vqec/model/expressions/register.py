"""Which wire holds what: the layout of a problem's variables on qubits."""

from __future__ import annotations

from collections.abc import Container, Hashable, Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..atoms import (
    MAX_VARIABLES,
    Atom,
    BitFunction,
    Continuous,
    Flag,
    Variable,
    WireSpin,
)
from .derived import Derived, atoms_in
from .terms import Terms


def _is_position(label: Hashable) -> bool:
    return isinstance(label, Integral) and int(label) >= 0


class Register:
    """Lays variables out on wires 0..n-1, in the order in which they were made.

    Tables and functions read wires by position. An operator's integer wire label is a position too,
    unless the problem consists of operators only: then each distinct label becomes a binary
    variable of that name.
    """

    def __init__(self, polynomials: Iterable[Terms]) -> None:
        atoms = atoms_in(polynomials, with_zeros=True)
        owners = (atom.selection if isinstance(atom, Flag) else atom for atom in atoms)
        families = {id(a.siblings): a.siblings for a in owners if isinstance(a, Variable)}
        made = (variable for family in families.values() for variable in family)
        self.variables: list[Variable] = []
        self.wires: dict[Variable, range] = {}
        self.continuous: list[Continuous] = []
        self.n_wires = 0
        self._by_name: dict[Hashable, Variable] = {}
        for variable in sorted(made, key=lambda variable: variable.serial):
            self._append(variable)
        #: The wire of each label that the operators act on.
        self.operator_wires: dict[Hashable, int] = {}
        self._place_wire_readers(atoms)

    def without(self, left_out: Container[Atom]) -> Register:
        """A copy without the variables ``left_out``. Invalid if wires are read by position."""
        smaller = Register([])
        for variable in self.variables:
            if variable not in left_out:
                smaller._append(variable)
        return smaller

    def _append(self, variable: Variable) -> None:
        if variable.name in self._by_name:
            raise ValueError(
                f"Two different variables are named {variable.name!r}. "
                "Make each variable once, or give them different names."
            )
        self._by_name[variable.name] = variable
        self.variables.append(variable)
        if isinstance(variable, Continuous):
            self.continuous.append(variable)
        self.wires[variable] = range(self.n_wires, self.n_wires + len(variable.bit_weights))
        self.n_wires = self.wires[variable].stop

    def _place_wire_readers(self, atoms: list[Atom]) -> None:
        labels = list(dict.fromkeys(a.label for a in atoms if isinstance(a, WireSpin)))
        readers = [a for a in atoms if isinstance(a, WireSpin | BitFunction)]
        width = max((reader.n_wires or 0 for reader in readers), default=0)
        if all(isinstance(label, Integral) for label in labels):
            labels.sort()  # type: ignore[call-arg]
        if self.variables or (width and all(map(_is_position, labels))):
            positions = [k for k in labels if _is_position(k) and k not in self._by_name]
            self.operator_wires = {k: int(k) for k in positions}  # type: ignore[call-overload]
            self._widen(max(self.operator_wires.values(), default=-1) + 1)
        for label in [label for label in labels if label not in self.operator_wires]:
            if label not in self._by_name:
                self._append(Variable(label))
            variable = self._by_name[label]
            if type(variable) is not Variable or variable.extent != (0, 1):
                raise ValueError(
                    f"An operator acts on wire {label!r}, which names a variable that is not "
                    "binary. Write that term with the variable itself."
                )
            self.operator_wires[label] = self.wires[variable].start
        self._widen(width)
        if readers and not self.n_wires:
            raise ValueError(
                "The number of bits is not known. Give it: vqec.diagonal(function, n_wires=...)."
            )

    def _widen(self, width: int) -> None:
        if width - self.n_wires > MAX_VARIABLES:
            raise ValueError(
                f"An operator acts on wire {width - 1:,}, past the limit of {MAX_VARIABLES:,}. "
                "Beside variables, an integer label is a position: number the wires from 0."
            )
        for wire in range(self.n_wires, width):
            self._append(Variable(wire))

    def affine_form(self, atom: Atom) -> tuple[float, dict[int, float]]:
        """A variable or spin as ``offset + sum(weight * bit on wire)``."""
        if isinstance(atom, WireSpin) and atom.label in self.operator_wires:
            return 1.0, {self.operator_wires[atom.label]: -2.0}
        if isinstance(atom, Flag) and atom.selection in self.wires:
            return 0.0, {self.wires[atom.selection][atom.position]: 1.0}
        if isinstance(atom, Continuous):
            raise ValueError(
                f"The continuous variable {atom.name!r} is on no wire, so it has no form in bits. "
                "Make it an integer, in smaller units if need be."
            )
        if isinstance(atom, Variable) and atom in self.wires:
            return atom.lower, dict(zip(self.wires[atom], atom.bit_weights, strict=True))
        if isinstance(atom, Variable | WireSpin | Flag):
            raise ValueError(f"{atom!r} is not part of this problem.")
        raise ValueError(f"{atom!r} is not a polynomial, so it has no sparse form.")

    def wires_of(self, atoms: Iterable[Atom]) -> list[int]:
        """The sorted wires that these atoms read directly. Derived atoms contribute none."""
        wires: set[int] = set()
        for atom in atoms:
            if isinstance(atom, BitFunction):
                wires.update(range(atom.n_wires or self.n_wires))
            elif not isinstance(atom, Derived):
                wires.update(self.affine_form(atom)[1])
        return sorted(wires)

    def decode(self, bits: NDArray) -> dict[Hashable, Any]:
        """Variable values, by name, for one bit string. Continuous ones are at ``lower``."""
        listed = bits.tolist()
        return {v.name: v.from_bits(listed[w.start : w.stop]) for v, w in self.wires.items()}

    def encode(self, assignment: Mapping[Hashable, Any]) -> NDArray:
        """One bit string for values given by name. Variables that take no wire may be omitted."""
        for name in assignment:
            if name not in self._by_name:
                raise ValueError(f"The problem has no variable {name!r}.")
        bits: list[int] = []
        for variable in self.variables:
            if variable.name in assignment:
                bits += variable.to_bits(assignment[variable.name])
            elif (implied := variable.implied_by(assignment)) is not None:
                bits += variable.to_bits(implied)
            elif self.wires[variable]:
                raise ValueError(f"The assignment gives no value for {variable.name!r}.")
        return np.array(bits, dtype=np.uint8)
