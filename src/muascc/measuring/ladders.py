"""A user's codecs as levels to measure, and their scores as a table."""

import hashlib
import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice, pairwise
from pathlib import Path
from statistics import fmean
from types import MappingProxyType
from typing import Any, Literal, NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from muascc.codecs.analog import AnalogTransceiver, CheckedAnalog
from muascc.codecs.digital import ByteCodec, Hevc, LearnedCodec
from muascc.codecs.finding import AnyCodec, describe_codec, is_analog, source_identity
from muascc.codecs.transceiver import Arrival
from muascc.distortion.analog import PAPER_SNR_DB, AnalogModel, AnalogTable
from muascc.distortion.loading import SHIPPED
from muascc.distortion.table import DistortionTable, Rung, RungCodec, Table
from muascc.errors import InputError
from muascc.measuring.curves import CUTS, RungScores, ScoredRung, family_rungs, snr_curves
from muascc.measuring.driver import Columns, Level, cut, noise
from muascc.measuring.families import Ladder, Member
from muascc.measuring.smoothing import best_at_each_length
from muascc.models.adaptive_djscc.codec import DjsccCodec
from muascc.models.baselines.hevc_codec import StrongHevc
from muascc.models.copies import copy_of
from muascc.models.protocols import takes_a_budget
from muascc.models.variable_rate.codec import VariableRateCodec
from muascc.pictures import size_of, to_picture
from muascc.plugins import name_of
from muascc.storage.digests import file_digest

SNRS_DB = (-10, -5, -2, 1, 4, 7, 10, 15, 20, 25)
# Every so many rungs are scored on all the images, where the others get only a subset.
_FULL_EVERY = 4
_FEW_PICTURES = 128
# The arguments by which one adapter stands for different codecs, where others only set the rate.
_CODEC_ARGUMENTS = ("format", "model", "metric")

log = logging.getLogger(__name__)


class Origin(NamedTuple):
    """What a table takes from outside its scores.

    Attributes:
        fields: its `image_size`, `metric`, `metrics`, `provenance` and `label`.
        weights: the files that every rung needs, by their roles.
        heads: the classifiers' files, by their columns.
        pixels: of a picture on average, where that is not what `image_size` has.
        ladders: those that are no codec's, as the features' are.
        raw_rungs: whether `Rungs` leaves each rung as it was measured.
    """

    tasks: Sequence[str]
    fields: Mapping[str, Any]
    weights: Mapping[str, Any]
    heads: Mapping[str, Mapping[str, str]]
    pixels: float | None = None
    ladders: Mapping[str, Sequence[Rung]] = MappingProxyType({})
    raw_rungs: bool = False


class Rungs:
    """A rung for each codec, or for each of the `budgets` if it takes one. They are one part.

    Each rung is measured by itself, as the stages of a training do.
    """

    is_analog: Literal[False] = False

    def __init__(self, codecs: Sequence[Any], budgets: Sequence[int]) -> None:
        self.transceivers: list[ByteCodec] = []
        self._described: list[RungCodec] = []
        self._families: list[str] = []
        for number, codec in enumerate(codecs):
            described = describe_codec(codec, number)
            for bits in budgets if takes_a_budget(codec) else [None]:
                self.transceivers.append(ByteCodec(codec, bits, receiver=described.receiver))
                self._described.append(described)
                self._families.append(_family(codec, number))
        self._sizes = [1 + len(CUTS) * (each.receiver == "stop") for each in self.transceivers]

    def identities(self, image: Tensor) -> list[str]:
        """For each part, a hash of its source and of what it makes of one image."""
        digest = hashlib.sha256()
        for each in self.transceivers:
            (stream,) = each.encode(image[None])
            shown: Any = (
                each.decode([Arrival(stream)], size_of(image)).pictures if stream else image
            )
            digest.update(f"{source_identity(each.codec)} {each.bits} {8 * len(stream)}".encode())
            digest.update(shown.numpy().tobytes() + b"stop" * (each.receiver == "stop"))
        return [digest.hexdigest()]

    def levels(
        self, part: int, seed: int, device: torch.device, fallback: Tensor | None
    ) -> list[Level]:
        found = []
        for each, size in zip(self.transceivers, self._sizes, strict=True):
            each = replace(each, fallback=fallback)
            found += [Level(each), *(Level(each, cut(share)) for share in CUTS[: size - 1])]
        return found

    def main(self, _scores: object) -> list[int]:
        """The levels that get every image."""
        count = len(self._sizes)
        rungs = range(min(_FULL_EVERY // 2, count - 1), count, _FULL_EVERY)
        return [sum(self._sizes[:n]) + level for n in rungs for level in range(self._sizes[n])]

    def table(self, parts: Sequence[Sequence[Columns]], lost: Columns, origin: Origin) -> Table:
        levels = iter(parts[0])
        measured = RungScores.of_each([list(islice(levels, size)) for size in self._sizes], lost)
        families: dict[str, list[ScoredRung]] = {}
        for place, scores in enumerate(measured):
            budget = self.transceivers[place].bits
            if scores.unsent_share == 1:
                log.warning("no picture fits in %s bits, so that rung is left out", budget)
                continue
            details = {
                "mean_bits": scores.mean("bits"),
                "unsent_share": scores.unsent_share,
                "weights": dict(origin.weights),
            }
            rung = ScoredRung(
                scores, budget or scores.mean("bits"), self._described[place], details
            )
            families.setdefault(self._families[place], []).append(rung)
        ladders = {}
        for task in origin.tasks:
            rungs = []
            for family in families.values():
                rungs += family_rungs(task, family, origin.heads, origin.raw_rungs)
            ladders[task] = best_at_each_length(rungs)
        return _table(ladders, origin)


class FittedRungs(Rungs):
    """The same rungs and more between them, fitted together.

    Args:
        between: so many lie between two that are measured on every picture. A codec that takes a
            budget gets them at even steps, and of a list of codecs, they are those in between.
    """

    def __init__(
        self, codecs: Sequence[Any], budgets: Sequence[int], between: int, pictures: int
    ) -> None:
        members, step = [], between + 1
        for number, codec in enumerate(codecs):
            member = _member(codec, number)
            if takes_a_budget(codec):
                members += [
                    replace(
                        member,
                        transceiver=member.transceiver.at(bits, 0),
                        budget=bits,
                        is_main=bits in budgets,
                    )
                    for bits in _with_steps(budgets, step)
                ]
            else:
                members.append(
                    replace(member, is_main=number % step == 0 or number == len(codecs) - 1)
                )
        # A list may hold codecs of several kinds, each of which needs a rung with every picture.
        lacking = {each.family for each in members} - {e.family for e in members if e.is_main}
        members = [
            replace(each, is_main=True) if each.family in lacking else each for each in members
        ]
        self._ladder = Ladder(members, pictures)
        self.transceivers = [cast(ByteCodec, each.transceiver) for each in members if each.is_main]

    def identities(self, image: Tensor) -> list[str]:
        taken = [level.pictures for level in self._ladder.levels]
        return [
            hashlib.sha256(f"{part} {taken}".encode()).hexdigest()
            for part in super().identities(image)
        ]

    def levels(
        self, part: int, seed: int, device: torch.device, fallback: Tensor | None
    ) -> list[Level]:
        return self._ladder.levels

    def examples(self, seed: int, device: torch.device) -> list[Level]:
        """What a head is fitted to."""
        return list(map(Level, self.transceivers))

    def table(self, parts: Sequence[Sequence[Columns]], lost: Columns, origin: Origin) -> Table:
        ladders = {}
        for task in origin.tasks:
            head = {"classifier": origin.heads[task]} if task in origin.heads else {}
            ladders[task] = self._ladder.rungs(parts[0], task, lost[task], head)
        return _table(ladders | dict(origin.ladders), origin)


def _member(codec: Any, number: int) -> Member:
    """A codec's one rung, or its form at no budget."""
    family = _family(codec, number)
    if isinstance(codec, VariableRateCodec) and codec.file:
        described = RungCodec("variable_rate", "stop", True)
        return Member(
            LearnedCodec(codec, receiver="stop"),
            described,
            {"codec": _reference(codec.file)},
            None,
            family=family,
        )
    if isinstance(codec, StrongHevc):
        described = RungCodec("hevc", "lose", False, {"crf": codec.crf})
        return Member(Hevc(codec), described, {}, None, family=family)
    described = describe_codec(codec, number)
    return Member(ByteCodec(codec, receiver=described.receiver), described, {}, None, family=family)


def _family(codec: Any, number: int) -> str:
    """A name that the rungs of one codec share, for the `number`th entry of a list of codecs."""
    if takes_a_budget(codec):
        return str(number)
    arguments = describe_codec(codec, number).arguments
    return " ".join([name_of(codec), *(str(arguments.get(key)) for key in _CODEC_ARGUMENTS)])


def _reference(file: Path) -> dict[str, Any]:
    shipped = file.is_relative_to(SHIPPED)
    named = file.relative_to(SHIPPED) if shipped else file
    return {"file": named.as_posix(), "sha256": file_digest(file), "shipped": shipped}


def _with_steps(budgets: Sequence[int], steps: int) -> list[int]:
    """With whole bytes at even steps of the logarithm between them."""
    inner = (np.geomspace(*ends, steps + 1)[1:-1] for ends in pairwise(budgets))
    return sorted({*budgets, *(8 * round(bits / 8) for own in inner for bits in own)})


def _table(ladders: Mapping[str, Sequence[Rung]], origin: Origin) -> Table:
    if not all(ladders.values()):
        raise InputError(
            f"{origin.fields['label']} fitted no picture into any budget; "
            "raise the budgets, or ladder.max_bits"
        )
    return DistortionTable({task: tuple(rungs) for task, rungs in ladders.items()}, **origin.fields)


class Models:
    """DJSCC models, each a part that is scored at every SNR. The methods are those of `Rungs`.

    Args:
        between: so many SNRs lie between two that are measured on every picture.
    """

    is_analog: Literal[True] = True

    def __init__(self, models: Sequence[Any], snrs_db: Sequence[float], between: int = 0) -> None:
        # Copies, as they are frozen and moved to the device.
        self.checked = [CheckedAnalog(copy_of(model)).cpu() for model in models]
        self.snrs_db = sorted(map(float, snrs_db))
        self._main = len(self.snrs_db) // 2
        self._sent: list[int] = []
        self._full = range(self._main % (between + 1), len(self.snrs_db), between + 1)

    @torch.no_grad()
    def identities(self, image: Tensor) -> list[str]:
        found, snr_db, self._sent = [], self.snrs_db[self._main], []
        for model in self.checked:
            symbols = model.encode(image[None], snr_db)
            digest = hashlib.sha256(f"{source_identity(model.model)} {symbols.shape}".encode())
            digest.update(to_picture(model.decode(symbols, size_of(image), snr_db)[0]).tobytes())
            for tensor in model.state_dict().values():
                digest.update(tensor.flatten().contiguous().view(torch.uint8).numpy().tobytes())
            digest.update(b"" if self._full.step == 1 else repr(self._full).encode())
            found.append(digest.hexdigest())
            others = [model.encode(image[None], snr) for snr in self.snrs_db if model.knows_snr]
            self._sent.append(max(each.numel() for each in (symbols, *others)))
        return found

    def levels(
        self, part: int, seed: int, device: torch.device, fallback: Tensor | None
    ) -> list[Level]:
        levels = snr_levels(self.checked[part].to(device), device, self.snrs_db, seed)
        return [
            level if number in self._full else level._replace(pictures=range(_FEW_PICTURES))
            for number, level in enumerate(levels)
        ]

    def main(self, _scores: object) -> list[int]:
        return [self._main]

    def examples(self, seed: int, device: torch.device) -> list[Level]:
        parts = (self.levels(part, seed + 1, device, None) for part in range(len(self.checked)))
        return [Level(level.transceiver, level.damage) for own in parts for level in own]

    def table(self, parts: Sequence[Sequence[Columns]], lost: Columns, origin: Origin) -> Table:
        models, values = [], 3 * (origin.pixels or math.prod(origin.fields["image_size"]))
        for number, levels in enumerate(parts):
            # A model that knows the SNR may send more at some, and is charged for the most. Scores
            # that hold no count are of pictures of one size.
            sent = max(fmean(each.get("symbols") or [self._sent[number]]) for each in levels)
            weights = {"classifier": [*origin.heads.values()][-1]} if origin.heads else {}
            weights |= {
                f"head of {t}": own
                for t, own in origin.heads.items()
                if t in origin.tasks and own.get("kind")
            }
            nearest = [min(self._full, key=lambda full: abs(full - n)) for n in range(len(levels))]
            leant_on = nearest if self._full.step > 1 else [self._main] * len(levels)
            curves = snr_curves(self.snrs_db, levels, [levels[n] for n in leant_on])
            codec = describe_codec(model := self.checked[number].model, number)
            if type(model) is DjsccCodec:
                weights["djscc"] = _reference(model.file.absolute())
            details = {"symbols": round(sent), "weights": weights}
            models.append(AnalogModel(sent / values, PAPER_SNR_DB, "own", curves, details, codec))
        silent = {task: fmean(lost[task]) for task in origin.tasks}
        return AnalogTable(tuple(models), silent, **origin.fields)


def snr_levels(
    model: CheckedAnalog, device: torch.device, snrs_db: Sequence[float], seed: int
) -> list[Level]:
    """One model at each SNR."""
    transceiver = AnalogTransceiver(model, device)
    return [Level(transceiver.at(None, snr_db), noise(snr_db, seed)) for snr_db in snrs_db]


def are_models(key: str, codecs: Sequence[AnyCodec]) -> bool:
    """Whether the codecs in the setting `key` are DJSCC models."""
    if len(kinds := set(map(is_analog, codecs))) > 1:
        raise InputError(f"{key} mixes codecs and DJSCC models; measure each kind by itself")
    log.info("measuring %d %s", len(codecs), "DJSCC model(s)" if True in kinds else "codec(s)")
    return True in kinds
