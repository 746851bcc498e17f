"""Codecs, bitstreams, classifiers and image metrics."""

import warnings

import lazy_loader

# CompressAI's import scripts a function, which PyTorch has deprecated.
warnings.filterwarnings("ignore", "`torch.jit.script` is deprecated")

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
