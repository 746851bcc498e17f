"""Hands one rung's networks and a split's images to the probe."""

from typing import Any

from pytorch_lightning import LightningModule
from torch.utils.data import DataLoader, Dataset

from muascc.data.module import ImageDataModule
from muascc.errors import InputError
from muascc.models.allocator import keep_freed_memory
from muascc.models.classifier import Classifier
from muascc.models.codec import Hyperprior
from muascc.models.semantic import SemanticDecoder
from muascc.training.loaders import image_loader, ordered_batches
from muascc.training.settings import ProbeSettings


class _Numbered(Dataset):
    def __init__(self, images: Dataset) -> None:
        self._images = images

    def __getitem__(self, number: int) -> Any:
        return (*self._images[number], number)


class ProbeModule(LightningModule):
    """Its test batches hold each of the first `images` of a split exactly once.

    Whole batches are dealt to the devices. Lightning's own sampler would pad with repeats, and
    an image's batch, which can change the last bits of its result, would depend on the devices.
    """

    def __init__(
        self,
        codec: Hyperprior,
        semantic: SemanticDecoder,
        classifier: Classifier,
        data: ImageDataModule,
        settings: ProbeSettings,
    ) -> None:
        super().__init__()
        self.codec, self.semantic, self.classifier = codec, semantic, classifier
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
