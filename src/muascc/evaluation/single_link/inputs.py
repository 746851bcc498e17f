"""The pictures and the codecs that `muascc-send` is given."""

import logging
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, count
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from muascc.arrays import Picture
from muascc.codecs.analog import AnalogTransceiver
from muascc.codecs.finding import (
    encoder_version,
    find_codecs,
    is_analog,
    transceiver_of,
    weights_digest,
)
from muascc.codecs.searching import SearchedLadder
from muascc.codecs.transceiver import Transceiver
from muascc.data.listing import BUILT_IN
from muascc.data.samples import Sample, folder_samples, log_samples
from muascc.data.survey import refuse_faults
from muascc.errors import InputError
from muascc.evaluation.single_link.settings import CODECS
from muascc.models.adaptive_djscc.codec import DjsccCodec, djscc_file, load_djscc
from muascc.models.baselines.best import BestAvif, BestHevc
from muascc.models.baselines.hevc_codec import HevcCodec
from muascc.models.baselines.pillow import FORMATS, pillow_ladder
from muascc.models.metrics import SMALLEST_SIDE
from muascc.models.precision import choose_device
from muascc.models.protocols import Size, takes_a_budget
from muascc.models.variable_rate.codec import load_codec
from muascc.models.variable_rate.header import check_size
from muascc.plugins import name_of
from muascc.storage.paths import user_path

BEST = {"hevc-best": BestHevc, "avif-best": BestAvif}
_BUILT_IN_SIDE = 512

log = logging.getLogger(__name__)


class NamedCodec(NamedTuple):
    """A codec that takes a budget, or a DJSCC model, with the library behind it if it has one.

    Attributes:
        weights: the SHA-256 of its file, if it is one of our networks.
        is_ours: whether it runs none of the user's code.
    """

    name: str
    transceiver: Transceiver
    encoder: str | None
    weights: str | None
    is_ours: bool

    @property
    def is_user_defined(self) -> bool:
        """Whether its name and its weights fail to say what it does."""
        return not self.is_ours and self.weights is None


def named_codecs(given: Sequence[object], device: str) -> list[NamedCodec]:
    """Each under a name of its own. One that is given twice counts once."""
    found: dict[object, NamedCodec] = {}
    for each in given:
        name, codec = _find_codec(each, device)
        if (key := name if isinstance(each, str) else id(each)) not in found:
            taken = {folder_word(other.name).casefold() for other in found.values()}
            names = chain([name], (f"{name} ({n})" for n in count(2)))
            name = next(name for name in names if folder_word(name).casefold() not in taken)
            rungs = codec.codecs if isinstance(codec, SearchedLadder) else [codec]
            encoder = "; ".join(sorted(set(filter(None, map(encoder_version, rungs))))) or None
            place = choose_device("--device", device)
            is_ours = isinstance(each, str) and not {".", ":"} & set(each)
            found[key] = NamedCodec(
                name, transceiver_of(codec, place), encoder, weights_digest(codec), is_ours
            )
    return list(found.values())


def check_ratios(codec: NamedCodec, ratios: Sequence[float], size: Size) -> None:
    """Refuse, before any work, what our DJSCC model cannot send."""
    own = codec.transceiver
    if isinstance(own, AnalogTransceiver) and isinstance(model := own.model.model, DjsccCodec):
        for ratio in ratios:
            model.at_ratio(ratio).header_code(size)


def folder_word(name: str) -> str:
    """A codec's name, as a part of a folder's."""
    return re.sub(r"[^\w.+-]+", "_", name).lstrip("._") or "codec"


def _find_codec(given: object, device: str) -> tuple[str, object]:
    """One of `CODECS`, a training's folder, or a user's own codec or DJSCC model."""
    named = given[0] if isinstance(given, list | tuple) and given else given
    name = given.strip() if isinstance(given, str) else name_of(named).rpartition(".")[2]
    if isinstance(given, str):
        if (known := name.lower().replace("jpg", "jpeg").replace("bpg", "hevc")) in FORMATS:
            return known, SearchedLadder(pillow_ladder(known), rising=True)
        if known in BEST:
            return known, BEST[known]()
        if known == "djscc":
            return known, load_djscc()
        if known in CODECS:
            place = str(choose_device("--device", device))
            return known, HevcCodec() if known == "hevc" else load_codec(device=place)
        if file := djscc_file(name):
            return name, load_djscc(weights=file)
        if user_path(name).exists():
            return name, load_codec(name, device)
        if not {".", ":"} & set(name):
            raise InputError(
                f"--codec is {name!r}; choose from {', '.join(CODECS)}, "
                "or name your own as my_module.my_codec"
            )
    codecs: list[Any] = find_codecs("--codec", given)
    if not any(is_analog(codec) or takes_a_budget(codec) for codec in codecs):
        return name, SearchedLadder(codecs)
    if len(codecs) > 1:
        raise InputError(f"{name} is a list, which only codecs of fixed rates may be; name each")
    return name, codecs[0]


def readable_samples(
    given: Sequence[str | os.PathLike[str]], out_dir: Path | None, masks: object = None
) -> list[Sample]:
    """The images in files and folders, under names that can stand for them in any file system.

    Every image that cannot be sent is named in one refusal.
    """
    if not given:
        log.info("no pictures were given, so the built-in photographs are sent")
    listed, classes = folder_samples("pictures", list(given) or BUILT_IN, out_dir, masks=masks)
    refuse_faults(list(filter(None, map(_fault_of, listed))))
    log_samples(listed, classes)
    samples = []
    taken = set()
    for number, sample in enumerate(listed):
        stem = PurePosixPath(sample.name).stem
        names = chain([stem], (f"{stem}-{later}" for later in count(number)))
        name = next(name for name in names if name.casefold() not in taken)
        taken.add(name.casefold())
        samples.append(replace(sample, name=name))
    return samples


def read_picture(sample: Sample) -> Picture:
    """Of one of `readable_samples`."""
    image = sample.image()
    if sample.as_stored:
        image.thumbnail((_BUILT_IN_SIDE, _BUILT_IN_SIDE))
    return np.array(image)


def _fault_of(sample: Sample) -> str | None:
    """Why the image cannot be sent, if it cannot."""
    try:
        width, height = sample.image().size
    except InputError as error:
        return str(error)
    try:
        check_size(height, width)
    except InputError as error:
        return f"{sample.source}: {error}"
    if min(width, height) < SMALLEST_SIDE:
        return f"{sample.source}: MS-SSIM needs {SMALLEST_SIDE} pixels a side; take it out"
    return None
