"""Codecs that are not ours. Any damage loses the picture, and never reaches their decoders."""

from dataclasses import dataclass, replace

from torch import Tensor

from muascc.evaluation.simulation.channels import Passage
from muascc.evaluation.simulation.terminals.interface import (
    Budget,
    Coded,
    NoSignal,
    Reception,
    classified,
)
from muascc.models.baselines.hevc_codec import AdaptiveHevcCodec, HevcCodec
from muascc.models.baselines.own import CheckedCodec
from muascc.models.protocols import Size
from muascc.pictures import size_of, to_picture, to_tensor


@dataclass(frozen=True)
class _LosingTerminal:
    """`lost` is what becomes of a picture that is damaged, or does not fit its budget."""

    lost: NoSignal

    def codec_for(self, size: Size) -> CheckedCodec:
        raise NotImplementedError

    def encode(self, image: Tensor) -> Coded:
        picture = to_picture(image[0])
        data = self.codec_for(size_of(image)).compress(picture)
        return Coded.of(data or b"", image)

    def receive(self, coded: Coded, passage: Passage) -> Reception:
        if not len(coded.signal) or passage.received is not coded.signal:
            return self.lost.receive(coded, passage)
        picture = self.codec_for(coded.size).decompress(passage.heard("stop"), coded.size)
        return classified(to_tensor(picture)[None], self.lost.classifier)


@dataclass(frozen=True)
class ForeignTerminal(_LosingTerminal):
    """Pillow's codecs, CompressAI's, or a user's own."""

    codec: CheckedCodec
    budget: Budget | None

    def codec_for(self, size: Size) -> CheckedCodec:
        return self.codec if self.budget is None else replace(self.codec, bits=self.budget.of(size))


@dataclass(frozen=True)
class HevcTerminal(_LosingTerminal):
    """HEVC at one `crf`, or else within a `budget`."""

    crf: int | None
    budget: Budget

    def codec_for(self, size: Size) -> CheckedCodec:
        if self.crf is None:
            return CheckedCodec(HevcCodec(), self.budget.of(size))
        return CheckedCodec(AdaptiveHevcCodec(self.crf, size))
