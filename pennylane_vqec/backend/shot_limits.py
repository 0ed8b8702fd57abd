"""The least and the most shots that a device takes for one circuit."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral
from typing import Any, NamedTuple

from ..model.counts import whole


class ShotLimits(NamedTuple):
    """Shots allowed for one circuit. Where there is no limit, ``least`` is 0 and ``most`` None."""

    least: int = 0
    most: int | None = None

    def split(self, shots: int) -> tuple[int, int]:
        """How to send ``shots`` within the limits: (copies of the circuit, shots of each).

        All copies get the same shots, because plugins batch circuits only if their shots agree.
        """
        copies = 1 if self.most is None else -(-shots // self.most)
        return copies, max(self.least, -(-shots // copies))

    def at_most(self, shots: int) -> int:
        """The largest count up to ``shots`` that ``split`` does not round up. It may be 0."""
        if shots < max(1, self.least):
            return 0
        copies = self.split(shots)[0]
        evenly = shots - shots % copies if shots // copies >= self.least else 0
        return max(evenly, (copies - 1) * (self.most or 0))

    def check(self, shots: int | None, device: str) -> None:
        """Raise if ``shots`` is below the device's minimum, rather than spend more than asked."""
        if shots is not None and shots < self.least:
            raise ValueError(
                f"{device} takes at least {self.least:,} shots a circuit, got {shots:,}. "
                f"Give shots={self.least} or more."
            )


def shot_limits_of(ranges: Iterable[Any], stated: Any = None) -> ShotLimits:
    """The user's ``stated`` (least, most), with the device's ``ranges`` for each None."""
    is_pair = isinstance(stated, tuple | list) and len(stated) == 2
    if stated is not None and not is_pair:
        raise TypeError(
            f"shot_limits must be a pair (least, most) such as (100, 2000), got {stated!r}. "
            "Either may be None."
        )
    least, most = (
        told if own is None else whole(own, "Each of shot_limits")
        for own, told in zip(stated or (None, None), _narrowest(ranges), strict=True)
    )
    if most is not None and (least or 0) > most:
        raise ValueError(
            f"The least shots a circuit ({least:,}) exceed the most ({most:,}). "
            "Give shot_limits=(least, most)."
        )
    return ShotLimits(least or 0, most)


def _narrowest(ranges: Iterable[Any]) -> list[int | None]:
    pairs = [pair for pair in ranges if isinstance(pair, tuple | list) and len(pair) == 2]
    least, most = (
        [int(pair[side]) for pair in pairs if isinstance(pair[side], Integral) and pair[side] > 0]
        for side in (0, 1)
    )
    return [max(least, default=None), min(most, default=None)]
