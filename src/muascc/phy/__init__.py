"""Channels as torch modules, which training, measuring and simulating share."""

from muascc.phy.channels import AWGN, TDL, Channel, Rayleigh, Rician
from muascc.phy.output import ChannelOutput

__all__ = ["AWGN", "TDL", "Channel", "ChannelOutput", "Rayleigh", "Rician"]
