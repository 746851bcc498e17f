"""What users want of a picture, and the metrics that say how well they get it."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
