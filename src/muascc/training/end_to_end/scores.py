"""Each user's scores on a split's images, which are sent through the training's own chain."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from muascc.codecs.chain import Chain
from muascc.data.batches import image_loader, images_per_batch
from muascc.data.module import ImageDataModule
from muascc.models.metrics import displayable
from muascc.models.precision import full_precision
from muascc.tasks.task import Batch, BatchTask, Received
from muascc.training.end_to_end.losses import Losses


class Scored(NamedTuple):
    """The outcome of sending some images.

    Attributes:
        by_user: for each user, every image's score under its column's name.
        bandwidth_ratio: channel uses per colour value of one user's image.
        loss: the mean loss, or 0 if none was asked for.
    """

    by_user: list[dict[str, list[float]]]
    bandwidth_ratio: float
    loss: float


def among_users(batch: Tensor, users: int) -> Tensor:
    """From (batch, ...) to (batch, users, ...). Each user gets every item, at another time."""
    return torch.stack([batch.roll(-user, dims=0) for user in range(users)], dim=1)


@torch.no_grad()
@full_precision()
def score_split(
    chain: Chain,
    data: ImageDataModule,
    split: str,
    limit: int | None,
    tasks: Sequence[Sequence[BatchTask]],
    device: torch.device,
    losses: Losses | None = None,
) -> Scored:
    """Send the first `limit` images of a split to every user. Each call meets the same noise.

    Args:
        tasks: for each user, those that score its images.
    """
    dataset = data.dataset(split)
    count = min(len(dataset), limit or len(dataset))
    users = len(tasks)
    size = (data.image_size, data.image_size)
    # No batch is smaller than this, so that the users of one channel use get different images.
    batch_size = max(users, images_per_batch(size, device) // users)
    parts = np.array_split(np.arange(count), max(1, count // batch_size))
    batches = [part.tolist() for part in parts]

    generator = torch.Generator().manual_seed(0)
    by_user: list[dict[str, list[float]]] = [defaultdict(list) for _ in range(users)]
    channel_uses = 0
    total_loss = 0.0
    for numbers, (images, labels) in zip(batches, image_loader(dataset, batches, 0), strict=True):
        images = images.to(device)
        sent = among_users(images, users)
        delivered = chain.send(sent, generator)
        channel_uses += delivered.channel_uses * len(numbers)
        if losses is not None:
            loss = losses(delivered.images, sent, among_users(labels.to(device), users))
            total_loss += loss.item() * len(numbers)
        batch = Batch([dataset.samples[number] for number in numbers], images.clone)
        for user, columns in enumerate(by_user):
            received = Received(displayable(delivered.images[:, user].roll(user, dims=0)))
            for task in tasks[user]:
                columns[task.metric.column or task.name] += task.scores(received, batch)
    ratio = channel_uses / (count * 3 * data.image_size**2)
    return Scored(by_user, ratio, total_loss / count)
