"""Measuring NR's block-error curves by sending packets over a Gaussian channel."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

from muascc.coding.curves import ErrorCurve
from muascc.coding.nr.mcs import Mcs, mcs_grid
from muascc.coding.nr.sizes import Segments, choose_base_graph
from muascc.errors import InputError
from muascc.storage.records import Record

_LEAST_PAYLOAD, _RATE_STEP = 24, 1.05
# The coded bits in a symbol at which each modulation can be the best. Neighbours overlap.
_USEFUL = {2: (0, 1.55), 4: (1.2, 3.2), 6: (2.7, 4.9), 8: (4.3, 7.4)}
# Errors that are enough for a point: many where they come cheap.
_MANY_ERRORS, _ENOUGH_ERRORS = 200, 30
_BATCH_SYMBOLS = 65_536
_HIGHEST_DB = 40
# A point with fewer errors says too little to steer a curve.
FEWEST_ERRORS = 5


@dataclass(frozen=True, eq=False)
class Counts(Record):
    """How many packets of one mode were sent at each Es/N0, and how many of them were lost."""

    payload: int
    bits_per_symbol: int
    snr_db: list[float]
    blocks: list[int]
    errors: list[int]

    def curve(self) -> ErrorCurve:
        errors = np.array(self.errors)
        kept = errors >= FEWEST_ERRORS
        snrs, blocks = np.array(self.snr_db)[kept], np.array(self.blocks)[kept]
        return ErrorCurve.through(snrs, errors[kept] / blocks, errors[kept])


def mode_grid(blocklength: int) -> Iterator[Segments]:
    """Modes about 5% apart in rate, from 24 payload bits a packet upwards."""
    steps = math.ceil(math.log(8 * blocklength / _LEAST_PAYLOAD, _RATE_STEP))
    for payload in sorted({round(_LEAST_PAYLOAD * _RATE_STEP**step) for step in range(steps)}):
        for bits, (lowest, highest) in _USEFUL.items():
            if lowest <= (payload + 16) / blocklength <= highest:
                yield from allowed_near(payload, blocklength, bits)


def measure_blocklength(blocklength: int, symbols: int, link: str = "nr") -> list[Counts]:
    """Every mode's curve on "nr" or "nr_mcs", spending about so many `symbols` on each."""
    grid: list[tuple[Mcs | None, Segments]] = [(None, each) for each in mode_grid(blocklength)]
    if link == "nr_mcs":
        grid = list(mcs_grid(blocklength))
    bar = tqdm(grid, f"NR at blocklength {blocklength}", unit=" modes", leave=False, mininterval=1)
    return [counts for mcs, segments in bar if (counts := measure_mode(segments, symbols, mcs))]


def measure_mode(segments: Segments, symbols: int, mcs: Mcs | None = None) -> Counts | None:
    """Walk up from an SNR at which most packets fail, for as long as the symbols last.

    None for the few short codes of a high rate that fail at any SNR.
    """
    # Starts Numba, which planning on a shipped blocklength does without.
    from muascc.coding.nr.packet_code import PacketCode

    payload, length, bits = segments.payload, segments.blocklength, segments.bits_per_symbol
    code = PacketCode(payload, length, bits, target_rate=mcs.target_rate if mcs else None)
    rng = np.random.default_rng([payload, length, bits])
    payloads = rng.integers(0, 2, (max(_BATCH_SYMBOLS // length, 8), payload), np.uint8)
    sent = code.send(payloads)

    def count(snr_db: float, most_blocks: float) -> tuple[float, int, int]:
        variance, blocks, errors = 10 ** (-snr_db / 10), 0, 0
        while blocks < most_blocks and errors < (
            _MANY_ERRORS if blocks * length < symbols / 100 else _ENOUGH_ERRORS
        ):
            noise = rng.standard_normal((len(sent), 2 * length), np.float32)
            noise *= math.sqrt(variance / 2)
            received, passed = code.receive(sent + noise.view(np.complex64), variance)
            errors += int(((received != payloads).any(axis=1) | ~passed).sum())
            blocks += len(sent)
        return round(snr_db, 3), blocks, errors

    # A waterfall's width goes as one over the root of the information in a packet.
    k = segments.block.k
    step = min(0.5, 6 / math.sqrt(min(k, 2 * length)))
    snr_db = 10 * math.log10(2 ** (k / length) - 1) - 2 * step
    while (found := count(snr_db + step, 16))[2] >= 0.97 * found[1]:
        if (snr_db := snr_db + step) > _HIGHEST_DB:
            return None
    points, left = [count(snr_db, 16)], max(symbols / length, 1000)
    # A further point takes at least as many blocks as the last, for a few errors.
    while left > points[-1][1] and points[-1][2] >= FEWEST_ERRORS:
        snr_db += step
        points.append(count(snr_db, left))
        left -= points[-1][1]
        if snr_db > _HIGHEST_DB:
            return None
    snrs, blocks, errors = map(list, zip(*points, strict=True))
    return Counts(payload, bits, snrs, blocks, errors)


def allowed_near(payload: int, blocklength: int, bits: int) -> Iterator[Segments]:
    """The next payload down that splits evenly, and whose code blocks have their own base graph."""
    for tried in range(payload, max(payload - 24, _LEAST_PAYLOAD - 1), -1):
        try:
            parts = Segments.at_most(tried, blocklength, bits)
        except InputError:
            continue
        alone = choose_base_graph(parts.k, parts.k / parts.lengths[0])
        if len(parts.lengths) > 1 or alone == parts.base_graph:
            yield parts
            return
