"""A real one-node SLURM, on loopback, that lives only as long as this test."""

import csv
import os
import runpy
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
from PIL import Image
from skimage.data import chelsea

from muascc import Scenario, load_table, read_sweep, run_point
from muascc.evaluation import LinkSettings, send_pictures

ROOT = Path(__file__).parents[3]
CONFIG = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
MaxArraySize=3
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2
PartitionName=birds Nodes=ALL Default=YES State=UP
"""


def wait_for(condition, seconds=600):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return found


def output(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture
def slurm(monkeypatch):
    tools = ("munged", "slurmctld", "slurmd", "sbatch")
    if not all(map(shutil.which, tools)) or os.geteuid() != 0:
        pytest.skip("needs root and Debian's slurmctld, slurmd, slurm-client and munge")
    # Not pytest's folder, whose path is too long for a socket.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        host = socket.gethostname().split(".")[0]
        config = CONFIG.format(host=host, folder=folder, ports=[free_port(), free_port()])
        (folder / "slurm.conf").write_text(config)
        (folder / "munge.key").write_bytes(os.urandom(128))
        monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        munge = ["munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files]
        daemons = [subprocess.Popen(munge)]
        try:
            wait_for((folder / "munge.socket").exists, 30)
            daemons += [subprocess.Popen([daemon, "-D"]) for daemon in ("slurmctld", "slurmd")]
            wait_for(lambda: "idle" in output("sinfo"), 60)
            yield [
                "launcher=slurm",
                "hydra.launcher.partition=birds",
                "hydra.launcher.cpus_per_task=1",
            ]
        finally:
            output("scancel", "--user=root", "--signal=KILL", "--full")
            for daemon in reversed(daemons):
                daemon.terminate()
                daemon.wait(60)


def test_a_preempted_rung_resumes_and_a_sweep_then_reports(slurm, command, out_dir, tmp_path):
    def job_with_a_checkpoint():
        assert training.poll() is None, "training ended before it could be preempted"
        if any(out_dir.glob("stages/codec-01*/last.ckpt")):
            logs = out_dir.glob("launch/.submitit/*/*_log.out")
            return next((p for p in logs if "Starting codec-01" in p.read_text()), None)
        return None

    def released():
        # SLURM holds a requeued job back for two minutes.
        output("scontrol", "update", f"jobid={job}", "StartTime=now")
        time.sleep(1)
        return "Resuming codec-01" in log.read_text()

    with subprocess.Popen([*command, *slurm, "codec.rung_steps=150"], cwd=tmp_path) as training:
        try:
            log = wait_for(job_with_a_checkpoint)
            job = log.parent.name
            subprocess.run(["scancel", "--signal=USR2", job], check=True)
            wait_for(lambda: "Requeued job" in log.read_text(), 60)
            wait_for(released)
            assert training.wait(900) == 0
        finally:
            training.kill()

    array = job.split("_")[0]
    assert len(list(out_dir.glob(f"launch/.submitit/{array}_*"))) == 3
    assert len(load_table(out_dir).ladders["data"]) == 3

    sweep = tmp_path / "sweep"
    evaluate = [sys.executable, Path(command[1]).with_name("evaluate.py"), "-m", *slurm]
    grid = [f"table={out_dir}", "power_w=1,3,10", "blocklength=256,4096", "logger=none"]
    evaluate += [*grid, f"out_dir={sweep}"]
    shown = subprocess.check_output([*evaluate, "--dry-run"], cwd=tmp_path, text=True)
    subprocess.run(evaluate, cwd=tmp_path, check=True, timeout=600)

    (script,) = sweep.glob(".submitit/*/*_submission.sh")
    assert script.read_text().strip() in shown and "6 point(s) in 1 job(s)" in shown

    with (sweep / "results.csv").open(encoding="utf-8-sig") as file:
        distortions = [float(row["distortion"]) for row in csv.DictReader(file)]
    points = [
        Scenario(table=out_dir, power_w=power, blocklength=length)
        for power in (1, 3, 10)
        for length in (256, 4096)
    ]
    assert distortions == pytest.approx([run_point(point).distortion for point in points])
    assert "<html" in (sweep / "report.html").read_text()
    assert len(list(sweep.glob(".submitit/*/*_log.out"))) == 1


@pytest.mark.long
def test_a_killed_job_stops_no_other_and_a_sweep_may_pass_the_limit_of_an_array(slurm, tmp_path):
    (tmp_path / "fatal.py").write_text(
        "import os, subprocess, time\n"
        "def solve(problem):\n"
        "    if problem.power == 1:\n"
        "        subprocess.run(['scancel', '-s', 'KILL', '-f', os.environ['SLURM_JOB_ID']])\n"
        "        time.sleep(60)\n"
        "    return [[1, 0], [0, 1]], [0.5, 0.5]"
    )
    keys = ["solver.method=fatal.solve", "power_w=1,2,3,4", "sweep.points_per_job=1", "out_dir=s"]
    command = [
        sys.executable,
        ROOT / "evaluate.py",
        *slurm,
        *keys,
        "report.figures=[]",
        "logger=none",
    ]

    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)

    errors = [point.error for point in read_sweep(tmp_path / "s").points]
    assert "killed or cancelled" in errors[0] and errors[1:] == [None] * 3
    assert "1 of 4 points failed" in done.stderr and "Traceback" not in done.stderr


def test_a_bad_partition_is_named_without_a_traceback(slurm, train):
    with pytest.raises(SystemExit, match=r"SLURM refused the jobs: .*[Ii]nvalid partition"):
        train("launcher=slurm", "hydra.launcher.partition=nowhere")


def test_pictures_are_sent_in_a_job_array(slurm, tmp_path):
    for name in "ab":
        Image.fromarray(chelsea()[:96, ord(name) :][:, :128]).save(tmp_path / f"{name}.png")
    command = [sys.executable, "-c", "from muascc.cli.send import main; main()", "a.png", "b.png"]
    command += ["--codec=jpeg", "--snr-db=10", "--bandwidth-ratio=0.1", "--out-dir=out", "--slurm"]

    def run(keys):
        return subprocess.run([*command, keys], cwd=tmp_path, capture_output=True, text=True)

    done = run("partition=birds,cpus_per_task=1,max_num_timeout=5,setup=echo a,b")

    assert "going on from 2 of 2 parts" in done.stdout + done.stderr
    (row,) = send_pictures(
        [tmp_path / "a.png", tmp_path / "b.png"],
        ["jpeg"],
        LinkSettings(snr_db=[10], bandwidth_ratio=0.1),
        jobs=1,
    )
    with (tmp_path / "out" / "results.csv").open(encoding="utf-8-sig") as file:
        assert float(next(csv.DictReader(file))["psnr_db"]) == pytest.approx(row.psnr_db)
    assert "SLURM refused the jobs" in run("partition=fish").stderr


def test_the_gallerys_sweep_reaches_a_wandb_report(slurm, tmp_path, monkeypatch):
    pictures = runpy.run_path(ROOT / "docs/pictures.py")
    monkeypatch.setenv("WANDB_MODE", "offline")

    printed = pictures["run"](pictures["gallery"]()["cluster.png"], tmp_path)

    sweep = read_sweep(tmp_path / "runs/cluster")
    assert "12 point(s) in 1 job(s)" in printed and len(sweep.results) == 12
    assert sweep.results[0].made_by.command == sweep.command
    assert "swept/power_dbw" in (sweep.folder / "wandb-report.json").read_text()


@pytest.mark.long
def test_each_point_of_a_models_multirun_is_one_job(slurm, tmp_path):
    shutil.copy(ROOT / "examples/my_network.py", tmp_path)
    keys = ["model=my_network.MyNetwork", "+model.width=4,8", "data.image_size=16", "steps=2"]
    command = [sys.executable, ROOT / "train.py", *slurm, *keys, "out_dir=run", "logger=none"]

    subprocess.run(command, cwd=tmp_path, check=True, timeout=600)

    assert len(list(tmp_path.glob("run/launch/.submitit/*/*_log.out"))) == 2
    assert len(list(tmp_path.glob("run/model.width-*/table.json"))) == 2
