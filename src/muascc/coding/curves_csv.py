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
from muascc.storage.spreadsheet import Row, read_sheet, shown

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
_HEADINGS = {heading: name for name, known in _SPELLINGS.items() for heading in known.split()}
# In order of preference, where a file has several.
_SNRS = ("es_n0_db", "eb_n0_db", "snr_db")
_NAMED = {"bpsk": 1, "qpsk": 2, "8psk": 3}
_QAM = re.compile(r"(\d+)qam|qam(\d+)")
# The normal approximation is no strict limit, so a curve may seem to beat it by this much.
_LEEWAY_DB = 1.0
_MOST_DB = 100
_UNITS = {1: "as fractions unless marked with %", 0.01: "in percent"}

log = logging.getLogger(__name__)


class _Point(NamedTuple):
    """A measured error rate, what a rate of 0 would stand for, and its row."""

    rate: float
    unseen: float
    row: Row


def read_link_csv(path: Path) -> CurveLink:
    """The link whose block-error curves a file holds. Rows may come in any order."""
    columns = read_columns(read_sheet(path), _HEADINGS, _check_names)
    snr = next(name for name in _SNRS if name in columns.places)
    points: dict[tuple[Block, int], dict[float, _Point]] = defaultdict(dict)
    for row in columns.rows:
        block, crc = _block(columns, row)
        snr_db = columns.number(row, snr)
        if abs(snr_db) > _MOST_DB:
            raise columns.sheet.error(row, f"{snr} is {snr_db:g}; give it in dB")
        if snr == "eb_n0_db":
            snr_db += 10 * math.log10((block.k - crc) * block.bits_per_symbol / block.n)
        if earlier := points[block, crc].get(snr_db):
            raise columns.sheet.error(row, f"this point is also in row {earlier.row.number}")
        points[block, crc][snr_db] = _Point(_error_rate(columns, row), _unseen(columns, row), row)

    found: dict[int, list[tuple[Mode, ErrorCurve]]] = defaultdict(list)
    for (block, crc), measured in points.items():
        blocklength = block.n // block.bits_per_symbol
        curve = _curve(columns, block, measured)
        found[blocklength].append((Mode((block.k - crc) / blocklength, curve, block), curve))
    _say_what_was_read(columns, snr, len(points), sorted(found))
    _say_what_zeros_mean(columns, [p for each in points.values() for p in each.values()])
    sets = {length: ModeSet(*zip(*pairs, strict=True)) for length, pairs in found.items()}
    return CurveLink(path.name, sets, path)


def _check_names(names: set[str]) -> None:
    lacking = [name for name in ("k", "n", "bits_per_symbol") if name not in names]
    lacking += ["es_n0_db or eb_n0_db"] * names.isdisjoint(_SNRS)
    lacking += ["bler"] * ("bler" not in names)
    if lacking:
        raise InputError(
            f"the header lacks {', '.join(lacking)}; give the columns "
            "k,n,bits_per_symbol,es_n0_db,bler"
        )


def _block(columns: Columns, row: Row) -> tuple[Block, int]:
    """The row's code, and the bits of CRC among its k."""
    k, n = (columns.number(row, name, thousands=True) for name in "kn")
    crc = columns.number(row, "crc_bits") if "crc_bits" in columns.places else 0
    bits = _bits_per_symbol(columns, row)
    with columns.blaming(row):
        if any(value % 1 for value in (k, n, crc, bits)) or not 0 <= crc < k <= n:
            raise InputError(
                f"k is {k:g} and n is {n:g}; give whole numbers of bits, with k above any "
                "crc_bits and at most n"
            )
        if not 1 <= bits <= 12 or n % bits:
            raise InputError(
                f"n is {n:g}, which does not fill symbols of {bits:g} bits; "
                "give the bits in a symbol, such as 4 for 16-QAM"
            )
    return Block(int(k), int(n), int(bits)), int(crc)


def _bits_per_symbol(columns: Columns, row: Row) -> float:
    cell = columns.text(row, "bits_per_symbol")
    name = re.sub(r"[\W_]", "", cell.lower())
    if qam := _QAM.fullmatch(name):
        return math.log2(max(int(qam[1] or qam[2]), 1))
    if name in _NAMED:
        return _NAMED[name]
    if "modulation" in columns.text(columns.header, "bits_per_symbol").lower():
        raise columns.sheet.error(
            row,
            f"modulation is {shown(cell)}, which could count bits or points; write it as QPSK or "
            "16QAM, or head the column bits_per_symbol",
        )
    return columns.number(row, "bits_per_symbol")


def _error_rate(columns: Columns, row: Row) -> float:
    if not 0 <= (rate := columns.number(row, "bler")) <= 1:
        raise columns.sheet.error(
            row,
            f"bler is {columns.text(row, 'bler')}, but an error rate is from 0 to 1; "
            "if these are percentages, head the column bler_percent",
        )
    return rate


def _unseen(columns: Columns, row: Row) -> float:
    if "blocks" not in columns.places or not columns.text(row, "blocks"):
        return UNSEEN_RATE
    if (blocks := columns.number(row, "blocks", thousands=True)) < 2:
        raise columns.sheet.error(row, f"blocks is {blocks:g}; give how many were sent, 2 or more")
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
            raise columns.sheet.error(
                point.row,
                f"no code of this rate loses only {point.rate:g} of its blocks at an Es/N0 of "
                f"{snr_db:.3g} dB; if the column holds Eb/N0, head it eb_n0_db",
            )
    with columns.blaming(rows[0]):
        try:
            return ErrorCurve.through(snrs, rates, unseen=unseen)
        except InputError as error:
            raise InputError(f"k = {block.k}, n = {block.n}: {error}") from error


def _say_what_zeros_mean(columns: Columns, points: list[_Point]) -> None:
    if not (bounds := sorted({point.unseen for point in points if not point.rate})):
        return
    bound = f"{bounds[0]:.3g}" if len(bounds) == 1 else f"{bounds[0]:.3g} to {bounds[-1]:.3g}"
    if "blocks" in columns.places:
        basis = "which is one of the blocks sent"
    else:
        basis = "as for 1,000 blocks; add a column blocks to say how many were sent"
    log.warning(
        "%s: an error rate of 0 is taken for at most %s, %s", columns.sheet.path, bound, basis
    )


def _say_what_was_read(columns: Columns, snr: str, modes: int, blocklengths: list[int]) -> None:
    path = columns.sheet.path
    log.info(
        "Read %s: %d modes for blocklength %s, against %s in dB, with error rates %s",
        path,
        modes,
        ", ".join(map(str, blocklengths)),
        "Eb/N0" if snr == "eb_n0_db" else "Es/N0",
        _UNITS.get(factor := columns.factor("bler"), f"in units of {factor:g}"),
    )
    if snr == "snr_db":
        log.warning(
            "%s: the column %s is taken as Es/N0, the SNR of a symbol in dB; head it es_n0_db to "
            "say so, or eb_n0_db if it holds Eb/N0",
            *(path, columns.text(columns.header, snr)),
        )
    unused = [columns.text(columns.header, n) for n in _SNRS if n != snr and n in columns.places]
    if ignored := columns.ignored + unused:
        log.warning("%s: ignored the columns %s", path, ", ".join(ignored))
