"""Hands one rung's networks and a split's images to the probe."""

from typing import Any

from pytorch_lightning import LightningModule
from torch import nn
from torch.utils.data import DataLoader, Dataset

from muascc.data.module import ImageDataModule
from muascc.errors import InputError
from muascc.models.classifier import Classifier
from muascc.models.hyperprior.network import Hyperprior
from muascc.models.hyperprior.semantic import SemanticDecoder
from muascc.models.malloc_tuning import keep_freed_memory
from muascc.training.engine.loaders import image_loader, ordered_batches
from muascc.training.recipe import ProbeSettings


class _Numbered(Dataset):
    def __init__(self, images: Dataset) -> None:
        self._images = images

    def __getitem__(self, number: int) -> object:
        return (*self._images[number], number)


class LinkProbeModule(LightningModule):
    """Its test batches hold each of the first `images` of a split exactly once.

    Whole batches are dealt to the devices. Lightning's own sampler would pad with repeats, and
    an image's batch, which can change the last bits of its result, would depend on the devices.

    Args:
        link: a `ProbedLink`, as a module so that it moves to the device.
        classifier: the clean one, if its error on the link's pictures is wanted.
    """

    def __init__(
        self,
        link: nn.Module | None,
        classifier: Classifier | None,
        data: ImageDataModule,
        settings: ProbeSettings,
    ) -> None:
        super().__init__()
        self.link, self.classifier = link, classifier
        self.data, self.split = data, settings.split
        available = len(data.dataset(settings.split))
        self.images = min(available, settings.images or available)
        self._batches = ordered_batches(self.images, settings.batch_size)

    def setup(self, stage: str) -> None:
        keep_freed_memory()

    def test_dataloader(self) -> DataLoader:
        ranks = self.trainer.world_size
        if len(self._batches) < ranks:
            raise InputError(
                f"the probe has {len(self._batches)} batch(es) for {ranks} devices; "
                "lower probe.batch_size or trainer.devices"
            )
        images = _Numbered(self.data.dataset(self.split))
        return image_loader(images, self._batches[self.global_rank :: ranks], self.data.num_workers)

    def test_step(self, batch: Any, batch_idx: int) -> None:
        """The callback does the work."""


class ProbeModule(LinkProbeModule):
    """The same for a rung of the paper's ladder."""

    def __init__(
        self,
        codec: Hyperprior,
        semantic: SemanticDecoder,
        classifier: Classifier,
        data: ImageDataModule,
        settings: ProbeSettings,
    ) -> None:
        super().__init__(None, classifier, data, settings)
        self.codec, self.semantic = codec, semantic
