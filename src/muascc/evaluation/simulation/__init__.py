"""Link simulation: real images, codecs and errors, beside what a plan predicts."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
