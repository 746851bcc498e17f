"""`Offers`, and the names that stood beside it."""

from muascc.distortion.options.menu import Menu, Options, Sent, best_distortions
from muascc.distortion.options.menu import SendableOptions as Offers

__all__ = ["Menu", "Offers", "Options", "Sent", "best_distortions"]
