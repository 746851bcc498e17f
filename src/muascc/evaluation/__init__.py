"""Schemes, scenarios, their results and sweeps, and link simulation."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
