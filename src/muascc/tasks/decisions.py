"""From the output of a classifier or a segmenter to the classes or the masks that it decides."""

from collections.abc import Callable
from numbers import Real
from typing import Any, TypeAlias

import torch
from torch import Tensor
from torch.nn.functional import interpolate

from muascc.errors import InputError
from muascc.plugins import evaluating

Network: TypeAlias = Callable[[Tensor], Tensor]


def decide_classes(task: str, network: Network, images: Tensor, threshold: float | None) -> Tensor:
    """The class of each image, (batch,)."""
    scores = _output(network, images)
    if isinstance(scores, Tensor) and scores.ndim == 1 and threshold is not None:
        scores = scores[:, None]
    if not isinstance(scores, Tensor) or scores.shape[:-1] != images.shape[:1]:
        raise InputError(f"the classifier of {task} must return (batch, classes) logits")
    if scores.shape[1] == 1 and threshold is None:
        raise InputError(
            f"the classifier of {task} has one output; give Classification(my_network, "
            "threshold=0) if that is a logit, or threshold=0.5 if it is a probability"
        )
    return _most_likely(task, scores, threshold)


def decide_masks(task: str, network: Network, images: Tensor, threshold: float | None) -> Tensor:
    """The class of each pixel, (batch, height, width), on the CPU."""
    count, _, *size = images.shape
    output = _output(network, images)
    refusal = InputError(
        f"the segmenter of {task} must return (batch, height, width) whole numbers, "
        "or (batch, classes, rows, columns) logits"
    )
    if not isinstance(output, Tensor) or output.ndim not in (3, 4) or len(output) != count:
        raise refusal
    if output.ndim == 3:
        if list(output.shape[1:]) != size or (output.is_floating_point() and threshold is None):
            raise refusal
        output = output[:, None]
    if list(output.shape[1:3]) == size and list(output.shape[2:]) != size:
        raise refusal  # Its classes are on the last axis.

    if output.shape[1] == 1 and threshold is None:
        if not output.is_floating_point():
            return interpolate(output.float(), size, mode="nearest-exact")[:, 0].long().cpu()
        if output.min() >= 0 and output.max() <= 1:
            raise InputError(
                f"the segmenter of {task} returns one channel between 0 and 1; give "
                "Segmentation(my_network, threshold=0.5) if that is a probability, or threshold=0 "
                "if it is a logit"
            )
        threshold = 0
    scores = interpolate(output.float(), size, mode="bilinear")
    return _most_likely(task, scores, threshold).cpu()


def _most_likely(task: str, scores: Tensor, threshold: float | None) -> Tensor:
    """Decide along the second axis, which holds a score for each class, or one for class 1."""
    if threshold is None:
        return scores.argmax(dim=1)
    if not isinstance(threshold, Real):
        raise InputError(f"the threshold of {task} is {threshold!r}; give a number, such as 0.5")
    if scores.shape[1] > 1:
        raise InputError(
            f"the network of {task} has {scores.shape[1]} outputs, of which the largest decides; "
            "leave threshold out"
        )
    return (scores[:, 0] > threshold).long()


def _output(network: Network, images: Tensor) -> Any:
    weights: Any = getattr(network, "parameters", tuple)()
    device = next(iter(weights), images).device
    with evaluating(network), torch.no_grad():
        return network(images.to(device, copy=True))
