"""Bit flips as a kind of damage, and the curves of distortion against the BER that they give.

The paper's mode, `direct`, flips each bit with probability BER, for every image at every BER. Below
1e-6, where plans operate, it sees almost no errors. `mixture` measures D_k, the distortion with
exactly k flips, and mixes: D(BER) = Σ_k Binomial(k; B, BER) D_k, with each image's own length B.

D_0 is measured on every image. Each k in `probe.flips`, and a wholly random stream, gets
`probe.trials` decodes. Other counts are interpolated in 1/(k + 1), the mean share of a stream that
precedes its first error. A random stream could stand for any image, so the class decided from it is
marked against every image's label. Standard errors take images as the independent units.

A user-defined codec may survive any number of errors. Its counts are spread up to half of each
stream's bits, and others are interpolated linearly.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from muascc.arrays import IntArray
from muascc.codecs.transceiver import Arrival
from muascc.distortion.curves import MeasuredCurve
from muascc.distortion.digital import DistortionTable
from muascc.distortion.rung import Rung
from muascc.measuring.driver import Columns, Damage, Scorers
from muascc.measuring.flip_estimates import (
    SPREAD_LEVELS,
    Decodes,
    direct_curve,
    level_means,
    mixture_curve,
    spread_flips,
)
from muascc.models.damage import before_first_error, flip_exactly, flip_independently
from muascc.models.metrics import metric_name
from muascc.models.protocols import Size
from muascc.tasks.built_in import Classification, Mse, MsSsim
from muascc.tasks.decisions import Network
from muascc.tasks.task import Batch, BatchTask, Received


@dataclass(frozen=True)
class BitFlips:
    """The trials of a probe on `image_count` images. `conf/train.yaml` explains the other values.

    A trial's level is its place in `bers`, in direct mode. In a mixture, it is 1 for the first
    count in `flips`, and the last level is a wholly random stream. Level 0 is the intact stream.
    Without `flips`, the counts are each stream's `spread_flips`.
    """

    mode: str
    trials: int
    flips: Sequence[int] | None
    bers: Sequence[float]
    seed: int
    image_count: int
    groups: Sequence[str] = ()

    def damage(self, receiver: str) -> Damage:
        """An image's flips follow from its number, and not from batches, devices or receivers."""
        return lambda streams, numbers: [
            list(self._arrivals(stream, image, receiver))
            for stream, image in zip(streams, numbers, strict=True)
        ]

    def table(self, intact: Columns, damaged: Columns, size: Size) -> DistortionTable:
        """A table of one rung, from the columns of `scorers`.

        Args:
            intact: also has the numbers of its images, as "image". `damaged` has the same order.
        """
        numbers = [int(image) for image in intact["image"]]
        trials = [(image, 0) for image in numbers]
        trials += [(image, level) for image in numbers for level in self._levels(image)]
        images, levels = np.transpose(trials)
        bits = np.array(intact["bits"])[np.argsort(numbers)]
        labels = np.array(intact["label"])[np.argsort(numbers)]

        decisions = np.array(intact["decision"] + damaged["decision"])
        errors = (decisions != labels[images]).astype(float)
        if self.mode == "mixture":
            # A few random streams, against one label each, would often show no luck at all.
            is_random = levels == self._last_level
            errors[is_random] = (decisions[is_random, None] != labels).mean(axis=1)
        details: dict[str, Any] = {}
        if "untuned" in intact:
            details["untuned_error"] = float(np.mean(intact["untuned"]))
        misclassified = Decodes(images, levels, errors, self.groups)
        ladders = {Classification.name: self._rung(misclassified, bits, details)}

        if intact[MsSsim.name]:
            unlikeness, squared_errors = (
                Decodes(images, levels, np.array(intact[task] + damaged[task]), self.groups)
                for task in (MsSsim.name, Mse.name)
            )
            details = {"mse": asdict(self._curve(squared_errors, bits))}
            ladders[MsSsim.name] = self._rung(unlikeness, bits, details)
        return DistortionTable(
            {task: (rung,) for task, rung in ladders.items()},
            image_size=size,
            metric=metric_name(min(size)),
        )

    @property
    def _last_level(self) -> int:
        """Of a mixture."""
        return SPREAD_LEVELS if self.flips is None else len(self.flips) + 1

    def _counts(self, bits: float) -> Sequence[int]:
        """The flips at each level of a mixture, from the first to the last but one."""
        if self.flips is None:
            return spread_flips(bits)[:-1].tolist()
        return self.flips

    def _levels(self, image: int) -> list[int]:
        """The level of each of an image's trials."""
        if self.mode == "direct":
            repeats = math.ceil(self.trials / self.image_count)
            return [level for level in range(1, len(self.bers)) for _ in range(repeats)]
        # The trials of all levels are dealt to the images in turn.
        trials = range(image, self.trials * self._last_level, self.image_count)
        return [trial // self.trials + 1 for trial in trials]

    def _arrivals(self, stream: Any, image: int, receiver: str) -> Iterator[Arrival]:
        rng = np.random.default_rng([self.seed, image])
        for level in self._levels(image):
            if self.mode == "direct":
                flipped = flip_independently(stream, self.bers[level], rng)
            elif level < self._last_level:
                flipped = flip_exactly(stream, self._counts(8 * len(stream))[level - 1], rng)
            else:
                flipped = flip_independently(stream, 0.5, rng)
            if receiver == "stop":
                flipped = before_first_error(stream, flipped)
            yield Arrival(flipped, damaged=flipped != stream)

    def _rung(self, decodes: Decodes, bits: IntArray, details: dict[str, Any]) -> Rung:
        details = details | {"images": len(bits)}
        if self.mode == "mixture":
            means, errors = level_means(decodes)
            counts = [0, *self._counts(bits.mean()), None]
            details["flips"] = {"count": counts, "distortion": means, "standard_error": errors}
        return Rung.fitted(bits.mean(), self._curve(decodes, bits), details)

    def _curve(self, decodes: Decodes, bits: IntArray) -> MeasuredCurve:
        if self.mode == "direct":
            return direct_curve(decodes, self.bers)
        return mixture_curve(decodes, bits, self.flips, self.bers)


def scorers(head: Network | None, untuned: Network | None = None) -> Scorers:
    """The columns that `BitFlips.table` reads.

    Args:
        head: classifies the received images, unless the transceiver decides the classes.
        untuned: the classifier of clean images, if its errors are wanted too.
    """
    columns: dict[str, Any] = {
        MsSsim.name: partial(_image_distortions, MsSsim()),
        Mse.name: partial(_image_distortions, Mse()),
        "decision": partial(_decisions, Classification(head)),
        "label": lambda _, batch: batch.labels.tolist(),
    }
    if untuned is not None:
        task = Classification(untuned)
        columns["untuned"] = lambda received, batch: task.distortions(
            Received(received.pictures), batch
        )
    return columns


def _image_distortions(task: BatchTask, received: Received, batch: Batch) -> list[float]:
    """Empty for a rung that sends no image."""
    return [] if received.pictures is None else task.distortions(received, batch)


def _decisions(task: Classification, received: Received, batch: Batch) -> list[float]:
    classes = task.decided(received).classes
    assert classes is not None
    return classes.expand(len(batch.samples)).tolist()
