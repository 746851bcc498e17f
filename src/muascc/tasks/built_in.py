"""The tasks that come with muascc, and finding any task by its name."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from muascc.arrays import IntArray
from muascc.errors import InputError
from muascc.models.metrics import metric_name, ms_ssim, ms_ssim_form_name, mse
from muascc.plugins import made_parts
from muascc.tasks.decisions import Network, decide_classes, decide_masks
from muascc.tasks.metrics import ACCURACY, IOU, LPIPS, MS_SSIM, PSNR, Metric, usual_metric
from muascc.tasks.task import Batch, BatchTask, OwnTask, Received

_LPIPS_SIDE = 32


@dataclass(frozen=True)
class MsSsim(BatchTask):
    """The task "data": a picture to look at, judged by MS-SSIM."""

    name = "data"
    metric = MS_SSIM

    def raw_scores(self, received: Received, batch: Batch) -> list[float]:
        try:
            return ms_ssim(*_pair(received, batch)).clamp(max=1).tolist()
        except InputError as error:
            raise self.fault(batch.samples[0], error) from error

    @property
    def beside(self) -> Sequence[BatchTask]:
        return (Mse(),)

    def remarks(self, sides: Sequence[int], table_side: int) -> list[str]:
        forms, usual = set(map(ms_ssim_form_name, sides)), ms_ssim_form_name(table_side)
        remark = (
            f"MS-SSIM has {' or '.join(sorted(forms))} on your pictures, by their size, and "
            f"{usual} in the table; these forms cannot be compared"
        )
        return [] if forms == {usual} else [remark]


@dataclass(frozen=True)
class Mse(BatchTask):
    """The task "mse": a picture judged by its mean squared error, which is shown as PSNR."""

    name = "mse"
    metric = PSNR

    def raw_scores(self, received: Received, batch: Batch) -> list[float]:
        return list(map(PSNR.score, mse(*_pair(received, batch)).tolist()))


@dataclass(frozen=True)
class Lpips(BatchTask):
    """The task "lpips": the perceptual distance of Zhang et al. (2018), on AlexNet.

    It is TorchMetrics', which downloads AlexNet's weights through torchvision on first use.
    """

    name = "lpips"
    metric = LPIPS

    def raw_scores(self, received: Received, batch: Batch) -> list[float]:
        shown, sent = _pair(received, batch)
        if min(sent.shape[2:]) < _LPIPS_SIDE:
            raise self.fault(batch.samples[0], f"LPIPS needs {_LPIPS_SIDE} pixels a side")
        distance = _lpips(sent.device)
        found = [
            float(distance(one[None], other[None])) for one, other in zip(shown, sent, strict=True)
        ]
        distance.reset()
        return [max(each, 0) for each in found]


@cache
def _lpips(device: torch.device) -> Any:
    # Slow to import, and no other task needs it.
    from torchmetrics.image.lpip import LearnedPerceptualImagePatchSimilarity

    try:
        return LearnedPerceptualImagePatchSimilarity("alex", normalize=True).to(device).eval()
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"LPIPS cannot load AlexNet's weights ({type(error).__name__}); run it once where "
            f"there is internet, and copy its checkpoints/ to {torch.hub.get_dir()}"
        ) from error


@dataclass(frozen=True)
class Classification(BatchTask):
    """The task "semantic": a picture's class, judged by the share that is right.

    Attributes:
        classifier: from images (batch, 3, height, width) in [0, 1] to logits or probabilities,
            (batch, classes). None leaves the decision to a codec that has a head of its own.
        threshold: for a network with one output, the value above which it decides class 1. That
            is 0 for a logit, and 0.5 for a probability.
    """

    classifier: Network | None = None
    name: str = "semantic"
    threshold: float | None = field(default=None, kw_only=True)
    weights: Mapping[str, str] | None = field(default=None, compare=False, kw_only=True)

    metric = ACCURACY
    needs_labels = True

    def decided(self, received: Received) -> Received:
        if received.classes is not None:
            return received
        if self.classifier is None or received.pictures is None:
            raise InputError(
                f"the task {self.name} needs a classifier; give Classification(my_network)"
            )
        classes = decide_classes(self.name, self.classifier, received.pictures, self.threshold)
        return received._replace(classes=classes)

    def raw_scores(self, received: Received, batch: Batch) -> list[float]:
        classes = self.decided(received).classes
        assert classes is not None
        return (classes.cpu() == batch.labels).double().tolist()


@dataclass(frozen=True)
class Segmentation(BatchTask):
    """The task "segmentation": a picture's mask, judged by its intersection over union.

    A picture's score is the mean over the classes that it or the decision holds, without the
    background and the unlabelled pixels.

    Attributes:
        segmenter: from images (batch, 3, height, width) in [0, 1] to class numbers (batch, height,
            width), or to logits or probabilities (batch, classes, rows, columns).
        threshold: for a network with one channel, the value above which a pixel is the object.
            That is 0.5 for a probability. None takes the channel for a logit, and refuses one
            that lies wholly between 0 and 1.
    """

    segmenter: Network | None = None
    name: str = "segmentation"
    threshold: float | None = field(default=None, kw_only=True)
    weights: Mapping[str, str] | None = field(default=None, compare=False, kw_only=True)

    metric = IOU
    needs_masks = True

    def decided(self, received: Received) -> Received:
        if received.masks is not None:
            return received
        if self.segmenter is None or received.pictures is None:
            raise InputError(
                f"the task {self.name} needs a segmenter; give Segmentation(my_network)"
            )
        masks = decide_masks(self.name, self.segmenter, received.pictures, self.threshold)
        return received._replace(masks=masks)

    def raw_scores(self, received: Received, batch: Batch) -> list[float]:
        masks = self.decided(received).masks
        assert masks is not None
        pairs = zip(masks.expand(len(batch.samples), -1, -1).numpy(), batch.samples, strict=True)
        return [_mean_iou(mask, sample.read_mask(mask.shape)) for mask, sample in pairs]


def _mean_iou(decided: IntArray, truth: IntArray) -> float:
    is_labelled = truth >= 0
    decided = decided[is_labelled]
    truth = truth[is_labelled]
    ious = []
    for number in np.union1d(decided, truth):
        if number > 0:
            intersection = (decided == number) & (truth == number)
            union = (decided == number) | (truth == number)
            ious.append(intersection.sum() / union.sum())
    return float(np.mean(ious)) if ious else 1.0


def _pair(received: Received, batch: Batch) -> tuple[Tensor, Tensor]:
    if received.pictures is None:
        raise InputError("this codec sends no picture, so it serves only to classify")
    return received.pictures.to(batch.images.device).expand_as(batch.images), batch.images


_BY_NAME: dict[str, BatchTask] = {
    "data": MsSsim(),
    "mse": Mse(),
    "semantic": Classification(),
    "ms_ssim": MsSsim(),
    "psnr": Mse(),
    "picture_class": Classification(name="picture_class"),
    "segmentation": Segmentation(),
    "lpips": Lpips(),
}


def find_tasks(key: str, given: object) -> list[BatchTask]:
    """The tasks that the setting `key` stands for: built-in names, objects, or my_module.MyTask."""
    tasks = []
    for entry in given if isinstance(given, list | tuple) else [given]:
        if isinstance(entry, str) and not {".", ":"} & set(entry):
            if entry not in _BY_NAME:
                raise InputError(
                    f"{key} names {entry!r}; choose from {', '.join(_BY_NAME)}, "
                    "or name your own as my_module.MyTask"
                )
            entry = _BY_NAME[entry]
        for task in made_parts(key, entry, lambda part: hasattr(part, "score")):
            tasks.append(task if isinstance(task, BatchTask) else OwnTask(key, task))
    names = [task.name.casefold() for task in tasks]
    for task, name in zip(tasks, names, strict=True):
        if name in ("bits", "symbols"):
            raise InputError(f"{key} has a task named {name!r}, as lengths are; rename it")
        if names.count(name) > 1:
            raise InputError(f"{key} has two tasks named {task.name!r}; give each its own name")
    return tasks


def lacks_a_head(task: BatchTask) -> bool:
    """Whether it is to classify or to segment, and has no network for that."""
    return isinstance(task, Classification | Segmentation) and task == type(task)(name=task.name)


def user_code_in(tasks: Iterable[BatchTask]) -> list[str]:
    """The names of the tasks that are user-defined, or that hold a user's network."""
    names = []
    for task in tasks:
        has_network = isinstance(task, Classification | Segmentation) and not lacks_a_head(task)
        if has_network or type(task).__module__ != __name__:
            names.append(f"the task {task.name}")
    return names


def sends_features(task: BatchTask) -> bool:
    """Whether its user may be sent a backbone's features in place of a picture."""
    return task == Classification()


def built_in_task(metric: Metric, head: Callable[[], Any]) -> BatchTask | None:
    """The one that gives this metric, if any does. `head` finds its network, or gives None."""
    if metric == ACCURACY:
        return Classification(head())
    if metric == IOU:
        return Segmentation(head())
    return next(
        (task for task in (MsSsim(), Mse(), Lpips()) if task.metric.column == metric.column), None
    )


def metric_fields(tasks: Iterable[BatchTask], sides: Iterable[int]) -> dict[str, Any]:
    """A table's `metric` and `metrics`, for pictures with these short sides."""
    metrics = {task.name: task.metric for task in tasks}
    name = metrics["data"].distortion_name if "data" in metrics else None
    if metrics.get("data") == MS_SSIM:
        name = metric_name(*sides)
    return {
        "metric": name,
        "metrics": {
            task: metric for task, metric in metrics.items() if metric != usual_metric(task)
        },
    }
