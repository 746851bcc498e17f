"""Links: the ideal code, 5G NR's LDPC and QAM, and block-error curves. It needs no PyTorch."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
