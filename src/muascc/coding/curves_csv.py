"""A user's own code as CSV: a row for each measured point of each mode."""

import logging
import math
import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from muascc.coding.blocklength import packet_error_rate
from muascc.coding.curves import UNSEEN_RATE, CurveLink, ErrorCurve, ModeSet
from muascc.coding.link import Block, Mode
from muascc.errors import InputError
from muascc.storage.columns import Columns, read_columns
from muascc.storage.spreadsheet import shown

_SPELLINGS = {
    "k": "k infobits informationbits",
    "n": "n codedbits",
    "bits_per_symbol": "bitspersymbol bitssymbol bitspersym numbitspersymbol bps qm modulation",
    "crc_bits": "crcbits crc",
    "snr_db": "snr snrdb sinr sinrdb",
    "es_n0_db": "esn0 esn0db esno esnodb",
    "eb_n0_db": "ebn0 ebn0db ebno ebnodb",
    "bler": "bler fer per blockerrorrate frameerrorrate packeterrorrate",
    "blocks": "blocks numblocks nblocks blockssent frames numframes packets numpackets trials",
}
_HEADINGS = {heading: name for name, headings in _SPELLINGS.items() for heading in headings.split()}
_NAMED = {"bpsk": 1, "qpsk": 2, "8psk": 3}
_QAM = re.compile(r"(\d+)qam|qam(\d+)")
# The normal approximation is no strict limit, so a curve may seem to beat it by this much.
_LEEWAY_DB = 1.0
_MOST_DB = 100

log = logging.getLogger(__name__)


class _Point(NamedTuple):
    """A measured error rate, what a rate of 0 would stand for, and its row."""

    rate: float
    unseen: float
    row: int


def read_link_csv(path: Path) -> CurveLink:
    """The link whose block-error curves a file holds. Rows may come in any order."""
    columns = read_columns(path, _HEADINGS, _check_names)
    snr_name = "es_n0_db" if "es_n0_db" in columns.headings else "eb_n0_db"
    points: dict[tuple[Block, int], dict[float, _Point]] = defaultdict(dict)
    for row in columns.rows:
        block, crc = _block(columns, row)
        snr_db = columns.number(row, snr_name)
        if abs(snr_db) > _MOST_DB:
            raise columns.error(row, f"{snr_name} is {snr_db:g}; give it in dB")
        if snr_name == "eb_n0_db":
            snr_db += 10 * math.log10((block.k - crc) * block.bits_per_symbol / block.n)
        measured = points[block, crc]
        if snr_db in measured:
            raise columns.error(row, f"this point is also in row {measured[snr_db].row}")
        measured[snr_db] = _Point(_error_rate(columns, row), _unseen(columns, row), row)

    modes: dict[int, list[tuple[Mode, ErrorCurve]]] = defaultdict(list)
    for (block, crc), measured in points.items():
        blocklength = block.n // block.bits_per_symbol
        curve = _curve(columns, block, measured)
        modes[blocklength].append((Mode((block.k - crc) / blocklength, curve, block), curve))
    log.info(
        "Read %s: %d modes for blocklength %s, against the column %s as %s in dB",
        path,
        len(points),
        ", ".join(map(str, sorted(modes))),
        columns.headings[snr_name],
        "Eb/N0" if snr_name == "eb_n0_db" else "Es/N0",
    )
    _say_what_zeros_mean(columns, [point for mode in points.values() for point in mode.values()])
    sets = {length: ModeSet(*zip(*pairs, strict=True)) for length, pairs in modes.items()}
    return CurveLink(path.name, sets, path)


def _check_names(names: set[str]) -> None:
    lacking = [name for name in ("k", "n", "bits_per_symbol", "bler") if name not in names]
    if names.isdisjoint(["es_n0_db", "eb_n0_db"]):
        if "snr_db" in names:
            raise InputError(
                "its SNR could be that of a symbol or of a bit; "
                "head the column es_n0_db for Es/N0, or eb_n0_db for Eb/N0"
            )
        lacking.append("es_n0_db or eb_n0_db")
    if lacking:
        raise InputError(
            f"the header lacks {', '.join(lacking)}; give the columns "
            "k,n,bits_per_symbol,es_n0_db,bler"
        )


def _block(columns: Columns, row: int) -> tuple[Block, int]:
    """The row's code, and the bits of CRC among its k."""
    k = columns.count(row, "k")
    n = columns.count(row, "n")
    crc = columns.number(row, "crc_bits") if "crc_bits" in columns.headings else 0
    bits = _bits_per_symbol(columns, row)
    if any(value % 1 for value in (k, n, crc, bits)) or not 0 <= crc < k <= n:
        raise columns.error(
            row,
            f"k is {k:g} and n is {n:g}; give whole numbers of bits, with k above any "
            "crc_bits and at most n",
        )
    if not 1 <= bits <= 12 or n % bits:
        raise columns.error(
            row,
            f"n is {n:g}, which does not fill symbols of {bits:g} bits; "
            "give the bits in a symbol, such as 4 for 16-QAM",
        )
    return Block(int(k), int(n), int(bits)), int(crc)


def _bits_per_symbol(columns: Columns, row: int) -> float:
    cell = columns.text(row, "bits_per_symbol")
    name = re.sub(r"[\W_]", "", cell.lower())
    qam = _QAM.fullmatch(name)
    if qam:
        return math.log2(max(int(qam[1] or qam[2]), 1))
    if name in _NAMED:
        return _NAMED[name]
    if "modulation" in columns.headings["bits_per_symbol"].lower():
        raise columns.error(
            row,
            f"modulation is {shown(cell)}, which could count bits or points; write it as QPSK or "
            "16QAM, or head the column bits_per_symbol",
        )
    return columns.number(row, "bits_per_symbol")


def _error_rate(columns: Columns, row: int) -> float:
    rate = columns.number(row, "bler")
    if not 0 <= rate <= 1:
        raise columns.error(
            row,
            f"bler is {columns.text(row, 'bler')}, but an error rate is from 0 to 1; "
            "if these are percentages, head the column bler_percent",
        )
    return rate


def _unseen(columns: Columns, row: int) -> float:
    if not columns.text(row, "blocks"):
        return UNSEEN_RATE
    blocks = columns.count(row, "blocks")
    if blocks < 2:
        raise columns.error(row, f"blocks is {blocks:g}; give how many were sent, 2 or more")
    return 1 / blocks


def _curve(columns: Columns, block: Block, points: dict[float, _Point]) -> ErrorCurve:
    snrs = sorted(points)
    rates, unseen, rows = zip(*(points[snr] for snr in snrs), strict=True)
    blocklength = block.n // block.bits_per_symbol
    # Short codes beat the approximation, by about the logarithm of their length in bits.
    judged_rate = (block.k - math.log2(4 * block.n)) / blocklength
    for snr_db, point in points.items():
        sinr = 10 ** ((snr_db + _LEEWAY_DB) / 10)
        best = float(packet_error_rate(sinr, judged_rate, blocklength))
        if judged_rate > 0 and best > 1e-3 and (point.rate or 3 * point.unseen) < min(best, 0.5):
            raise columns.error(
                point.row,
                f"no code of this rate loses only {point.rate:g} of its blocks at an Es/N0 of "
                f"{snr_db:.3g} dB; if the column holds Eb/N0, head it eb_n0_db",
            )
    try:
        return ErrorCurve.through(snrs, rates, unseen=unseen)
    except InputError as error:
        raise columns.error(rows[0], f"k = {block.k}, n = {block.n}: {error}") from error


def _say_what_zeros_mean(columns: Columns, points: list[_Point]) -> None:
    bounds = sorted({point.unseen for point in points if not point.rate})
    if not bounds:
        return
    bound = f"{bounds[0]:.3g}" if len(bounds) == 1 else f"{bounds[0]:.3g} to {bounds[-1]:.3g}"
    if "blocks" in columns.headings:
        basis = "which is one of the blocks sent"
    else:
        basis = "as for 1,000 blocks; add a column blocks to say how many were sent"
    log.warning("%s: an error rate of 0 is taken for at most %s, %s", columns.path, bound, basis)
