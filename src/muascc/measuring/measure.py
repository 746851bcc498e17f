"""`muascc.measure`: from a codec, tasks and a folder of pictures to a table."""

import logging
import math
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import Any, NamedTuple

import numpy as np
import torch

from muascc.codecs.finding import codec_settings, encoder_version, find_codecs, is_user_defined
from muascc.codecs.trained import training_of
from muascc.data.listing import BUILT_IN, is_built_in
from muascc.data.mask_values import mask_values
from muascc.data.samples import (
    Images,
    WholeImages,
    folder_samples,
    groups_of,
    log_samples,
    samples_digest,
)
from muascc.distortion.table import Table
from muascc.errors import InputError
from muascc.measuring.driver import Driver
from muascc.measuring.ladders import SNRS_DB, CodecLadder, Models, are_models
from muascc.measuring.rungs import TableContext
from muascc.measuring.scorer import Scorer
from muascc.measuring.table_file import write_table
from muascc.models.adaptive_djscc.codec import DjsccCodec
from muascc.models.baselines.hevc_codec import StrongHevc
from muascc.models.precision import choose_device, full_precision
from muascc.models.protocols import Size, takes_a_budget
from muascc.models.variable_rate.codec import VariableRateCodec
from muascc.plugins import name_of
from muascc.storage.digests import run_key, score_key
from muascc.storage.paths import user_path
from muascc.storage.run_folder import Resume, checked_resume
from muascc.system.memory import PICTURE_BYTES_PER_PIXEL, out_of_memory_refused
from muascc.tasks.built_in import (
    find_tasks,
    lacks_a_head,
    metric_fields,
    sends_features,
    user_code_in,
)
from muascc.tasks.task import BatchTask, OwnTask
from muascc.validation import SnrsDb, Whole

DINOV2 = "facebook/dinov2-small"
FEATURE_BUDGETS = (24, 32, 40, 56, 72, 96, 128, 168, 216, 280, 360, 464, 600, 784, 1024)
_MORE_MEMORY = "reduce the pictures, or use a larger machine"
_BUILT_IN_SIDE = 256
_USUAL_BITS_A_PIXEL = (1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)

log = logging.getLogger(__name__)


class _Pictures(NamedTuple):
    images: Images
    sizes: Sequence[Size]
    provenance: dict[str, Any]


@torch.no_grad()
@full_precision()
@out_of_memory_refused("measuring", _MORE_MEMORY)
def measure(
    codec: object,
    tasks: Sequence[object],
    pictures: object = BUILT_IN,
    budgets: Sequence[int] | None = None,
    *,
    between: int = 0,
    backbone: object = DINOV2,
    feature_budgets: Sequence[int] = FEATURE_BUDGETS,
    classes: Sequence[str] | None = None,
    masks: Mapping[str, Any] | None = None,
    snrs_db: Sequence[float] = SNRS_DB,
    out_dir: str | os.PathLike[str] | None = None,
    name: str = "table",
    label: str | None = None,
    seed: int = 0,
    device: str = "auto",
    progress: bool = True,
    resume: Resume = "auto",
) -> Table:
    """How well each task is served at each rate and each level of damage. Nothing is trained.

    A lost picture counts as plain grey. Each codec's rungs are fitted together, and keep their
    `raw` points. One that is worse than those with fewer bits is named, and keeps its own values.

    >>> from muascc.models import pillow_ladder
    >>> measure(pillow_ladder("jpeg", [10, 50]), ["mse"], progress=False).tasks
    ['mse']

    Args:
        codec: `load_codec()`, a `Codec`, a `BudgetCodec` or an `AnalogCodec`, or a list of them;
            or a training's folder.
        tasks: your own, each a `Task`; and built-in ones, as objects or as "data", "mse",
            "semantic" (a class from features), "picture_class" and "segmentation". Those three get
            linear heads, which are fitted to other pictures than they are measured on.
        pictures: a folder, of which every picture is taken whole and at its own size. Folders
            inside it are classes, unless they are images/ and masks/. "photographs" are built in,
            and an `ImageDataModule` gives its "fit" images. So do the folders of CUB and
            Oxford-IIIT Pet, and any folder where a head is to be fitted.
        budgets: bits for each picture, for a codec that takes a budget; by default six, from
            1/32 to 1 bit a pixel.
        between: rungs between each two budgets, which are fitted and not measured. Of a list of
            codecs by rising rate, or of a DJSCC model's SNRs, so many between two are measured on a
            few pictures only.
        backbone: of the heads: "facebook/dinov2-small", a folder with its weights, or a timm model.
        feature_budgets: bits for each picture's features. With none, "semantic" is sent pictures.
        classes: the folders' names in the order of their labels, if that is not the sorted one.
        masks: the values or colours of the masks' `classes`, `background` and label to `ignore`,
            where they are not black and white, class numbers or palette files.
        snrs_db: at which a DJSCC model is measured, with noise from `seed`.
        out_dir: gets the table as `name`.json, and the scores so far, from which a call resumes.
        label: the codec's name in figures.
        resume: keep the scores that `out_dir` holds for the same settings and pictures. "auto"
            keeps them only if no user-defined codec or task made them.
    """
    resume = checked_resume("resume", resume)
    all_tasks = find_tasks("tasks", tasks)
    codecs = find_codecs("codec", codec)
    if not all_tasks:
        raise InputError("tasks is empty; give at least one, such as 'data'")
    if not re.fullmatch(r"\w[\w-]*", str(name)):
        raise InputError(f"name is {name!r}; give a word, for the table's file")
    SnrsDb().check("snrs_db", np.ravel(snrs_db).tolist())
    folder = None if out_dir is None else user_path(out_dir).absolute()
    pictures = _with_splits(pictures, any(map(lacks_a_head, all_tasks)))
    pictures = _with_masks(pictures, masks)
    images, sizes, provenance = _open(pictures, folder, classes, masks)
    size = _typical(sizes)
    between = Whole(0, 100).check("between", between)
    ladder: Models | CodecLadder
    if are_models("codec", codecs):
        ladder = Models(codecs, snrs_db, seed, between)
        features = []
    else:
        ladder = CodecLadder.sparse(codecs, _budgets(budgets, codecs, size), between, len(images))
        features = _feature_budgets(feature_budgets)
    driver = Driver(images, choose_device("device", device), progress=progress)
    parts = ladder.identities(images[0][0])
    provenance |= {"config": {"seed": seed, "raw_rungs": False}, "versions": versions(codecs)}
    headless = list(filter(lacks_a_head, all_tasks))
    if headless:
        # Loads timm, which other tasks do without.
        from muascc.measuring.heads import Heads

        heads = Heads(backbone, pictures, folder, driver.device, progress)  # type: ignore[arg-type]
        provenance["config"]["backbone"] = heads.name
        for task in headless:
            heads.check(task)

    states = {task.name: task.state() for task in all_tasks}
    pictures_key = _pictures_key(provenance, snrs_db)
    settings = [codec_settings(codec) for codec in codecs]
    metrics = [[task.name, task.metric.name] for task in all_tasks]
    key = run_key(pictures_key, parts, settings, metrics, states, features, between)
    user_code = [name_of(codec) for codec in codecs if is_user_defined(codec)]
    scorer = Scorer(driver, folder, key, user_code + user_code_in(all_tasks), resume)

    picture_tasks = [task for task in all_tasks if not (features and sends_features(task))]
    ladders = {}
    if headless:
        # Shows every image to the other tasks, which may refuse one, before any head is fitted.
        scorer.lost([task for task in picture_tasks if task not in headless])
        for task in all_tasks:
            if task not in picture_tasks:
                feature_scorer = Scorer(driver, folder, pictures_key, resume=resume)
                ladders[task.name] = heads.feature_rungs(task, features, feature_scorer)
        examples = ladder.examples(driver.device)
        picture_tasks = [
            heads.given_to(task, examples, parts) if task in headless else task
            for task in picture_tasks
        ]

    context = TableContext(
        [task.name for task in picture_tasks],
        {"image_size": size, "label": label or codec_label(codecs[0])}
        | metric_fields(all_tasks, map(min, sizes)),
        heads={task.name: task.weights for task in picture_tasks if task.weights},
        pixels=fmean(map(math.prod, sizes)),
        ladders=ladders,
        groups=groups_of(driver.images.samples),
    )
    table = ladder.measure(scorer, picture_tasks, context)
    provenance["own_tasks"] = _settings_of_user_tasks(all_tasks, states)
    table = replace(table, provenance=provenance)
    if folder is None:
        return table
    return write_table(table, folder / f"{name}.json", scorer.key)


def _pictures_key(provenance: Mapping[str, Any], snrs_db: Sequence[float]) -> str:
    """What all of a call's scores rest on. Pictures count by their contents, not their place."""
    pictures = provenance.get("pictures") or provenance["data"]
    return score_key(
        {**pictures, "root": None},
        provenance["classes"],
        provenance.get("masks"),
        provenance["config"],
        provenance["versions"],
        sorted(map(float, snrs_db)),
    )


def _settings_of_user_tasks(
    tasks: Sequence[BatchTask], states_before: Mapping[str, Mapping[str, str]]
) -> dict[str, dict[str, str]]:
    """Hashes of their attributes. One that changed as the task scored, as a count does, is none."""
    settings = {}
    for task in tasks:
        if isinstance(task, OwnTask):
            unchanged = task.state().items() & states_before[task.name].items()
            settings[task.name] = dict(sorted(unchanged))
    return settings


def codec_label(codec: object) -> str:
    """A codec's name in figures, where none is given."""
    training = training_of(codec)
    if training is not None:
        return training.name
    if isinstance(codec, VariableRateCodec):
        return "Variable rate"
    if isinstance(codec, StrongHevc):
        return "HEVC"
    if isinstance(codec, DjsccCodec):
        return "DJSCC"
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


def _with_splits(given: Any, needs_them: bool) -> Any:
    """A data set in place of a folder that is one, or that heads are to be fitted to."""
    if not isinstance(given, str | os.PathLike):
        return given
    folder = user_path(given).absolute()
    if not (needs_them or any((folder / name).exists() for name in ("annotations", "images.txt"))):
        return given
    # Loads Lightning, which a plain folder does without.
    from muascc.data.layouts import PhotographsDataModule, labelled_data, official_data

    if is_built_in(given):
        return PhotographsDataModule() if needs_them else given
    try:
        return official_data(folder) or (labelled_data(folder) if needs_them else given)
    except InputError as error:
        cause = re.sub(r"^data\.root[:=] ?", "", str(error))
        raise InputError(f"pictures: a head is fitted to labelled pictures, but {cause}") from error


def _with_masks(given: Any, masks: object) -> Any:
    """A data set that reads its masks as stated. A folder is left as it is."""
    if not mask_values(masks).settings or not hasattr(given, "provenance"):
        return given
    if not hasattr(given, "masks"):
        raise InputError(f"masks is set, but data={given.kind} takes no such values; leave it out")
    return replace(given, masks=masks)


def _open(
    given: Any, out_dir: Path | None, known: Sequence[str] | None, masks: object
) -> _Pictures:
    if hasattr(given, "provenance"):
        given.prepare_data()
        sizes = [(given.image_size,) * 2]
        return _Pictures(given.dataset("fit"), sizes, given.provenance_with_root())
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"pictures is {given!r:.60}; give the folder that holds them")
    samples, classes = folder_samples("pictures", given, out_dir, known, masks)
    built_in = is_built_in(given)
    images = WholeImages(samples, _BUILT_IN_SIDE if built_in else None)
    images.check_memory(PICTURE_BYTES_PER_PIXEL, _MORE_MEMORY)
    sizes = images.sizes
    log_samples(samples, classes)
    described = {
        "root": given if built_in else str(user_path(given).absolute()),
        "images": len(samples),
        "max_side": images.max_side,
        "sizes_differ": len(set(sizes)) > 1,
        "fingerprint": samples_digest(samples),
    }
    provenance: dict[str, Any] = {"pictures": described, "classes": list(classes)}
    if any(sample.mask is not None for sample in samples):
        provenance["masks"] = dict(mask_values(masks).settings)
    return _Pictures(images, sizes, provenance)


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
    return sorted({Whole(8, 1e12).check("budgets", bits) for bits in listed})


def _feature_budgets(given: Any) -> list[int]:
    listed = np.ravel(given).tolist()
    return sorted({8 * (Whole(16, 1e6).check("feature_budgets", bits) // 8) for bits in listed})
