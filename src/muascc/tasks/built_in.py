"""The tasks that come with muascc, and finding any task by its name."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from muascc.errors import InputError
from muascc.models.metrics import metric_name, ms_ssim, ms_ssim_form_name, mse
from muascc.plugins import evaluating, made_parts
from muascc.tasks.metrics import ACCURACY, MS_SSIM, PSNR, Metric, usual_metric
from muascc.tasks.task import Batch, BatchTask, OwnTask, Received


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
        weights: Any = getattr(self.classifier, "parameters", tuple)()
        device = next(iter(weights), received.pictures).device
        with evaluating(self.classifier), torch.no_grad():
            logits = self.classifier(received.pictures.to(device, copy=True))
        if not isinstance(logits, Tensor) or logits.shape[:-1] != received.pictures.shape[:1]:
            raise InputError(f"the classifier of {self.name} must return (batch, classes) logits")
        return received._replace(classes=logits.argmax(dim=1))

    def raw_scores(self, received: Received, batch: Batch) -> list[float]:
        classes = self.decided(received).classes
        assert classes is not None
        return (classes.cpu() == batch.labels).double().tolist()


def _pair(received: Received, batch: Batch) -> tuple[Tensor, Tensor]:
    if received.pictures is None:
        raise InputError("this codec sends no picture, so it serves only to classify")
    return received.pictures.to(batch.images.device).expand_as(batch.images), batch.images


_BY_NAME: dict[str, BatchTask] = {"data": MsSsim(), "mse": Mse(), "semantic": Classification()}
_BY_NAME |= {"ms_ssim": MsSsim(), "psnr": Mse()}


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


def built_in_task(metric: Metric, head: Callable[[], Any]) -> BatchTask | None:
    """The one that gives this metric, if any does. `head` finds a classifier, or gives None."""
    if metric == ACCURACY:
        return Classification(head())
    return next((task for task in (MsSsim(), Mse()) if task.metric.column == metric.column), None)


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
