"""Channels, beams, duality and estimation error."""

from muascc.radio.axes import Channels
from muascc.radio.beamforming import downlink_sinr, mmse_beams, uplink_sinr, zf_water_filling
from muascc.radio.channels import (
    ChannelModel,
    file_channels,
    paper_channel,
    rayleigh_channels,
    rician_channels,
    tdl_channels,
)
from muascc.radio.duality import downlink_powers, uplink_powers
from muascc.radio.effective import effective_sinr
from muascc.radio.estimation import error_basis_of
from muascc.radio.precoding import regularised_zf

__all__ = [
    "ChannelModel",
    "Channels",
    "downlink_powers",
    "downlink_sinr",
    "effective_sinr",
    "error_basis_of",
    "file_channels",
    "mmse_beams",
    "paper_channel",
    "rayleigh_channels",
    "regularised_zf",
    "rician_channels",
    "tdl_channels",
    "uplink_powers",
    "uplink_sinr",
    "zf_water_filling",
]
