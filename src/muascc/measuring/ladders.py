"""From codecs, or from DJSCC models, to their table."""

import hashlib
import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import torch
from torch import Tensor

from muascc.codecs.analog import AnalogTransceiver, CheckedAnalog
from muascc.codecs.digital import ByteCodec, Hevc, LearnedCodec
from muascc.codecs.finding import AnyCodec, describe_codec, is_analog, source_identity
from muascc.codecs.trained import training_of
from muascc.codecs.transceiver import Arrival
from muascc.data.pictures import size_of, to_picture
from muascc.distortion.analog import PAPER_SNR_DB, AnalogModel, AnalogTable
from muascc.distortion.digital import DistortionTable
from muascc.distortion.loading import SHIPPED
from muascc.distortion.rung import RungCodec
from muascc.distortion.table import Table
from muascc.errors import InputError
from muascc.measuring.curves import snr_curves
from muascc.measuring.driver import ALL_IMAGES, Columns, Level, noise, on_subset
from muascc.measuring.rungs import FEW_IMAGES, RungScores, TableContext, task_ladder, with_scores
from muascc.measuring.scorer import Scorer
from muascc.models.adaptive_djscc.codec import is_stored_djscc
from muascc.models.baselines.hevc_codec import StrongHevc
from muascc.models.copies import copy_of
from muascc.models.protocols import takes_a_budget
from muascc.models.variable_rate.codec import VariableRateCodec
from muascc.plugins import name_of
from muascc.storage.digests import file_digest
from muascc.tasks.task import BatchTask

SNRS_DB = (-10, -5, -2, 1, 4, 7, 10, 15, 20, 25)
# Beside a training, every so many rungs are scored on all the images, and the others on a subset.
_FULL_EVERY = 4
_FEW_IMAGES_AT_AN_SNR = 128
# The arguments by which one adapter stands for different codecs, where others only set the rate.
_CODEC_ARGUMENTS = ("format", "model", "metric")

log = logging.getLogger(__name__)


class CodecLadder:
    """The rungs of some codecs.

    Args:
        rungs: each with the one level at which it is scored unless it is a main rung.
        is_main: whether each is scored on every image. So are all in a family that has no such one.
        per_cut: the number of images on which each cut of a main rung is scored.
    """

    def __init__(
        self, rungs: Sequence[RungScores], is_main: Sequence[bool], image_count: int, per_cut: int
    ) -> None:
        with_main = {rung.family for rung, main in zip(rungs, is_main, strict=True) if main}
        self.rungs = []
        for number, rung in enumerate(rungs):
            if is_main[number] or rung.family not in with_main:
                rung = rung.on_all_images(number, image_count, per_cut)
            self.rungs.append(rung)
        self._levels: list[Any] = [level for rung in self.rungs for level in rung.levels]

    @classmethod
    def sparse(
        cls, codecs: Sequence[Any], budgets: Sequence[int], between: int, image_count: int
    ) -> "CodecLadder":
        """The ladder of `measure`, with so many rungs `between` each two main ones.

        A codec that takes a budget gets them at even steps, and they are fitted and not scored. Of
        a list of codecs, those in between are scored on a few images, which gives their lengths.
        """
        step = between + 1
        rungs = []
        is_main = []
        for number, codec in enumerate(codecs):
            rung = _built_in_rung(codec, number)
            if takes_a_budget(codec):
                for bits in _with_steps(budgets, step):
                    rungs.append(_at_budget(rung, bits, range(0)))
                    is_main.append(bits in budgets)
            else:
                rungs.append(_at_budget(rung, None, range(FEW_IMAGES)))
                is_main.append(number % step == 0 or number == len(codecs) - 1)
        return cls(rungs, is_main, image_count, FEW_IMAGES)

    @classmethod
    def on_subset(
        cls, codecs: Sequence[Any], budgets: Sequence[int], subset: int | None, image_count: int
    ) -> "CodecLadder":
        """The ladder beside a training, whose rungs all get at least a `subset` of the images."""
        rungs = []
        for number, codec in enumerate(codecs):
            for bits in budgets if takes_a_budget(codec) else [None]:
                rungs.append(_at_budget(_plain_rung(codec, number), bits, range(subset or 0)))
        main = range(min(_FULL_EVERY // 2, len(rungs) - 1), len(rungs), _FULL_EVERY)
        is_main = [subset is None or number in main for number in range(len(rungs))]
        return cls(rungs, is_main, image_count, image_count)

    @property
    def transceivers(self) -> list[Any]:
        return [rung.levels[0].transceiver for rung in self.rungs]

    def identities(self, image: Tensor) -> list[str]:
        """One hash for the whole ladder. Stored heads are found by it, so it must stay as it is."""
        main = [level.transceiver for level in self._levels if level.images == ALL_IMAGES]
        sampling = [level.images for level in self._levels if level.images]
        text = f"{streams_digest(main, image)} {sampling!r}"
        return [hashlib.sha256(text.encode()).hexdigest()]

    def examples(self, device: torch.device) -> list[Level]:
        """The levels whose images a head is fitted to."""
        return [level for level in self._placed(device, None) if level.images == ALL_IMAGES]

    def measure(self, scorer: Scorer, tasks: Sequence[BatchTask], context: TableContext) -> Table:
        """Score the rungs, and make their table."""
        lost = scorer.lost(tasks)
        levels = self._placed(scorer.driver.device, scorer.fallback)
        scores = scorer.score(tasks, context.fields["label"], "rungs", levels)
        rungs = []
        for rung in with_scores(self.rungs, scores):
            if rung.image_count and not rung.column("bits").any():
                log.warning("no picture fits in %s bits, so that rung is left out", rung.budget)
            else:
                rungs.append(rung)
        ladders = {task: task_ladder(task, rungs, lost, context) for task in context.tasks}
        ladders |= context.ladders
        if not all(ladders.values()):
            raise InputError(
                f"{context.fields['label']} fitted no picture into any budget; "
                "raise the budgets, or ladder.max_bits"
            )
        return DistortionTable(ladders, **context.fields)

    def _placed(self, device: torch.device, fallback: Tensor | None) -> list[Level]:
        """The levels, with the networks of our codecs on `device`."""
        codecs: dict[int, object] = {}
        placed = {}
        for transceiver in self.transceivers:
            codec = transceiver.codec
            if id(codec) not in codecs:
                codecs[id(codec)] = _on_device(codec, device)
            placed[transceiver] = replace(transceiver, codec=codecs[id(codec)], fallback=fallback)
        return [level._replace(transceiver=placed[level.transceiver]) for level in self._levels]


def streams_digest(transceivers: Sequence[ByteCodec], image: Tensor) -> str:
    """A hash of the codecs' sources and of what they make of one image.

    Stored heads and tuned classifiers are found by it, so it must stay as it is.
    """
    digest = hashlib.sha256()
    for transceiver in transceivers:
        (stream,) = transceiver.encode(image[None])
        shown: Any = image
        if stream:
            shown = transceiver.decode([Arrival(stream)], size_of(image)).pictures
        source = source_identity(transceiver.codec)
        digest.update(f"{source} {transceiver.bits} {8 * len(stream)}".encode())
        digest.update(shown.numpy().tobytes() + b"stop" * (transceiver.receiver == "stop"))
        digest.update(b"read_on" * (transceiver.receiver == "read_on"))
    return digest.hexdigest()


def _plain_rung(codec: Any, number: int) -> RungScores:
    """The `number`th of a list of codecs, through the interface that every codec has."""
    described = describe_codec(codec, number)
    family = str(number)
    if not takes_a_budget(codec):
        arguments = [str(described.arguments.get(key)) for key in _CODEC_ARGUMENTS]
        family = " ".join([name_of(codec), *arguments])
    level = Level(ByteCodec(codec, receiver=described.receiver))
    return RungScores(described, levels=[level], family=family)


def _built_in_rung(codec: Any, number: int) -> RungScores:
    """As `_plain_rung`, but our codec and HEVC take the forms that a simulation can rebuild."""
    rung = _plain_rung(codec, number)
    if isinstance(codec, VariableRateCodec) and codec.file:
        return replace(
            rung,
            codec=RungCodec("variable_rate", "stop", True),
            levels=[Level(LearnedCodec(codec, receiver="stop"))],
            weights={"codec": _reference(codec.file)},
        )
    if isinstance(codec, StrongHevc):
        described = RungCodec("hevc", "lose", False, {"crf": codec.crf})
        return replace(rung, codec=described, levels=[Level(Hevc(codec))])
    return rung


def _at_budget(rung: RungScores, bits: int | None, images: range) -> RungScores:
    transceiver = rung.levels[0].transceiver.at(bits, 0)
    return replace(rung, budget=bits, levels=[Level(transceiver, images=images)])


def _on_device(codec: Any, device: torch.device) -> object:
    """A user-defined codec stays where its author put it."""
    if name_of(codec).startswith("muascc.") and hasattr(codec, "on_device"):
        return codec.on_device(device)
    return codec


def _reference(file: Path, out_dir: Path | None = None) -> dict[str, Any]:
    """A file inside the table's `out_dir` is named from there, so that the folder can be moved."""
    shipped = file.is_relative_to(SHIPPED)
    named = file
    if shipped:
        named = file.relative_to(SHIPPED)
    elif out_dir is not None and file.is_relative_to(out_dir.resolve()):
        named = file.relative_to(out_dir.resolve())
    return {"file": named.as_posix(), "sha256": file_digest(file), "shipped": shipped}


def _with_steps(budgets: Sequence[int], steps: int) -> list[int]:
    """With whole bytes at even steps of the logarithm between them."""
    gaps = (np.geomspace(*ends, steps + 1)[1:-1] for ends in pairwise(budgets))
    return sorted({*budgets, *(8 * round(bits / 8) for gap in gaps for bits in gap)})


class Models:
    """DJSCC models, each of which is scored at every SNR. The methods are `CodecLadder`'s.

    Args:
        between: so many SNRs lie between two that are measured on every image.
        subset: if given, only the middle SNR gets every image, and the others get so many.
    """

    def __init__(
        self,
        models: Sequence[Any],
        snrs_db: Sequence[float],
        seed: int,
        between: int = 0,
        subset: int | None = None,
    ) -> None:
        # Copies, as they are frozen and moved to the device.
        self.checked = [CheckedAnalog(copy_of(model)).cpu() for model in models]
        self.snrs_db = sorted(map(float, snrs_db))
        self._main = len(self.snrs_db) // 2
        self._seed = seed
        self._full = range(self._main % (between + 1), len(self.snrs_db), between + 1)
        self._few_images = subset or _FEW_IMAGES_AT_AN_SNR
        if subset:
            self._full = range(self._main, self._main + 1)

    @torch.no_grad()
    def identities(self, image: Tensor) -> list[str]:
        snr_db = self.snrs_db[self._main]
        digests = []
        for model in self.checked:
            symbols = model.encode(image[None], snr_db)
            digest = hashlib.sha256(f"{source_identity(model.model)} {symbols.shape}".encode())
            digest.update(to_picture(model.decode(symbols, size_of(image), snr_db)[0]).tobytes())
            for tensor in model.state_dict().values():
                digest.update(tensor.flatten().contiguous().view(torch.uint8).numpy().tobytes())
            digest.update(b"" if self._full.step == 1 else repr(self._full).encode())
            digests.append(digest.hexdigest())
        return digests

    def examples(self, device: torch.device) -> list[Level]:
        return [
            level
            for model in self.checked
            for level in snr_levels(model, device, self.snrs_db, self._seed + 1)
        ]

    def measure(self, scorer: Scorer, tasks: Sequence[BatchTask], context: TableContext) -> Table:
        lost = scorer.lost(tasks)
        models = []
        for number, checked in enumerate(self.checked):
            levels = snr_levels(checked, scorer.driver.device, self.snrs_db, self._seed)
            levels = on_subset(levels, self._few_images, self._full)
            scores = scorer.score(tasks, context.fields["label"], number, levels)
            models.append(self._model(number, scores, context, scorer.out_dir))
        silent = {task: fmean(lost[task]) for task in context.tasks}
        return AnalogTable(tuple(models), silent, **context.fields)

    def _model(
        self, number: int, scores: Sequence[Columns], context: TableContext, out_dir: Path | None
    ) -> AnalogModel:
        model = self.checked[number].model
        weights = {}
        for task, head in context.heads.items():
            weights["classifier"] = head
            if "kind" in head:
                weights[f"head of {task}"] = head
        if is_stored_djscc(model):
            weights["djscc"] = _reference(model.file.absolute())
        training = training_of(model)
        train_snr_db = PAPER_SNR_DB if training is None else training.snr_db
        if training is not None and training.file.is_file():
            weights["model"] = _reference(training.file, out_dir)
        full = {self.snrs_db[place]: scores[place] for place in self._full}
        curves = snr_curves(self.snrs_db, scores, full, context.groups)
        # A model that knows the SNR may send more at some, and is charged for the most.
        symbols = max(fmean(columns["symbols"]) for columns in scores)
        ratio = symbols / (3 * (context.pixels or math.prod(context.fields["image_size"])))
        details = {"symbols": round(symbols), "weights": weights}
        codec = describe_codec(model, number)
        return AnalogModel(ratio, train_snr_db, "own", curves, details, codec)


def snr_levels(
    model: CheckedAnalog, device: torch.device, snrs_db: Sequence[float], seed: int
) -> list[Level]:
    """One model at each SNR."""
    transceiver = AnalogTransceiver(model.to(device), device)
    return [Level(transceiver.at(None, snr_db), noise(snr_db, seed)) for snr_db in snrs_db]


def are_models(key: str, codecs: Sequence[AnyCodec]) -> bool:
    """Whether the codecs in the setting `key` are DJSCC models."""
    if len(kinds := set(map(is_analog, codecs))) > 1:
        raise InputError(f"{key} mixes codecs and DJSCC models; measure each kind by itself")
    log.info("measuring %d %s", len(codecs), "DJSCC model(s)" if True in kinds else "codec(s)")
    return True in kinds
