"""Streams that follow each other through packets, of which the receiver knows only the CRCs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from muascc.arrays import BitArray, Symbols
from muascc.coding.framing import Packed, pack, unpack
from muascc.coding.link import Mode
from muascc.coding.nr.packet_code import Decoded, PacketCode
from muascc.evaluation.simulation.air import Air
from muascc.evaluation.simulation.channels import Passage

_SYMBOLS_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False)
class Transmission:
    """One user's streams in the packets of one mode.

    Attributes:
        user: chooses the scrambling.
        masked: whether each slot's payload is also hidden under bits that both ends know.
    """

    streams: Sequence[bytes]
    mode: Mode
    blocklength: int
    user: int
    masked: bool = False

    @cached_property
    def packed(self) -> Packed:
        return pack(self.streams, int(self.mode.code_rate * self.blocklength + 1e-6))

    @cached_property
    def code(self) -> PacketCode:
        assert self.mode.block is not None
        return PacketCode.of_mode(self.mode.block, identity=self.user + 1)

    def symbols(self, slots: range) -> Symbols:
        """What is sent in some packets' time. A user who has finished starts again."""
        return self.code.send(
            self.with_mask(self.packed.packets.take(slots, 0, mode="wrap"), slots)
        )

    def with_mask(self, payloads: BitArray, slots: range) -> BitArray:
        """The payloads with the slots' masks put on, or taken off."""
        if not self.masked:
            return payloads
        masks = (np.random.default_rng([self.user, slot]) for slot in slots)
        return payloads ^ [mask.integers(0, 2, payloads.shape[1], np.uint8) for mask in masks]


def told_apart(everyone: Sequence[Transmission]) -> list[Transmission]:
    """So that no two users carry the same payload in a slot.

    NR scrambles every packet of a user alike. Two users with the same bits would therefore send
    symbols that are correlated in the same way in every slot, which is not noise to either.
    """
    sent: set[tuple[float, bytes]] = set()
    apart = []
    for each in everyone:
        own = {(each.mode.code_rate, stream) for stream in each.streams}
        apart.append(replace(each, masked=not own.isdisjoint(sent)))
        sent |= own
    return apart


def carry_frames(
    own: Transmission, air: Air, everyone: Sequence[Transmission] | None
) -> Iterator[Passage]:
    """Each of a user's streams as it arrives.

    Args:
        everyone: all users' transmissions, to send real symbols. With None, packets fail at the
            rate of the mode's curve.
    """
    packed, count, sinrs = own.packed, len(own.streams), air.sinrs
    risks = np.asarray(own.mode.packet_error_rate(sinrs.copy()), dtype=float)
    # A true channel lasts for a picture, so a packet that two pictures share is met under each.
    spans = [range(count)] if len(sinrs) == 1 else [range(n, n + 1) for n in range(count)]
    for channel, span in enumerate(spans):
        slots = range(packed.first[span[0]], packed.last[span[-1]] + 1)
        if everyone is None:
            decoded = _at_random(packed.packets[slots], risks[channel], air.rng)
        else:
            decoded = _over_the_air(everyone, slots, air, channel, sinrs[channel])
        first = int(np.searchsorted(packed.first, slots[0]))
        arrivals, counted = unpack(*decoded, span[-1] + 1 - first, first), 0
        for number in span:
            arrival, sent = arrivals[number - first], own.streams[number]
            end = packed.last[number] + 1 - slots[0]
            yield Passage(
                received=sent if arrival.whole and arrival.data == sent else arrival.data,
                channel_uses=packed.shares[number] * own.blocklength,
                risk=1 - (1 - risks[channel]) ** (packed.last[number] - packed.first[number] + 1),
                intact=arrival.intact,
                packets=end - counted,
                lost=int((~decoded.passed[counted:end]).sum()),
            )
            counted = end


def _at_random(packets: BitArray, risk: float, rng: np.random.Generator) -> Decoded:
    failed = rng.random(len(packets)) < risk
    packets[failed] = rng.integers(0, 2, (failed.sum(), packets.shape[1]), np.uint8)
    return Decoded(packets, ~failed)


def _over_the_air(
    everyone: Sequence[Transmission], slots: range, air: Air, channel: int, sinr: float
) -> Decoded:
    own, parts = everyone[air.user], []
    size = max(1, _SYMBOLS_AT_ONCE // own.blocklength)
    for start in range(0, len(slots), size):
        some = slots[start : start + size]
        others = lambda other, some=some: everyone[other].symbols(some)  # noqa: E731
        received = air.pass_symbols(channel, own.symbols(some), others)
        payloads, passed = own.code.receive(received, 1 / max(sinr, 1e-12))
        parts.append(Decoded(own.with_mask(payloads, some), passed))
    return Decoded(*(np.concatenate(each) for each in zip(*parts, strict=True)))
