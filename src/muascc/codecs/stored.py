"""From a table's rung or DJSCC model to the transceiver that it was measured on."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from torch import Tensor, nn

from muascc.codecs.digital import (
    ByteCodec,
    Features,
    Hevc,
    HyperpriorRung,
    LearnedCodec,
    user_codec_rung,
)
from muascc.codecs.finding import (
    AnyCodec,
    find_codecs,
    recall_codec,
    recall_trained,
    transceiver_of,
)
from muascc.codecs.transceiver import MeanImage, Silence, Transceiver
from muascc.distortion.loading import SHIPPED
from muascc.distortion.table import Choice, Table
from muascc.errors import InputError, StorageError
from muascc.models.adaptive_djscc.codec import DjsccCodec
from muascc.models.adaptive_djscc.header import nearest_snr_db
from muascc.models.adaptive_djscc.network import AdaptiveDjscc
from muascc.models.baselines.djscc import Djscc
from muascc.models.baselines.hevc_codec import HevcCodec, StrongHevc
from muascc.models.classifier import Classifier
from muascc.models.features import FeatureCodec
from muascc.models.heads import LinearHead
from muascc.models.hyperprior.network import Hyperprior, SemanticDecoder
from muascc.models.precision import set_precision
from muascc.models.user_codec import UserCodec
from muascc.models.variable_rate.codec import VariableRateCodec
from muascc.models.variable_rate.network import VariableRate
from muascc.models.weights import load_network
from muascc.storage.paths import user_path


@dataclass(frozen=True)
class Stored:
    """A network on disk. Only the last few that were used stay in memory."""

    kind: type[nn.Module]
    path: Path
    sha256: str
    precision: str
    device: str
    backbone: str | None = None

    @property
    def network(self) -> Any:
        return _load(self)

    def __call__(self, images: Tensor) -> Tensor:
        return self.network(images.to(self.device))


@lru_cache(maxsize=8)
def _load(stored: Stored) -> Any:
    network = load_network(stored.kind, stored.path, stored.sha256, stored.backbone)
    set_precision(network, stored.precision)
    return network.to(stored.device)


class Blueprint(NamedTuple):
    """Makes a transceiver when it is needed. Equal ones give equal results."""

    make: Callable[..., Transceiver]
    arguments: tuple[Hashable, ...] = ()

    def __call__(self) -> Transceiver:
        return _made(self)


@lru_cache(maxsize=4)
def _made(blueprint: Blueprint) -> Transceiver:
    given = (_load(each) if isinstance(each, Stored) else each for each in blueprint.arguments)
    return blueprint.make(*given)


class TableCodecs:
    """The codecs behind one table. Their weights are checked as they are asked for.

    Args:
        weights_dir: the folder from which it names its weights, if that is not its own.
        own: the user's own codecs, as they were given to be measured.
        backbone: a folder with DINOv2's weights, in place of the one that was used, or the hub.

    Attributes:
        budget_pixels: of the pictures that a rung's bits are for. None is for any picture.
    """

    def __init__(
        self,
        table: Table,
        weights_dir: object = None,
        device: str = "cpu",
        own: object = None,
        backbone: object = None,
    ) -> None:
        if not {"classes", "config"} <= table.provenance.keys():
            raise InputError(
                "simulation needs the codecs behind the table, and this table names none; "
                "give the out_dir of muascc-train as table, or set simulation=none"
            )
        self._folder = table.folder
        if weights_dir is not None:
            self._folder = user_path(weights_dir).absolute()
        self._precision = (
            "fp32" if table.provenance["config"].get("precision") == "fp32" else "auto"
        )
        self._device, self._given = device, own
        self._backbone = None if backbone is None else str(user_path(backbone))
        if self._backbone is not None and not Path(self._backbone).exists():
            raise InputError(f"simulation.backbone is {backbone}, and there is no such folder")
        # Where the measured pictures differed in size, each had the whole of a budget.
        is_shared = not table.provenance.get("pictures", {}).get("sizes_differ")
        self.budget_pixels = math.prod(table.image_size) if table.image_size and is_shared else None
        self._strangers: dict[str, Transceiver] = {}

    def blueprint(self, choice: Choice, snr_db: float, classifies: bool) -> Blueprint:
        """The two ends for a user. One who `classifies` gets the rung's own head, if it has one."""
        codec, named = choice.codec, choice.weights
        if codec is None:
            raise InputError(
                f"the rung of {choice.bits:g} bits names no codec, so it cannot be simulated; "
                "give the out_dir of muascc-train as table, or set simulation=none"
            )
        budget = choice.bits if codec.budget else None, self.budget_pixels
        if codec.kind == "hyperprior" and classifies:
            return Blueprint(HyperpriorRung, (None, self.find(SemanticDecoder, named["semantic"])))
        if codec.kind == "hyperprior":
            return Blueprint(HyperpriorRung, (self.find(Hyperprior, named["codec"]), None))
        if codec.kind == "user_codec":
            network = self.find(UserCodec, named["codec"])
            return Blueprint(user_codec_rung, (network, codec.receiver))
        if codec.kind == "features":
            network = self.find(FeatureCodec, named["features"])
            return Blueprint(Features, (network, codec.arguments["rung"], codec.receiver))
        if codec.kind == "variable_rate":
            network = self.find(VariableRate, named["codec"])
            return Blueprint(_learned, (network, self._device, *budget, codec.receiver))
        if codec.kind == "djscc":
            return Blueprint(transceiver_of, (self.find(Djscc, named["djscc"]), self._device))
        if codec.kind == "adaptive_djscc":
            network, ratio = (
                self.find(AdaptiveDjscc, named["djscc"]),
                codec.arguments["bandwidth_ratio"],
            )
            return Blueprint(
                _adaptive_djscc,
                (network, ratio, network.path, self._device, nearest_snr_db(snr_db)),
            )
        mean = self.find(MeanImage, named["mean_image"]) if "mean_image" in named else None
        if codec.kind == "silence":
            return Blueprint(_silence, (mean,))
        if codec.kind == "hevc":
            return Blueprint(_hevc, (mean, *budget, codec.arguments.get("crf")))
        key = repr((codec, choice.bits, named.get("model")))
        if key not in self._strangers:
            if codec.kind == "trained":
                file = self._file(named["model"])
                model = recall_trained(codec, file, named["model"]["sha256"], self._own)
            else:
                model = recall_codec(codec, self._own)
            if choice.bits is None:
                self._strangers[key] = transceiver_of(model, self._device)
            else:
                fallback = _load(mean).pixels if mean else None
                self._strangers[key] = ByteCodec(model, *budget, codec.receiver, fallback)
        stranger = self._strangers[key]
        adapts = choice.bits is None and stranger.at(None, snr_db) is not stranger
        return Blueprint(_adapted, (stranger, snr_db if adapts else None))

    def head(self, choice: Choice, task: str) -> Stored | None:
        """The network that goes with a rung's pictures, if the table names one."""
        named = choice.weights.get(f"head of {task}") or choice.weights.get("classifier")
        if named is None:
            return None
        return self.find(
            LinearHead if named.get("kind") == LinearHead.__name__ else Classifier, named
        )

    def find(self, kind: type[nn.Module], reference: Mapping[str, Any]) -> Stored:
        """The network that `reference` names. It is checked now, before any image is sent."""
        path = self._file(reference)
        used = reference.get("backbone")
        backbone = self._backbone or (used if used and Path(used).exists() else None)
        stored = Stored(kind, path, reference["sha256"], self._precision, self._device, backbone)
        _load(stored)
        return stored

    def _file(self, reference: Mapping[str, Any]) -> Path:
        folder = SHIPPED if reference.get("shipped") else self._folder
        if folder is None and not Path(reference["file"]).is_absolute():
            raise InputError("the table was not read from a file; give simulation.weights_dir")
        path = Path(folder or "", reference["file"])
        if not path.is_file():
            raise StorageError(
                f"the weights {path} are missing. Of the shipped tables, birds, pets and "
                "cub50_best have their own: use one of those, or train a ladder with muascc-train "
                "and give its out_dir as table, or name the folder that this table was trained in "
                "as simulation.weights_dir"
            )
        return path

    @cached_property
    def _own(self) -> list[AnyCodec]:
        return [] if self._given is None else find_codecs("simulation.codec", self._given)


_codec_of = lru_cache(maxsize=2)(VariableRateCodec)


def _learned(network: VariableRate, device: str, *settings: Any) -> Transceiver:
    return LearnedCodec(_codec_of(network, device), *settings)


def _adaptive_djscc(
    network: AdaptiveDjscc, ratio: float, file: Path, device: str, snr_db: float
) -> Transceiver:
    return transceiver_of(DjsccCodec(network, ratio, file), device).at(None, snr_db)


def _silence(mean: MeanImage | None) -> Transceiver:
    return Silence(None if mean is None else mean.pixels)


def _hevc(
    mean: MeanImage | None, bits: float | None, pixels: int | None, crf: int | None
) -> Transceiver:
    fallback = None if mean is None else mean.pixels
    if crf is None:
        return ByteCodec(HevcCodec(), bits, pixels, fallback=fallback)
    return Hevc(StrongHevc(crf), fallback=fallback)


def _adapted(stranger: Transceiver, snr_db: float | None) -> Transceiver:
    return stranger if snr_db is None else stranger.at(None, snr_db)
