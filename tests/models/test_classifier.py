import pytest
import torch

from muascc import InputError
from muascc.models.classifier import Classifier, check_image_size


@pytest.mark.parametrize(
    "name",
    ["vit_tiny_patch16_224", "swin_tiny_patch4_window7_224", "deit_tiny_distilled_patch16_224"],
)
@torch.no_grad()
def test_models_of_one_image_size_take_ours(name):
    classifier, images = Classifier(name, 5).eval(), torch.rand(1, 3, 256, 256)

    assert classifier(images).shape == (1, 5)
    assert classifier.features(images).shape == (1, classifier.last_layers[0].in_features)


def test_a_model_that_cannot_take_the_images_is_refused_with_the_mend():
    with pytest.raises(InputError, match=r"cannot take images of 16 × 16.*classifier\.zoom"):
        check_image_size(Classifier("inception_v3", 5), 16)
