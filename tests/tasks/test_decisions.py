"""What the output of a user-defined classifier or segmenter means."""

import numpy as np
import pytest
import torch

from muascc import InputError
from muascc.tasks import Classification, Sample, Segmentation

MASK = np.zeros((32, 48), int)
MASK[8:16, 8:24] = 1
PICTURE = np.repeat(255 * MASK.astype(np.uint8)[..., None], 3, axis=2)


def logits(images):
    return 20 * images[:, :1] - 10


def brightness(images):
    return logits(images).mean(dim=(2, 3))


@pytest.mark.parametrize(
    ("network", "threshold", "number"),
    [
        (logits, None, 1),
        (lambda images: logits(images).sigmoid(), 0.5, 1),
        (lambda images: logits(images).sigmoid()[:, 0], 0.5, 1),
        (lambda images: torch.cat([-logits(images), logits(images)], dim=1).softmax(1), None, 1),
        (lambda images: logits(images) > 0, None, 1),
        (lambda images: 7 * (logits(images) > 0), None, 7),
    ],
)
def test_a_perfect_segmenter_scores_one(network, threshold, number):
    task = Segmentation(network, threshold=threshold)

    assert task.score(PICTURE, Sample(PICTURE, mask=number * MASK)) == 1


@pytest.mark.parametrize(
    ("network", "threshold"), [(brightness, 0), (lambda x: brightness(x).sigmoid()[:, 0], 0.5)]
)
def test_a_classifier_with_one_output_decides_at_its_threshold(network, threshold):
    task = Classification(network, threshold=threshold)

    for label, level in enumerate([10, 245]):
        picture = np.full_like(PICTURE, level)
        assert task.score(picture, Sample(picture, label=label)) == 1


@pytest.mark.parametrize(
    ("task", "cause"),
    [
        (Classification(brightness), "threshold=0"),
        (Segmentation(lambda images: logits(images).sigmoid()), "threshold=0.5"),
        (Segmentation(lambda images: images.movedim(1, -1)), "batch, classes, rows, columns"),
        (Segmentation(lambda images: images, threshold=0.5), "leave threshold out"),
    ],
)
def test_an_output_with_two_readings_is_refused(task, cause):
    with pytest.raises(InputError, match=cause):
        task.score(PICTURE, Sample(PICTURE, label=0, mask=MASK))
