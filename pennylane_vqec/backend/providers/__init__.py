"""What is particular to a kind of device. A new provider is a file here, with one ``Provider``."""

from __future__ import annotations

import importlib
import pkgutil
from typing import Any

from ..billing import Billing
from .base import Provider

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")


def provider_of(device: Any) -> type[Provider]:
    """For a device or its name."""
    return next((kind for kind in Provider.__subclasses__() if kind.claims(device)), Provider)


def billing_of(device: Any) -> Billing:
    return provider_of(device).billing(device)


def default_shots(device: Any) -> int | None:
    return provider_of(device).own_shots(device)
