"""Channels and constraints as torch modules, which training, measuring and simulating share."""

from muascc.phy.base import BaseChannel, ChannelState
from muascc.phy.channels import AWGN, TDL, Channel, Rayleigh, Rician
from muascc.phy.constraints import Constellation, PeakPower, UnitPower
from muascc.phy.multi_user import Downlink, MultiUserOutput, Uplink
from muascc.phy.output import ChannelOutput

__all__ = [
    "AWGN",
    "TDL",
    "BaseChannel",
    "Channel",
    "ChannelOutput",
    "ChannelState",
    "Constellation",
    "Downlink",
    "MultiUserOutput",
    "PeakPower",
    "Rayleigh",
    "Rician",
    "UnitPower",
    "Uplink",
]
