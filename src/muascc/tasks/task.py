"""The task seam, and the one door through which every task's scores come."""

import hashlib
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from muascc.arrays import IntArray, Picture
from muascc.data import samples
from muascc.data.pictures import size_of, to_picture, to_tensor
from muascc.errors import InputError
from muascc.plugins import evaluating, name_of
from muascc.tasks.metrics import Metric


class LackingError(InputError, AttributeError):
    """A task needs a label or a mask that a picture does not have."""


class Sample:
    """A picture as it was sent, with what is known about it.

    Reading a label or a mask that it lacks is an error. A task that can do without one asks
    `getattr(sample, "mask", None)`.

    Attributes:
        picture: uint8, (height, width, 3).
        name: its file's, inside the folder of pictures.
    """

    def __init__(
        self, picture: Picture, label: int | None = None, mask: Any = None, name: str = ""
    ) -> None:
        self.picture = picture
        self.name = name
        self._label = label
        self._mask = mask

    @property
    def label(self) -> int:
        """Its class: the place of its folder's name among the sorted names."""
        if self._label in (None, samples.UNLABELLED):
            raise LackingError(_NO_LABEL)
        return int(self._label)

    @cached_property
    def mask(self) -> IntArray:
        """(height, width): 0 for the background, 1 for the object, and −1 where it is unlabelled.

        It is the file of the picture's name in masks/, beside images/. Class numbers are kept, and
        classes that the user states count from 1.
        """
        if self._mask is None:
            raise LackingError(NO_MASK)
        return self._mask(size_of(self.picture)) if callable(self._mask) else self._mask


NO_MASK = "it has no mask; give a folder that holds images/ and masks/, with the same names"
_NO_LABEL = "it has no label; put the pictures in one folder for each class"


class Task(Protocol):
    """What a user wants of a picture.

    Attributes:
        name: of its ladder in a table, and of its columns in results.
        metric: what its scores mean.
    """

    name: str
    metric: Metric

    def score(self, received: Picture, sample: Sample) -> float:
        """How good the uint8 picture `received`, (height, width, 3), is as a copy of `sample`."""


class Received(NamedTuple):
    """What a receiver makes of a batch.

    Attributes:
        pictures: (batch, 3, height, width) in [0, 1], or just one that stands for all. None if
            no picture was sent.
        classes: those that the receiver's own head decides, if it has one.
        lost: for each signal, whether nothing of use arrived. It is empty if the receiver cannot
            tell. A lost signal gives the same picture every time.
        masks: (batch, height, width), those that a task has found in the pictures.
    """

    pictures: Tensor | None
    classes: Tensor | None = None
    lost: Sequence[bool] = ()
    masks: Tensor | None = None

    @property
    def is_lost(self) -> bool:
        """Whether all of the batch is lost."""
        return bool(self.lost) and all(self.lost)

    def part(self, places: list[int]) -> "Received":
        """What became of the signals at these places, which are in rising order."""

        def rows(values: Tensor | None) -> Tensor | None:
            if values is None or len(values) in (1, len(places)):
                return values
            return values[places]

        lost = [self.lost[place] for place in places if self.lost]
        return Received(rows(self.pictures), rows(self.classes), lost, rows(self.masks))


@dataclass(frozen=True)
class Batch:
    """Some samples as they were sent. Their pixels are loaded only if a task looks at them."""

    samples: Sequence[samples.Sample]
    load: Callable[[], Tensor]

    @cached_property
    def images(self) -> Tensor:
        return self.load()

    @property
    def labels(self) -> Tensor:
        return torch.tensor([sample.label for sample in self.samples])

    def part(self, places: list[int]) -> "Batch":
        """The samples at these places, which may repeat."""
        if places == list(range(len(self.samples))):
            return self
        return Batch([self.samples[place] for place in places], lambda: self.images[places])


class BatchTask(ABC):
    """A `Task` as measuring and simulating run it.

    Attributes:
        needs_labels, needs_masks: whether it is known to.
        weights: the file of its head, if a table can name that.
    """

    name: str
    metric: Metric
    needs_labels = False
    needs_masks = False
    weights: Mapping[str, str] | None = None

    @abstractmethod
    def raw_scores(self, received: Received, batch: Batch) -> Sequence[float]:
        """One for each sample."""

    def decided(self, received: Received) -> Received:
        """`received` with its `classes` or its `masks`, if this task decides any."""
        return received

    def can_score(self, sample: samples.Sample) -> bool:
        """Whether it has what the task is known to need. If not, a simulation only shows it."""
        return self._lack(sample) is None

    @property
    def beside(self) -> Sequence["BatchTask"]:
        """The tasks whose scores a simulation reports beside this one's."""
        return ()

    def remarks(self, sides: Sequence[int], table_side: int) -> list[str]:
        """Why scores of pictures with these short sides are unlike those in a table."""
        return []

    def scores(self, received: Received, batch: Batch) -> list[float]:
        """`raw_scores`, checked. What is wrong is said with the task's and the picture's name."""
        for sample in batch.samples:
            lack = self._lack(sample)
            if lack is not None:
                raise self.fault(sample, lack)
        scores = list(self.raw_scores(received, batch))
        for sample, score in zip(batch.samples, scores, strict=True):
            try:
                self.metric.distortion(score)
            except InputError as error:
                raise self.fault(sample, error) from error
        return scores

    def distortions(self, received: Received, batch: Batch) -> list[float]:
        return list(map(self.metric.distortion, self.scores(received, batch)))

    def score(self, received: Picture, sample: Sample) -> float:
        """As any `Task`."""
        label = sample.label if self.needs_labels else samples.UNLABELLED
        mask = sample.mask if self.needs_masks else None
        sent = samples.Sample(sample.name, label, sample.picture, mask=mask)
        batch = Batch([sent], lambda: to_tensor(sample.picture)[None])
        return self.scores(Received(to_tensor(received)[None]), batch)[0]

    def state(self) -> dict[str, str]:
        """A hash of each value that the task holds."""
        values = held_values(getattr(self, "task", self))
        return {key: digest for key, digest in values.items() if key != "weights"}

    def fault(self, sample: samples.Sample, cause: object) -> InputError:
        return InputError(f"the task {self.name} cannot score {sample.name}: {cause}")

    def _lack(self, sample: samples.Sample) -> str | None:
        if self.needs_labels and sample.label == samples.UNLABELLED:
            return _NO_LABEL
        if self.needs_masks and sample.mask is None:
            return NO_MASK
        return None


def held_values(task: object) -> dict[str, str]:
    """A hash of each attribute of a task."""
    return {key: _digest(value) for key, value in getattr(task, "__dict__", {}).items()}


def _digest(value: Any) -> str:
    if isinstance(value, torch.nn.Module):
        value = [each.double().sum().item() for each in value.state_dict().values()]
    elif isinstance(value, np.ndarray | Tensor):
        value = value.tolist()
    elif isinstance(value, set | frozenset):
        value = sorted(map(repr, value))
    # An object's address differs from run to run.
    return hashlib.sha256(re.sub(" at 0x[0-9a-f]+", "", repr(value)).encode()).hexdigest()[:12]


class OwnTask(BatchTask):
    """A user-defined task. It runs in eval mode, on copies, one picture at a time."""

    def __init__(self, key: str, task: Any) -> None:
        name, metric = (getattr(task, part, None) for part in ("name", "metric"))
        if not callable(getattr(task, "score", None)):
            raise InputError(
                f"{key} holds {task!r:.60}; give an object with name, metric and score"
            )
        if not isinstance(name, str) or not any(map(str.isalpha, name)):
            raise InputError(f"{name_of(task)} has the name {name!r}; give a word such as edges")
        if not isinstance(metric, Metric):
            raise InputError(f"the metric of {name} is {metric!r}; give a muascc.tasks.Metric")
        metric.check_conversions()
        self.task = task
        self.name = name
        self.metric = metric

    def raw_scores(self, received: Received, batch: Batch) -> list[float]:
        if received.pictures is None:
            raise InputError(f"the task {self.name} needs pictures, and this codec sends none")
        shown = received.pictures.expand(len(batch.samples), -1, -1, -1)
        with evaluating(self.task), torch.no_grad():
            return list(map(self._score, shown, batch.images, batch.samples))

    def _score(self, shown: Tensor, image: Tensor, sent: samples.Sample) -> float:
        read_mask = None if sent.mask is None else sent.read_mask
        sample = Sample(to_picture(image), sent.label, read_mask, sent.name)
        try:
            score = self.task.score(to_picture(shown), sample)
        except InputError as error:
            raise self.fault(sent, error) from error
        except Exception as error:
            error.add_note(f"The task {self.name} raised this on the picture {sent.name}.")
            raise
        try:
            return float(score.item() if hasattr(score, "item") else score + 0)
        except (TypeError, ValueError, RuntimeError):
            raise self.fault(sent, f"score returned {score!r:.40}; return one number") from None
