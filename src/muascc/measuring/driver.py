"""The one loop that measures: it encodes, damages, decodes and scores images, in batches."""

import sys
import time
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from tqdm import tqdm

from muascc.codecs.transceiver import Arrival, Signal, Transceiver
from muascc.data.batches import derived_seed, image_loader, images_per_batch, ordered_batches
from muascc.data.pictures import size_of
from muascc.data.samples import Images, SquareImages
from muascc.measuring.flip_estimates import spread_flips
from muascc.models.damage import flip_exactly
from muascc.models.precision import full_precision
from muascc.phy import AWGN
from muascc.storage.versioned_json import read_record, write_record
from muascc.tasks.task import Batch, BatchTask, Received

# For each decode, each task's distortion, and the length of its signal in "bits" or in "symbols".
Columns = dict[str, list[float]]
# From signals and their images' numbers to each signal's arrivals, one for each trial.
Damage = Callable[[Sequence[Signal], Sequence[int]], list[list[Arrival]]]
# For each column, the function that scores what was received.
Scorers = Mapping[str, Callable[[Received, Batch], Sequence[float]]]

ALL_IMAGES = range(2**62)
_SAVING_INTERVAL_S = 15


def intact(signals: Sequence[Signal], numbers: Sequence[int]) -> list[list[Arrival]]:
    """No damage."""
    return [[Arrival(signal)] for signal in signals]


def cut(share: float) -> Damage:
    """The first error comes after this share of a stream, and at the latest in its last byte."""
    return lambda signals, _: [
        [Arrival(signal, True, min(int(share * len(signal)), len(signal) - 1))]
        for signal in signals
    ]


def flips(place: int, trials: int, seed: int) -> Damage:
    """So many `trials` for each stream, with the count at that `place` of its `spread_flips`."""

    def arrivals(stream: Any, number: int) -> list[Arrival]:
        rng = np.random.default_rng([seed, place, number])
        count = spread_flips(8 * len(stream))[place]
        return [Arrival(flip_exactly(stream, count, rng), damaged=True) for _ in range(trials)]

    return lambda streams, numbers: list(map(arrivals, streams, numbers))


def noise(snr_db: float, seed: int) -> Damage:
    """White noise. It is the same at every SNR, scaled, which keeps a curve smooth."""

    def damage(signals: Sequence[Signal], numbers: Sequence[int]) -> list[list[Arrival]]:
        generator = torch.Generator().manual_seed(derived_seed(seed, numbers[0]))
        noisy = AWGN(snr_db)(torch.cat(list(map(torch.as_tensor, signals))), generator).symbols
        return [[Arrival(symbols, True, snr_db=snr_db)] for symbols in noisy.split(1)]

    return damage


class Level(NamedTuple):
    """A transceiver under one kind of damage. Consecutive levels of a transceiver share signals.

    Attributes:
        images: the numbers of the images that it is scored on.
    """

    transceiver: Transceiver
    damage: Damage = intact
    images: range = ALL_IMAGES


def on_subset(levels: Sequence[Level], subset: int | None, main: Container[int]) -> list[Level]:
    """The levels on only the first `subset` images, except those whose places are in `main`."""
    return [
        level if subset is None or place in main else level._replace(images=range(subset))
        for place, level in enumerate(levels)
    ]


def score_signals(
    level: Level, signals: Sequence[Signal], batch: Batch, numbers: Sequence[int], scorers: Scorers
) -> Columns:
    """Damage, decode and score the signals of a batch, whose images have these `numbers`."""
    trials = level.damage(signals, numbers)
    arrivals = list(chain.from_iterable(trials))
    places = [place for place, image_trials in enumerate(trials) for _ in image_trials]
    columns: Columns = {name: [] for name in scorers}
    for part in ordered_batches(len(arrivals), len(signals)):
        sent = batch.part(places[part.start : part.stop])
        received = level.transceiver.decode(arrivals[part.start : part.stop], size_of(sent.images))
        for name, scorer in scorers.items():
            columns[name] += scorer(received, sent)
    if level.transceiver.is_analog:
        columns["symbols"] = [torch.as_tensor(signals[place]).numel() for place in places]
    else:
        columns["bits"] = [8 * len(signals[place]) for place in places]
    return columns


def extend(columns: Columns, more: Columns) -> None:
    """Append the scores of a further batch to `columns`."""
    for name, values in more.items():
        columns.setdefault(name, []).extend(values)


@dataclass(frozen=True)
class Driver:
    """Some images, and the device on which they are measured."""

    images: Images
    device: torch.device
    workers: int = 0
    progress: bool = True

    @torch.no_grad()
    @full_precision()
    def score(
        self,
        title: str,
        levels: Sequence[Level],
        tasks: Sequence[BatchTask],
        file: Path | None = None,
    ) -> list[Columns]:
        """The scores at each level.

        Args:
            file: holds the scores so far, however the call ends. A later call resumes from it.
        """
        done = 0
        scores: list[Columns] = [{} for _ in levels]
        if file is not None and file.exists():
            record = read_record(file)
            done = record["done"]
            scores = record["scores"]
        scorers = {task.name: task.distortions for task in tasks}
        batches = self._numbers_by_batch(levels, done)
        saved_at = time.monotonic()
        try:
            for numbers, batch in self.batches(title, batches):
                batch_scores = list(_score_batch(levels, batch, numbers, scorers))
                for columns, batch_columns in zip(scores, batch_scores, strict=True):
                    extend(columns, batch_columns)
                done = numbers.stop
                if file is not None and time.monotonic() - saved_at >= _SAVING_INTERVAL_S:
                    write_record(file, {"done": done, "scores": scores})
                    saved_at = time.monotonic()
        finally:
            if file is not None and batches and done > batches[0].start:
                write_record(file, {"done": done, "scores": scores})
        return scores

    def batches(self, title: str, batches: Sequence[range]) -> Iterator[tuple[range, Batch]]:
        """Load the images of each range of numbers, under a progress bar."""
        if not batches:
            return
        loader = image_loader(self.images, batches, self.workers)
        with progress_bar(title, batches[-1].stop, batches[0].start, self.progress) as bar:
            for numbers, (pixels, _) in zip(batches, loader, strict=True):
                samples = self.images.samples[numbers.start : numbers.stop]
                yield numbers, Batch(samples, partial(pixels.to, self.device))
                bar.update(len(numbers))

    def _numbers_by_batch(self, levels: Sequence[Level], first: int) -> list[range]:
        """Batches from the image `first` on. Each has one size, and ends where a level does."""
        if isinstance(self.images, SquareImages):
            sizes = [(self.images.side, self.images.side)] * len(self.images)
        else:
            sizes = self.images.sizes
        stops = {min(level.images.stop, len(sizes)) for level in levels}
        batches = []
        for stop in range(first + 1, max(stops) + 1):
            is_full = stop - first >= images_per_batch(sizes[first], self.device)
            if is_full or stop in stops or sizes[stop] != sizes[first]:
                batches.append(range(first, stop))
                first = stop
        return batches


def _score_batch(
    levels: Sequence[Level], batch: Batch, numbers: range, scorers: Scorers
) -> Iterator[Columns]:
    """Each level's scores. A transceiver encodes the images that its levels need, once."""
    for transceiver, group in groupby(levels, lambda level: level.transceiver):
        shared = list(group)
        needed = [number for number in numbers if any(number in level.images for level in shared)]
        signals = {}
        if needed:
            images = batch.part(list(map(numbers.index, needed))).images
            signals = dict(zip(needed, transceiver.encode(images), strict=True))
        for level in shared:
            chosen = [number for number in needed if number in level.images]
            if not chosen:
                yield {}
                continue
            sent = batch.part(list(map(numbers.index, chosen)))
            yield score_signals(
                level, list(map(signals.__getitem__, chosen)), sent, chosen, scorers
            )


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
