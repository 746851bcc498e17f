"""A batch of images through a model's encoder, its constraint, a channel and its decoder.

Gradients pass through all of it. A model is told the SNR as one number, so a method that takes it
is called once for each run of images that share their SNR.
"""

import math
from collections.abc import Callable, Collection
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import torch
from torch import Generator, Tensor

from muascc.codecs.calling import Calls
from muascc.data.pictures import size_of
from muascc.models.protocols import Size
from muascc.phy import (
    BaseChannel,
    ChannelOutput,
    ChannelState,
    Downlink,
    MultiUserOutput,
    UnitPower,
    Uplink,
)

# SNRs that are computed in single precision are told to so many decimals.
_SNR_DECIMALS = 3


class Delivered(NamedTuple):
    """The received images, (batch, users, 3, height, width), and the channel uses of each row."""

    images: Tensor
    channel_uses: int


class Chain:
    """A `model`, or its `Calls`, on a `channel` of one user or of several."""

    def __init__(self, model: Any, channel: BaseChannel) -> None:
        self.calls = model if isinstance(model, Calls) else Calls(model)
        self.channel = channel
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
        """Send `images`, (batch, users, 3, height, width).

        If the model is told the SNR, the whole batch shares one draw from a range of SNRs.

        Args:
            state: the one that they meet. By default the channel draws one.
        """
        channel = self.channel
        if state is None and self.takes_snr and isinstance(channel.snr_db, tuple):
            channel = channel.at(float(channel.draw_snr_db(1, "cpu", generator)))
        # Gains that vary within an image can be drawn only once its symbols are counted.
        if state is None and channel.has_one_gain:
            state = channel.draw_state(len(images), 1, images.device, generator)
        if state is None:
            symbols = self.encode(images, channel.snr_db, None)
        else:
            symbols = self.encode(images, state.snr_db, state.estimates)
        received = self.decode(channel(symbols, generator, state), size_of(images))
        return Delivered(received, self.channel_uses(symbols))

    def encode(self, images: Tensor, snr_db: Any, gains: Tensor | None) -> Tensor:
        """The symbols as the channel takes them, within the constraint.

        Args:
            snr_db: one number, or a tensor with one for each image.
            gains: the `estimates` of the channel's state, for an encoder that takes them.
        """
        return _by_snr(self._ends.encode, self.calls.encoder_takes, images, snr_db, gains)

    def channel_uses(self, symbols: Tensor) -> int:
        """Those of one row of what `encode` returns."""
        return self._ends.channel_uses(symbols)

    def decode(self, heard: Any, size: Size, user: int | None = None) -> Tensor:
        """Every user's images, (batch, users, 3, height, width), from the channel's output.

        Args:
            user: on a downlink, the only one whose images are decoded.
        """
        if user is not None and isinstance(self._ends, _DownlinkEnds):
            images = self._ends.decode_for(user, heard, size)[:, None]
        else:
            images = self._ends.decode(heard, size)
        if size_of(images) != size:
            raise self.calls.fault(
                f"decode returned images of {size_of(images)} for images of {size}; return their "
                "size, or choose an image size that the model's strides divide"
            )
        return images

    @property
    def _ends(self) -> "_OneUserEnds | _DownlinkEnds | _UplinkEnds":
        return _ends_of(self.calls, self.channel)


class _OneUserEnds(NamedTuple):
    """One encoder and one decoder. The symbols keep the encoder's shape."""

    calls: Calls

    def encode(self, images: Tensor, **told: Any) -> Tensor:
        return _constrained(self.calls, images[:, 0], user=0, **told)

    def decode(self, heard: ChannelOutput, size: Size) -> Tensor:
        return _decoded(self.calls, heard, size, user=0, can_equalise=True)[:, None]

    def channel_uses(self, symbols: Tensor) -> int:
        return symbols[0].numel()


class _DownlinkEnds(NamedTuple):
    """One encoder for all users' images, and a decoder at each user."""

    calls: Calls
    channel: Downlink

    def encode(self, images: Tensor, **told: Any) -> Tensor:
        symbols = _constrained(self.calls, images, **told)
        antennas = self.channel.antennas
        if symbols.ndim != 3 or symbols.shape[1] != antennas:
            raise self.calls.fault(
                f"encode returned the shape {tuple(symbols.shape)}; on this downlink it must "
                f"be (batch, antennas, symbols) with antennas = {antennas}"
            )
        return symbols / math.sqrt(antennas)

    def decode(self, heard: MultiUserOutput, size: Size) -> Tensor:
        images = [self.decode_for(user, heard, size) for user in range(self.channel.users)]
        return torch.stack(images, dim=1)

    def decode_for(self, user: int, heard: MultiUserOutput, size: Size) -> Tensor:
        can_equalise = self.channel.antennas == 1
        return _decoded(self.calls, self.channel.heard_by(heard, user), size, user, can_equalise)

    def channel_uses(self, symbols: Tensor) -> int:
        return symbols.shape[2]


class _UplinkEnds(NamedTuple):
    """An encoder at each user, and one decoder for all their images."""

    calls: Calls
    channel: Uplink

    def encode(self, images: Tensor, gains: Tensor | None, **told: Any) -> Tensor:
        rows = []
        for user in range(self.channel.users):
            user_gains = None if gains is None else gains[:, user]
            symbols = _constrained(self.calls, images[:, user], user=user, gains=user_gains, **told)
            rows.append(symbols.flatten(1))
        lengths = [row.shape[1] for row in rows]
        if len(set(lengths)) > 1:
            raise self.calls.fault(
                f"encode returned {lengths} symbols for the users, who share the same channel "
                "uses; pad the shorter ones with zeros"
            )
        return torch.stack(rows, dim=1)

    def decode(self, heard: MultiUserOutput, size: Size) -> Tensor:
        decode = partial(self.calls.decode, size=size, users=self.channel.users)
        return _by_snr(decode, self.calls.decoder_takes, heard.symbols, heard.snr_db, heard.gains)

    def channel_uses(self, symbols: Tensor) -> int:
        return symbols.shape[2]


def _ends_of(calls: Calls, channel: BaseChannel) -> _OneUserEnds | _DownlinkEnds | _UplinkEnds:
    if isinstance(channel, Downlink):
        if "user" in calls.encoder_takes:
            raise calls.fault(
                "encode takes user, but on a downlink it gets all users' images at once; "
                "move user to decode, or use an uplink"
            )
        return _DownlinkEnds(calls, channel)
    if isinstance(channel, Uplink):
        if "user" in calls.decoder_takes:
            raise calls.fault(
                "decode takes user, but on an uplink it returns all users' images at once; "
                "move user to encode, or use a downlink"
            )
        return _UplinkEnds(calls, channel)
    return _OneUserEnds(calls)


def _constrained(calls: Calls, images: Tensor, **told: Any) -> Tensor:
    constraint = calls.constraint or UnitPower()
    return constraint(calls.encode(images, **told))


def _decoded(
    calls: Calls, heard: ChannelOutput, size: Size, user: int, can_equalise: bool
) -> Tensor:
    """A decoder that takes no gains gets equalised symbols, and the SNR that those have."""
    decode = partial(calls.decode, size=size, user=user)
    takes = calls.decoder_takes
    if "gains" in takes or not can_equalise:
        return _by_snr(decode, takes, heard.symbols, heard.snr_db, heard.gains)
    if "snr_db" in takes:
        return _by_snr(decode, takes, heard.equalised(), heard.equalised_snr_db(), None)
    return decode(heard.equalised())


def _by_snr(
    method: Callable[..., Tensor],
    takes: Collection[str],
    batch: Tensor,
    snr_db: float | Tensor,
    gains: Tensor | None,
) -> Tensor:
    """What `method` makes of `batch`, in one call for each run of equal SNRs if it takes those."""
    if "snr_db" not in takes:
        return method(batch, gains=gains)
    snrs_db = torch.as_tensor(snr_db).flatten().expand(len(batch)).tolist()
    parts = []
    start = 0
    for run_snr_db, run in groupby(round(value, _SNR_DECIMALS) for value in snrs_db):
        stop = start + len(list(run))
        run_gains = None if gains is None else gains[start:stop]
        parts.append(method(batch[start:stop], gains=run_gains, snr_db=float(run_snr_db)))
        start = stop
    return torch.cat(parts)
