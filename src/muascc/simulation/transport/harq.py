"""Carrying an image as layers in turn, of which the first may take several HARQ rounds.

Each layer is one transport block. The base layer is sent in rounds of incremental redundancy until
its CRC passes, which the receiver tells the sender in one bit a round. The channel uses that are
then left carry the refining layers, which are sent once and are not acknowledged.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch

from muascc.arrays import IntArray
from muascc.codecs.layers import ImageLayers
from muascc.codecs.transceiver import Arrival
from muascc.coding.framing import pack, room_for_one, unpack
from muascc.coding.nr.packet_code import PacketCode
from muascc.coding.nr.sizes import Segments
from muascc.simulation.radio_channel import Bursts, RadioChannel
from muascc.simulation.transport.base import SYMBOLS_AT_ONCE, Others, Transmission


class Round(NamedTuple):
    """One transmission of a packet."""

    symbols: int
    bits_per_symbol: int


class TransportBlock(NamedTuple):
    """How one layer is sent. That is one packet, or equal ones if the layer is very long.

    Attributes:
        payload, rounds: of each packet.
    """

    packets: int
    payload: int
    rounds: tuple[Round, ...]

    @classmethod
    def carrying(cls, payload: int, rounds: Sequence[Round]) -> "TransportBlock":
        """The largest that NR allows within this payload and these rounds."""
        packets = math.ceil(sum(round_.symbols for round_ in rounds) / SYMBOLS_AT_ONCE)
        shares = tuple(Round(symbols // packets, bits) for symbols, bits in rounds)
        return cls(packets, Segments.at_most(payload // packets, *shares[0]).payload, shares)

    @property
    def stream_bits(self) -> int:
        """Of the longest stream that it holds, in whole bytes."""
        return room_for_one(self.packets, self.payload) // 8 * 8

    @property
    def code(self) -> PacketCode:
        return _packet_code(self.payload, self.rounds)

    def channel_uses(self, rounds: int = 1) -> int:
        """Of so many of its rounds."""
        return self.packets * sum(round_.symbols for round_ in self.rounds[:rounds])


class LayerSchedule(NamedTuple):
    """What the sender has chosen for one image.

    Attributes:
        refinements: for each round of the base, the blocks that follow if that round is the last.
        is_acknowledged: whether the sender learns the base's fate. If not, the refinements follow
            even a base that was lost.
    """

    base: TransportBlock
    refinements: tuple[tuple[TransportBlock, ...], ...]
    is_acknowledged: bool

    @property
    def budgets(self) -> tuple[tuple[int, ...], ...]:
        """The bits of each layer, for each number of rounds."""
        return tuple(
            tuple(block.stream_bits for block in (self.base, *blocks))
            for blocks in self.refinements
        )


class _Reception(NamedTuple):
    """One layer at the receiver. `data` is None if a CRC failed in every round."""

    data: bytes | None
    rounds: int


class Layered(Transmission):
    """One image's `layers`, sent once for each of the `signals`, which all are its base layer."""

    def __init__(
        self, schedule: LayerSchedule, layers: ImageLayers, signals: Sequence[bytes], user: int
    ) -> None:
        super().__init__(signals, user)
        self._schedule = schedule
        self._layers = layers

    def arrivals(self, channel: RadioChannel, others: Others) -> Iterator[Arrival]:
        schedule = self._schedule
        realisations = np.arange(len(self.signals)) % len(channel.gains)
        bases = self._carry(schedule.base, self.signals[0], 0, realisations, channel, others)
        for base, realisation in zip(bases, realisations, strict=True):
            sent = [self.signals[0]]
            received = [base.data]
            channel_uses = schedule.base.channel_uses(base.rounds)
            blocks = schedule.refinements[base.rounds - 1]
            if blocks and (base.data is not None or not schedule.is_acknowledged):
                sent += self._layers.refinements(base.rounds)
            for block, stream in zip(blocks, sent[1:], strict=False):
                met = np.array([realisation])
                (layer,) = self._carry(block, stream, channel_uses, met, channel, others)
                received.append(layer.data)
                channel_uses += block.channel_uses()

            used = self._layers.usable(received)
            yield Arrival(
                b"".join(received[layer] or b"" for layer in used),
                # A CRC passes about one wrong packet in 65,536.
                damaged=not used or any(received[layer] != sent[layer] for layer in used),
                channel_uses=channel_uses,
                rounds=base.rounds,
                source_bits=8 * sum(map(len, sent)),
            )

    def _carry(
        self,
        block: TransportBlock,
        stream: bytes,
        start: int,
        realisations: IntArray,
        channel: RadioChannel,
        others: Others,
    ) -> list[_Reception]:
        """Send a layer from the channel use `start` on, once under each of the realisations."""
        payloads = np.zeros((block.packets, block.payload), np.uint8)
        filled = pack([stream], block.payload).packets
        payloads[: len(filled)] = filled
        code = block.code
        ends = np.cumsum([round_.symbols for round_ in block.rounds])
        symbols_by_round = torch.from_numpy(code.send(payloads)).tensor_split(ends[:-1].tolist(), 1)

        shape = (len(realisations), block.packets, ends[-1])
        equalised = np.zeros(shape, np.complex64)
        noise_variances = np.zeros(shape, np.float32)
        receptions = [_Reception(None, len(block.rounds))] * len(realisations)
        waiting = np.arange(len(realisations))
        for earlier_rounds, (symbols, end) in enumerate(zip(symbols_by_round, ends, strict=True)):
            length = symbols.shape[1]
            starts = start + block.channel_uses(earlier_rounds) + length * np.arange(block.packets)
            bursts = Bursts(
                np.tile(starts, len(waiting)), length, realisations[waiting].repeat(block.packets)
            )
            heard = self._over_the_air(symbols.repeat(len(waiting), 1), bursts, channel, others)
            this_round = (waiting, slice(None), slice(end - length, end))
            by_trial = (len(waiting), block.packets, -1)
            equalised[this_round] = (heard.symbols / heard.gains).reshape(by_trial).numpy()
            variances = (heard.gains**-2).expand(heard.symbols.shape)
            noise_variances[this_round] = variances.reshape(by_trial).numpy()

            decoded = code.receive(
                equalised[waiting, :, :end].reshape(-1, end),
                noise_variances[waiting, :, :end].reshape(-1, end),
            )
            passed = decoded.passed.reshape(len(waiting), block.packets)
            is_acknowledged = passed.all(axis=1)
            for place in np.flatnonzero(is_acknowledged):
                (frame,) = unpack(decoded.payloads.reshape(by_trial)[place], passed[place], 1)
                receptions[waiting[place]] = _Reception(frame.data, earlier_rounds + 1)
            waiting = waiting[~is_acknowledged]
            if not len(waiting):
                break
        return receptions


@lru_cache(maxsize=32)
def _packet_code(payload: int, rounds: tuple[Round, ...]) -> PacketCode:
    return PacketCode(payload, *rounds[0], retransmissions=rounds[1:])
