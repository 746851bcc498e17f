"""Carrying a DJSCC model's symbols."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import groupby

import numpy as np
import torch
from torch import Tensor

from muascc.arrays import IntArray
from muascc.codecs.analog import CheckedAnalog
from muascc.codecs.transceiver import Arrival
from muascc.errors import InputError
from muascc.phy import ChannelOutput
from muascc.plugins import name_of
from muascc.simulation.radio_channel import Bursts, RadioChannel
from muascc.simulation.transport.base import Others, Transmission, Transport, batch_slices


class AnalogSymbols(Transmission):
    """A DJSCC model's symbols, which arrive on the device that they were on.

    Args:
        sc_fdma: whether the waveform is SC-FDMA. Every symbol then meets the effective SINR of the
            subbands, as a model for a flat channel was trained to. All users who spread apply the
            same DFT, so a learned superposition is kept.
        with_gains: whether they arrive as they were received, with their gains. Otherwise they are
            equalised.
    """

    def __init__(
        self, signals: Sequence[Tensor], user: int, sc_fdma: bool = False, with_gains: bool = False
    ) -> None:
        super().__init__(signals, user)
        self._sc_fdma = sc_fdma
        self._with_gains = with_gains

    def arrivals(self, channel: RadioChannel, others: Others) -> Iterator[Arrival]:
        lengths = np.array([signal.numel() for signal in self.signals])
        if not self._sc_fdma:
            # As in training, each image begins on the first subband.
            lengths += -lengths % channel.gains.shape[1]
        starts = np.cumsum([0, *lengths])
        for length, images in self._batches():
            if not length:
                yield from (Arrival(self.signals[image]) for image in images)
                continue
            realisations = np.array(images) % len(channel.gains)
            bursts = Bursts(starts[images], length, realisations, images)
            sent = torch.stack([self._waveform(image) for image in images])
            heard = self._over_the_air(sent, bursts, channel, others)
            received, snrs_db, gains = self._for_decoder(heard, bursts, channel)
            for row, image in enumerate(images):
                yield Arrival(
                    received[row].reshape(self.signals[image].shape),
                    damaged=True,
                    snr_db=round(snrs_db[row], 9),
                    channel_uses=length,
                    risk=1,
                    gains=None if gains is None else gains[row],
                )

    def interference(self, bursts: Bursts, generator: torch.Generator) -> Tensor:
        if bursts.images is None:
            return _cyclic(self._all_symbols, bursts.positions)
        # Two DJSCC users begin their images together, as a learned superposition needs.
        waveforms = [self._waveform(image % len(self.signals)) for image in bursts.images]
        return torch.stack([_cyclic(waveform, np.arange(bursts.length)) for waveform in waveforms])

    def _for_decoder(
        self, heard: ChannelOutput, bursts: Bursts, channel: RadioChannel
    ) -> tuple[Tensor, list[float], Tensor | None]:
        """The bursts' symbols, their SNRs in dB, and their gains unless they are equalised."""
        if self._with_gains:
            raw = channel.unequalised(heard, bursts)
            return raw.symbols, raw.snr_db.tolist(), raw.gains
        symbols = heard.equalised()
        if self._sc_fdma:
            symbols = torch.fft.fft(symbols, norm="ortho")
        elif channel.gains.shape[1] > 1:
            return symbols, heard.equalised_snr_db().tolist(), None
        sinrs = np.maximum(channel.sinrs[bursts.realisations], 1e-12)
        return symbols, (10 * np.log10(sinrs)).tolist(), None

    def _batches(self) -> Iterator[tuple[int, list[int]]]:
        """Runs of images whose signals have the same length, with that length."""
        lengths = [signal.numel() for signal in self.signals]
        for length, run in groupby(range(len(lengths)), key=lengths.__getitem__):
            images = list(run)
            for batch in batch_slices(len(images), length):
                yield length, images[batch]

    def _waveform(self, image: int) -> Tensor:
        symbols = self.signals[image].flatten()
        if self._sc_fdma and len(symbols):
            return torch.fft.ifft(symbols, norm="ortho")
        return symbols

    @cached_property
    def _all_symbols(self) -> Tensor:
        return torch.cat([self._waveform(image) for image in range(len(self.signals))])


def analog_transport(model: CheckedAnalog, has_one_gain: bool) -> Transport:
    """How a model's symbols cross a channel, on which an image may or may not have one gain."""
    if model.encoder_takes_gains and not has_one_gain:
        raise InputError(
            f"{name_of(model.model)}: encode takes gains, which must then hold for a whole image; "
            "use a flat channel, with no fast fading and no subbands"
        )
    sc_fdma = model.may_be_spread and not has_one_gain
    return partial(AnalogSymbols, sc_fdma=sc_fdma, with_gains=model.decoder_takes_gains)


def _cyclic(symbols: Tensor, positions: IntArray) -> Tensor:
    """Those at `positions`, if they are sent again and again."""
    if not len(symbols):
        return torch.zeros(positions.shape, dtype=torch.complex64, device=symbols.device)
    return symbols[torch.from_numpy(positions % len(symbols))]
