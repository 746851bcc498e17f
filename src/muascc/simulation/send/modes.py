"""The mode in which one picture is sent, and the bits that this leaves for its stream."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from muascc.coding.framing import room_for_one
from muascc.coding.link import Block, Mode
from muascc.coding.nr.link import nearest_blocklength, nr_modes, shipped_blocklengths
from muascc.coding.nr.measuring import allowed_near
from muascc.radio.effective import GAUSSIAN
from muascc.simulation.send.expected_sinrs import expected_sinrs
from muascc.simulation.send.settings import LinkSettings

# A fixed mode's packets are the longest that leave no more than this share of the symbols unused.
_UNUSED = 0.03


class PacketPlan(NamedTuple):
    """So many `packets` in one mode."""

    block: Block
    payload: int
    packets: int

    @property
    def bits(self) -> int:
        """Of the longest stream that they hold."""
        return room_for_one(self.packets, self.payload)

    @property
    def blocklength(self) -> int:
        return self.block.n // self.block.bits_per_symbol

    @property
    def mode(self) -> Mode:
        """A mode that was not measured has the curve of the next faster one that was.

        Only the intervals use it, and they then err on the wide side.
        """
        code_rate = self.payload / self.blocklength
        alike = [
            mode
            for mode in nr_modes(nearest_blocklength(self.blocklength)).modes
            if mode.block and mode.block.bits_per_symbol == self.block.bits_per_symbol
        ]
        faster = [mode for mode in alike if mode.code_rate >= code_rate]
        measured = faster[0] if faster else alike[-1]
        return Mode(code_rate, measured.packet_error_rate, self.block)


@lru_cache(maxsize=256)
def choose_packets(settings: LinkSettings, channel_uses: int, snr_db: float) -> PacketPlan | None:
    """The fixed mode, or else the safe one that carries most. None if there is none."""
    lengths = [settings.blocklength] if settings.blocklength else shipped_blocklengths()
    lengths = [length for length in lengths if length <= channel_uses]
    fixed = settings.fixed_mode()
    plans: list[PacketPlan] = []
    if fixed is None:
        for length in lengths:
            plans += _fastest_safe(settings, snr_db, length, channel_uses // length)
    elif lengths:
        thrifty = [length for length in lengths if channel_uses % length <= _UNUSED * channel_uses]
        length = thrifty[-1] if thrifty else lengths[0]
        bits, rate = fixed
        for parts in allowed_near(int(rate * bits * length) - 16, length, bits):
            plans.append(PacketPlan(parts.block, parts.payload, channel_uses // length))
    return max((plan for plan in plans if plan.bits > 0), key=lambda plan: plan.bits, default=None)


def why_no_packets(settings: LinkSettings, channel_uses: int) -> str:
    """The cause and the mend, where the sender finds no mode."""
    if settings.schedules_layers:
        return "no stream of the image is likely to arrive; raise the SNR or --bandwidth-ratio"
    shortest = settings.blocklength or shipped_blocklengths()[0]
    if channel_uses < shortest:
        return (
            f"a picture has fewer channel uses than one packet's {shortest:,}; "
            "lower --blocklength, or raise --bandwidth-ratio"
        )
    if settings.mode is not None:
        return "NR has no packet in this --mode with room for a picture; raise its code rate"
    return "no mode is safe enough; raise the SNR or --damage"


def capacity_bits(settings: LinkSettings, channel_uses: int, snr_db: float) -> int:
    """What no code can beat: Shannon's capacity, or its mean over the fading."""
    sinrs = expected_sinrs(replace(settings, channel_error=0), snr_db, GAUSSIAN)
    return math.floor(channel_uses * np.log2(1 + sinrs).mean())


def _fastest_safe(
    settings: LinkSettings, snr_db: float, blocklength: int, packets: int
) -> list[PacketPlan]:
    """The highest MCS whose image error rate is below `--damage`, if there is one."""
    for mode in reversed(nr_modes(blocklength).modes):
        assert mode.block is not None
        lost = mode.packet_error_rate(expected_sinrs(settings, snr_db, mode.block.bits_per_symbol))
        if 1 - np.mean((1 - lost) ** packets) < settings.allowed_damage:
            return [PacketPlan(mode.block, round(mode.code_rate * blocklength), packets)]
    return []
