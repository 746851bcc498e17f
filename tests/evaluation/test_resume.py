"""A sweep keeps a point while its inputs are the same, and no user-defined code made it."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from pytest import approx
from skimage import data

from muascc import InputError, Scenario, load_table, run_point, run_sweep
from muascc.coding import IdealLink, Mode
from muascc.evaluation import SimulationSettings


class LinkWithGap:
    """Reads a file that no setting names."""

    def modes(self, rate, length):
        (ideal,) = IdealLink().modes(rate, length)
        gap = 10 ** (float(Path("gap.txt").read_text()) / 10)
        return [Mode(rate, lambda sinrs: ideal.packet_error_rate(sinrs / gap))]


def even_split(problem):
    return np.eye(2), [problem.power / 2] * 2


OWN_LINK = Scenario(solver="fast", link=LinkWithGap())
OWN_SOLVER = Scenario(solver=even_split)


@pytest.fixture
def sweep(tmp_path, caplog, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    monkeypatch.delenv("SLURM_RESTART_COUNT", raising=False)
    Path("gap.txt").write_text("1")

    def run(scenario, **keys):
        """How many points were kept. The result must be that of a fresh run."""
        caplog.clear()
        (result,) = run_sweep(scenario, {"power_w": [3]}, tmp_path / "out", **keys).results
        told = caplog.messages[-1]
        fresh = run_point(scenario)
        assert result.estimates.keys() == fresh.estimates.keys()
        assert all(x.mean == approx(fresh.estimates[k].mean) for k, x in result.estimates.items())
        return int(told.partition("kept ")[2].split()[0])

    return run


@pytest.mark.parametrize(
    ("scenario", "name"), [(OWN_LINK, "LinkWithGap"), (OWN_SOLVER, "even_split")]
)
def test_user_defined_code_runs_again_and_its_last_result_is_not_lost(
    sweep, caplog, scenario, name
):
    sweep(scenario)
    (stored,) = Path("out/points").glob("*/result.json")
    first_result = stored.read_text()
    Path("gap.txt").write_text("6")

    assert sweep(scenario) == 0

    assert f"{name}) may have changed; sweep.resume=true" in caplog.text
    assert [path.read_text() for path in stored.parent.glob("earlier/*/result.json")] == [
        first_result
    ]


def test_resume_keeps_what_user_defined_code_made_with_the_same_settings(sweep):
    assert sweep(OWN_LINK) == 0
    assert sweep(OWN_LINK, resume=True) == 1
    assert sweep(replace(OWN_LINK, blocklength=512), resume=True) == 0


def test_a_requeued_job_keeps_only_what_it_made_itself(sweep, monkeypatch):
    def as_job(job, restarts):
        monkeypatch.setenv("SLURM_JOB_ID", job)
        monkeypatch.setenv("SLURM_RESTART_COUNT", restarts)
        return sweep(OWN_SOLVER)

    assert as_job("7", "0") == 0
    assert as_job("7", "0") == 0  # A second command in one allocation.
    assert as_job("7", "1") == 1
    assert as_job("8", "2") == 0


def test_a_user_defined_channel_counts_by_what_it_draws(sweep):
    def channel():
        return np.diag([1.0, float(Path("gap.txt").read_text())])

    scenario = Scenario(solver="fast", channel=channel)

    assert [sweep(scenario), sweep(scenario)] == [0, 1]
    Path("gap.txt").write_text("6")
    assert sweep(scenario) == 0


def test_a_table_that_was_changed_in_python_outdates_a_point(sweep):
    table = load_table("cub50")
    fewer_rungs = {task: rungs[:2] for task, rungs in table.ladders.items()}
    scenario = Scenario(solver="fast", table=table)

    assert [sweep(scenario), sweep(scenario)] == [0, 1]
    assert sweep(replace(scenario, table=replace(table, ladders=fewer_rungs))) == 0


def test_a_new_version_makes_the_points_again(sweep, monkeypatch):
    sweep(Scenario(solver="fast"))
    monkeypatch.setattr("muascc.storage.digests._package_version", lambda: "99.0")

    assert sweep(Scenario(solver="fast"), resume=True) == 0


def test_a_wrong_value_of_resume_is_refused(sweep, evaluate):
    with pytest.raises(InputError, match="resume is 'no'; give auto, true or false"):
        sweep(OWN_SOLVER, resume="no")
    assert "sweep.resume is 'never'" in evaluate("-m", "power_w=1,2", "sweep.resume=never")


def test_other_pictures_outdate_a_simulation(trained_best, sweep, tmp_path):
    sent = SimulationSettings(pictures_from=tmp_path)
    scenario = Scenario(table=trained_best, solver="fast", bandwidth_ratio=0.2, simulation=sent)
    Image.fromarray(data.chelsea()).resize((32, 32)).save(tmp_path / "a.png")

    assert [sweep(scenario), sweep(scenario)] == [0, 1]
    Image.fromarray(data.coffee()).resize((32, 32)).save(tmp_path / "a.png")
    assert sweep(scenario) == 0
    shutil.copy(tmp_path / "a.png", tmp_path / "b.png")
    assert sweep(scenario) == 0


def test_the_command_says_how_many_points_it_kept(evaluate, capsys):
    for powers in ("1,3", "1,3,10"):
        evaluate("-m", f"power_w={powers}", "solver=fast", "report.figures=[]", "out_dir=out")

    told = [line for line in capsys.readouterr().out.splitlines() if line.startswith("kept")]
    redo = "points from before; sweep.resume=false runs every point anew"
    assert told == [f"kept 0 of 2 {redo}", f"kept 2 of 3 {redo}"]
