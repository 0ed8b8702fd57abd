"""Ready-made problems. Each function returns a :class:`~pennylane_vqec.Problem`."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
