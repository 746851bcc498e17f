"""No scheme exceeds its mean budget, and one that is slightly over loses slightly."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from PIL import Image
from pytest import approx

from muascc import InputError, Problem, Scenario, measure, run_point, solve
from muascc.evaluation.schemes import Digital
from muascc.evaluation.simulation import SimulationSettings, simulate, simulate_outcome

SIZE = (16, 16)


class ByBrightness:
    """Writes `scale` bytes for each grey level of a flat picture. More bytes give less error."""

    def __init__(self, scale):
        self.scale = scale
        self.encodes = 0

    def compress(self, picture):
        self.encodes += 1
        grey = int(picture[0, 0, 0])
        return bytes([grey]) * (self.scale * grey)

    def decompress(self, data):
        return np.full((*SIZE, 3), data[0] + 11 - self.scale, np.uint8)


class PaddedDjscc(torch.nn.Module):
    """Sends the mean of every 4 × 4 block, and so needs sides that are multiples of 4."""

    def encode(self, images):
        return torch.nn.functional.avg_pool2d(images, 4).to(torch.complex64)

    def decode(self, symbols, size):
        return torch.nn.functional.interpolate(symbols.real, scale_factor=4).clamp(0, 1)


def flat_pictures(folder, greys, size=SIZE):
    folder.mkdir()
    for number, grey in enumerate(greys):
        Image.new("RGB", size, (grey,) * 3).save(folder / f"{number:02}.png")
    return folder


@pytest.fixture(scope="module")
def measured_pictures(tmp_path_factory):
    return flat_pictures(tmp_path_factory.mktemp("rate") / "pictures", [49, 50, 51])


@pytest.fixture(scope="module")
def problem(measured_pictures):
    """A clean link, whose top rung has 500 bytes for each picture."""
    table = measure(ladder(), ["mse"], measured_pictures, progress=False)
    return Problem(table, ["mse"], [[100]], [1], 1, 2000, 256, curves="measured", link="ideal")


def ladder():
    return [ByBrightness(scale) for scale in (8, 9, 10)]


def sent(problem, folder, codecs, **keys):
    settings = SimulationSettings(pictures_from=folder, codec=codecs, **keys)
    return simulate(problem, solve(problem, "global"), settings).users[0]


def test_a_sender_within_its_budget_codes_each_picture_once(problem, measured_pictures):
    codecs = ladder()

    user = sent(problem, measured_pictures, codecs, repeats=3)

    assert user.channel_uses == approx(2000)
    assert [codec.encodes for codec in codecs] == [0, 0, 3]


def test_a_sender_slightly_over_moves_only_its_longest_picture_by_one_rung(problem, tmp_path):
    codecs = ladder()

    user = sent(problem, flat_pictures(tmp_path / "p", [50] * 9 + [54]), codecs)

    assert user.channel_uses == approx(4 * (9 * 500 + 9 * 54) / 10)
    assert (user.reduced_share, user.unsent_share) == (0.1, 0)
    assert [codec.encodes for codec in codecs] == [0, 1, 10]


def test_only_a_picture_that_no_rung_can_hold_goes_unsent(problem, tmp_path):
    user = sent(problem, flat_pictures(tmp_path / "p", [50, 50, 50, 250]), ladder())

    assert user.channel_uses == approx(0.75 * 2000)
    assert (user.reduced_share, user.unsent_share) == (0, 0.25)


@pytest.mark.parametrize("mode", ["packets", "bits", "symbols"])
@pytest.mark.parametrize("link", ["ideal", "nr"])
@pytest.mark.parametrize("access", ["sdma", "tdma"])
def test_every_link_and_mode_keeps_to_the_budget(problem, tmp_path, mode, link, access):
    shared = {"tasks": ["mse"] * 2, "channels": 100 * np.eye(2), "weights": [1, 1]}
    problem = replace(problem, link=link, access=access, channel_uses=4000, frame=2, **shared)
    folder = flat_pictures(tmp_path / "p", range(52, 68))

    user = sent(problem, folder, ladder(), mode=mode)

    assert 0.98 < user.channel_uses / user.planned_channel_uses <= 1
    assert user.reduced_share > 0 == user.unsent_share == user.damaged_share


def test_the_budget_is_a_mean_over_the_channel_draws(problem, measured_pictures):
    outcome = Digital("", {"method": "global"}, "measured").run(problem, np.full((3, 1, 1), 100))

    (user,) = simulate_outcome(outcome, None, pictures_from=measured_pictures, codec=ladder()).users

    assert user.most_channel_uses > 2000
    assert user.reduced_share == 0


def test_a_budget_that_holds_no_header_is_refused(measured_pictures, tmp_path):
    large = flat_pictures(tmp_path / "large", [50], size=(320, 320))

    class Large(ByBrightness):
        def decompress(self, data):
            return np.zeros((320, 320, 3), np.uint8)

    table = measure([Large(10)], ["mse"], large, progress=False)
    problem = Problem(table, ["mse"], [[100]], [1], 1, 4000, 256, link="nr")

    with pytest.raises(InputError, match="send larger pictures"):
        sent(problem, measured_pictures, [Large(10)])


@pytest.mark.parametrize("mode", ["packets", "symbols"])
def test_djscc_pays_for_the_padding_of_an_odd_picture(measured_pictures, tmp_path, mode):
    model = PaddedDjscc()
    table = measure(model, ["mse"], measured_pictures, snrs_db=[0, 20], progress=False)
    problem = Problem(table, ["mse"], [[100]], [1], 1, 48, 256)

    user = sent(problem, flat_pictures(tmp_path / "p", [50], size=(30, 31)), model, mode=mode)

    assert user.planned_channel_uses == approx(3 * 30 * 31 / 16)
    assert user.channel_uses == 174


def test_hevc_keeps_to_its_budget_on_other_photographs():
    keys = {"solver": "global", "curves": "measured", "link": "nr"}
    settings = SimulationSettings(images=4)
    scenario = Scenario(
        table="birds", tasks=["data"], scheme="hevc_adaptive", channel=[[1]], weights=[1], **keys
    )

    (user,) = run_point(replace(scenario, simulation=settings)).simulation.users

    assert 0.9 < user.channel_uses / user.planned_channel_uses <= 1
    assert user.reduced_share > 0 == user.unsent_share
