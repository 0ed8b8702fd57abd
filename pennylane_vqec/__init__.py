"""Variational quantum optimization with constraints (VQEC) for PennyLane."""

import lazy_loader

# Each name in __init__.pyi is imported on first use, so `vqec --help` does not wait for PennyLane.
__getattr__, _, _names = lazy_loader.attach_stub(__name__, __file__)
# `import *` and `help` must not need JAX or PyTorch, or load the devices.
__all__ = [name for name in _names if name not in ("jax", "mps", "qaoa", "torch")]


def __dir__() -> list[str]:
    return __all__
