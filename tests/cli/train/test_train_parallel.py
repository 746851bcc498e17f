import json
import subprocess

import pytest
from pytest import approx

from muascc import load_table


def test_joblib_trains_rungs_side_by_side_with_loader_workers(command, finished, forget, trained):
    forget("*-00", "*-01")

    launcher = ["launcher=local", "hydra.launcher.n_jobs=2", "data.num_workers=1"]
    subprocess.run([*command, *launcher, "logger.mode=offline"], check=True, timeout=600)

    assert (finished / "table.json").read_bytes() == (trained / "table.json").read_bytes()
    # One for the shared stages, and one for each rung.
    assert len(list(finished.glob("wandb/offline-run-*"))) == 4


def test_ddp_probes_each_image_once_and_measures_what_one_process_does(
    command, train, finished, tmp_path
):
    # 43 images make three batches, the last one short, for two devices.
    probe = ["probe.images=43", "rung=1"]
    subprocess.run([*command, *probe, "trainer.devices=2", "logger.mode=offline"], check=True)
    (shared,) = (
        p for p in finished.glob("stages/probe-01*/rung.json") if '"images": 43' in p.read_text()
    )
    together = load_table(shared)
    (shared.parent / "done.json").unlink()

    train(*probe)

    assert load_table(shared).ladders == together.ladders


@pytest.mark.long
def test_ddp_trains_a_rung_as_one_job_of_a_multirun(command, finished, forget):
    forget("codec-01")
    (finished / "settings/ladder.json").unlink()

    launcher = ["launcher=local", "hydra.launcher.n_jobs=2", "rung=1"]
    run = subprocess.run(
        [*command, *launcher, "trainer.devices=2", "semantic.distillation=1", "logger=none"],
        capture_output=True,
        text=True,
        timeout=600,
    )

    assert run.returncode == 0, run.stderr
    assert run.stdout.count("Starting codec-01") == run.stdout.count("Finished semantic-01") == 1
    summary = json.loads(next(finished.glob("stages/codec-01*/done.json")).read_text())["summary"]
    assert summary["val_bits"] == approx(600, rel=0.03) and summary["val_ms_ssim"] > 0.6
