"""Figures on the validation images, which may guide a choice of settings."""

from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from muascc.data.batches import image_loader, ordered_batches
from muascc.data.module import ImageDataModule
from muascc.models.hyperprior.bitstream import StreamCoder
from muascc.models.hyperprior.network import Hyperprior
from muascc.models.metrics import displayable, ms_ssim, psnr_db
from muascc.models.precision import full_precision

_BATCH_SIZE = 8


def plain_batches(
    data: ImageDataModule,
    split: str,
    device: torch.device,
    limit: int | None = None,
    augment: bool = False,
) -> Iterator[tuple[Tensor, Tensor]]:
    """The first `limit` images of a split and their labels, in their order, on `device`."""
    dataset = data.dataset(split, augment=augment)
    count = min(len(dataset), limit or len(dataset))
    # Small images go in larger batches, of about as many pixels.
    batch_size = _BATCH_SIZE * max(1, 256 // data.image_size)
    for images, labels in image_loader(dataset, ordered_batches(count, batch_size), 0):
        yield images.to(device), labels.to(device)


@torch.no_grad()
@full_precision()
def codec_quality(codec: Hyperprior, data: ImageDataModule) -> dict[str, float]:
    """Mean real bits, MS-SSIM and PSNR."""
    coder = StreamCoder(codec)
    size = (data.image_size, data.image_size)
    bits: list[int] = []
    similarities, psnrs = [], []
    for images, _ in plain_batches(data, "val", codec.log_gain.device):
        latents = codec.analyse(images)
        bits += [8 * len(stream) for stream in coder.encode(latents)]
        pictures = displayable(codec.synthesise(latents.round(), size))
        similarities.append(ms_ssim(pictures, images))
        psnrs.append(psnr_db(pictures, images))
    return {
        "val_bits": sum(bits) / len(bits),
        "val_ms_ssim": torch.cat(similarities).mean().item(),
        "val_psnr_db": torch.cat(psnrs).mean().item(),
    }


@torch.no_grad()
@full_precision()
def accuracy(
    classify: Callable[[Tensor], Tensor], data: ImageDataModule, split: str, device: torch.device
) -> float:
    """The share of a split on which the logits of `classify` are right."""
    batches = plain_batches(data, split, device)
    right = [classify(images).argmax(dim=1) == labels for images, labels in batches]
    return torch.cat(right).double().mean().item()
