import numpy as np
import pytest
from pytest import approx
from scipy.stats import sem

from muascc.data.groups import by_group, design_effect
from muascc.measuring.curves import paired_mean
from muascc.measuring.flip_estimates import Decodes, direct_curve, mixture_curve


def test_independent_images_keep_their_values():
    values = np.array([0.3, 0.1, 0.8])

    assert by_group(values, ["a", "b", "c", "a"]).tolist() == values.tolist()
    assert by_group(values, []).tolist() == values.tolist()
    assert design_effect(values, "abc") == 1


def test_groups_of_one_size_give_their_means_in_the_order_of_their_first_images():
    assert by_group([1, 10, 3, 20], "baba") == approx([2, 15])


def test_unequal_groups_keep_the_mean_and_give_the_spread_of_repeated_experiments():
    rng = np.random.default_rng(0)
    numbers = np.repeat(np.arange(40), rng.integers(1, 7, 40))
    experiments = rng.normal(size=(40, 2000))[numbers] + rng.normal(size=(len(numbers), 2000)) / 2

    grouped = by_group(experiments, list(map(str, numbers)))

    assert grouped.mean(axis=0) == approx(experiments.mean(axis=0))
    assert sem(grouped).mean() == approx(experiments.mean(axis=0).std(), rel=0.05)
    assert sem(experiments).mean() < 0.6 * sem(grouped).mean()


@pytest.mark.parametrize("scored", [24, 96])
def test_a_paired_mean_of_overlapping_images_is_honest_about_its_error(scored):
    rng = np.random.default_rng(0)
    numbers = rng.permutation(np.arange(96) % 24)
    companion = rng.normal(size=(24, 3000))[numbers] + 0.3 * rng.normal(size=(96, 3000))
    scores = companion + 0.3 * rng.normal(size=(24, 3000))[numbers]

    means, errors = paired_mean(scores[:scored], companion, list(map(str, numbers)))

    assert errors.mean() == approx(means.std(), rel=0.1)


def test_copies_of_an_image_count_once_in_a_probe():
    values = np.array([0.1, 0.4, 0.7, 0.2])
    images = np.tile(np.arange(8), 3)
    decodes = Decodes(images, np.repeat([0, 1, 2], 8), np.tile(values, 6), "abcdabcd")

    direct = direct_curve(decodes, [0, 0.1, 0.5])
    mixture = mixture_curve(decodes, np.full(8, 1000), [1], [0, 1e-3, 0.5])

    assert direct.standard_error == approx([sem(values)] * 3)
    assert mixture.standard_error == approx([sem(values)] * 3)
