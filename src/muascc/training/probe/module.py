"""Hands one rung's networks and a split's images to the probe."""

from collections.abc import Callable, Sequence
from typing import Any

from pytorch_lightning import LightningModule
from torch import nn
from torch.utils.data import DataLoader, Dataset

from muascc.codecs.transceiver import Transceiver
from muascc.data.batches import image_loader, ordered_batches
from muascc.data.module import ImageDataModule
from muascc.errors import InputError
from muascc.models.classifier import Classifier
from muascc.training.recipe import ProbeSettings


class _Numbered(Dataset):
    def __init__(self, images: Dataset) -> None:
        self._images = images

    def __getitem__(self, number: int) -> object:
        return (*self._images[number], number)


class ProbeModule(LightningModule):
    """Its test batches hold each of the first `images` of a split exactly once.

    Whole batches are dealt to the devices. Lightning's own sampler would pad with repeats, and
    an image's batch, which can change the last bits of its result, would depend on the devices.

    Args:
        make: gives the transceiver from the `networks`, once they are on their device.
        head: classifies its pictures, unless it decides for itself.
        classifier: the clean one, if its error on those pictures is wanted.
    """

    def __init__(
        self,
        make: Callable[..., Transceiver],
        networks: Sequence[nn.Module],
        data: ImageDataModule,
        settings: ProbeSettings,
        head: Classifier | None = None,
        classifier: Classifier | None = None,
    ) -> None:
        super().__init__()
        self._make, self.networks = make, nn.ModuleList(networks)
        self.head, self.classifier = head, classifier
        self.data, self.settings = data, settings
        available = len(data.dataset(settings.split))
        self.images = min(available, settings.images or available)
        self._batches = ordered_batches(self.images, settings.batch_size)

    def transceiver(self) -> Transceiver:
        return self._make(*self.networks)

    def test_dataloader(self) -> DataLoader:
        ranks = self.trainer.world_size
        if len(self._batches) < ranks:
            raise InputError(
                f"the probe has {len(self._batches)} batch(es) for {ranks} devices; "
                "lower probe.batch_size or trainer.devices"
            )
        images = _Numbered(self.data.dataset(self.settings.split))
        return image_loader(images, self._batches[self.global_rank :: ranks], self.data.num_workers)

    def test_step(self, batch: Any, batch_idx: int) -> None:
        """The callback does the work."""
