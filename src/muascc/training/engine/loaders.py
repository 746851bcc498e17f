"""Data loaders that also work inside launchers' worker processes."""

import sys
from collections.abc import Iterable, Sequence

from torch.utils.data import DataLoader, Dataset


def image_loader(images: Dataset, batches: Iterable[Sequence[int]], workers: int) -> DataLoader:
    """Loads the given batches of `images`."""
    # joblib makes its own start method the default, and PyTorch's workers crash under it.
    method = "fork" if sys.platform == "linux" else "spawn"
    return DataLoader(
        images,
        batch_sampler=batches,  # type: ignore[arg-type]
        num_workers=workers,
        multiprocessing_context=method if workers else None,
    )


def ordered_batches(count: int, batch_size: int) -> list[range]:
    """The numbers below `count`, in batches."""
    return [range(first, min(first + batch_size, count)) for first in range(0, count, batch_size)]
