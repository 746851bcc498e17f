"""A training's folder is a codec for a send, and its table simulates by itself."""

import numpy as np
import pytest
import torch
from PIL import Image
from pytest import approx
from skimage.data import astronaut
from torch import nn
from torch.nn.functional import avg_pool2d, interpolate

from muascc import Scenario, measure, run_point
from muascc.codecs.trained import FILE, ModelRecord, load_model, save_model
from muascc.errors import InputError, StorageError
from muascc.evaluation import SimulationSettings
from muascc.evaluation.identity import user_code_of
from muascc.evaluation.send_sweep import LinkSettings
from muascc.evaluation.send_sweep.experiment import send_pictures
from muascc.phy import AWGN, Downlink, UnitPower
from muascc.phy.settings import settings_of
from muascc.plugins import name_of


class Pooling(nn.Module):
    """Sends the means of squares of `side` pixels, at a ratio of 1 / (2 side²)."""

    def __init__(self, side=2, width=1):
        super().__init__()
        self.side = side
        self.scale = nn.Parameter(torch.full((width,), 0.1))

    def encode(self, images):
        small = avg_pool2d(images, self.side) - 0.5
        return torch.complex(small[:, :, 0::2], small[:, :, 1::2])

    def decode(self, symbols, size):
        small = torch.stack([symbols.real, symbols.imag], dim=3).flatten(2, 3)
        return (0.5 + self.scale.mean() * interpolate(small, size)).clamp(0, 1)


def write_training(
    folder, kind=Pooling, channel=None, constraint=None, scale=0.3, can_be_built=True, **arguments
):
    model = kind(**arguments)
    nn.init.constant_(model.scale, scale)
    channel = channel or AWGN(10)
    record = ModelRecord(
        name=name_of(kind),
        arguments=arguments if can_be_built else None,
        channel=settings_of(channel),
        constraint=settings_of(constraint or UnitPower()),
        users=channel.users,
        image_size=32,
    )
    save_model(model, record, folder / FILE)
    return folder


@pytest.fixture(scope="module")
def images(tmp_path_factory):
    folder = tmp_path_factory.mktemp("images")
    for number in range(4):
        crop = astronaut()[64 * number :: 4, 48 * number :: 4][:48, :48]
        Image.fromarray(np.ascontiguousarray(crop)).save(folder / f"{number}.png")
    return folder


def measured(folder, images, codec=None):
    return measure(codec or folder, ["data", "mse"], images, out_dir=folder, progress=False)


def scenario(table, codec=None, **keys):
    simulation = SimulationSettings(mode="symbols", codec=codec, repeats=4)
    keys = {"tasks": ["mse", "mse"], "bandwidth_ratio": 1 / 8} | keys
    return Scenario(table=table, simulation=simulation, **keys)


def test_a_folder_is_sent_with_its_weights(tmp_path, images):
    folder = write_training(tmp_path / "mine")
    same = Pooling()
    same.scale.data.fill_(0.3)
    settings = LinkSettings(snr_db=[10], bandwidth_ratio=1 / 8)

    rows = send_pictures([images], [str(folder), same, Pooling()], settings)

    assert rows[0].codec == str(folder)
    assert rows[0].psnr_db == rows[1].psnr_db > rows[2].psnr_db + 1


def test_a_multi_user_model_is_pointed_to_its_scheme(tmp_path, images):
    folder = write_training(tmp_path / "pair", channel=Downlink(users=2, snr_db=10))

    with pytest.raises(InputError, match=r"muascc-evaluate scheme=trained model=.*pair"):
        send_pictures([images], [folder])


def test_a_table_simulates_by_itself_after_its_folder_has_moved(tmp_path, images):
    table = measured(write_training(tmp_path / "mine", channel=AWGN(4)), images)
    moved = scenario((tmp_path / "mine").rename(tmp_path / "moved"))

    result = run_point(moved)

    assert (table.label, table.models[0].train_snr_db) == ("mine", 4)
    assert result.simulation.distortion.mean == approx(result.distortion, rel=0.03)
    problem = moved.problem(moved.channels())
    assert set(user_code_of(moved, problem, moved.built_scheme())) == {name_of(Pooling)}


def test_weights_that_changed_since_the_table_are_refused(tmp_path, images):
    measured(write_training(tmp_path), images)
    write_training(tmp_path, scale=0.2)

    with pytest.raises(StorageError, match="does not match the table's hash"):
        run_point(scenario(tmp_path))


def test_a_class_that_cannot_be_built_is_given_and_gets_the_weights(tmp_path, images):
    write_training(tmp_path, can_be_built=False)
    measured(tmp_path, images, load_model(tmp_path, into=Pooling()))

    with pytest.raises(InputError, match=r"simulation\.codec"):
        run_point(scenario(tmp_path))
    untrained = Pooling()
    result = run_point(scenario(tmp_path, untrained))

    assert result.simulation.distortion.mean == approx(result.distortion, rel=0.03)
    assert untrained.scale.item() == approx(0.1)


def test_a_model_that_changed_after_loading_is_not_taken_from_its_file(tmp_path, images):
    tuned = load_model(write_training(tmp_path))
    tuned.scale.data.fill_(0.1)
    measured(tmp_path, images, tuned)

    with pytest.raises(InputError, match="changed after it was loaded"):
        run_point(scenario(tmp_path))
    result = run_point(scenario(tmp_path, tuned))

    assert result.simulation.distortion.mean == approx(result.distortion, rel=0.03)
