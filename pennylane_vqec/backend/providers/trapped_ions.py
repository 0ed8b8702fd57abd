"""The plugins of IonQ and Quantinuum, which bill by the shot."""

from __future__ import annotations

from typing import Any

from ..billing import BY_SHOT, Billing
from ..devices import check_table, device_name
from .base import Provider


class TrappedIons(Provider):
    @staticmethod
    def claims(device: Any) -> bool:
        return device_name(device).startswith(("ionq.", "honeywell.", "quantinuum."))

    @classmethod
    def billing(cls, device: Any) -> Billing:
        name = device_name(device)
        is_emulated = name.startswith("ionq.") and name != "ionq.qpu"
        return super().billing(device) if is_emulated else BY_SHOT

    def __init__(self, device: Any) -> None:
        super().__init__(device)
        if (name := device_name(device)).startswith("ionq."):
            remedy = "Its plugin builds that table after the job is paid for. Use fewer wires."
            check_table(name, len(device.wires or ()), remedy)

    def can_be_exact(self, device: Any) -> bool:
        return device_name(device) != "ionq.qpu"
