"""Training batches as a function of the step, so that a resumed run sees the same ones."""

import sys
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import torch
from torch.utils.data import DataLoader, Dataset, Sampler

from muascc.data.samples import Placement, SquareImages

_MOST_IMAGES_IN_BATCH = 64
_CPU_BATCH_PIXELS = 8 * 256**2
_GPU_BATCH_PIXELS = 64 * 256**2


def derived_seed(*numbers: int) -> int:
    """An unrelated seed for each tuple of numbers."""
    return int(np.random.SeedSequence(numbers).generate_state(1)[0])


class EndlessImages(Dataset):
    """Item n of shuffled epochs laid end to end, always with the same augmentation."""

    def __init__(self, images: SquareImages, seed: int) -> None:
        self._images = images
        self._seed = seed
        self._epoch = -1

    def __getitem__(self, number: int) -> tuple[torch.Tensor, int]:
        images, labels = self.__getitems__([number])
        return images[0], int(labels[0])

    def __getitems__(self, numbers: Iterable[int]) -> tuple[torch.Tensor, torch.Tensor]:
        """The images and labels of a whole batch, which `image_loader` passes on as they are."""
        squares = []
        labels = []
        for number in numbers:
            epoch, place = divmod(number, len(self._images))
            if epoch != self._epoch:
                self._draw_epoch(epoch)
            index = int(self._order[place])
            placement = Placement(*self._placements[place].tolist())
            squares.append(self._images.augmented(index, placement).transpose(2, 0, 1))
            labels.append(self._images.samples[index].label)
        images = torch.from_numpy(np.array(squares)).float().div_(255)
        return images, torch.tensor(labels)

    def _draw_epoch(self, epoch: int) -> None:
        generator = np.random.default_rng([self._seed, epoch])
        self._order = generator.permutation(len(self._images))
        self._placements = generator.random((len(self._images), len(Placement._fields)))
        self._epoch = epoch


class StepBatches(Sampler[range]):
    """One device's share of the items of each step, from `first_step` on."""

    def __init__(self, first_step: int, steps: int, batch_size: int, rank: int, ranks: int) -> None:
        self._steps = range(first_step, steps)
        self._batch_size = batch_size
        self._rank = rank
        self._ranks = ranks

    def __iter__(self) -> Iterator[range]:
        size = self._batch_size
        return (range(n * size + self._rank, (n + 1) * size, self._ranks) for n in self._steps)

    def __len__(self) -> int:
        # Lightning counts a resumed epoch from its beginning.
        return self._steps.stop


def image_loader(images: Dataset, batches: Iterable[Sequence[int]], workers: int) -> DataLoader:
    """Loads the given batches of `images`."""
    # joblib makes its own start method the default, and PyTorch's workers crash under it.
    method = "fork" if sys.platform == "linux" else "spawn"
    return DataLoader(
        images,
        batch_sampler=batches,  # type: ignore[arg-type]
        num_workers=workers,
        collate_fn=list if isinstance(images, EndlessImages) else None,
        multiprocessing_context=method if workers else None,
    )


def images_per_batch(size: tuple[int, int], device: torch.device | str) -> int:
    """How many images of this height and width are measured or simulated together."""
    pixels = _CPU_BATCH_PIXELS if str(device) == "cpu" else _GPU_BATCH_PIXELS
    return max(1, min(_MOST_IMAGES_IN_BATCH, pixels // (size[0] * size[1])))


def ordered_batches(count: int, batch_size: int) -> list[range]:
    """The numbers below `count`, in batches."""
    return [range(first, min(first + batch_size, count)) for first in range(0, count, batch_size)]
