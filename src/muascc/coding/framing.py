"""Streams that follow each other through packets, so that a receiver finds them after a loss.

A frame is a picture's number (8 bits), its length in bytes (24 bits) and its bytes. A packet
begins with one bit that says whether a frame starts in it, and if so with where the first does.

At a packet error rate p, a plan expects p D(dead link) + (1 − p) D(BER): a stream is lost with its
first packet, and its other packets fail as they would at the BER that spoils as many.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from muascc.arrays import BitArray
from muascc.errors import InputError

_NUMBER_BITS, _LENGTH_BITS = 8, 24
HEADER_BITS = _NUMBER_BITS + _LENGTH_BITS
LEAST_PAYLOAD = 8


def framed_rate(source_bits: float, channel_uses: float, blocklength: int) -> float:
    """The payload bits in a channel use that carry a picture's stream with all its framing."""
    packets, frame = channel_uses / blocklength, source_bits + HEADER_BITS
    # A frame pays its part of the pointers in its first and last packets, in a mode of up to
    # twice this rate. A faster one has room to spare.
    pointers = min(2.0, packets) * math.ceil(math.log2(2 * frame / packets + HEADER_BITS))
    return (frame + pointers) / channel_uses + 1 / blocklength


def most_packets(stream_bits: int, payload: int) -> float:
    """An upper bound on a stream's entry in `Packed.shares`, wherever its frame starts."""
    frame = stream_bits + HEADER_BITS
    pointer = _pointer_bits(payload)
    # Only its first and its last packet can lose bits to a pointer.
    with_two_pointers = (frame + 2 * pointer) / (payload - 1)
    with_pointers_throughout = frame / (payload - 1 - pointer)
    return min(with_two_pointers, with_pointers_throughout)


def room_for_one(packets: int, payload: int) -> int:
    """The bits of the longest stream that so many packets hold by itself."""
    return packets * (payload - 1) - _pointer_bits(payload) - HEADER_BITS


class Packed(NamedTuple):
    """Streams in packets.

    Attributes:
        packets: (packets, payload bits).
        first, last: the packets in which each stream's frame starts and ends.
        shares: how many packets each frame takes up, with its part of their flags and pointers.
    """

    packets: BitArray
    first: list[int]
    last: list[int]
    shares: list[float]


class Arrival(NamedTuple):
    """What a receiver has of one stream.

    Attributes:
        data: the whole stream as it was decoded, errors and all; empty if it was never found.
        intact: how many of its first bytes came in packets that passed their check.
        whole: whether that is all of it.
    """

    data: bytes
    intact: int
    whole: bool


LOST = Arrival(b"", 0, False)


def pack(streams: Sequence[bytes], payload: int, first_number: int = 0) -> Packed:
    """Frame `streams` and cut them into packets of `payload` bits. Zeros fill the last."""
    pointer = _pointer_bits(payload)
    frames = [_frame(number, stream) for number, stream in enumerate(streams, first_number)]
    bits, edges = np.concatenate(frames), np.cumsum([0, *map(len, frames)])
    rows, offsets, at = [], [], 0
    while at < len(bits):
        # A frame that would start in the last few bits leaves no room for its pointer, and waits.
        ahead = int(edges[np.searchsorted(edges, at)]) - at
        starts = ahead < payload - 1 - pointer and at + ahead < len(bits)
        lead = np.r_[1, _as_bits(ahead, pointer)] if starts else np.zeros(1)
        taken = payload - len(lead) if starts else min(ahead, payload - 1)
        row = np.zeros(payload, np.uint8)
        part = np.r_[lead, bits[at : at + taken]]
        row[: len(part)] = part
        rows.append(row)
        offsets.append(at)
        at += taken
    first = np.searchsorted(offsets, edges[:-1], side="right") - 1
    last = np.searchsorted(offsets, edges[1:] - 1, side="right") - 1
    ends = [*offsets, offsets[-1] + payload - len(lead)]
    shares = np.diff(np.interp(edges, ends, np.arange(len(ends))))
    return Packed(np.array(rows), first.tolist(), last.tolist(), shares.tolist())


def pack_apart(streams: Sequence[bytes], payload: int) -> Packed:
    """As `pack`, but each stream has whole packets of its own, and is to be unpacked alone."""
    packets = [pack([stream], payload, number).packets for number, stream in enumerate(streams)]
    counts = np.array(list(map(len, packets)))
    last = np.cumsum(counts) - 1
    first = last - counts + 1
    return Packed(np.concatenate(packets), first.tolist(), last.tolist(), counts.tolist())


def unpack(packets: BitArray, passed: np.ndarray, count: int, first: int = 0) -> list[Arrival]:
    """`count` streams from the packets and their checks alone. None before `first` starts here."""
    pointer = _pointer_bits(packets.shape[1])
    arrivals, number, done = [LOST] * count, first - 1, (0, 0)
    for row in np.flatnonzero(passed & (packets[:, 0] == 1)).tolist():
        place = (row, 1 + pointer + _as_number(packets[row, 1 : 1 + pointer]))
        # Frames follow without a pointer of their own until the packet ends.
        while place[0] == row and place >= done:
            header, trusted, place = _read(packets, passed, place, HEADER_BITS, pointer)
            length = _as_number(header[_NUMBER_BITS:]) - 1
            if trusted < HEADER_BITS or length < 0:
                break
            number += (_as_number(header[:_NUMBER_BITS]) - number - 1) % 2**_NUMBER_BITS + 1
            body, trusted, place = _read(packets, passed, place, 8 * length, pointer)
            if number - first < count:
                whole = trusted == 8 * length
                arrivals[number - first] = Arrival(np.packbits(body).tobytes(), trusted // 8, whole)
            if trusted < 8 * length or not packets[min(place[0], len(packets) - 1), 0]:
                break
            done = place
    return arrivals


def _read(
    packets: BitArray, passed: np.ndarray, place: tuple[int, int], count: int, pointer: int
) -> tuple[BitArray, int, tuple[int, int]]:
    """`count` bits from a (packet, bit) on, how many precede a failure, and where they end."""
    (row, column), parts, trusted, read = place, [np.zeros(0, np.uint8)], None, 0
    while read < count and row < len(packets):
        if not column:
            # A failed packet's flag means nothing. Most packets start no frame.
            column = 1 + pointer * int(passed[row] and packets[row, 0])
        if not passed[row] and trusted is None:
            trusted = read
        parts.append(packets[row, column : column + count - read])
        read, column = read + len(parts[-1]), column + len(parts[-1])
        if column == packets.shape[1]:
            row, column = row + 1, 0
    return np.concatenate(parts), read if trusted is None else trusted, (row, column)


def _frame(number: int, stream: bytes) -> BitArray:
    if len(stream) >= 2**_LENGTH_BITS - 1:
        raise InputError(f"a stream of {len(stream):,} bytes is too long to frame; send fewer bits")
    # Lengths count from 1, so that the zeros which fill the last packet are no frame.
    header = (_as_bits(number, _NUMBER_BITS), _as_bits(len(stream) + 1, _LENGTH_BITS))
    return np.concatenate([*header, np.unpackbits(np.frombuffer(stream, np.uint8))])


def _pointer_bits(payload: int) -> int:
    if payload < LEAST_PAYLOAD:
        raise InputError(f"a packet would hold {payload} bits, too few to frame; raise blocklength")
    return math.ceil(math.log2(payload))


def _as_bits(number: int, width: int) -> BitArray:
    return ((number >> np.arange(width)[::-1]) & 1).astype(np.uint8)


def _as_number(bits: BitArray) -> int:
    return int(bits @ (1 << np.arange(len(bits))[::-1]))
