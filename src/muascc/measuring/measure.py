"""`muascc.measure`: from a codec, tasks and a folder of pictures to a table."""

import hashlib
import logging
import math
import os
import re
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import Any, NamedTuple

import numpy as np
import torch

from muascc import checks
from muascc.codecs.finding import encoder_version, find_codecs
from muascc.codecs.transceiver import Silence, lost_picture
from muascc.data.picture_files import BUILT_IN, is_built_in
from muascc.data.samples import Images, WholeImages, folder_samples, samples_digest
from muascc.distortion.loading import save_table
from muascc.distortion.table import Table
from muascc.errors import InputError
from muascc.measuring.driver import Columns, Driver, Level
from muascc.measuring.ladders import SNRS_DB, Origin, ladder_of
from muascc.models.metrics import displayable
from muascc.models.precision import choose_device, full_precision
from muascc.models.protocols import Size, takes_a_budget
from muascc.models.variable_rate.codec import VariableRateCodec
from muascc.pictures import size_of
from muascc.plugins import name_of, source_digest
from muascc.storage.ownership import owning
from muascc.storage.paths import user_path
from muascc.storage.versioned_json import read_record, write_record
from muascc.tasks.built_in import find_tasks, metric_fields
from muascc.tasks.task import Batch, BatchTask, OwnTask, Received

_BUILT_IN_SIDE = 256
_USUAL_BITS_A_PIXEL = (1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)

log = logging.getLogger(__name__)


class _Pictures(NamedTuple):
    images: Images
    sizes: Sequence[Size]
    provenance: dict[str, Any]


@torch.no_grad()
@full_precision()
def measure(
    codec: object,
    tasks: Sequence[object],
    pictures: object = BUILT_IN,
    budgets: Sequence[int] | None = None,
    *,
    classes: Sequence[str] | None = None,
    snrs_db: Sequence[float] = SNRS_DB,
    out_dir: str | os.PathLike[str] | None = None,
    name: str = "table",
    label: str | None = None,
    seed: int = 0,
    device: str = "auto",
    progress: bool = True,
) -> Table:
    """How well each task is served at each rate and each level of damage. Nothing is trained.

    A lost picture counts as plain grey.

    >>> from muascc.models import pillow_ladder
    >>> measure(pillow_ladder("jpeg", [10, 50]), ["mse"], progress=False).tasks
    ['mse']

    Args:
        codec: `load_codec()`, a `Codec`, a `BudgetCodec` or an `AnalogCodec`, or a list of them.
        tasks: your own, each a `Task`; and built-in ones, as objects or as "data" and "mse".
        pictures: a folder, of which every picture is taken whole and at its own size. Folders
            inside it are classes, unless they are images/ and masks/. "photographs" are built in,
            and an `ImageDataModule` gives its "fit" images.
        budgets: bits for each picture, for a codec that takes a budget; by default six, from
            1/32 to 1 bit a pixel.
        classes: the folders' names in the order of their labels, if that is not the sorted one.
        snrs_db: at which a DJSCC model is measured, with noise from `seed`.
        out_dir: gets the table as `name`.json, and the scores so far, from which a call resumes.
        label: the codec's name in figures.
    """
    own, codecs = find_tasks("tasks", tasks), find_codecs("codec", codec)
    if not own:
        raise InputError("tasks is empty; give at least one, such as 'data'")
    if not re.fullmatch(r"\w[\w-]*", str(name)):
        raise InputError(f"name is {name!r}; give a word, for the table's file")
    checks.require_decibels("snrs_db", np.ravel(snrs_db).tolist())
    folder = None if out_dir is None else user_path(out_dir).absolute()
    images, sizes, provenance = _open(pictures, folder, classes)
    size = _typical(sizes)
    ladder = ladder_of("codec", codecs, _budgets(budgets, codecs, size), snrs_db)
    driver = Driver(images, choose_device("device", device), progress=progress)
    before, behaviour = [task.state() for task in own], _behaviour(own, images)
    # What changes as a task scores, such as a count, is none of its settings.
    states = {
        t.name: dict(t.state().items() & old.items()) for t, old in zip(own, before, strict=True)
    }
    states = {task: dict(sorted(state.items())) for task, state in states.items()}
    parts = ladder.identities(images[0][0])
    held = provenance.get("pictures") or provenance["data"]
    measured = [{**held, "root": None}, provenance["classes"], sorted(snrs_db), seed, behaviour]
    strangers = [task for task in own if isinstance(task, OwnTask)]
    work = _digest(parts, measured, states, [source_digest(task.task) for task in strangers])

    def score(part: str, title: str, levels: Sequence[Level]) -> list[Columns]:
        if folder is None:
            return driver.score(title, levels, own)
        kept = folder / "scores" / f"{_digest(part, measured)}-{work}.json"
        if not kept.exists():
            _take_over(
                kept, partial(replace(driver, subset=1).score, title, levels, own), len(images)
            )
        if kept.exists():
            log.info("%s: going on from %s", title, kept)
        return driver.score(title, levels, own, kept)

    label = label or codec_label(codecs[0])
    with nullcontext() if folder is None else owning(folder, [f"{name}.json"], work) as owner:
        # First, as it shows every picture to every task before any codec has to work.
        (lost,) = score("lost", "lost pictures", [Level(Silence())])
        scores = [
            score(part, label, ladder.levels(number, seed, driver.device, None))
            for number, part in enumerate(parts)
        ]
        provenance |= {"config": {"seed": seed}, "versions": versions(codecs)}
        provenance["own_tasks"] = {task.name: states[task.name] for task in strangers}
        fields = {"image_size": size, "provenance": provenance, "label": label}
        fields |= metric_fields(own, map(min, sizes))
        heads = {task.name: task.weights for task in own if task.weights}
        names, pixels = [task.name for task in own], fmean(map(math.prod, sizes))
        table = ladder.table(scores, lost, Origin(names, fields, {}, heads, pixels))
        if owner is None:
            return table
        owner.make_room()
        save_table(table, path := owner.folder / f"{name}.json")
    log.info("Wrote %s: %s", path, table.summary)
    return replace(table, path=path)  # type: ignore[type-var]


def codec_label(codec: object) -> str:
    """A codec's name in figures, where none is given."""
    if isinstance(codec, VariableRateCodec):
        return "Variable rate"
    return name_of(codec).rpartition(".")[2]


def versions(codecs: Sequence[object] = ()) -> dict[str, str]:
    """Of the libraries behind a table of these codecs."""
    found = {}
    for library in ("muascc", "torch", "pytorch-lightning", "compressai", "constriction", "timm"):
        with suppress(PackageNotFoundError):
            found[library] = version(library)
    if encoders := sorted(set(filter(None, map(encoder_version, codecs)))):
        found["encoder"] = "; ".join(encoders)
    return found


def _open(given: Any, out_dir: Path | None, known: Sequence[str] | None) -> _Pictures:
    if hasattr(given, "provenance"):
        given.prepare_data()
        return _Pictures(given.dataset("fit"), [(given.image_size,) * 2], given.provenance())
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"pictures is {given!r:.60}; give the folder that holds them")
    samples, classes = folder_samples("pictures", given, out_dir, known)
    built_in = is_built_in(given)
    images = WholeImages(samples, _BUILT_IN_SIDE if built_in else None)
    sizes = [size_of(images[number][0]) for number in range(len(images))]
    masks = sum(sample.mask is not None for sample in samples)
    log.info("read %d picture(s), %d class(es) and %d mask(s)", len(samples), len(classes), masks)
    described = {
        "root": given if built_in else str(user_path(given).absolute()),
        "images": len(samples),
        "max_side": images.max_side,
        "sizes_differ": len(set(sizes)) > 1,
        "fingerprint": samples_digest(samples),
    }
    return _Pictures(images, sizes, {"pictures": described, "classes": list(classes)})


def _typical(sizes: Sequence[Size]) -> Size:
    """A size with the pictures' mean number of pixels, and their usual shape."""
    pixels, shape = fmean(map(math.prod, sizes)), geometric_mean(h / w for h, w in sizes)
    return round(math.sqrt(pixels * shape)), round(math.sqrt(pixels / shape))


def _budgets(given: Any, codecs: Sequence[object], size: Size) -> list[int]:
    if given is None:
        return sorted({8 * math.ceil(rate * math.prod(size) / 8) for rate in _USUAL_BITS_A_PIXEL})
    listed = np.ravel(given).tolist()
    if not listed:
        raise InputError("budgets is empty; give bits for each picture, such as [2000, 8000]")
    if not any(map(takes_a_budget, codecs)):
        log.warning("budgets is ignored, as the codec has rates of its own")
    return sorted({checks.whole_number("budgets", bits, 8, 1e12) for bits in listed})


def _behaviour(tasks: Sequence[BatchTask], images: Images) -> list[object]:
    """Each task's name, metric and scores of two spoilt pictures, which tell it from others."""
    found: list[object] = [(task.name, task.metric) for task in tasks]
    for number, share in ((0, 0.1), (len(images) - 1, 0.5)):
        image = images[number][0][None]
        mixed = displayable(image.roll(1, 3).lerp(lost_picture(None, size_of(image)), share))
        batch = Batch([images.samples[number]], image.clone)
        for task in tasks:
            found += [f"{value:.5g}" for value in task.distortions(Received(mixed), batch)]
    return found


def _take_over(kept: Path, score_first: Callable[[], list[Columns]], pictures: int) -> None:
    """Go on from unfinished work of a task that has since changed, if it still scores alike."""
    for other in sorted(kept.parent.glob(f"{kept.stem.partition('-')[0]}-*.json")):
        if (saved := read_record(other))["done"] < pictures and all(
            math.isclose(now[key][0], then[key][0], rel_tol=1e-4, abs_tol=1e-9)
            for now, then in zip(score_first(), saved["scores"], strict=True)
            for key in now
        ):
            write_record(kept, saved)
            return


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
