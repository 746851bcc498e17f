"""The pictures and the codecs that `muascc-send` is given."""

import hashlib
import logging
import math
import os
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, count, product
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np
import torch

from muascc.arrays import Picture
from muascc.codecs.analog import AnalogTransceiver, CheckedAnalog
from muascc.codecs.finding import (
    codec_name,
    codec_settings,
    encoder_version,
    find_codecs,
    is_analog,
    transceiver_of,
)
from muascc.codecs.multirun import Run, curves_of
from muascc.codecs.searching import SearchedLadder, SearchedModels
from muascc.codecs.trained import training_of
from muascc.codecs.transceiver import Transceiver
from muascc.data.listing import BUILT_IN
from muascc.data.pictures import size_of
from muascc.data.samples import Sample, folder_samples, log_samples
from muascc.data.survey import refuse_faults
from muascc.errors import InputError
from muascc.models.adaptive_djscc.codec import DjsccCodec
from muascc.models.baselines.pillow import FORMATS
from muascc.models.metrics import SMALLEST_SIDE
from muascc.models.protocols import Size, takes_a_budget
from muascc.models.variable_rate.header import check_size
from muascc.simulation.send.settings import LinkSettings, Setting

BEST = ("hevc-best", "avif-best")
_BUILT_IN_SIDE = 512

log = logging.getLogger(__name__)


class NamedCodec(NamedTuple):
    """A codec that takes a budget, or a DJSCC model, with the library behind it if it has one.

    Attributes:
        settings: the `codec_settings` of each codec in it.
        ratios: the only ones at which it is sent. With none it is sent at every ratio.
    """

    name: str
    transceiver: Transceiver
    encoder: str | None
    settings: list[str | None]
    ratios: tuple[float, ...] = ()

    def grid(self, link: LinkSettings) -> list[Setting]:
        """The points at which it is sent."""
        return [point for point in link.grid if not self.ratios or point.ratio in self.ratios]

    def middle(self, link: LinkSettings) -> Setting:
        """The link's middle point, or the one of its own at the nearest ratio."""
        points = [point for point in self.grid(link) if point.snr_db == link.middle.snr_db]
        return min(points, key=lambda point: abs(point.ratio - link.middle.ratio))

    @property
    def is_user_defined(self) -> bool:
        return None in self.settings

    @property
    def is_conventional(self) -> bool:
        """Whether it is built in and has no network, so that it has no use for a GPU."""
        return self.encoder is not None and not self.is_user_defined


def named_codecs(
    given: Sequence[object], link: LinkSettings, device: torch.device
) -> list[NamedCodec]:
    """Each under a name of its own. One that is given twice counts once."""
    entries: dict[object, object] = {}
    for entry in given:
        is_name = isinstance(entry, str | os.PathLike)
        entries.setdefault(codec_name(entry) if is_name else id(entry), entry)
    named: list[NamedCodec] = []
    for entry in entries.values():
        codecs = find_codecs("--codec", entry, str(device))
        encoder = "; ".join(sorted(set(filter(None, map(encoder_version, codecs))))) or None
        settings = [codec_settings(codec) for codec in codecs]
        if link.fades_slowly:
            codecs = list(map(_for_slow_fading, codecs))
        for name, transceiver in _curves(codec_name(entry), codecs, device).items():
            named.append(NamedCodec(_free_name(name, named), transceiver, encoder, settings))
    return named


def _for_slow_fading(codec: Any) -> Any:
    return codec.with_loud_header() if isinstance(codec, DjsccCodec) else codec


def _free_name(name: str, named: Sequence[NamedCodec]) -> str:
    taken = {folder_word(other.name).casefold() for other in named}
    names = chain([name], (f"{name} ({number})" for number in count(2)))
    return next(name for name in names if folder_word(name).casefold() not in taken)


def _curves(name: str, codecs: Sequence[Any], device: torch.device) -> dict[str, Transceiver]:
    """One entry of `--codec` is one curve, unless it is a multirun over a key such as a width."""
    trainings = list(filter(None, map(training_of, codecs)))
    if len(codecs) == 1 or len(trainings) < len(codecs):
        return {name: _as_one_transceiver(name, codecs, device)}
    runs = []
    for model, training in zip(codecs, trainings, strict=True):
        runs.append(Run.of(AnalogTransceiver(CheckedAnalog.on(model, device), device), training))
    curves = curves_of(runs)
    return {f"{name} ({swept})" if swept else name: curve for swept, curve in curves.items()}


def _as_one_transceiver(name: str, codecs: Sequence[Any], device: torch.device) -> Transceiver:
    if not any(is_analog(codec) or takes_a_budget(codec) for codec in codecs):
        return transceiver_of(SearchedLadder(codecs, rising=name in FORMATS), device)
    if len(codecs) == 1:
        return transceiver_of(codecs[0], device)
    if all(map(is_analog, codecs)):
        return SearchedModels([transceiver_of(model, device) for model in codecs])
    raise InputError(
        f"{name} is a list, which must hold only codecs of fixed rates or only DJSCC models; "
        "name each by itself"
    )


def fixed_ratios(
    codec: NamedCodec, sizes: Collection[Size], settings: LinkSettings
) -> tuple[float, ...]:
    """For each of its DJSCC models of a fixed ratio, the least ratio in which every image fits."""
    if not codec.transceiver.is_analog:
        return ()
    snrs_db = set(map(settings.believed, settings.snr_db))
    ratios = set()
    # A model that fails here fails again when it is sent, and is then named and left out.
    with suppress(Exception):
        for part in codec.transceiver.by_ratio():
            needed = []
            for size, snr_db in product(sizes, snrs_db):
                model = part.at(None, snr_db).chosen(size)
                assert isinstance(model, AnalogTransceiver)
                needed.append(model.fixed_ratio(size))
            if None in needed:
                return ()
            ratios.add(max(filter(None, needed)))
    return tuple(sorted(ratios))


def check_ratios(codec: NamedCodec, ratios: Sequence[float], size: Size) -> None:
    """Refuse, before any work, what our DJSCC model cannot send."""
    if not isinstance(codec.transceiver, AnalogTransceiver):
        return
    model = codec.transceiver.model.model
    if isinstance(model, DjsccCodec):
        for ratio in ratios:
            model.at_ratio(ratio).header_code(size)


def folder_word(name: str) -> str:
    """A codec's name, as a part of a folder's."""
    return re.sub(r"[^\w.+-]+", "_", name).lstrip("._") or "codec"


class InputImage(NamedTuple):
    """An image that can be sent, with the SHA-256 of its pixels."""

    sample: Sample
    size: Size
    digest: str


def check_layering(
    codecs: Sequence[NamedCodec], images: Sequence[InputImage], settings: LinkSettings
) -> None:
    """Refuse `--harq` and `--layers` where they cannot be used."""
    if settings.harq is None and settings.layers is None:
        return
    if all(codec.transceiver.is_analog for codec in codecs):
        flag = "--layers" if settings.harq is None else "--harq"
        raise InputError(
            f"{flag} is for digital codecs, and {codecs[0].name} is a DJSCC model, which has no "
            f"CRC and no layers; leave out {flag}, or add a codec such as learned"
        )
    smallest = min(images, key=lambda image: math.prod(image.size))
    settings.check_rounds(smallest.sample.name, math.prod(smallest.size))


def checked_images(
    given: Sequence[str | os.PathLike[str]], out_dir: Path | None, masks: object
) -> list[InputImage]:
    """The images in files and folders, under names that can stand for them in any file system.

    Every image that cannot be sent is named in one refusal.
    """
    if not given:
        log.info("no pictures were given, so the built-in photographs are sent")
    samples, classes = folder_samples("pictures", list(given) or BUILT_IN, out_dir, masks=masks)
    images = []
    faults = []
    taken = set()
    for number, sample in enumerate(samples):
        stem = PurePosixPath(sample.name).stem
        names = chain([stem], (f"{stem}-{later}" for later in count(number)))
        name = next(name for name in names if name.casefold() not in taken)
        taken.add(name.casefold())
        try:
            images.append(_checked_image(replace(sample, name=name)))
        except InputError as error:
            faults.append(str(error))
    refuse_faults(faults)
    log_samples(samples, classes)
    return images


def read_picture(sample: Sample) -> Picture:
    """Its pixels, as they are sent."""
    image = sample.image()
    if sample.as_stored:
        image.thumbnail((_BUILT_IN_SIDE, _BUILT_IN_SIDE))
    return np.array(image)


def _checked_image(sample: Sample) -> InputImage:
    picture = read_picture(sample)
    size = size_of(picture)
    try:
        check_size(*size)
    except InputError as error:
        raise InputError(f"{sample.source}: {error}") from error
    if min(size) < SMALLEST_SIDE:
        raise InputError(
            f"{sample.source}: MS-SSIM needs {SMALLEST_SIDE} pixels a side; take it out"
        )
    return InputImage(sample, size, hashlib.sha256(picture.data).hexdigest())
