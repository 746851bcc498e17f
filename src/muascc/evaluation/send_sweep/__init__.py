"""The sweep of `muascc-send` over images and codecs: its workers, its resuming and its files."""

from muascc.simulation.send.settings import LinkRow, LinkSettings

__all__ = ["LinkRow", "LinkSettings"]
