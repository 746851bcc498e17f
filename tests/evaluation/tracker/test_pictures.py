"""Images go to W&B only on request."""

from pathlib import Path

import pytest
import wandb
from PIL import Image
from skimage.data import chelsea

SIMULATION = (
    "table=cub50_best tasks=[data] weights=[1] channel=rayleigh channel.draws=1 solver=global "
    "simulation=packets simulation.pictures_from=private logger.mode=offline out_dir=out"
)
SEND = "private --codec jpeg --snr-db 7,13 --bandwidth-ratio 0.2 --jobs 1 --out-dir out"


@pytest.fixture
def run(typed, tmp_path, monkeypatch):
    """Runs a command offline, and gives the keys of the images in its runs."""
    monkeypatch.setenv("WANDB_MODE", "offline")
    (tmp_path / "private").mkdir()
    Image.fromarray(chelsea()[:64, :64]).save(tmp_path / "private/cat.png")

    def logged_images(command, line):
        typed(tmp_path, command, *line.split())
        wandb.teardown()
        runs = list(tmp_path.glob("out/wandb/offline-run-*"))
        assert runs
        files = [file for run in runs for file in run.glob("files/media/images/**/*.png")]
        return [Path(file.parent.name, file.name).as_posix() for file in files]

    return logged_images


def test_a_simulation_logs_its_images_only_on_request(run):
    assert run("muascc-evaluate", SIMULATION) == []
    assert len(run("muascc-evaluate", f"{SIMULATION} logger.pictures=true")) == 2


def test_a_sweep_logs_only_its_figures_and_its_report_has_no_panel_of_images(run, tmp_path):
    sweep = f"-m {SIMULATION} power_w=1,3 report.figures=[]"

    assert run("muascc-evaluate", sweep) == []
    assert run("muascc-report", "publish out --dry-run") == []
    assert "Pictures as received" not in (tmp_path / "out/wandb-report.json").read_text()


def test_a_send_logs_its_images_only_on_request(run):
    unasked = run("muascc-send", f"{SEND} --logger wandb")
    asked = run("muascc-send", f"{SEND} --logger wandb --log-pictures")

    assert unasked and all(name.startswith(("figures/psnr", "figures/ms_ssim")) for name in unasked)
    assert any(name.startswith("figures/view") for name in asked)


def test_a_training_logs_no_images_unasked(run, tiny):
    brief = "ladder.count=1 codec.steps=5 classifier.steps=2 semantic.steps=1 probe.trials=2"

    assert (
        run("muascc-train", f"{' '.join(tiny)} {brief} data.crops_per_region=1 out_dir=out") == []
    )


@pytest.mark.parametrize(
    ("command", "line", "cause"),
    [
        ("muascc-evaluate", "logger.pictures=never", "give true or false"),
        ("muascc-send", f"{SEND} --log-pictures", "add --logger wandb"),
    ],
)
def test_an_unclear_request_is_refused(run, command, line, cause):
    with pytest.raises(SystemExit, match=cause):
        run(command, line)
