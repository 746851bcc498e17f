import copy

import numpy as np
import pytest
import torch
from pytest import approx
from scipy.special import softmax
from scipy.stats import entropy

from muascc.models.classifier import Classifier
from muascc.training.engine.runtime import Runtime
from muascc.training.recipe import Schedule
from muascc.training.semantic.classification import ClassificationModule, Teacher, stage_maps


def seen_by(classifier, images):
    with torch.no_grad(), stage_maps(classifier) as maps:
        return classifier(images), maps


def untrained(name):
    torch.manual_seed(0)
    classifier = Classifier(name, 8).eval()
    classifier.precision = "fp32"
    return classifier


@pytest.mark.parametrize(("name", "side"), [("test_resnet", 32), ("test_vit", 160)])
def test_the_loss_is_the_stated_sum(name, side):
    classifier = untrained(name)
    images = torch.rand(3, 3, side, side)
    logits, maps = seen_by(classifier, images)
    teacher, other = Teacher(classifier, 0.5), torch.randn(3, 8)
    divergence = entropy(*(softmax(x.numpy() / 4, axis=1) for x in (logits, other)), axis=1).mean()

    assert len(maps) == 4
    assert teacher(images, logits, maps) == approx(0, abs=1e-5)
    # A map of zeros is off by exactly the teacher's mean square.
    assert teacher(images, logits, [0 * each for each in maps]) == approx(0.5 * 35 * 4, rel=1e-4)
    assert teacher(images, other, maps) == approx(0.5 * 2 * 4**2 * divergence, rel=1e-4)


def test_maps_are_collected_only_inside_the_block():
    classifier, images = untrained("test_resnet"), torch.rand(1, 3, 32, 32)
    _, maps = seen_by(classifier, images)

    classifier(images)

    assert [each.shape[-1] for each in maps] == [8, 4, 2, 1]


def test_a_pupil_behind_a_link_nears_a_teacher_that_stays_as_it_was(
    link, tiny_data, photographs, tmp_path
):
    images, clean = photographs[0], link.semantic.classifier
    teacher, pupil = Teacher(copy.deepcopy(clean), 1), copy.deepcopy(clean)
    blur = torch.nn.AvgPool2d(5, 1, 2)
    before = teacher(images, *seen_by(pupil, blur(images)))
    network, schedule = torch.nn.Sequential(blur, pupil), Schedule(40, 16, None, 2e-3)

    Runtime("cpu", progress=False).fit(
        ClassificationModule("pupil", tiny_data, schedule, 0, network, True, teacher), tmp_path
    )

    assert teacher(images, *seen_by(pupil.eval(), blur(images))) < 0.7 * before
    kept = teacher.classifier.state_dict()
    assert all(np.array_equal(kept[name], value) for name, value in clean.state_dict().items())
