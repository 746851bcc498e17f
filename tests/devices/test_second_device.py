"""What a GPU would refuse, found without one."""

import csv
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from compressai.models import MeanScaleHyperprior
from PIL import Image
from skimage import data
from torch.utils import backend_registration

from muascc import Scenario, load_codec, load_table, measure, read_result, run_point
from muascc.evaluation import LinkSettings, send_pictures
from muascc.models import CompressAiCodec

pytestmark = pytest.mark.skipif(
    not hasattr(backend_registration, "_setup_privateuseone_for_python_backend"),
    reason="this PyTorch cannot define a device in Python",
)
ROOT = Path(__file__).parents[2]
BRIEF = [
    *("logger=none", "out_dir=run", "data.crops_per_region=1", "ladder.count=2"),
    *("classifier.steps=3", "probe.trials=2", "probe.images=8", "probe.flips=[1,4]"),
    "trainer.precision=fp32",
]
SIMULATED = [
    *("evaluate", "table=run", "solver=global", "bandwidth_ratio=0.2", "power_w=30", "logger=none"),
    *("simulation=symbols", "simulation.images=3", "simulation.device=strict"),
]


@pytest.fixture
def on_device(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "mine", raising=False)

    def run(*commands):
        script = [
            sys.executable,
            Path(__file__).with_name("strict_device.py"),
            json.dumps(commands),
        ]
        done = subprocess.run(script, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-3000:]
        assert "got tensors on two devices" in done.stdout
        counts = re.findall(r"strict: (\d+) convolutions", done.stdout)
        assert len(counts) == len(commands) and "0" not in counts
        return done.stdout

    return run


def assert_as_on_the_cpu(folder):
    there = read_result(folder)
    settings = there.settings | {"simulation": there.settings["simulation"] | {"device": "cpu"}}

    here = run_point(Scenario.from_settings(settings))

    assert there.simulation.distortion.mean == pytest.approx(
        here.simulation.distortion.mean, abs=1e-4
    )


def test_the_papers_ladder_and_its_baselines(on_device, tiny, tiny_baselines, tmp_path):
    steps = ["codec.steps=12", "codec.rung_steps=2", "semantic.steps=2", "semantic.distillation=1"]
    train = ["train", *tiny, *tiny_baselines, *BRIEF, *steps]
    (tmp_path / "mine.py").write_text((ROOT / "examples/my_djscc.py").read_text())
    schemes = ["ascc", "hevc_adaptive", "djscc_adaptive", "own_djscc"]

    on_device(
        train,
        [*train, "stage=baselines"],
        [*train, "measure=jpeg", "measure.codec.qualities=[5]"],
        [*train, "measure=own_djscc", "measure.codec=mine.Uncoded"],
        *(
            [*SIMULATED, f"scheme={scheme}", "simulation.codec=mine.Uncoded", f"out_dir={scheme}"]
            for scheme in schemes
        ),
    )

    for scheme in schemes:
        assert_as_on_the_cpu(scheme)


def test_the_variable_rate_codec_and_features(on_device, tiny_best, tmp_path):
    Image.fromarray(data.chelsea()).resize((48, 40)).save(tmp_path / "a.png")
    steps = [f"variable_rate.{part}.steps=3" for part in ("main", "polish", "tuning")]
    own = ["--weights", "run", "--device", "strict"]

    on_device(
        ["train", *tiny_best, *BRIEF, *steps],
        [*SIMULATED, "out_dir=features"],
        [*SIMULATED, "table=run/pictures.json", "out_dir=pictures"],
        ["codec", "compress", "a.png", "--bits", "900", "--effort", "1", *own],
        ["codec", "decompress", "a.mua", "b.png", *own],
        ["send", "a.png", "--codec", "run", "--bandwidth-ratio", "0.2", "--device", "strict"],
    )

    on_the_cpu = load_codec("run").decompress(Path("a.mua").read_bytes())
    assert np.abs(np.array(Image.open("b.png"), int) - on_the_cpu).max() <= 1
    assert_as_on_the_cpu("features")
    assert_as_on_the_cpu("pictures")


def test_measure_moves_the_shipped_codec_and_compressais_models(on_device, tmp_path):
    (tmp_path / "images").mkdir()
    for number in range(3):
        Image.fromarray(data.chelsea()[60 * number :][:48, :64]).save(f"images/{number}.png")
    torch.manual_seed(0)
    torch.save(MeanScaleHyperprior(8, 12).state_dict(), "weights.pth")
    Path("mine.py").write_text(
        "from muascc.models import CompressAiCodec\n"
        "codec = CompressAiCodec('mbt2018-mean', checkpoint='weights.pth')\n"
    )
    common = ["logger=none", "out_dir=run", "measure.pictures=images", "measure.tasks=[mse]"]

    printed = on_device(
        ["train", "measure=learned", "measure.budgets=[800]", *common],
        ["train", "measure=own", "measure.codec=mine.codec", *common],
    )

    assert re.findall(r"on up to (\d+) images", printed) == ["3", "1"]
    compressai = CompressAiCodec("mbt2018-mean", checkpoint="weights.pth")
    for name, codec in {"learned": load_codec(), "own": compressai}.items():
        (here,) = measure(codec, ["mse"], "images", [800], device="cpu").ladder("mse")
        (there,) = load_table(f"run/{name}.json").ladder("mse")
        assert there.source_bits == here.source_bits
        assert there.measured.distortion == pytest.approx(here.measured.distortion, rel=1e-3)


def test_a_send_in_batches_beside_a_conventional_codec(on_device, tmp_path):
    Image.fromarray(data.chelsea()).resize((64, 64)).save(tmp_path / "a.png")
    flags = ["--bandwidth-ratio=0.16", "--snr-db=10", "--repeats=3", "--channel=tdl-c"]
    flags += ["--codec=djscc,jpeg", "--jobs=2"]
    settings = LinkSettings(bandwidth_ratio=0.16, snr_db=[10], repeats=3, channel="tdl-c")

    on_device(["send", "a.png", *flags, "--device=strict", "--out-dir=out"])

    with Path("out/results.csv").open(encoding="utf-8-sig") as file:
        there = [float(row["psnr_db"]) for row in csv.DictReader(file)]
    here = send_pictures(["a.png"], ["djscc", "jpeg"], settings, jobs=1)
    assert there == pytest.approx([row.psnr_db for row in here], abs=0.01)
