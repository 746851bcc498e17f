import logging
import sys
from pathlib import Path

import pandas as pd
import pytest
import torch
import yaml

import muascc
from muascc.cli.train import main
from muascc.codecs.trained import read_record
from muascc.evaluation.shipped_configs import groups, option_config
from muascc.phy import BaseChannel, PeakPower, Rayleigh, UnitPower
from muascc.plugins import build


@pytest.fixture
def command(nets, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["muascc-train", *arguments, "logger=none"])
        main()

    return run


@pytest.fixture
def train(command, photos):
    def run(*arguments):
        images = ["data=folder", f"data.root={photos}", "data.image_size=16"]
        command(*arguments, *images, "steps=3", "batch_size=4", "trainer.progress=false")

    return run


def test_a_multirun_gives_each_point_a_folder_with_what_fit_would_train(train, nets, photos):
    channel = ["channel=rayleigh", "channel.snr_db=[0,20]", "constraint=peak_power"]
    train("-m", "model=my_nets.Net", "+model.width=2,3", *channel, "loss={mse:1,ms_ssim:0.1}")

    narrow, wide = sorted(Path("runs/my_nets.Net").glob("model.width-*"))
    assert read_record(narrow / "model.safetensors").arguments == {"width": 2}
    assert (wide / "table.json").exists()
    assert [path.name for path in Path("runs").iterdir()] == ["my_nets.Net"]
    torch.manual_seed(0)
    settings = {"loss": {"mse": 1, "ms_ssim": 0.1}, "steps": 3, "batch_size": 4}
    model = muascc.fit(nets.Net(3), Rayleigh((0, 20)), photos, constraint=PeakPower(3), **settings)
    assert torch.equal(muascc.load_model(wide).encoder.weight, model.encoder.weight)


def test_a_search_finds_the_learning_rate_with_the_least_validation_loss(train):
    pytest.importorskip("hydra_plugins.hydra_optuna_sweeper")
    search = ["hydra/sweeper=optuna", "hydra.sweeper.n_trials=4", "hydra.sweeper.sampler.seed=0"]
    rates = "learning_rate=1e-7,1e-2"

    train("-m", "model=my_nets.Broadcast", "channel=downlink", rates, *search, "out_dir=run")

    best = yaml.safe_load(Path("run/launch/optimization_results.yaml").read_text())
    assert float(best["best_params"]["learning_rate"]) == 1e-2
    results = list(Path("run").glob("learning_rate-*/results.csv"))
    assert len(results) == 2
    assert set(pd.read_csv(results[0]).user) == {1, 2}


def test_a_preset_trains_a_model_and_a_swept_class_gets_its_own_folder(train):
    Path("conf/experiment").mkdir(parents=True)
    Path("conf/experiment/mine.yaml").write_text(
        "defaults:\n  - override /model_channel: uplink\n"
        "model: {_target_: my_nets.Access}\n"
        "optimizer: {_target_: torch.optim.SGD, momentum: 0.9}\n"
    )

    train("--config-dir", "conf", "experiment=mine", "out_dir=one")
    train("-m", "model=my_nets.Net,my_nets.Lazy", "optimizer=torch.optim.RAdam", "out_dir=two")

    assert read_record(Path("one/model.safetensors")).channel["kind"] == "Uplink"
    files = sorted(Path("two").glob("model-my_nets.*/model.safetensors"))
    assert [read_record(file).name for file in files] == ["my_nets.Lazy", "my_nets.Net"]


@pytest.mark.parametrize(
    ("preset", "arguments", "warning"),
    [
        ("ladder: {count: 3}\nsteps: 5", ["model=my_nets.Net"], "sets ladder, which"),
        ("ladder: {count: 3}\nsteps: 5", [], "sets steps, which"),
        ("steps: 5", ["model=my_nets.Net"], None),
        ("ladder: {count: 3}", [], None),
    ],
)
def test_a_presets_keys_for_the_other_kind_of_training_are_named(
    command, capsys, preset, arguments, warning
):
    Path("conf/experiment").mkdir(parents=True)
    Path("conf/experiment/mine.yaml").write_text(preset)

    command("--config-dir", "conf", "experiment=mine", *arguments, "launcher=slurm", "--dry-run")

    printed = "".join(capsys.readouterr())
    assert warning in printed if warning else "nothing reads" not in printed


def test_a_folders_images_are_enlarged_only_on_request(command, photos, capsys):
    fetch = ["model=my_nets.Net", "data=folder", f"data.root={photos}", "stage=fetch"]

    command(*fetch)
    assert "enlarged" not in "".join(capsys.readouterr())
    command(*fetch, "data.image_size=256")
    assert "about 16 pixels are enlarged to 256" in "".join(capsys.readouterr())


def test_every_channel_and_constraint_is_built():
    for group, kind in (("model_channel", BaseChannel), ("constraint", UnitPower)):
        for option in groups()[group]:
            assert isinstance(build(option_config(group, option)), kind)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("model=no_nets.Net", "there is no no_nets.py here"),
        ("model=my_nets.NoDecoder", "no method decode"),
        ("model=my_nets.Net +model.depth=3", "cannot take the arguments"),
        ("model=my_nets.Net ladder.count=3", "ladder.count does not apply with model="),
        ("model=my_nets.Net stage=table", "with model= it is all or fetch"),
        ("model=my_nets.Net channel=paper", "channel/paper.*awgn"),
        ("model=my_nets.Net channel.snr_db=[9,1]", "a range such as"),
        ("model=my_nets.Net channel.users=3", "a setting of channel=downlink or channel=uplink;"),
        ("model=my_nets.KeepsMean data.image_size=16", "a value that encode kept"),
        ("channel=rayleigh", "^[^_]*channel applies only to your own network"),
        ("-m steps=1,2", "steps applies only to your own network"),
        ("++model=my_nets.Net", "type model=my_nets.Net"),
        ("experiment=model", "model=my_nets.MyNet"),
    ],
)
def test_a_wrong_command_gets_one_line_and_writes_nothing(command, arguments, message):
    with pytest.raises(SystemExit, match=message) as refusal:
        command(*arguments.split())

    assert "\n" not in str(refusal.value)
    assert not Path("runs").exists()
