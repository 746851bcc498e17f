"""Results name what made them, and a dry run makes nothing."""

import re
import subprocess
from importlib.metadata import version
from pathlib import Path

import pytest

from muascc import read_result, read_sweep
from muascc.storage.made_by import maker_of, note_maker, running

ROOT = Path(__file__).parents[2]


def test_every_point_names_the_command_that_launched_it(evaluate, tmp_path):
    grid = [
        "solver=global",
        "power_w=1,2",
        "launcher=local",
        "hydra.launcher.n_jobs=2",
        "out_dir=s",
    ]
    head = subprocess.run(["git", "rev-parse", "HEAD"], cwd=ROOT, capture_output=True, text=True)

    assert evaluate(*grid) is None and evaluate("solver=global", "out_dir=p") is None

    sweep = read_sweep(tmp_path / "s")
    assert sweep.command.startswith(f"muascc-evaluate {' '.join(grid)} ")
    assert [result.made_by for result in sweep.results] == [sweep.made_by] * 2
    assert sweep.made_by.version == version("muascc")
    assert (sweep.made_by.commit or "").removesuffix("-changed") == head.stdout.strip()
    assert sweep.made_by.release in (tmp_path / "s/report.html").read_text()
    assert "out_dir=p" in read_result(tmp_path / "p").made_by.command


def test_a_table_keeps_its_maker_until_it_changes(trained, tmp_path):
    (table := tmp_path / "table.json").write_text("1")
    for command in ("first", "second"):
        with running([command]):
            note_maker(table)

    assert maker_of(table).command == "first"
    table.write_text("2")
    assert maker_of(table) is None
    assert maker_of(trained / "table.json").command.startswith("muascc-train ")


@pytest.mark.parametrize(
    ("keys", "told", "array"),
    [
        ("power_w=1,2,3,4,5 sweep.points_per_job=2", "5 point(s) in 3 job(s)", ["0-2%3"]),
        ("power_w=1,2,2", "2 point(s) in 1 job(s)", []),
    ],
)
def test_a_dry_run_shows_the_script_and_writes_nothing(
    evaluate, tmp_path, capsys, keys, told, array
):
    slurm = ["launcher=slurm", "hydra.launcher.partition=long", "hydra.launcher.mem_gb=3"]

    assert evaluate(*keys.split(), *slurm, "--dry-run") is None

    printed = capsys.readouterr().out
    assert told in printed and re.findall("#SBATCH --array=(.*)", printed) == array
    assert "#SBATCH --partition=long" in printed and "#SBATCH --mem=3GB" in printed
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("keys", [[], ["-m", "power_w=1,2"], ["launcher=local"]])
def test_a_dry_run_never_does_the_work_instead(evaluate, tmp_path, keys):
    assert "launcher=slurm" in evaluate(*keys, "--dry-run")
    assert not list(tmp_path.iterdir())
