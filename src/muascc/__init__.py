"""Adaptive source-channel coding for multi-user semantic and data communication."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
