"""A batch of images through a model's encoder, its constraint, a channel and its decoder.

Gradients pass through all of it. A model is told the SNR as one number, so the images that it
gets in one call share their SNR.
"""

import math
from itertools import groupby
from typing import Any, NamedTuple

import torch
from torch import Generator, Tensor

from muascc.codecs.calling import Calls
from muascc.data.pictures import size_of
from muascc.models.protocols import Size
from muascc.phy import BaseChannel, ChannelOutput, ChannelState, Downlink, UnitPower, Uplink

# SNRs that are computed in single precision are told to so many decimals.
_SNR_DECIMALS = 3


class Delivered(NamedTuple):
    """The received images, (batch, users, 3, height, width), and the channel uses of each row."""

    images: Tensor
    channel_uses: int


class Chain:
    """A `model` on a `channel` of one user or of several."""

    def __init__(self, model: Any, channel: BaseChannel) -> None:
        self.calls = Calls(model)
        self.channel = channel
        self._constraint = self.calls.constraint or UnitPower()
        if "gains" in self.calls.encoder_takes and not channel.has_one_gain:
            raise self.calls.fault(
                "encode takes gains, which must then hold for a whole image; "
                "use a flat channel with no coherence"
            )

    @property
    def takes_snr(self) -> bool:
        """Whether the encoder or the decoder is told the SNR."""
        return "snr_db" in self.calls.encoder_takes | self.calls.decoder_takes

    def send(
        self, images: Tensor, generator: Generator | None = None, state: ChannelState | None = None
    ) -> Delivered:
        """Send `images`, (batch, users, 3, height, width), in one call of the encoder.

        Args:
            state: the one that they meet. By default the channel draws one.
        """
        channel = self.channel
        if state is None and self.takes_snr and isinstance(channel.snr_db, tuple):
            channel = channel.at(float(channel.draw_state(1, 1, "cpu", generator).snr_db))
        if state is None and channel.has_one_gain:
            state = channel.draw_state(len(images), 1, images.device, generator)
        snr_db = channel.snr_db if state is None else state.snr_db
        gains = None if state is None else state.estimates
        symbols = self.encode(images, snr_db, gains)
        received = self.decode(channel(symbols, generator, state), size_of(images))
        channel_uses = symbols[0].numel() if self._is_one_user else symbols.shape[2]
        return Delivered(received, channel_uses)

    def encode(self, images: Tensor, snr_db: Any, gains: Tensor | None) -> Tensor:
        """The symbols as the channel takes them, within the constraint."""
        told: dict[str, Any] = {}
        if "snr_db" in self.calls.encoder_takes:
            told["snr_db"] = _one_number(snr_db)
        if isinstance(self.channel, Uplink):
            return self._encode_uplink(images, gains, told)
        if isinstance(self.channel, Downlink):
            symbols = self.calls.encode(images, gains=gains, **told)
            antennas = self.channel.antennas
            if symbols.ndim != 3 or symbols.shape[1] != antennas:
                raise self.calls.fault(
                    f"encode returned the shape {tuple(symbols.shape)}; on this downlink it must "
                    f"be (batch, antennas, symbols) with antennas = {antennas}"
                )
            return self._constraint(symbols) / math.sqrt(antennas)
        return self._constraint(self.calls.encode(images[:, 0], gains=gains, user=0, **told))

    def decode(self, heard: Any, size: Size) -> Tensor:
        """Every user's images, (batch, users, 3, height, width), from the channel's output."""
        channel = self.channel
        if isinstance(channel, Uplink):
            snr_db = _one_number(heard.snr_db)
            images = self.calls.decode(
                heard.symbols, size, channel.users, gains=heard.gains, snr_db=snr_db
            )
        elif isinstance(channel, Downlink):
            by_user = [
                self._decode_for(user, channel.heard_by(heard, user), size, channel.antennas == 1)
                for user in range(channel.users)
            ]
            images = torch.stack(by_user, dim=1)
        else:
            images = self._decode_for(0, heard, size, can_equalise=True)[:, None]
        if size_of(images) != size:
            raise self.calls.fault(
                f"decode returned images of {size_of(images)} for images of {size}; return their "
                "size, or choose an image size that the model's strides divide"
            )
        return images

    @property
    def _is_one_user(self) -> bool:
        return not isinstance(self.channel, Downlink | Uplink)

    def _encode_uplink(self, images: Tensor, gains: Tensor | None, told: dict[str, Any]) -> Tensor:
        rows = []
        for user in range(self.channel.users):
            user_gains = None if gains is None else gains[:, user]
            symbols = self.calls.encode(images[:, user], user=user, gains=user_gains, **told)
            rows.append(self._constraint(symbols).flatten(1))
        lengths = [row.shape[1] for row in rows]
        if len(set(lengths)) > 1:
            raise self.calls.fault(
                f"encode returned {lengths} symbols for the users, who share the same channel "
                "uses; pad the shorter ones with zeros"
            )
        return torch.stack(rows, dim=1)

    def _decode_for(
        self, user: int, heard: ChannelOutput, size: Size, can_equalise: bool
    ) -> Tensor:
        """A decoder that takes no gains gets equalised symbols, and the SNR that those have."""
        takes = self.calls.decoder_takes
        if "gains" in takes or not can_equalise:
            snr_db = _one_number(heard.snr_db)
            return self.calls.decode(
                heard.symbols, size, gains=heard.gains, snr_db=snr_db, user=user
            )
        symbols = heard.equalised()
        if "snr_db" not in takes:
            return self.calls.decode(symbols, size, user=user)
        snrs_db = [round(snr_db, _SNR_DECIMALS) for snr_db in heard.equalised_snr_db().tolist()]
        images = []
        for snr_db, places in groupby(range(len(symbols)), snrs_db.__getitem__):
            images.append(self.calls.decode(symbols[list(places)], size, snr_db=snr_db, user=user))
        return torch.cat(images)


def _one_number(snr_db: float | Tensor) -> float:
    return round(float(torch.as_tensor(snr_db).flatten()[0]), _SNR_DECIMALS)
