"""Codecs, bitstreams, classifiers and image metrics."""

import warnings

# CompressAI's import scripts a function, which PyTorch has deprecated.
warnings.filterwarnings("ignore", "`torch.jit.script` is deprecated")
