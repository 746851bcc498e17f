"""The losses of an end-to-end training: tasks with weights, for all users or for each."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from muascc.data.samples import UNLABELLED
from muascc.errors import InputError
from muascc.models.metrics import ms_ssim, mse
from muascc.plugins import frozen, made_parts, name_of
from muascc.tasks.built_in import Classification, Mse, MsSsim, find_tasks
from muascc.tasks.task import BatchTask
from muascc.validation import Number

# From the received images, the sent ones and their labels to one loss, or one for each image.
LossFunction: TypeAlias = Callable[[Tensor, Tensor, Tensor], Tensor]

# Below this squared error, which is 40 dB, an image's PSNR counts for less and less.
_GOOD_ENOUGH_MSE = 1e-4
_LEAST_PROBABILITY = 1e-7
# The names of the loss that is judged by the clean classifier which a training makes.
_CLASS_NAMES = ("semantic", "class")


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


@dataclass
class _ClassLoss:
    """The cross-entropy of a classifier's logits or probabilities. The classifier is frozen."""

    task: Classification

    def __call__(self, received: Tensor, images: Tensor, labels: Tensor) -> Tensor:
        classifier = self.task.classifier
        if classifier is None:
            raise InputError("the loss is a class; give it as Classification(my_classifier)")
        if (labels == UNLABELLED).any():
            raise InputError("the loss is a class, but the images have none; give class folders")
        with frozen(classifier, received.device):
            scores = classifier(received)
        _check_gradient(classifier, scores, received)
        logits = _logits(scores.float().reshape(len(received), -1), self.task.threshold)
        if labels.max() >= logits.shape[1]:
            raise InputError(
                f"the classifier has {logits.shape[1]} output(s), but an image has the label "
                f"{int(labels.max())}; give one with an output for each class"
            )
        return cross_entropy(logits, labels)


def _logits(scores: Tensor, threshold: float | None) -> Tensor:
    """From logits or probabilities. One output with a `threshold` stands for two classes."""
    if scores.shape[1] == 1 and threshold is not None:
        if threshold > 0 and scores.min() >= 0 and scores.max() <= 1:
            scores = scores.logit(_LEAST_PROBABILITY)
        return torch.cat([torch.zeros_like(scores), scores], dim=1)
    if scores.min() >= 0 and torch.allclose(scores.sum(dim=1), scores.new_ones(())):
        return (scores + _LEAST_PROBABILITY).log()
    return scores


@dataclass
class _TaskLoss:
    """A user-defined `loss(received, images)`, which may also name `labels`.

    Attributes:
        task: has it as a method, or is that function itself.
    """

    task: Any

    def __call__(self, received: Tensor, images: Tensor, labels: Tensor) -> Tensor:
        function = getattr(self.task, "loss", self.task)
        extras = {}
        if "labels" in inspect.signature(getattr(function, "forward", function)).parameters:
            extras["labels"] = labels
        with frozen(self.task, received.device):
            loss = function(received, images, **extras)
        _check_gradient(self.task, loss, received)
        return loss


def _check_gradient(part: object, output: object, received: Tensor) -> None:
    if not isinstance(output, Tensor) or (received.requires_grad and not output.requires_grad):
        raise InputError(
            f"the loss from {name_of(part)} has no gradient; return a tensor that is computed "
            "from the received images with torch, without detach, item or NumPy"
        )


class Term(NamedTuple):
    """One task's part in a user's loss. `task` is a built-in name, or the task that was given."""

    task: object
    weight: float
    function: LossFunction


class Losses:
    """The weighted mean of the users' losses.

    Args:
        loss: a task, a mapping from tasks to their weights, or a list with either for each user. A
            task is "mse", "psnr", "ms_ssim", "semantic", a `Classification` with its classifier,
            a user-defined task that has a differentiable `loss`, or such a function itself.
        user_weights: one for each user. By default they are equal.
    """

    def __init__(self, loss: object, users: int, user_weights: Sequence[float] | None) -> None:
        by_user = [loss] * users
        if isinstance(loss, list | tuple):
            by_user = list(loss)
        weights = [1.0] * users
        if user_weights is not None:
            weights = np.ravel(user_weights).tolist()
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

    @property
    def needs_classifier(self) -> bool:
        """Whether a class is named, which `use_classifier` must then give a classifier."""
        return bool(self._named_class_losses())

    def use_classifier(self, classifier: torch.nn.Module) -> None:
        """Judge the classes that were given by name with `classifier`."""
        for class_loss in self._named_class_losses():
            class_loss.task = Classification(classifier)

    def scoring_tasks(self) -> list[list[BatchTask]]:
        """For each user, the classes and the user-defined tasks in its loss that give a score."""
        by_user = []
        for terms in self.terms:
            tasks = [getattr(term.function, "task", None) for term in terms]
            by_user.append(find_tasks("loss", [task for task in tasks if hasattr(task, "score")]))
        return by_user

    def __call__(self, received: Tensor, images: Tensor, labels: Tensor) -> Tensor:
        """For images of shape (batch, users, 3, height, width), and labels (batch, users)."""
        total = received.new_zeros(())
        for user, terms in enumerate(self.terms):
            for term in terms:
                loss = term.function(received[:, user], images[:, user], labels[:, user])
                total = total + self.user_weights[user] * term.weight * loss.mean()
        return total / sum(self.user_weights)

    def _named_class_losses(self) -> list[Any]:
        return [
            term.function for terms in self.terms for term in terms if term.task in _CLASS_NAMES
        ]


def _terms(loss: object) -> list[Term]:
    if not isinstance(loss, Mapping) or "_target_" in loss:
        return [_term(loss, 1.0)]
    if not loss:
        raise InputError("loss is empty; give a task, such as mse")
    return [
        _term(task, Number(0, 1e9).check("a loss's weight", weight))
        for task, weight in loss.items()
    ]


def _term(task: object, weight: float) -> Term:
    if isinstance(task, str) and task in _BY_NAME:
        return Term(task, weight, _BY_NAME[task])
    if task in _CLASS_NAMES or task == Classification():
        return Term(_CLASS_NAMES[0], weight, _ClassLoss(Classification()))
    if isinstance(task, str) and not {".", ":"} & set(task):
        raise InputError(
            f"loss names {task!r}; choose from mse, psnr, ms_ssim, semantic, "
            "or name your own as my_module.MyTask"
        )
    if isinstance(task, BatchTask) and type(task) in (Mse, MsSsim):
        return _term(task.name, weight)
    task = made_parts("loss", task, _is_a_loss)[0]
    if isinstance(task, Classification) and task.classifier is not None:
        return Term(task, weight, _ClassLoss(task))
    if not callable(getattr(task, "loss", task)):
        raise InputError(f"the task {name_of(task)} has no method loss(received, images); add one")
    return Term(task, weight, _TaskLoss(task))


def _is_a_loss(part: Any) -> bool:
    """Whether something that can be called is a loss, and no function that makes one."""
    if hasattr(part, "loss") or isinstance(part, torch.nn.Module):
        return True
    try:
        inspect.signature(part).bind()
    except TypeError:
        return True
    return False
