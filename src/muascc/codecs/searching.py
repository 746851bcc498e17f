"""A list of codecs, or of DJSCC models, as one that adapts to a link."""

import hashlib
import math
from abc import abstractmethod
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import torch
from PIL import ImageOps
from torch import Tensor

from muascc.arrays import Picture
from muascc.codecs.digital import ByteCodec, decompressed
from muascc.codecs.transceiver import Arrival, Signal, Transceiver
from muascc.data.images import read_image
from muascc.data.listing import photograph_files
from muascc.data.pictures import size_of, to_tensor
from muascc.distortion.analog import RATIO_ROUNDING
from muascc.errors import BudgetError, InputError
from muascc.models.protocols import Codec, Size
from muascc.phy import AWGN
from muascc.plugins import evaluating
from muascc.tasks.task import Received

_MOST_RUNGS = 256
_TRIAL_PHOTOGRAPHS = ("astronaut", "cat")


class SearchedLadder:
    """The rung with the longest stream that fits. A stream's first byte says which it is.

    Args:
        rising: whether `codecs` are known to be listed by rising rate, so that a few tell it.
            Otherwise all are tried, and numbered by their rates on the first picture.
    """

    def __init__(self, codecs: Sequence[Codec], rising: bool = False) -> None:
        if len(codecs) > _MOST_RUNGS:
            raise InputError(f"a ladder of {len(codecs)} codecs is too long; give {_MOST_RUNGS}")
        self.codecs = list(codecs)
        self.rising = rising
        self._numbered = rising
        self.reads_prefixes = all(getattr(codec, "reads_prefixes", False) for codec in codecs)
        self.reads_damaged = all(getattr(codec, "reads_damaged", False) for codec in codecs)
        self.forget()

    def forget(self) -> None:
        """Drop the streams of the last picture, which are kept for its other budgets."""
        self._picture = b""
        self._streams: dict[int, bytes | None] = {}

    def compress(self, picture: Picture, bits: int) -> bytes:
        digest = hashlib.sha256(repr(picture.shape).encode() + picture.tobytes()).digest()
        if digest != self._picture:
            self._picture, self._streams = digest, {}
        if not self._numbered:
            self.codecs.sort(key=lambda codec: _rank(self._stream(codec, picture)))
            self._numbered = True

        def fitting(rung: int) -> bytes | None:
            data = self._stream(self.codecs[rung], picture)
            return None if data is None or 8 * (len(data) + 1) > bits else bytes([rung]) + data

        rungs = range(len(self.codecs))
        if self.rising:
            first_too_long = bisect_left(rungs, True, key=lambda rung: fitting(rung) is None)
            rungs = rungs[:first_too_long][-1:]
        best = max(filter(None, map(fitting, rungs)), key=_rank, default=None)
        if best is None:
            raise BudgetError(f"the lowest rung cannot fit this picture in {bits} bits")
        return best

    def decompress(self, data: bytes, size: Size) -> Picture:
        codec = self.codecs[data[0]]
        with evaluating(codec):
            return decompressed(codec, data[1:], size)

    def _stream(self, codec: Codec, picture: Picture) -> bytes | None:
        if id(codec) not in self._streams:
            self._streams[id(codec)] = ByteCodec(codec).compress(picture) or None
        return self._streams[id(codec)]


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelChoice(Transceiver):
    """Several DJSCC models, of which both ends choose the same one for a ratio and an SNR."""

    bandwidth_ratio: float = 1.0
    snr_db: float = 0.0

    is_analog = True

    def encode(self, images: Tensor) -> Sequence[Signal]:
        return self.chosen(size_of(images)).encode(images)

    def decode(self, arrivals: Sequence[Arrival], size: Size) -> Received:
        return self.chosen(size).decode(arrivals, size)

    def at(self, bits: float | None, snr_db: float) -> Self:
        return replace(self, snr_db=snr_db)

    def at_ratio(self, bandwidth_ratio: float) -> Self:
        return replace(self, bandwidth_ratio=bandwidth_ratio)

    @abstractmethod
    def chosen(self, size: Size) -> Transceiver:
        """The model for images of this size."""


@dataclass(frozen=True, eq=False)
class SearchedModels(ModelChoice):
    """Of the DJSCC models that fit a ratio, the one with the least squared error at an SNR.

    They are tried on built-in photographs, so both ends make the same choice and none is signalled.

    Attributes:
        trials: each model's symbols and squared error, by image size, SNR and ratio.
    """

    models: Sequence[Transceiver]
    trials: dict[tuple[Size, float, float], list[tuple[int, float]]] = field(default_factory=dict)

    def by_ratio(self) -> Sequence[Transceiver]:
        return self.models

    def chosen(self, size: Size) -> Transceiver:
        """If none fits, the shortest, whose sender then says what ratio it needs."""
        models = [
            model.at_ratio(self.bandwidth_ratio).at(None, self.snr_db) for model in self.models
        ]
        key = (size, self.snr_db, self.bandwidth_ratio)
        if key not in self.trials:
            images = _trial_images(size)
            self.trials[key] = [self._trial(model, images) for model in models]
        room = round(self.bandwidth_ratio * 3 * math.prod(size)) * (1 + RATIO_ROUNDING) + 1
        ranks = [(max(symbols - room, 0), error) for symbols, error in self.trials[key]]
        return models[ranks.index(min(ranks))]

    def _trial(self, model: Transceiver, images: Tensor) -> tuple[int, float]:
        noise = torch.Generator().manual_seed(0)
        errors = []
        for image in images.split(1):
            symbols = torch.as_tensor(model.encode(image)[0])
            arrival = Arrival(AWGN(self.snr_db)(symbols, noise).symbols, snr_db=self.snr_db)
            received = model.decode([arrival], size_of(image)).pictures
            assert received is not None
            errors.append((received.cpu() - image).square().mean().item())
        return symbols.numel(), sum(errors)


def _trial_images(size: Size) -> Tensor:
    photographs = [read_image(photograph_files()[name]) for name in _TRIAL_PHOTOGRAPHS]
    return torch.stack([to_tensor(ImageOps.fit(image, size[::-1])) for image in photographs])


def _rank(stream: bytes | None) -> tuple[float, bytes]:
    return (math.inf, b"") if stream is None else (len(stream), stream)
