"""Figures on the validation images, which may guide a choice of settings."""

from collections.abc import Callable, Iterator, Sequence

import torch
from torch import Tensor

from muascc.arrays import Picture
from muascc.data.batches import image_loader, ordered_batches
from muascc.data.module import ImageDataModule
from muascc.data.pictures import to_picture, to_tensor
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
def codec_quality(
    codec: Hyperprior, data: ImageDataModule, limit: int | None = None
) -> dict[str, float]:
    """Mean real bits, MS-SSIM and PSNR, on the first `limit` images."""
    coder = StreamCoder(codec)
    size = (data.image_size, data.image_size)
    scores = []
    for images, _ in plain_batches(data, "val", codec.log_gain.device, limit):
        latents = codec.analyse(images)
        pictures = displayable(codec.synthesise(latents.round(), size))
        scores.append(_scores(coder.encode(latents), pictures, images))
    return _means(scores)


@torch.no_grad()
@full_precision()
def stream_quality(
    compress: Callable[[Picture], bytes],
    decompress: Callable[[bytes], Picture],
    data: ImageDataModule,
    limit: int | None = None,
) -> dict[str, float]:
    """As `codec_quality`, for a codec that takes one image at a time."""
    scores = []
    for images, _ in plain_batches(data, "val", torch.device("cpu"), limit):
        streams = [compress(to_picture(image)) for image in images]
        pictures = torch.stack([to_tensor(decompress(stream)) for stream in streams])
        scores.append(_scores(streams, pictures, images))
    return _means(scores)


@torch.no_grad()
@full_precision()
def accuracy(
    classify: Callable[[Tensor], Tensor],
    data: ImageDataModule,
    split: str,
    device: torch.device,
    limit: int | None = None,
) -> float:
    """The share of a split, or of its first `limit` images, on which `classify` is right."""
    batches = plain_batches(data, split, device, limit)
    right = [classify(images).argmax(dim=1) == labels for images, labels in batches]
    return torch.cat(right).double().mean().item()


def _scores(streams: Sequence[bytes], pictures: Tensor, images: Tensor) -> dict[str, Tensor]:
    return {
        "val_bits": torch.tensor([8 * len(stream) for stream in streams], dtype=torch.float64),
        "val_ms_ssim": ms_ssim(pictures, images),
        "val_psnr_db": psnr_db(pictures, images),
    }


def _means(batches: Sequence[dict[str, Tensor]]) -> dict[str, float]:
    return {
        name: torch.cat([batch[name] for batch in batches]).mean().item() for name in batches[0]
    }
