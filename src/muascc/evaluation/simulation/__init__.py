"""Simulating a plan: its assignments for `muascc.simulation`, and scores beside its predictions."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
