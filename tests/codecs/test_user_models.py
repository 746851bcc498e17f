"""Which of a user's DJSCC models is run, and what its decoder may know."""

import numpy as np
import pytest
import torch
from PIL import Image
from skimage.data import coffee
from torch.nn.functional import avg_pool2d, interpolate

from muascc import InputError, Problem, measure, solve
from muascc.evaluation import LinkSettings, send_pictures
from muascc.evaluation.simulation import SimulationSettings, simulate


class Pooling(torch.nn.Module):
    """Sends the means of squares of pixels, and shows them with the contrast `gain`."""

    def __init__(self, side=4, gain=0.25):
        super().__init__()
        self.side = side
        self.gain = torch.nn.Parameter(torch.tensor(gain))
        self.decodes = 0

    def encode(self, images):
        return (avg_pool2d(images, self.side) - 0.5).cfloat()

    def decode(self, symbols, size):
        self.decodes += 1
        return interpolate(0.5 + self.gain * symbols.real, size).clamp(0, 1)


class KeepsScale(Pooling):
    def encode(self, images):
        symbols = super().encode(images)
        self.scale = symbols.abs().square().mean((1, 2, 3), keepdim=True).sqrt()
        return symbols / self.scale

    def decode(self, symbols, size):
        return interpolate(0.5 + self.scale * symbols.real, size).clamp(0, 1)


class Dithers(Pooling):
    def decode(self, symbols, size):
        return super().decode(symbols + torch.randn_like(symbols), size)


@pytest.fixture
def folder(tmp_path):
    Image.fromarray(coffee()).resize((64, 48)).save(tmp_path / "coffee.png")
    return tmp_path


def sent(folder, codec, ratio):
    settings = LinkSettings(snr_db=[20], bandwidth_ratio=ratio)
    return send_pictures([folder], [codec], settings, jobs=1)


def simulated(folder, measured, given):
    tables = [
        measure(codec, ["mse"], folder, snrs_db=[0, 20], progress=False) for codec in measured
    ]
    users = len(tables)
    problem = Problem(tables, ["mse"] * users, 10 * np.eye(users), [1] * users, 1, 7000, 256)
    return simulate(problem, solve(problem, "zf_wf"), SimulationSettings(codec=given))


def test_a_decoder_gets_only_what_was_sent(folder):
    with pytest.raises(InputError, match="a value that encode kept"):
        sent(folder, KeepsScale(), 1 / 16)

    assert sent(folder, Dithers(), 1 / 16)[0].channel_uses == 3 * 16 * 12


def test_a_list_of_models_is_sent_by_the_best_that_fits(folder):
    coarse = Pooling(side=8)
    fine = Pooling(side=2)

    rows = sent(folder, [Pooling(side=2, gain=0.02), fine, coarse], [1 / 16, 1 / 4])

    alone = sent(folder, coarse, 1 / 16) + sent(folder, fine, 1 / 4)
    assert [row.psnr_db for row in rows] == [row.psnr_db for row in alone]


def test_a_list_of_which_no_model_fits_names_the_ratio_of_the_shortest(folder):
    with pytest.raises(InputError, match=r"--bandwidth-ratio 0\.0625"):
        sent(folder, [Pooling(side=2), Pooling(side=4)], 1 / 64)


def test_each_user_gets_the_model_of_its_own_table(folder):
    models = [Pooling(gain=0.25), Pooling(gain=0.1)]

    simulated(folder, models, models)

    assert all(model.decodes for model in models)


def test_a_flat_list_for_a_ladder_and_a_lone_model_is_refused(folder):
    models = [Pooling(side=4), Pooling(side=8)]

    with pytest.raises(InputError, match="a list for each user"):
        simulated(folder, [models, models[1]], models)


def test_other_weights_than_the_tables_are_refused(folder):
    simulated(folder, [Pooling(gain=0.25)], Pooling(gain=0.25))

    with pytest.raises(InputError, match="other weights"):
        simulated(folder, [Pooling(gain=0.25)], Pooling(gain=-0.25))
