"""The losses of an end-to-end training: tasks with weights, for all users or for each."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from muascc.data.samples import UNLABELLED
from muascc.errors import InputError
from muascc.models.metrics import ms_ssim, mse
from muascc.plugins import evaluating, made_parts, name_of
from muascc.tasks.built_in import Classification
from muascc.validation import Number

# From the received images, the sent ones and their labels to one loss, or one for each image.
LossFunction: TypeAlias = Callable[[Tensor, Tensor, Tensor], Tensor]

# Below this squared error, which is 40 dB, an image's PSNR counts for less and less.
_GOOD_ENOUGH_MSE = 1e-4


def _mse_loss(received: Tensor, images: Tensor, labels: Tensor) -> Tensor:
    return mse(received, images)


def _psnr_loss(received: Tensor, images: Tensor, labels: Tensor) -> Tensor:
    return (mse(received, images) + _GOOD_ENOUGH_MSE).log()


def _ms_ssim_loss(received: Tensor, images: Tensor, labels: Tensor) -> Tensor:
    return 1 - ms_ssim(received, images)


_BY_NAME: dict[str, LossFunction] = {
    "mse": _mse_loss,
    "psnr": _psnr_loss,
    "ms_ssim": _ms_ssim_loss,
    "data": _ms_ssim_loss,
}


class _ClassLoss(NamedTuple):
    """The cross-entropy of a classifier's logits. The classifier itself is not trained."""

    task: Classification

    def __call__(self, received: Tensor, images: Tensor, labels: Tensor) -> Tensor:
        if (labels == UNLABELLED).any():
            raise InputError("the loss is a class, but the images have none; give class folders")
        classifier: Any = self.task.classifier
        if isinstance(classifier, torch.nn.Module):
            classifier.to(received.device)
        with evaluating(classifier):
            return cross_entropy(classifier(received).float(), labels)


class _TaskLoss(NamedTuple):
    """A user-defined task's `loss(received, images)`, which may also name `labels`."""

    task: Any

    def __call__(self, received: Tensor, images: Tensor, labels: Tensor) -> Tensor:
        takes_labels = "labels" in inspect.signature(self.task.loss).parameters
        extras = {"labels": labels} if takes_labels else {}
        with evaluating(self.task):
            loss = self.task.loss(received, images, **extras)
        if not isinstance(loss, Tensor) or (received.requires_grad and not loss.requires_grad):
            raise InputError(
                f"the loss of {name_of(self.task)} has no gradient; return a tensor that is "
                "computed from the received images with torch, without detach, item or NumPy"
            )
        return loss


class Term(NamedTuple):
    """One task's part in a user's loss. `task` is a built-in name, or the task that was given."""

    task: object
    weight: float
    function: LossFunction


class Losses:
    """The weighted mean of the users' losses.

    Args:
        loss: a task, a mapping from tasks to their weights, or a list with either for each user. A
            task is "mse", "psnr", "ms_ssim", a `Classification` with its classifier, or a
            user-defined task that has a differentiable `loss`.
        user_weights: one for each user. By default they are equal.
    """

    def __init__(self, loss: object, users: int, user_weights: Sequence[float] | None) -> None:
        by_user = list(loss) if isinstance(loss, list | tuple) else [loss] * users
        weights = [1.0] * users if user_weights is None else list(user_weights)
        for key, entries in (("loss", by_user), ("user_weights", weights)):
            if len(entries) != users:
                raise InputError(
                    f"{key} has {len(entries)} entries but there are {users} user(s); give one for "
                    "each user"
                )
        self.terms = [_terms(entry) for entry in by_user]
        self.user_weights = [Number(0, 1e9).check("user_weights", weight) for weight in weights]
        if not sum(self.user_weights):
            raise InputError("user_weights are all 0; give some user a weight above 0")

    def __call__(self, received: Tensor, images: Tensor, labels: Tensor) -> Tensor:
        """For images of shape (batch, users, 3, height, width), and labels (batch, users)."""
        total = received.new_zeros(())
        for user, terms in enumerate(self.terms):
            for term in terms:
                loss = term.function(received[:, user], images[:, user], labels[:, user])
                total = total + self.user_weights[user] * term.weight * loss.mean()
        return total / sum(self.user_weights)


def _terms(loss: object) -> list[Term]:
    weights = loss.items() if isinstance(loss, Mapping) and "_target_" not in loss else [(loss, 1)]
    if not weights:
        raise InputError("loss is empty; give a task, such as mse")
    return [
        _term(task, Number(0, 1e9).check("a loss's weight", weight)) for task, weight in weights
    ]


def _term(task: object, weight: float) -> Term:
    if isinstance(task, str) and task in _BY_NAME:
        return Term(task, weight, _BY_NAME[task])
    if isinstance(task, str) and not {".", ":"} & set(task):
        raise InputError(
            f"loss names {task!r}; choose from {', '.join(_BY_NAME)}, "
            "or name your own task as my_module.MyTask"
        )
    task = made_parts("loss", task, lambda part: hasattr(part, "loss"))[0]
    if isinstance(task, Classification) and task.classifier is not None:
        return Term(task, weight, _ClassLoss(task))
    if not callable(getattr(task, "loss", None)):
        raise InputError(f"the task {name_of(task)} has no method loss(received, images); add one")
    return Term(task, weight, _TaskLoss(task))
