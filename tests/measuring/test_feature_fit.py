import torch
from pytest import approx

from muascc.measuring.feature_fit import fit_last_layer
from muascc.models.classifier import Classifier
from muascc.training.validation import accuracy, plain_batches


def test_the_fitted_head_separates_classes_on_untrained_features(tiny_data):
    torch.manual_seed(0)
    classifier, cpu = Classifier("test_resnet", len(tiny_data.classes)).eval(), torch.device("cpu")
    assert accuracy(classifier, tiny_data, "fit", cpu) == approx(1 / 8, abs=0.13)

    fit_last_layer(classifier, plain_batches(tiny_data, "train", cpu))

    assert accuracy(classifier, tiny_data, "fit", cpu) > 0.5
