"""The heads that `measure` fits on a frozen backbone, by one recipe for every codec.

Each training picture counts twice: as it is, and as it arrives from one of the codec's rungs, which
take turns. Nothing is trained by gradients.

Classes get linear discriminant analysis of the backbone's output for the middle of the picture.
Masks get a ridge regression from each patch to its 4 × 4 cells.
"""

import hashlib
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from muascc.codecs.digital import Features
from muascc.data.batches import ordered_batches
from muascc.data.pictures import size_of
from muascc.distortion.rung import Rung, RungCodec
from muascc.errors import InputError
from muascc.measuring.driver import Driver, Level, cut
from muascc.measuring.feature_fit import Labelled, features_of, fit_coder, joined
from muascc.measuring.rungs import RungScores, TableContext, task_ladder, with_scores
from muascc.measuring.scorer import Scorer
from muascc.models.classifier import Classifier, check_image_size
from muascc.models.features import FeatureCodec
from muascc.models.heads import LinearHead, MaskRegression, OnBackbone, discriminants
from muascc.models.weights import load_network, save_network
from muascc.storage.digests import file_digest
from muascc.storage.paths import cache_folder
from muascc.tasks.built_in import Classification, Segmentation
from muascc.tasks.task import NO_MASK, Batch, BatchTask

if TYPE_CHECKING:
    from muascc.data.module import ImageDataModule

FOLDER = "heads"
_BATCH = 8

Fitted = TypeVar("Fitted", bound=OnBackbone)

log = logging.getLogger(__name__)


class Heads:
    """Fits each head once, and keeps it in `out_dir`, or else in the cache folder.

    Args:
        backbone: a `Classifier`'s name, or one that was made, whose weights are then stored too.
    """

    def __init__(
        self,
        backbone: str | Classifier,
        data: "ImageDataModule",
        out_dir: Path | None,
        device: torch.device,
        progress: bool,
    ) -> None:
        self._pretrained = not isinstance(backbone, Classifier)
        if not isinstance(backbone, Classifier):
            backbone = Classifier(str(backbone), 0, pretrained=True, key="backbone")
        self._backbone = backbone.to(device).eval()
        self._device = device
        check_image_size(self._backbone, data.image_size, "backbone")
        self._data, self._images, self._out_dir = data, data.dataset("train"), out_dir
        self._driver = Driver(self._images, device, progress=progress)
        sums = [f"{each.double().sum():.4g}" for each in backbone.parameters()]
        self._identity = [self.name, sums, data.describe()]

    @property
    def name(self) -> str:
        """The backbone's."""
        return str(self._backbone.arguments["name"])

    def check(self, task: BatchTask) -> None:
        """Refuse a task that the data has no labels or masks for."""
        if isinstance(task, Segmentation) and not task.can_score(self._images.samples[0]):
            raise task.fault(self._images.samples[0], NO_MASK)
        if isinstance(task, Classification) and len(self._data.classes) < 2:
            raise InputError(f"the task {task.name} needs pictures in one folder for each class")

    def given_to(self, task: BatchTask, examples: Sequence[Level], codec: object) -> BatchTask:
        """The task with a head for the pictures of `examples`, which `codec` identifies."""
        if isinstance(task, Segmentation):
            masks: Any = self._images.samples[0].masks
            settings = codec if masks.is_as_in_release_3 else [codec, masks.description]
            head, file = self._kept(
                LinearHead, "masks", settings, lambda: self._segmenter(examples)
            )
            return replace(task, segmenter=head, weights=file)
        assert isinstance(task, Classification)
        head, file = self._kept(LinearHead, "classes", codec, lambda: self._classifier(examples))
        return replace(task, classifier=head, weights=file)

    def feature_rungs(
        self, task: BatchTask, budgets: Sequence[int], scorer: Scorer
    ) -> tuple[Rung, ...]:
        """The ladder of a user who is sent features."""

        def fit() -> FeatureCodec:
            classes = len(self._data.classes)
            return fit_coder(self._backbone, self._pretrained, self._features, classes, budgets)

        codec, file = self._kept(FeatureCodec, "features", list(budgets), fit)
        seen: dict[bytes, Tensor] = {}
        image_count = len(self._data.dataset("fit"))
        rungs = []
        for number, bits in enumerate(budgets):
            described = RungCodec("features", "stop", True, {"rung": number})
            level = Level(Features(codec, number, "stop", seen))
            rung = RungScores(described, bits, levels=[level], weights={"features": file})
            # Once an image has been through the backbone, every cut of it is quick to score.
            rungs.append(rung.on_all_images(number, image_count, per_cut=image_count))
        levels = [level for rung in rungs for level in rung.levels]
        levels.append(Level(levels[0].transceiver, cut(0)))
        *scores, lost = scorer.score([task], "features", file["sha256"], levels)
        return task_ladder(task.name, with_scores(rungs, scores), lost, TableContext([task.name]))

    def _kept(
        self, kind: type[Fitted], role: str, settings: object, fit: Callable[[], Fitted]
    ) -> tuple[Fitted, Mapping[str, Any]]:
        """A network, and how a table names its file."""
        digest = hashlib.sha256(repr([self._identity, settings]).encode()).hexdigest()[:12]
        path = (self._out_dir or cache_folder()) / FOLDER / f"{role}-{digest}.safetensors"
        if not path.is_file():
            save_network(fit(), path)
        source = self._backbone.source
        network = load_network(kind, path, backbone=source).to(self._device)
        file = path.relative_to(self._out_dir) if self._out_dir else path
        reference = {"file": file.as_posix(), "sha256": file_digest(path), "kind": kind.__name__}
        return network, reference | (
            {} if source == self.name else {"backbone": str(Path(source).expanduser().absolute())}
        )

    def _classifier(self, examples: Sequence[Level]) -> LinearHead:
        classes = len(self._data.classes)
        received = ((images, batch.labels) for batch, images in self._received("a head", examples))
        features = chain([self._features], features_of(self._backbone, received))
        return self._head(classes, *discriminants(features, classes))

    def _segmenter(self, examples: Sequence[Level]) -> LinearHead:
        masks: Any = self._images.samples[0].masks
        regression = MaskRegression(masks.classes)
        for batch, received in self._received("a head for masks", examples):
            truth = np.array([sample.read_mask(size_of(received)) for sample in batch.samples])
            for pictures in (batch.images, received):
                regression.add(self._backbone.maps(pictures), torch.from_numpy(truth))
        return self._head(masks.classes, *regression.discriminants())

    def _head(self, classes: int | list[int], weights: Tensor, biases: Tensor) -> LinearHead:
        backbone = self._backbone
        head = LinearHead(
            backbone.source, self._pretrained, backbone.zoom, weights.shape[1], classes
        )
        head.backbone.load_state_dict(backbone.state_dict())
        head.weights.copy_(weights)
        head.biases.copy_(biases)
        return head

    @cached_property
    def _features(self) -> Labelled:
        """Of the training images as they are."""
        batches = ((batch.images, batch.labels) for _, batch in self._batches("features", _BATCH))
        return joined(features_of(self._backbone, batches))

    def _received(self, name: str, examples: Sequence[Level]) -> Iterator[tuple[Batch, Tensor]]:
        """Each batch of training images, and how it arrives from the example whose turn it is."""
        size = min(_BATCH, max(len(self._images) // len(examples), 1))
        for level, (numbers, batch) in zip(cycle(examples), self._batches(name, size)):
            trials = level.damage(level.transceiver.encode(batch.images), numbers)
            arrivals = [arrival for (arrival,) in trials]
            images: Any = level.transceiver.decode(arrivals, size_of(batch.images)).pictures
            yield batch, images.to(self._device).expand_as(batch.images)

    def _batches(self, name: str, size: int) -> Iterator[tuple[range, Batch]]:
        return self._driver.batches(f"fitting {name}", ordered_batches(len(self._images), size))
