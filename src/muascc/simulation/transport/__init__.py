"""Carrying a batch of one user's signals over its radio channel: bytes, or analog symbols.

In a plan, streams follow each other through the packets without a gap, so no padding is sent
and a stream pays for its share of each packet. One failure may then strike two images, or several
where a packet is longer than an image. On a real link the share includes CRCs and headers.

Under every access, users send their own QAM or DJSCC symbols as they are, and those interfere.
"""

from muascc.simulation.transport.analog import AnalogSymbols, analog_transport
from muascc.simulation.transport.base import SYMBOLS_AT_ONCE, Transmission, Transport, Unsent
from muascc.simulation.transport.framed import Framed, framed_channel_uses
from muascc.simulation.transport.unframed import Unframed, unframed_channel_uses

__all__ = [
    "SYMBOLS_AT_ONCE",
    "AnalogSymbols",
    "Framed",
    "Transmission",
    "Transport",
    "Unframed",
    "Unsent",
    "analog_transport",
    "framed_channel_uses",
    "unframed_channel_uses",
]
