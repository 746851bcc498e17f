import math
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from PIL import Image
from pytest import approx
from torch import nn

import muascc
from muascc import InputError
from muascc.data import PhotographsDataModule
from muascc.data.folders import FolderDataModule
from muascc.phy import AWGN, Constellation, Downlink, Rayleigh, Uplink
from muascc.reporting import read_curves
from muascc.tasks import Classification
from muascc.training.engine.checkpoints import read_checkpoint

SMALL_CLASSIFIER = {"name": "test_resnet", "pretrained": False, "steps": 2, "crop": None}


@pytest.fixture
def fit(nets, photos):
    torch.manual_seed(0)
    return partial(muascc.fit, data=photos, steps=4, batch_size=4, out_dir="run", progress=False)


def weights_of(model):
    return torch.cat([tensor.flatten() for tensor in model.state_dict().values()])


def test_a_trained_model_beats_grey_and_its_folder_gives_it_back(fit, nets, photos):
    model = nets.Net(width=3)
    settings = {"steps": 150, "learning_rate": 3e-2, "arguments": {"width": 3}}

    assert fit(model, AWGN(13), **settings) is model

    assert not model.training
    assert torch.equal(weights_of(muascc.load_model("run")), weights_of(model))
    results = pd.read_csv("run/results.csv")
    assert results.snr_db.tolist() == [0, 5, 10, 13, 15, 20]
    assert set(results.user) == {1}
    assert set(results.images) == {6}
    assert results.bandwidth_ratio.tolist() == approx([3 / 48] * 6)
    assert results.psnr_db.is_monotonic_increasing
    grey_errors = [(np.array(Image.open(path)) / 255 - 0.5) ** 2 for path in photos.iterdir()]
    assert results.psnr_db[3] > -10 * np.log10(np.mean(grey_errors)) + 5
    assert muascc.load_table("run").tasks == ["data", "mse"]
    assert pd.read_csv("run/curves.csv").val_psnr_db_at_13db.notna().any()
    (curve,) = read_curves("run", "psnr_db").curves
    assert [point.x for point in curve.points] == results.snr_db.tolist()


def test_each_users_psnr_is_that_of_its_noise(fit, nets, tmp_path):
    random = np.random.default_rng(0)
    (tmp_path / "signs").mkdir()
    for number in range(40):
        pixels = random.choice([102, 153], size=(32, 32, 3)).astype(np.uint8)
        Image.fromarray(pixels).save(tmp_path / f"signs/{number}.png")

    class InTurn(nets.Uncoded):
        def encode(self, images):
            return super().encode(images)[:, None]

        def decode(self, symbols, size, user):
            return super().decode(math.sqrt(2) * symbols.chunk(2, dim=1)[user], size)

    channel = Downlink(2, snr_db=15, path_loss_db=[0, 6])
    fit(InTurn(), channel, data="signs", steps=1, learning_rate=1e-9)

    results = pd.read_csv("run/results.csv").query("snr_db >= 10")
    expected_db = 20 + results.snr_db - 6 * (results.user - 1)
    assert results.psnr_db.tolist() == approx(expected_db.tolist(), abs=0.2)
    assert not Path("run/table.json").exists()
    curves = read_curves("run", "psnr_db").curves
    assert [[point.x for point in curve.points] for curve in curves] == [[0, 5, 10, 15, 20]] * 2


def test_a_user_with_no_weight_is_not_trained_on_the_uplink(fit, nets):
    model = nets.Access()
    before = [weights_of(net.decoder) for net in model.users]

    fit(model, Uplink(2, fading="rayleigh"), user_weights=[1, 0], out_dir=None)

    assert not torch.equal(weights_of(model.users[0].decoder), before[0])
    assert torch.equal(weights_of(model.users[1].decoder), before[1])
    assert not Path("run").exists()


def test_a_repeated_call_keeps_the_weights_whatever_its_random_start(fit, nets, snapshot, caplog):
    first = fit(nets.Net(), constraint=Constellation(4))
    weights = weights_of(first)
    files = snapshot("run")

    for model in (nets.Net(), first):
        assert torch.equal(weights_of(fit(model, constraint=Constellation(4))), weights)
    assert snapshot("run") == files
    assert caplog.text.count("another random start") == 1
    assert muascc.load_model("run").transmit_constraint.bits_per_symbol == 4


def test_lazy_layers_train_and_the_trials_leave_batch_statistics_alone(fit, nets):
    model = fit(nets.Lazy())

    assert model.encoder[1].num_batches_tracked == 4
    assert torch.equal(weights_of(fit(nets.Lazy())), weights_of(model))
    assert torch.equal(weights_of(muascc.load_model("run")), weights_of(model))


def test_a_loss_function_trains_as_its_name_does_and_binds_its_numbers(fit, nets):
    def scaled(factor):
        return lambda received, images: factor * nn.functional.mse_loss(received, images)

    weights = []
    for number, loss in enumerate(["mse", nn.MSELoss(), scaled(1)]):
        torch.manual_seed(0)
        weights.append(
            weights_of(fit(nets.Broadcast(), Downlink(), loss=loss, out_dir=f"{number}"))
        )

    assert weights[1] == approx(weights[0], abs=1e-5)
    assert weights[2] == approx(weights[0], abs=1e-5)
    with pytest.raises(InputError, match=r"'factor': 2"):
        fit(nets.Broadcast(), Downlink(), loss=scaled(2), out_dir="2")


def test_a_changed_setting_or_source_is_named_and_nothing_is_touched(fit, nets, snapshot):
    fit(nets.Broadcast(), Downlink())
    files = snapshot("run")
    loaded = nets.Broadcast()
    loaded.load_state_dict(nets.Broadcast().state_dict())
    frozen = nets.Broadcast()
    frozen.users[0].requires_grad_(False)

    for model, changes, named in [
        (nets.Broadcast(), {"steps": 5}, "steps was 4 and is now 5"),
        (nets.Broadcast(), {"channel": Downlink(snr_db=3)}, "channel.snr_db was 15.0"),
        (nets.Broadcast(), {"loss": ["mse", "psnr"]}, "loss.user 2.tasks was"),
        (frozen, {}, "layers differ"),
        (loaded, {}, "initial weights differ"),
    ]:
        with pytest.raises(InputError, match=named):
            fit(model, **{"channel": Downlink()} | changes)
    with Path("my_nets.py").open("a") as file:
        file.write("# edited\n")
    with pytest.raises(InputError, match="the source file of my_nets has changed"):
        fit(nets.Broadcast(), Downlink())
    assert snapshot("run") == files


@pytest.mark.parametrize("arguments", [None, {"width": 4}])
def test_fine_tuning_is_bound_to_the_weights_that_it_starts_from(fit, nets, arguments):
    def starting_from(other):
        model = nets.NeedsWidth(4)
        model.load_state_dict(other.state_dict())
        return model

    start = nets.Net()
    tune = partial(fit, learning_rate=1e-6, arguments=arguments)
    tuned = tune(starting_from(start))

    assert weights_of(tuned) == approx(weights_of(start), abs=1e-4)
    assert torch.equal(weights_of(tune(starting_from(start))), weights_of(tuned))
    with pytest.raises(InputError, match="initial weights differ"):
        tune(starting_from(nets.Net()))


def test_a_trained_model_from_a_pickle_is_not_taken_for_a_random_start(fit, nets):
    trained = fit(nets.Net(), steps=60, learning_rate=3e-2, out_dir=None)
    del trained.transmit_constraint, trained.muascc_random_start
    torch.save(trained, "whole.pt")
    fit(nets.Net())

    with pytest.raises(InputError, match="initial weights differ"):
        fit(torch.load("whole.pt", weights_only=False))


def test_a_training_that_was_cut_off_ends_as_one_that_was_not(fit, nets):
    settings = {"channel": Rayleigh((0, 20)), "steps": 8, "checkpoint_steps": 2}
    torch.manual_seed(1)
    whole = fit(nets.Failing(), out_dir=None, **settings)
    torch.manual_seed(1)
    model = nets.Failing()
    initial = weights_of(model)
    nets.Failing.steps_left = 6
    nets.Failing.failure = OSError("cut off")
    with pytest.raises(OSError, match="cut off"):
        fit(model, **settings)
    assert torch.equal(weights_of(model), initial)

    nets.Failing.steps_left = 5  # Enough for the trial and the last four steps alone.
    assert torch.equal(weights_of(fit(model, **settings)), weights_of(whole))


def test_nan_stops_the_run_and_keeps_the_last_good_checkpoint(fit, nets):
    nets.Failing.steps_left = 6

    with pytest.raises(InputError, match="NaN at step 6"):
        fit(nets.Failing(), steps=8, checkpoint_steps=2)

    (path,) = Path("run").glob("stages/*/last.ckpt")
    checkpoint = read_checkpoint(path)
    assert checkpoint["global_step"] == 4
    assert all(tensor.isfinite().all() for tensor in checkpoint["state_dict"].values())
    assert not Path("run/model.safetensors").exists()


def test_batch_normalisation_is_tried_on_a_whole_batch_of_a_small_folder(fit, nets, photos):
    data = FolderDataModule(root=str(photos), image_size=16, max_train=4)

    model = fit(nets.NormalisesAtSnr(), AWGN((0, 20)), data=data, batch_size=8, out_dir=None)

    assert model.norm.num_batches_tracked == 4 * 4


def test_without_a_folder_nothing_is_said_of_building_the_model_again(fit, nets, caplog):
    fit(nets.NeedsWidth(2), steps=1, out_dir=None)

    assert "built again" not in caplog.text


@pytest.mark.parametrize("case", ["local", "required", "other shapes", "other behaviour"])
def test_a_model_that_cannot_be_built_again_needs_an_instance(fit, nets, caplog, case):
    class Local(nets.Net):
        pass

    make = {
        "local": Local,
        "required": partial(nets.NeedsWidth, 2),
        "other shapes": partial(nets.Net, width=2),
        "other behaviour": partial(nets.Net, scale=2),
    }[case]

    model = fit(make(), steps=1)

    assert "cannot be built again" in caplog.text
    with pytest.raises(InputError, match="into="):
        muascc.load_model("run")
    assert torch.equal(weights_of(muascc.load_model("run", into=make())), weights_of(model))


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("NoDecoder", {}, "no method decode"),
        ("RealSymbols", {}, "must return a complex tensor"),
        ("KeepsMean", {}, "a value that encode kept"),
        ("KeepsSecondUsersMean", {"channel": Downlink()}, "a value that encode kept"),
        ("Broadcast", {"channel": Downlink(antennas=2)}, "antennas = 2"),
        ("Broadcast", {"channel": Downlink(), "batch_size": 1}, "raise batch_size"),
        ("Net", {"channel": Downlink()}, r"encode fails in my_nets.py, line.*\(batch, users, 3"),
        ("WantsRate", {}, "rate"),
        ("WantsSnrTensor", {}, "decode fails in my_nets.py.*snr_db is one Python float"),
        ("NormalisesAtSnr", {"channel": Rayleigh(10), "batch_size": 8}, "one image at a time"),
        ("NormalisesAtSnr", {"channel": AWGN((0, 20))}, "one image at a time"),
        ("Rounds", {}, "no gradient"),
        ("Net", {"loss": "my_nets.Detached"}, "no gradient"),
        ("Net", {"loss": "ssim"}, "choose from mse"),
        ("Net", {"loss": "semantic"}, "give class folders"),
        ("Net", {"channel": "awgn"}, "give one of muascc.phy"),
        ("Net", {"constraint": 3}, "give one of muascc.phy"),
        ("Net", {"optimizer": "sgd"}, "optimizer is 'sgd'"),
        ("Net", {"optimizer": torch.optim.SGD([torch.zeros(1)])}, "give its class"),
        ("Net", {"steps": 0}, "^steps is 0"),
        ("Net", {"crop": 32}, "lower crop"),
    ],
)
def test_bad_input_gets_one_line_before_anything_is_written(fit, nets, name, settings, message):
    with pytest.raises(InputError, match=message) as refusal:
        fit(getattr(nets, name)(), **settings)

    assert "\n" not in str(refusal.value)
    assert not Path("run").exists()


def test_a_users_task_and_classifier_are_scored_and_never_changed(fit, nets):
    task = nets.Brightness()
    classifier = nn.Sequential(nn.BatchNorm2d(3), nn.Flatten(), nn.Linear(768, 8))
    judges = nn.ModuleList([task.pool, classifier])
    before = weights_of(judges)
    data = PhotographsDataModule(image_size=16, crops_per_region=1)

    fit(nets.Broadcast(), Downlink(), data=data, loss=[{task: 1}, Classification(classifier)])

    assert torch.equal(weights_of(judges), before)
    assert all(layer.training for layer in judges.modules())
    assert all(weight.grad is None and weight.requires_grad for weight in judges.parameters())
    results = pd.read_csv("run/results.csv")
    assert results.brightness.notna().tolist() == (results.user == 1).tolist()
    assert results.accuracy.notna().tolist() == (results.user == 2).tolist()


def test_a_class_by_name_trains_the_clean_classifier_first(fit, nets):
    data = PhotographsDataModule(image_size=32, crops_per_region=1)

    fit(nets.Net(), data=data, loss={"class": 1, "mse": 1}, classifier=SMALL_CLASSIFIER)

    assert list(Path("run").glob("stages/classifier-*/weights.safetensors"))
    assert pd.read_csv("run/results.csv").accuracy.between(0, 1).all()


@pytest.mark.parametrize(("precision", "dtype"), [("auto", "float32"), ("bf16", "bfloat16")])
def test_only_the_model_runs_in_the_chosen_precision(fit, nets, precision, dtype):
    model = nets.Net()
    model.precision = 8
    types = set()
    model.decoder.register_forward_hook(
        lambda layer, _, output: types.add(output.dtype) if layer.training else None
    )

    class Watched(AWGN):
        def forward(self, symbols, generator=None, state=None):
            assert not torch.is_autocast_enabled("cpu")
            return super().forward(symbols, generator, state)

    fit(model, Watched(10), precision=precision, out_dir=None)

    assert types == {getattr(torch, dtype)}
    assert model.precision == 8


@pytest.mark.long
def test_two_devices_train_a_model_with_an_unused_layer(fit, nets):
    model = nets.Net()
    initial = weights_of(model)

    fit(model, devices=2, device="cpu", loss=nets.Brightness())

    assert not torch.equal(weights_of(model), initial)
    assert torch.equal(weights_of(muascc.load_model("run")), weights_of(model))
