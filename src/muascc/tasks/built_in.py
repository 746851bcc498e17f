"""The tasks that come with muascc, and finding any task by its name."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import interpolate

from muascc.arrays import IntArray, Picture
from muascc.data import samples
from muascc.errors import InputError
from muascc.models.metrics import metric_name, ms_ssim, ms_ssim_form_name, mse
from muascc.pictures import to_tensor
from muascc.plugins import evaluating, made_parts
from muascc.tasks.metrics import ACCURACY, IOU, LPIPS, MS_SSIM, PSNR, Metric, usual_metric
from muascc.tasks.task import NO_MASK, Batch, BatchTask, OwnTask, Received, Sample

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
        classifier: from images (batch, 3, height, width) in [0, 1] to logits (batch, classes).
            None leaves the decision to a codec that has a head of its own.
    """

    classifier: Callable[[Tensor], Tensor] | None = None
    name: str = "semantic"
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
        logits = _output(self.classifier, received.pictures)
        if not isinstance(logits, Tensor) or logits.shape[:-1] != received.pictures.shape[:1]:
            raise InputError(f"the classifier of {self.name} must return (batch, classes) logits")
        return received._replace(classes=logits.argmax(dim=1))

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
        segmenter: from images (batch, 3, height, width) in [0, 1] to masks (batch, height, width),
            or to logits (batch, classes, rows, columns).
    """

    segmenter: Callable[[Tensor], Tensor] | None = None
    name: str = "segmentation"
    weights: Mapping[str, str] | None = field(default=None, compare=False, kw_only=True)

    metric = IOU

    def decided(self, received: Received) -> Received:
        if received.masks is not None:
            return received
        if self.segmenter is None or received.pictures is None:
            raise InputError(
                f"the task {self.name} needs a segmenter; give Segmentation(my_network)"
            )
        masks, (count, _, *size) = (
            _output(self.segmenter, received.pictures),
            received.pictures.shape,
        )
        if isinstance(masks, Tensor) and masks.ndim == 4:
            masks = interpolate(masks.float(), size, mode="bilinear")
            masks = masks.argmax(dim=1) if masks.shape[1] > 1 else masks[:, 0] > 0
        if (
            not isinstance(masks, Tensor)
            or masks.is_floating_point()
            or masks.shape != (count, *size)
        ):
            raise InputError(
                f"the segmenter of {self.name} must return (batch, height, width) whole numbers, "
                "or (batch, classes, rows, columns) logits"
            )
        return received._replace(masks=masks.long().cpu())

    def can_score(self, sample: samples.Sample) -> bool:
        return sample.mask is not None

    def raw_scores(self, received: Received, batch: Batch) -> list[float]:
        if bare := next((each for each in batch.samples if not self.can_score(each)), None):
            raise self.fault(bare, NO_MASK)
        masks: Any = self.decided(received).masks
        pairs = zip(masks.expand(len(batch.samples), -1, -1).numpy(), batch.samples, strict=True)
        return [_overlap(found, sample.read_mask(found.shape)) for found, sample in pairs]

    def score(self, received: Picture, sample: Sample) -> float:
        masks: Any = self.decided(Received(to_tensor(received)[None])).masks
        return _overlap(masks[0].numpy(), sample.mask)


def _overlap(found: IntArray, truth: IntArray) -> float:
    found, truth = found[truth >= 0], truth[truth >= 0]
    pairs = [(found == each, truth == each) for each in np.union1d(found, truth) if each > 0]
    return float(np.mean([(a & b).sum() / (a | b).sum() for a, b in pairs] or 1))


def _output(network: Callable[[Tensor], Tensor], pictures: Tensor) -> Any:
    weights: Any = getattr(network, "parameters", tuple)()
    with evaluating(network), torch.no_grad():
        return network(pictures.to(next(iter(weights), pictures).device, copy=True))


def _pair(received: Received, batch: Batch) -> tuple[Tensor, Tensor]:
    if received.pictures is None:
        raise InputError("this codec sends no picture, so it serves only to classify")
    return received.pictures.to(batch.images.device).expand_as(batch.images), batch.images


_BY_NAME: dict[str, BatchTask] = {"data": MsSsim(), "mse": Mse(), "semantic": Classification()}
_BY_NAME |= {"ms_ssim": MsSsim(), "psnr": Mse()}
_BY_NAME |= {"picture_class": Classification(name="picture_class"), "segmentation": Segmentation()}
_BY_NAME |= {"lpips": Lpips()}


def find_tasks(key: str, given: object) -> list[BatchTask]:
    """The tasks that the setting `key` stands for: built-in names, objects, or my_module.MyTask."""
    found = []
    for each in given if isinstance(given, list | tuple) else [given]:
        if isinstance(each, str) and not {".", ":"} & set(each):
            if each not in _BY_NAME:
                raise InputError(
                    f"{key} names {each!r}; choose from {', '.join(_BY_NAME)}, "
                    "or name your own as my_module.MyTask"
                )
            each = _BY_NAME[each]
        found += made_parts(key, each, lambda part: hasattr(part, "score"))
    tasks = [task if isinstance(task, BatchTask) else OwnTask(key, task) for task in found]
    names = [task.name.casefold() for task in tasks]
    if taken := {"bits", "symbols"} & set(names):
        raise InputError(f"{key} has a task named {taken.pop()!r}, as lengths are; rename it")
    if twice := next((task.name for task in tasks if names.count(task.name.casefold()) > 1), None):
        raise InputError(f"{key} has two tasks named {twice!r}; give each a name of its own")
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
        "metrics": {task: each for task, each in metrics.items() if each != usual_metric(task)},
    }
