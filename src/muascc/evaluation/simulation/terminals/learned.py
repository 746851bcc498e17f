"""Our own digital codecs, whose decoders take any bytes."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from torch import Tensor

from muascc.evaluation.simulation.channels import Passage
from muascc.evaluation.simulation.terminals.interface import Budget, Coded, Reception, classified
from muascc.evaluation.simulation.terminals.stored import Stored
from muascc.models.baselines.own import CheckedCodec
from muascc.models.classifier import Classifier
from muascc.models.features import FeatureCodec
from muascc.models.hyperprior.bitstream import StreamCoder
from muascc.models.hyperprior.network import Hyperprior
from muascc.models.hyperprior.semantic import SemanticDecoder
from muascc.models.metrics import displayable
from muascc.models.variable_rate.codec import VariableRateCodec
from muascc.models.variable_rate.network import VariableRate
from muascc.models.variable_rate.receiver import received_picture
from muascc.models.weights import load_network
from muascc.pictures import size_of, to_picture, to_tensor


@dataclass(frozen=True)
class HyperpriorTerminal:
    """A rung of the paper's ladder. A semantic decoder holds its own copy of the encoder."""

    weights: Stored[Hyperprior] | Stored[SemanticDecoder]

    def encode(self, image: Tensor) -> Coded:
        codec, coder = _stream_ends(self.weights)
        (stream,) = coder.encode(codec.analyse(image.to(self.weights.device)))
        return Coded.of(stream, image)

    def receive(self, coded: Coded, passage: Passage) -> Reception:
        codec, coder = _stream_ends(self.weights)
        picture = codec.synthesise(coder.decode([passage.heard("read_on")], coded.size), coded.size)
        if isinstance(decoder := self.weights.network, SemanticDecoder):
            picture = picture.nan_to_num(0.5).clamp(0, 1)
            return Reception(picture, int(decoder.classifier(picture).argmax()))
        return Reception(displayable(picture), None)


@lru_cache(maxsize=2)
def _stream_ends(weights: Stored[Any]) -> tuple[Hyperprior, StreamCoder]:
    codec = weights.network.codec if weights.kind is SemanticDecoder else weights.network
    return codec, StreamCoder(codec)


@dataclass(frozen=True)
class VariableRateTerminal:
    """One budget of the variable-rate codec."""

    weights: Stored[VariableRate]
    budget: Budget
    receiver: str
    classifier: Stored[Classifier] | None

    def encode(self, image: Tensor) -> Coded:
        codec = CheckedCodec(_codec(self.weights), self.budget.of(size_of(image)))
        return Coded.of(codec.compress(to_picture(image[0])) or b"", image)

    def receive(self, coded: Coded, passage: Passage) -> Reception:
        picture = received_picture(_codec(self.weights), passage.heard(self.receiver), coded.size)
        return classified(to_tensor(picture)[None], self.classifier)


@lru_cache(maxsize=2)
def _codec(weights: Stored[VariableRate]) -> VariableRateCodec:
    return VariableRateCodec(load_network(VariableRate, weights.path), weights.device)


@dataclass(frozen=True)
class FeatureTerminal:
    """One rung of features. The user gets a class, and no picture."""

    weights: Stored[FeatureCodec]
    rung: int
    receiver: str

    def encode(self, image: Tensor) -> Coded:
        (stream,) = self.weights.network.encode(image.to(self.weights.device), self.rung)
        return Coded.of(stream, image)

    def receive(self, coded: Coded, passage: Passage) -> Reception:
        codec = self.weights.network
        symbols = codec.read([passage.heard(self.receiver)], self.rung)
        return Reception(None, int(codec.classify(symbols, self.rung).argmax()))
