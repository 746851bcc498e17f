"""A user's codecs as levels to measure, and their scores as a table."""

import hashlib
import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from statistics import fmean
from typing import Any, Literal, NamedTuple

import torch
from torch import Tensor

from muascc.codecs.analog import AnalogTransceiver, CheckedAnalog
from muascc.codecs.digital import ByteCodec, LearnedCodec
from muascc.codecs.finding import AnyCodec, describe_codec, is_analog, source_identity
from muascc.codecs.transceiver import Arrival
from muascc.distortion.analog import PAPER_SNR_DB, AnalogModel, AnalogTable
from muascc.distortion.loading import SHIPPED
from muascc.distortion.table import DistortionTable, RungCodec, Table
from muascc.errors import InputError
from muascc.measuring.curves import CUTS, RungScores, snr_curves
from muascc.measuring.driver import Columns, Level, cut, noise
from muascc.models.copies import copy_of
from muascc.models.protocols import takes_a_budget
from muascc.models.variable_rate.codec import VariableRateCodec
from muascc.pictures import size_of, to_picture
from muascc.storage.digests import file_digest

SNRS_DB = (-10, -5, -2, 1, 4, 7, 10, 15, 20, 25)
# Every so many rungs are scored on all the images, where the others get only a subset.
_FULL_EVERY = 4

log = logging.getLogger(__name__)


class Origin(NamedTuple):
    """What a table takes from outside its scores.

    Attributes:
        fields: its `image_size`, `metric`, `metrics`, `provenance` and `label`.
        weights: the files that every rung needs, by their roles.
        heads: the classifiers' files, by their columns.
        pixels: of a picture on average, where that is not what `image_size` has.
    """

    tasks: Sequence[str]
    fields: Mapping[str, Any]
    weights: Mapping[str, Any]
    heads: Mapping[str, Mapping[str, str]]
    pixels: float | None = None


class Rungs:
    """A rung for each codec, or for each of the `budgets` if it takes one. They are one part.

    Args:
        as_given: take our own codec for a stranger's, which loses a picture to any error.
    """

    is_analog: Literal[False] = False

    def __init__(self, codecs: Sequence[Any], budgets: Sequence[int], as_given: bool) -> None:
        self.transceivers: list[ByteCodec] = []
        self._described: list[tuple[RungCodec, dict[str, Any]]] = []
        for number, codec in enumerate(codecs):
            kind, described, weights = ByteCodec, describe_codec(codec, number), {}
            if isinstance(codec, VariableRateCodec) and codec.file and not as_given:
                kind, described = LearnedCodec, RungCodec("variable_rate", "stop", True)
                shipped = codec.file.is_relative_to(SHIPPED)
                file = codec.file.relative_to(SHIPPED) if shipped else codec.file
                reference = {"file": file.as_posix(), "sha256": file_digest(codec.file)}
                weights = {"codec": reference | {"shipped": shipped}}
            for bits in budgets if takes_a_budget(codec) else [None]:
                self.transceivers.append(kind(codec, bits, receiver=described.receiver))
                self._described.append((described, weights))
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
        ladders: dict[str, dict[float, Any]] = {task: {} for task in origin.tasks}
        for each, (codec, own), scores in zip(
            self.transceivers, self._described, measured, strict=True
        ):
            if scores.unsent_share == 1:
                log.warning("no picture fits in %s bits, so that rung is left out", each.bits)
                continue
            details = {"mean_bits": scores.mean("bits"), "unsent_share": scores.unsent_share}
            bits, named = each.bits or details["mean_bits"], {"weights": {**origin.weights, **own}}
            for task, ladder in ladders.items():
                ladder[bits] = scores.fitted(task, bits, codec, details | named, origin.heads)
        if not any(ladders.values()):
            raise InputError(
                f"{origin.fields['label']} fitted no picture into any budget; "
                "raise the budgets, or ladder.max_bits"
            )
        rungs = {task: tuple(ladder.values()) for task, ladder in ladders.items()}
        return DistortionTable(rungs, **origin.fields)


class Models:
    """DJSCC models, each a part that is scored at every SNR. The methods are those of `Rungs`."""

    is_analog: Literal[True] = True

    def __init__(self, models: Sequence[Any], snrs_db: Sequence[float]) -> None:
        # Copies, as they are frozen and moved to the device.
        self.checked = [CheckedAnalog(copy_of(model)).cpu() for model in models]
        self.snrs_db = sorted(map(float, snrs_db))
        self._main = len(self.snrs_db) // 2
        self._sent: list[int] = []

    @torch.no_grad()
    def identities(self, image: Tensor) -> list[str]:
        found, snr_db, self._sent = [], self.snrs_db[self._main], []
        for model in self.checked:
            symbols = model.encode(image[None], snr_db)
            digest = hashlib.sha256(f"{source_identity(model.model)} {symbols.shape}".encode())
            digest.update(to_picture(model.decode(symbols, size_of(image), snr_db)[0]).tobytes())
            for tensor in model.state_dict().values():
                digest.update(tensor.flatten().contiguous().view(torch.uint8).numpy().tobytes())
            found.append(digest.hexdigest())
            others = [model.encode(image[None], snr) for snr in self.snrs_db if model.knows_snr]
            self._sent.append(max(each.numel() for each in (symbols, *others)))
        return found

    def levels(
        self, part: int, seed: int, device: torch.device, fallback: Tensor | None
    ) -> list[Level]:
        return snr_levels(self.checked[part].to(device), device, self.snrs_db, seed)

    def main(self, _scores: object) -> list[int]:
        return [self._main]

    def table(self, parts: Sequence[Sequence[Columns]], lost: Columns, origin: Origin) -> Table:
        models, values = [], 3 * (origin.pixels or math.prod(origin.fields["image_size"]))
        for number, levels in enumerate(parts):
            # A model that knows the SNR may send more at some, and is charged for the most. Scores
            # that hold no count are of pictures of one size.
            sent = max(fmean(each.get("symbols") or [self._sent[number]]) for each in levels)
            weights = {"classifier": [*origin.heads.values()][-1]} if origin.heads else {}
            curves = snr_curves(self.snrs_db, levels, [levels[self._main]] * len(levels))
            codec = describe_codec(self.checked[number].model, number)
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


def ladder_of(
    key: str,
    codecs: Sequence[AnyCodec],
    budgets: Sequence[int],
    snrs_db: Sequence[float],
    as_given: bool = False,
) -> Rungs | Models:
    """What is to be measured of the codecs in the setting `key`."""
    if len(kinds := set(map(is_analog, codecs))) > 1:
        raise InputError(f"{key} mixes codecs and DJSCC models; measure each kind by itself")
    log.info("measuring %d %s", len(codecs), "DJSCC model(s)" if True in kinds else "codec(s)")
    return Models(codecs, snrs_db) if True in kinds else Rungs(codecs, budgets, as_given)
