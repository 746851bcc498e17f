"""The one loop that measures: encode, damage, decode and score each picture, at each level."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import torch
from tqdm import tqdm

from muascc.codecs.transceiver import Arrival, Signal, Transceiver
from muascc.data.batches import derived_seed, image_loader, ordered_batches
from muascc.data.samples import Images, SquareImages
from muascc.models.precision import full_precision
from muascc.phy import AWGN
from muascc.pictures import size_of
from muascc.storage.versioned_json import read_record, write_record
from muascc.tasks.task import Batch, BatchTask

# For each picture, each task's distortion, and its signal's length in "bits" or in "symbols".
Columns = dict[str, list[float]]
# What becomes of a batch's signals, given the number of its first picture.
Damage = Callable[[Sequence[Signal], int], Sequence[Arrival]]

_BATCH_PIXELS = 8 * 256**2
_SAVING_INTERVAL_S = 15


def whole(signals: Sequence[Signal], first: int) -> Sequence[Arrival]:
    """No damage."""
    return [Arrival(signal) for signal in signals]


def cut(share: float) -> Damage:
    """The first error comes after this share of a stream, and at the latest in its last byte."""
    return lambda signals, _: [
        Arrival(signal, True, min(int(share * len(signal)), len(signal) - 1)) for signal in signals
    ]


def noise(snr_db: float, seed: int) -> Damage:
    """White noise. It is the same at every SNR, scaled, which keeps a curve smooth."""

    def damage(signals: Sequence[Signal], first: int) -> Sequence[Arrival]:
        generator = torch.Generator().manual_seed(derived_seed(seed, first))
        noisy = AWGN(snr_db)(torch.cat(list(map(torch.as_tensor, signals))), generator).symbols
        return [Arrival(symbols, True, snr_db=snr_db) for symbols in noisy.split(1)]

    return damage


class Level(NamedTuple):
    """A transceiver under one kind of damage. Neighbours that share one share its signals.

    Attributes:
        pictures: the numbers of those that it is scored on, if not all.
    """

    transceiver: Transceiver
    damage: Damage = whole
    pictures: range = range(2**62)


@dataclass(frozen=True)
class Driver:
    """Some pictures, and where they are measured.

    Attributes:
        subset: only the first so many are scored at every level, and the rest at the main ones.
    """

    images: Images
    device: torch.device
    subset: int | None = None
    workers: int = 0
    progress: bool = True

    @torch.no_grad()
    @full_precision()
    def score(
        self,
        name: str,
        levels: Sequence[Level],
        tasks: Sequence[BatchTask],
        kept: Path | None = None,
        main: Callable[[list[Columns]], Sequence[int]] = lambda scores: (),
    ) -> list[Columns]:
        """The scores at each level.

        Args:
            kept: a file that holds the work so far, however it ends, and is gone on from.
            main: the numbers of the main levels, from the scores of the subset.
        """
        count = len(self.images)
        first = min(self.subset or count, count)
        saved = read_record(kept) if kept is not None and kept.exists() else {}
        done, scores = saved.get("done", 0), saved.get("scores", [{} for _ in levels])
        saved_at, held = time.monotonic(), done

        def keep() -> None:
            nonlocal saved_at, held
            if kept is not None and done > held:
                write_record(kept, {"done": done, "scores": scores})
            saved_at, held = time.monotonic(), done

        with progress_bar(name, count, done, self.progress) as bar, ExitStack() as stack:
            stack.callback(keep)
            for start, stop in ((0, first), (first, count)):
                some = [{key: own[:first] for key, own in level.items()} for level in scores]
                chosen = main(some) if start else range(len(levels))
                for numbers, batch in self._batches(range(start, stop if chosen else start), done):
                    found = _score([levels[n] for n in chosen], tasks, batch, numbers.start)
                    for number, columns in zip(chosen, found, strict=True):
                        for key, values in columns.items():
                            scores[number].setdefault(key, []).extend(values)
                    done = numbers.stop
                    bar.update(len(numbers))
                    if time.monotonic() - saved_at >= _SAVING_INTERVAL_S:
                        keep()
        return scores

    def _batches(self, numbers: range, done: int) -> Iterator[tuple[range, Batch]]:
        images, size = self.images, 1
        if isinstance(images, SquareImages):
            size = min(64, max(1, _BATCH_PIXELS // images.side**2))
        batches = [numbers[b.start : b.stop] for b in ordered_batches(len(numbers), size)]
        batches = [batch for batch in batches if batch.start >= done]
        loader = image_loader(images, batches, self.workers) if batches else ()
        for batch, (pixels, _) in zip(batches, loader, strict=True):
            samples = images.samples[batch.start : batch.stop]
            yield batch, Batch(samples, partial(pixels.to, self.device))


def _score(
    levels: Sequence[Level], tasks: Sequence[BatchTask], batch: Batch, first: int
) -> list[Columns]:
    found: list[Columns] = []
    for transceiver, group in groupby(levels, lambda level: level.transceiver):
        own, places = list(group), range(len(batch.samples))
        taken = [[place for place in places if first + place in level.pictures] for level in own]
        coded = sorted(set().union(*taken))
        made = (
            dict(zip(coded, transceiver.encode(batch.part(coded).images), strict=True))
            if coded
            else {}
        )
        for level, some in zip(own, taken, strict=True):
            found.append({})
            if signals := [made[place] for place in some]:
                received = transceiver.decode(level.damage(signals, first), size_of(batch.images))
                found[-1] = {
                    task.name: task.distortions(received, batch.part(some)) for task in tasks
                }
                found[-1] |= _lengths(signals, transceiver.is_analog)
    return found


def _lengths(signals: Sequence[Signal], is_analog: bool) -> Columns:
    if is_analog:
        return {"symbols": [torch.as_tensor(signal).numel() for signal in signals]}
    return {"bits": [8 * len(signal) for signal in signals]}


def progress_bar(name: str, total: int, done: int = 0, shown: bool = True) -> tqdm:
    """A bar that is redrawn rarely when it goes to a log file."""
    interval = 0.2 if sys.stderr.isatty() else 30
    return tqdm(
        desc=name,
        total=total,
        initial=done,
        disable=not shown,
        leave=False,
        mininterval=interval,
        maxinterval=interval,
    )
