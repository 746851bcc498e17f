"""`link="nr"` and `link="nr_mcs"`: NR's modes with their measured block-error curves."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from muascc.coding.curves import ModeSet
from muascc.coding.link import Mode
from muascc.coding.nr.mcs import mcs_grid
from muascc.coding.nr.measuring import Counts, measure_blocklength
from muascc.coding.nr.sizes import Segments
from muascc.errors import InputError, StorageError
from muascc.storage.paths import cache_folder
from muascc.storage.versioned_json import read_versioned_json, write_versioned_json

FORMAT_VERSION = 1
SHIPPED = Path(__file__).parent / "curves"
SHORTEST, LONGEST = 24, 32_768
# A blocklength that does not ship is measured on this many symbols for each mode.
_SYMBOLS_ON_DEMAND = 6_000_000

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class NrLink:
    """5G NR's LDPC code with QPSK to 256-QAM, under our decoder."""

    def modes(self, code_rate: float, blocklength: int) -> Sequence[Mode]:
        return nr_modes(blocklength).carrying(code_rate)


@dataclass(frozen=True)
class McsLink(NrLink):
    """The same code, in the modes and the sizes that a base station can signal."""

    def modes(self, code_rate: float, blocklength: int) -> Sequence[Mode]:
        return nr_modes(blocklength, "nr_mcs").carrying(code_rate)


@cache
def nr_modes(blocklength: int, link: str = "nr") -> ModeSet:
    """The modes of a blocklength: shipped, or else measured once and kept in the cache folder."""
    if not SHORTEST <= blocklength <= LONGEST:
        raise InputError(
            f"blocklength is {blocklength}, but link={link} takes from {SHORTEST} to {LONGEST:,}"
        )
    shipped = SHIPPED / file_name(blocklength, link)
    rows = mcs_grid(blocklength) if link == "nr_mcs" else ()
    signalled = {(parts.payload, parts.bits_per_symbol): (mcs, parts) for mcs, parts in rows}
    modes, curves = [], []
    for counts in read_counts(shipped) if shipped.is_file() else _measured_here(blocklength, link):
        mcs, parts = signalled.get((counts.payload, counts.bits_per_symbol), (None, None))
        parts = parts or Segments.of(counts.payload, blocklength, counts.bits_per_symbol)
        curves.append(counts.curve())
        modes.append(Mode(counts.payload / blocklength, curves[-1], parts.block, mcs))
    return ModeSet(modes, curves)


def file_name(blocklength: int, link: str) -> str:
    """Of the curves of "nr" or "nr_mcs"."""
    return f"{blocklength}.json" if link == "nr" else f"mcs-{blocklength}.json"


@cache
def shipped_blocklengths() -> list[int]:
    """Those whose curves come with the package."""
    return sorted(int(path.stem) for path in SHIPPED.glob("[0-9]*.json"))


def nearest_blocklength(symbols: int) -> int:
    """The shipped one whose curves stand for a packet of so many symbols."""
    return min(shipped_blocklengths(), key=lambda length: abs(math.log(length / symbols)))


def read_counts(path: Path) -> list[Counts]:
    """What `write_counts` stored."""
    document = read_versioned_json(path, FORMAT_VERSION)
    try:
        return [Counts.from_json(mode) for mode in document["modes"]]
    except (InputError, KeyError, TypeError) as error:
        raise StorageError(f"{path} is damaged; delete it, and it is measured again") from error


def write_counts(
    folder: Path, blocklength: int, symbols: int, modes: Sequence[Counts], link: str = "nr"
) -> None:
    """Store the measurements of one blocklength, with the command that repeats them."""
    command = f"muascc-report curves {blocklength} --symbols {symbols}"
    command += "" if link == "nr" else f" --link {link}"
    document = {"command": command, "blocklength": blocklength, "modes": list(modes)}
    write_versioned_json(folder / file_name(blocklength, link), FORMAT_VERSION, document)


def _measured_here(blocklength: int, link: str) -> list[Counts]:
    folder = cache_folder() / "nr-curves"
    if (path := folder / file_name(blocklength, link)).is_file():
        return read_counts(path)
    log.warning("Measuring NR at blocklength %d, once; it is kept in %s", blocklength, folder)
    modes = measure_blocklength(blocklength, _SYMBOLS_ON_DEMAND, link)
    try:
        write_counts(folder, blocklength, _SYMBOLS_ON_DEMAND, modes, link)
    except StorageError as error:
        log.warning(
            "The curves cannot be kept (%s); set XDG_CACHE_HOME to a writable folder", error
        )
    return modes
