"""Killed processes and full disks. MUASCC_LONG_TESTS=1 kills the whole of `quick` ten times."""

import os
import random
import shutil
import signal
import subprocess
import time

import pytest
import wandb

from muascc import load_table
from muascc.cli.launching import lost_return
from muascc.cli.sweeper import objective_return
from muascc.errors import LostJobError

LONG = os.environ.get("MUASCC_LONG_TESTS") == "1"


def test_killed_runs_end_in_a_whole_table_and_repeat_no_stage(command, out_dir, snapshot, trained):
    if LONG:
        command = [*command[:2], "experiment=quick", command[-1]]
    kills, longest = (10, 8.0) if LONG else (2, 2.0)
    rng = random.Random(0)
    done = {}
    for _ in range(kills):
        with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as process:
            assert any(line.startswith((b"Starting", b"Resuming")) for line in process.stdout)
            time.sleep(rng.uniform(0, longest))
            os.killpg(process.pid, signal.SIGKILL)
        assert process.returncode == -signal.SIGKILL
        assert done.items() <= (done := snapshot(out_dir, "stages/*/done.json")).items()

    subprocess.run(command, check=True)

    assert done.items() <= snapshot(out_dir, "stages/*/done.json").items()
    assert not list(out_dir.glob("stages/*/.*.partial"))
    assert len(load_table(out_dir).ladders["semantic"]) == (4 if LONG else 3)
    if not LONG:
        assert (out_dir / "table.json").read_bytes() == (trained / "table.json").read_bytes()


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", disk]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small disk needs root")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.parametrize("spare", [0, 300_000])
def test_a_full_disk_is_named_and_spoils_nothing(
    train, finished, forget, small_disk, snapshot, trained, spare
):
    forget("semantic-00", "probe-00")
    folder = shutil.copytree(finished, small_disk / "run")
    filler = small_disk / "filler"
    filler.write_bytes(bytes(shutil.disk_usage(small_disk).free - spare))
    before = snapshot(folder)

    with pytest.raises(SystemExit, match="No space left on device"):
        train(f"out_dir={folder}", "logger=wandb", "logger.mode=offline")
    assert before.items() <= snapshot(folder).items()

    filler.unlink()
    train(f"out_dir={folder}")
    assert (folder / "table.json").read_bytes() == (trained / "table.json").read_bytes()


def test_sigterm_is_not_taken_for_success(command, out_dir):
    with subprocess.Popen([*command, "logger=none", "codec.steps=100000"]) as process:
        while not any(out_dir.glob("stages/*/last.ckpt")):
            assert process.poll() is None
            time.sleep(0.1)
        process.terminate()

    assert process.returncode == -signal.SIGTERM


def test_training_outlives_the_wandb_service(train, finished, forget, trained, monkeypatch):
    def lost(*_, **__):
        raise ConnectionResetError("Connection lost")

    forget("*-00")
    for method in ("log", "log_artifact", "finish"):
        monkeypatch.setattr(wandb.Run, method, lost)

    train("logger=wandb", "logger.mode=offline")

    assert (finished / "table.json").read_bytes() == (trained / "table.json").read_bytes()


def test_a_lost_job_fails_its_own_point_of_a_search_and_no_other(train, monkeypatch, capsys):
    def launch(config, context, task, jobs):
        lost = lost_return(LostJobError.of("Job 7 has not produced any output"))
        return [lost if "seed=1" in job else objective_return(0.25) for job in jobs]

    monkeypatch.setattr("muascc.cli.train.sweep.launch_jobs", launch)

    with pytest.raises(SystemExit, match=r"seed-1.*killed or cancelled \(Job 7"):
        train("-m", "seed=1,2")

    assert "validation distortion 0.25000" in capsys.readouterr().out
