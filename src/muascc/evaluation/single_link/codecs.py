"""The codecs that `muascc-send` compares, each sending one picture in so many channel uses."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain, count
from typing import NamedTuple, TypeAlias

import torch

from muascc.arrays import Picture
from muascc.coding.framing import pack, unpack
from muascc.coding.nr.packet_code import PacketCode
from muascc.distortion.analog import RATIO_ROUNDING
from muascc.errors import InputError
from muascc.evaluation.simulation.air import Air
from muascc.evaluation.single_link.modes import Carriage
from muascc.evaluation.single_link.settings import CODECS
from muascc.models.baselines.hevc_codec import HevcCodec
from muascc.models.baselines.own import (
    CheckedCodec,
    encoder_version,
    find_codecs,
    is_analog,
)
from muascc.models.baselines.own_analog import CheckedAnalog
from muascc.models.baselines.pillow import FORMATS, pillow_ladder
from muascc.models.baselines.searching import SearchedLadder
from muascc.models.devices import choose_device
from muascc.models.protocols import BudgetCodec, takes_a_budget
from muascc.models.variable_rate.codec import VariableRateCodec, load_codec
from muascc.models.variable_rate.receiver import received_picture
from muascc.pictures import size_of, to_picture, to_tensor
from muascc.plugins import name_of
from muascc.storage.paths import user_path

_packet_code = lru_cache(maxsize=8)(PacketCode.of_mode)


class Delivery(NamedTuple):
    """One picture at the receiver; None if it has none.

    Attributes:
        bits: of its stream, 0 if it did not fit; None for DJSCC.
    """

    picture: Picture | None
    channel_uses: int
    bits: int | None = 0
    damaged: bool = False


# Sends a picture that is already coded, over one draw of the channel.
Sender = Callable[[Air], Delivery]


@dataclass(frozen=True)
class DigitalEntrant:
    """A codec that takes a budget. Ours stops at a bad packet, and any other loses the picture."""

    name: str
    codec: BudgetCodec

    @property
    def encoder(self) -> str | None:
        """The library behind a conventional codec, with its version."""
        rungs = self.codec.codecs if isinstance(self.codec, SearchedLadder) else [self.codec]
        return "; ".join(sorted(set(filter(None, map(encoder_version, rungs))))) or None

    def on_a_clean_link(self, picture: Picture, bits: int) -> tuple[bytes, Picture] | None:
        """The stream within `bits` and its picture, or None if it does not fit."""
        checked = CheckedCodec(self.codec, bits)
        data = checked.compress(picture) if bits >= 8 else None
        return None if data is None else (data, checked.decompress(data, size_of(picture)))

    def prepare(
        self, picture: Picture, carriage: Carriage | None, _uses: int, _snr_db: float
    ) -> Sender:
        coded = carriage and self.on_a_clean_link(picture, carriage.bits)
        if not carriage or not coded:
            return lambda _air: Delivery(None, 0)
        (data, clean), code = coded, _packet_code(carriage.block)
        symbols = code.send(pack([data], carriage.payload).packets)

        def send(air: Air) -> Delivery:
            received = air.pass_symbols(0, symbols, lambda _: symbols)
            (arrival,) = unpack(*code.receive(received, 1 / max(air.sinrs[0], 1e-12)), 1)
            damaged, shown = not arrival.whole or arrival.data != data, None
            if damaged and isinstance(self.codec, VariableRateCodec):
                shown = received_picture(
                    self.codec, arrival.data[: arrival.intact], size_of(picture)
                )
            return Delivery(shown if damaged else clean, symbols.size, 8 * len(data), damaged)

        return send


@dataclass(frozen=True)
class AnalogEntrant:
    """A DJSCC model, which must keep to the channel uses by itself."""

    name: str
    model: CheckedAnalog
    device: torch.device
    encoder = None

    def prepare(
        self, picture: Picture, _carriage: Carriage | None, channel_uses: int, snr_db: float
    ) -> Sender:
        symbols = self.model.encode(to_tensor(picture)[None].to(self.device), snr_db).cpu().numpy()
        if symbols.size > channel_uses * (1 + RATIO_ROUNDING) + 1:
            raise InputError(
                f"{self.name} sends {symbols.size:,} symbols where there is room for "
                f"{channel_uses:,}; give --bandwidth-ratio {symbols.size / picture.size:.6g}"
            )

        def send(air: Air) -> Delivery:
            received = torch.from_numpy(air.pass_symbols(0, symbols, lambda _: symbols))
            met_db = round(10 * math.log10(max(air.sinrs[0], 1e-12)), 9)
            image = self.model.decode(received.to(self.device), size_of(picture), snr_db, met_db)
            return Delivery(to_picture(image[0]), symbols.size, None)

        return send


Entrant: TypeAlias = DigitalEntrant | AnalogEntrant


def find_entrants(given: Sequence[object], device: str) -> list[Entrant]:
    """Each under a name of its own. One that is given twice counts once."""
    found: dict[object, Entrant] = {}
    for each in given:
        entrant = _find_entrant(each, device)
        if (key := entrant.name if isinstance(each, str) else id(each)) not in found:
            taken = {folder_word(other.name).casefold() for other in found.values()}
            names = chain([entrant.name], (f"{entrant.name} ({n})" for n in count(2)))
            name = next(name for name in names if folder_word(name).casefold() not in taken)
            found[key] = replace(entrant, name=name)
    return list(found.values())


def folder_word(name: str) -> str:
    """A codec's name, as a part of a folder's."""
    return re.sub(r"[^\w.+-]+", "_", name).lstrip("._") or "codec"


def _find_entrant(given: object, device: str) -> Entrant:
    """One of `CODECS`, a training's folder, or a user's own codec or DJSCC model."""
    named = given[0] if isinstance(given, list | tuple) and given else given
    name = given.strip() if isinstance(given, str) else name_of(named).rpartition(".")[2]
    if isinstance(given, str):
        if (known := name.lower().replace("jpg", "jpeg").replace("bpg", "hevc")) in CODECS:
            return DigitalEntrant(known, _built_in(known, device))
        if user_path(name).exists():
            return DigitalEntrant(name, load_codec(name, device))
        if not {".", ":"} & set(name):
            raise InputError(
                f"--codec is {name!r}; choose from {', '.join(CODECS)}, "
                "or name your own as my_module.my_codec"
            )
    first, *more = codecs = find_codecs("--codec", given)
    if is_analog(first) and not more:
        place = choose_device("--device", device)
        return AnalogEntrant(name, CheckedAnalog.on(first, place), place)  # type: ignore[arg-type]
    if any(map(is_analog, codecs)) or (more and any(map(takes_a_budget, codecs))):
        raise InputError(f"{name} is a list, which only codecs of fixed rates may be; name each")
    return DigitalEntrant(name, first if takes_a_budget(first) else SearchedLadder(codecs))  # type: ignore[arg-type]


def _built_in(name: str, device: str) -> BudgetCodec:
    if name in FORMATS:
        return SearchedLadder(pillow_ladder(name), rising=True)
    return (
        HevcCodec() if name == "hevc" else load_codec(device=str(choose_device("--device", device)))
    )
