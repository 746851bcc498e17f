"""The gallery and the programs in examples/ run as written, from a folder of the user's."""

import ast
import csv
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import torch

from muascc import load_table, read_result, read_sweep

ROOT = Path(__file__).parent.parent
PICTURES = runpy.run_path(ROOT / "docs/pictures.py")
GALLERY = PICTURES["gallery"]()
EXAMPLES = sorted(ROOT.glob("examples/my_*.py"))
# Among what each example prints.
RIGHT = {
    "my_channel": [0.0965, 0.1000, 0.1292],
    "my_link": [0.0957, 0.1015, 0.1072],
    "my_solver": [0.1081, 0.0957],
    "my_sweep": [0.162658, 0.174391, 0.160650, 0.088235, 0.075589, 0.076604],
}
# A rung's bits are the mean over the images that measured it, which a subset of 8 gives badly.
ALL_IMAGES = "baseline.subset=48"


def run(folder, *command):
    done = subprocess.run([sys.executable, *command], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
    return done.stdout


@pytest.fixture(scope="module")
def shown(tmp_path_factory):
    """Run the gallery's commands for a picture, once; gives their folder, output and numbers."""

    @cache
    def run_once(name):
        folder = tmp_path_factory.mktemp(name)
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("WANDB_MODE", "offline")
            printed = PICTURES["run"](GALLERY[f"{name}.png"], folder)
        rows = list(csv.DictReader((folder / f"{name}.csv").read_text().splitlines()))
        return (
            folder,
            printed,
            {key: np.array([float(row[key]) for row in rows]) for key in rows[0]},
        )

    return run_once


def test_the_gallery_has_no_entry_that_is_not_tested():
    # The last runs in cli/train/test_slurm.py.
    assert [Path(name).stem for name in GALLERY] == [
        "paper",
        "field",
        "task",
        "noma",
        "broadcast",
        "ofdma",
        "rays",
        "cluster",
    ]


@pytest.mark.parametrize(
    ("name", "lower", "higher"),
    [
        ("paper", "MU_ASCC_JRPB", "ZF_WF_DJSCC_trained_at_10_dB"),
        ("field", "my_djscc_Uncoded", "DJSCC"),
        ("noma", "My_NOMA", "No_cancelling"),
        ("ofdma", "fast", "My_OFDMA"),
        ("rays", "Zero_forcing", "fast"),
    ],
)
def test_a_figure_of_the_gallery_ranks_as_it_must(shown, name, lower, higher):
    numbers = shown(name)[2]

    assert numbers[lower].mean() < numbers[higher].mean()


def test_own_noma_cancels_and_holds_on_the_link(shown):
    folder, printed, _ = shown("noma")

    plain, own = read_sweep(folder / "runs/noma").results[2::3]
    assert own.distortion < plain.distortion / 2 and "user 1 cancels user 2" in printed
    assert own.simulation.users[0].packet_error_rate.mean < 0.02


@pytest.mark.long
def test_the_broadcast_networks_are_simulated_as_they_were_validated(shown):
    folder, _, numbers = shown("broadcast")

    for network, column in [("Superposition", "Superposition"), ("TimeSharing", "Time_sharing")]:
        rows = csv.DictReader((folder / "runs" / network / "results.csv").read_text().splitlines())
        validated = [float(row["psnr_db"]) for row in rows if float(row["snr_db"]) == 25]
        assert numbers[column][2] == pytest.approx(np.mean(validated), abs=0.1)
        assert 29.5 < numbers[column][2] < numbers["Digital_TDMA"][2] < numbers["Digital_NOMA"][2]
    assert numbers["Superposition"][2] > numbers["Time_sharing"][2] + 1


@pytest.mark.parametrize(("name", "shared"), [("Superposition", 1), ("TimeSharing", 0.5)])
def test_a_broadcast_network_gives_a_user_its_share_of_the_channel_uses(name, shared):
    torch.manual_seed(0)
    network = runpy.run_path(ROOT / "examples/my_broadcast.py")[name](width=8)
    images = torch.rand(1, 2, 3, 16, 24)
    other_images = torch.stack([images[:, 0], 1 - images[:, 1]], dim=1)
    gains = torch.randn(1, 2, 4, 1, dtype=torch.complex64)

    symbols = network.encode(images, gains)

    assert symbols.shape == (1, 4, 3 * 16 * 24 // 12)
    assert (symbols != network.encode(other_images, gains)).float().mean() == shared
    assert network.decode(symbols[:, 0], (16, 24), 1, gains[:, 1]).shape == (1, 3, 16, 24)


def test_an_own_task_is_simulated_as_predicted(shown):
    folder, _, numbers = shown("task")

    assert numbers["Simulated"][-1] == pytest.approx(numbers["Predicted"][-1], rel=0.01)
    assert "edge error" in (folder / "runs/edges/sweep/report.html").read_text()


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_is_short_and_its_commands_work(
    example, tiny, tiny_baselines, tmp_path, figures_in
):
    text = shutil.copy(example, tmp_path) and example.read_text()
    typed = ast.get_docstring(ast.parse(text)).replace("\\\n", " ")

    if example.stem == "my_broadcast":  # It holds two networks, which the gallery trains.
        assert len(text.splitlines()) < 80 and example.stem in "".join(GALLERY.values())
        return
    assert len([line for line in text.split('"""')[2].splitlines() if line.strip()]) < 30
    if example.stem in RIGHT:
        printed = figures_in(run(tmp_path, example.name))
        assert all(pytest.approx(x, abs=2e-4) in printed for x in RIGHT[example.stem])
    elif example.stem in ("my_codec", "my_djscc"):
        printed = run(tmp_path, example.name, *tiny, *tiny_baselines, ALL_IMAGES)
        means, errors = np.array(re.findall(r"(\S+) ± (\S+)", printed), float).T
        assert abs(means[1] - means[0]) < 2 * np.hypot(*errors) < 0.12
    elif example.stem == "my_network":  # The tutorial trains it.
        assert len(text.splitlines()) < 40 and "muascc" not in text.split('"""')[2]
    else:
        assert len(text.splitlines()) < 30 and example.stem in "".join(GALLERY.values())
    for line in re.findall(r"^muascc-evaluate (.*)", typed, re.M):
        assert "wrote" in run(tmp_path, ROOT / "evaluate.py", *shlex.split(line), "logger=none")


@pytest.mark.parametrize(("ratio", "size"), [(1 / 6, (32, 32)), (1 / 48, (20, 44))])
def test_the_example_network_keeps_its_bandwidth_ratio_at_any_size(ratio, size):
    network = runpy.run_path(ROOT / "examples/my_network.py")["MyNetwork"](ratio, width=8)
    images = torch.zeros(2, 3, *size)

    symbols = network.encode(images)

    assert symbols.numel() / images.numel() == pytest.approx(ratio)
    assert network.decode(symbols, size).shape == images.shape


def test_own_codecs_stand_in_a_sweep_beside_ours(trained, tiny, tiny_baselines, typed, tmp_path):
    shutil.copytree(trained, tmp_path / "run", ignore=shutil.ignore_patterns("wandb"))
    for name in ("my_codec.py", "my_djscc.py"):
        shutil.copy(ROOT / "examples" / name, tmp_path)
    measured = [
        "own measure.codec=my_codec.ladder",
        "own_djscc measure.codec=my_djscc.Uncoded",
        "webp",
    ]
    train = ["muascc-train", *tiny, *tiny_baselines, ALL_IMAGES, "logger=none", "out_dir=run"]
    point = ["muascc-evaluate", "table=run", "solver=global", "bandwidth_ratio=0.3", "logger=none"]
    own = ["scheme=own", "simulation=bits", "simulation.codec=my_codec.ladder", "out_dir=sent"]
    own.append("simulation.split=fit")

    for choice in measured:
        typed(tmp_path, *train, *f"measure={choice}".split())
    typed(tmp_path, *point, "-m", "scheme=ascc,own,own_djscc,webp", "out_dir=sweep")
    typed(tmp_path, *point, *own)

    labels = [result.label for result in read_sweep(tmp_path / "sweep").results]
    assert labels == [f"{name}, global" for name in ("MU-ASCC", "Thumbnail", "Uncoded", "WebP")]
    assert len(load_table(tmp_path / "run/own.json").ladders["data"]) == 3
    sent = read_result(tmp_path / "sent")
    assert sent.simulation.distortion.mean == pytest.approx(sent.distortion, rel=0.1)
