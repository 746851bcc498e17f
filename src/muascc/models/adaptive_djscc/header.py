"""What the receiver must know first. It goes over the same channel, and its symbols count.

Its fields are the planned SNR, the gain of the symbols that follow, and each block's labels.
They are sent in QPSK with NR's LDPC code at a rate of 1/5.

The header is louder than the rest, so that it arrives at the lowest SNR of the model's range. One
with patterns is half as long again, and saves that energy where the planned SNR does not need it.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from muascc.coding.nr.packet_code import PacketCode
from muascc.models.adaptive_djscc.network import HIGHEST_SNR_DB, LOWEST_SNR_DB

_SNR_BITS = 5
_GAIN_BITS = 12
# The gain's codes span so many octaves, around 1.
_OCTAVES = 8
_CRC_BITS = 16
_SYMBOLS_PER_BIT = 2.5
_LOUDEST = 1.8
# Above this planned SNR, a header with patterns gets quieter, until it is as loud as the rest.
_LOUDEST_UP_TO_DB = -2.0
# On a small picture it takes no more than these shares of the symbols and of the energy.
_MOST_SYMBOLS = 0.4
_MOST_ENERGY = 0.5
_BLOCKS_IN_A_PACKET = 256
# One more block gets a pattern for so many symbols.
_SYMBOLS_PER_PATTERN = 960


@dataclass(frozen=True)
class Header:
    """Its fields. The SNR is a `nearest_snr_db`, and the gain arrives within 0.07%.

    Attributes:
        labels: the blocks' classes, their colours, and the patterns of those that have one.
    """

    snr_db: float
    gain: float
    labels: list[NDArray[np.int64]]


def nearest_snr_db(snr_db: float) -> float:
    """The planned SNR as a header holds it."""
    return float(round(min(max(snr_db, LOWEST_SNR_DB), HIGHEST_SNR_DB)))


@dataclass(frozen=True)
class HeaderCode:
    """For an image of so many `blocks`, which is sent in `total` symbols.

    Attributes:
        is_loud: whether it keeps its full power at every planned SNR.
    """

    blocks: int
    total: int
    label_bits: tuple[int, ...]
    is_loud: bool = False

    @property
    def patterned(self) -> int:
        """How many of the blocks have a pattern."""
        has_patterns = self.label_bits[-1] > 0
        return has_patterns * min(self.blocks, self.total // _SYMBOLS_PER_PATTERN)

    @property
    def least_total(self) -> int:
        """With fewer, a symbol of the header would have to carry more than one bit."""
        return math.ceil(self._packets * (self._payload + _CRC_BITS) / _MOST_SYMBOLS)

    @property
    def symbols(self) -> int:
        return self._packets * self._length

    def power(self, planned_db: float) -> float:
        """Of each of its symbols, where the mean over all of an image's is 1."""
        power = _LOUDEST
        if self.patterned and not self.is_loud:
            spare_db = max(planned_db - _LOUDEST_UP_TO_DB, 0)
            power = max(_LOUDEST * 10 ** (-spare_db / 10), 1)
        return min(power, _MOST_ENERGY * self.total / self.symbols)

    def send(self, header: Header) -> NDArray[np.complex64]:
        """`symbols` symbols, each of the `power` for its SNR."""
        middle = 2 ** (_GAIN_BITS - 1)
        gain = min(
            max(round(middle * (1 + 2 * math.log2(header.gain) / _OCTAVES)), 0), 2 * middle - 1
        )
        fields = [
            _bits(round(header.snr_db - LOWEST_SNR_DB), _SNR_BITS),
            _bits(gain, _GAIN_BITS),
            *map(_bits, header.labels, self.label_bits),
        ]
        bits = np.resize(np.concatenate(fields), (self._packets, self._payload))
        symbols = _code(self._payload, self._length).send(bits).ravel()
        return symbols * math.sqrt(self.power(header.snr_db))

    def receive(self, heard: NDArray[np.complex64], snr_db: float) -> Header | None:
        """None if a packet fails its check."""
        noise = 10 ** (-min(snr_db, HIGHEST_SNR_DB) / 10)
        # The planned SNR is inside the header, so the receiver measures the power.
        measured = float(np.mean(np.abs(heard) ** 2)) - noise
        power = min(max(measured, self.power(HIGHEST_SNR_DB)), self.power(LOWEST_SNR_DB))
        packets = heard.reshape(self._packets, -1) / math.sqrt(power)
        code = _code(self._payload, self._length)
        payloads, passed = code.receive(packets, noise / power, threads=1)
        if not passed.all():
            return None
        snr, gain, *fields, _ = np.split(payloads.ravel(), np.cumsum(self._field_lengths))
        return Header(
            LOWEST_SNR_DB + float(_numbers(snr, _SNR_BITS)[0]),
            2 ** (_OCTAVES * (float(_numbers(gain, _GAIN_BITS)[0]) / 2**_GAIN_BITS - 0.5)),
            list(map(_numbers, fields, self.label_bits)),
        )

    @property
    def _field_lengths(self) -> list[int]:
        class_bits, colour_bits, pattern_bits = self.label_bits
        labels = [
            self.blocks * class_bits,
            self.blocks * colour_bits,
            self.patterned * pattern_bits,
        ]
        return [_SNR_BITS, _GAIN_BITS, *labels]

    @property
    def _packets(self) -> int:
        return -(-self.blocks // _BLOCKS_IN_A_PACKET)

    @property
    def _payload(self) -> int:
        return -(-sum(self._field_lengths) // self._packets)

    @property
    def _length(self) -> int:
        wanted = _SYMBOLS_PER_BIT * (self._payload + _CRC_BITS)
        return int(min(wanted, _MOST_SYMBOLS * self.total / self._packets))


@lru_cache(maxsize=16)
def _code(payload: int, length: int) -> PacketCode:
    return PacketCode(payload, length, 2)


def _bits(numbers: int | NDArray[np.int64], width: int) -> NDArray[np.uint8]:
    return ((np.reshape(numbers, (-1, 1)) >> np.arange(width)) & 1).astype(np.uint8).ravel()


def _numbers(bits: NDArray[np.uint8], width: int) -> NDArray[np.int64]:
    rows = bits.reshape(len(bits) // max(width, 1), width)
    return np.asarray(rows @ (1 << np.arange(width)), np.int64)
