"""W&B never costs a result or a night."""

import json
import os
import re
import socket

import pytest
from PIL import Image
from skimage.data import chelsea

from muascc.reporting.tracker import connection

SWEEP = "-m solver=zf_wf channel=rayleigh channel.draws=2,3 report.figures=[] out_dir=s"
POINT = "solver=zf_wf out_dir=s"


def offline_runs(folder):
    return len(list(folder.glob("s/wandb/offline-run-*")))


@pytest.fixture
def nobody():
    """An address of our own at which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}"


@pytest.mark.parametrize("fault", [401, "silent", "absent", ("upsertBucket", 403)])
def test_a_sweep_tries_once_goes_on_offline_and_says_how_to_sync(
    server, nobody, logged_in, tmp_path, fault
):
    server.fault = fault

    done = logged_in("evaluate", SWEEP, WANDB_BASE_URL=nobody if fault == "absent" else server.url)

    assert done.returncode == 0, done.stdout
    assert done.stdout.count("goes on offline") == 1 and "did not start a run" in done.stdout
    assert "wandb sync" in done.stdout and "Traceback" not in done.stdout
    assert offline_runs(tmp_path) == 3
    assert len({run["name"] for run in server.sent("upsertBucket")}) <= 1


@pytest.mark.parametrize("line", [POINT, SWEEP])
def test_a_client_that_cannot_log_fails_no_command(evaluate, monkeypatch, tmp_path, line):
    refused = []

    def refuse(_, record):
        refused.extend(record)
        raise ValueError("the server did not take the table")

    monkeypatch.setattr("wandb.Run.log", refuse)

    assert evaluate(*line.split(), "logger.mode=offline", logger="wandb") is None

    assert {"plan", "results"} & set(refused) and offline_runs(tmp_path)


def test_insisting_on_online_without_a_login_is_refused_before_any_work(logged_in, tmp_path):
    done = logged_in("evaluate", f"{POINT} logger.mode=online", WANDB_API_KEY=None)

    assert done.returncode == 1 and "wandb login" in done.stdout and done.stdout.count("\n") == 1
    assert not (tmp_path / "s").exists()


def test_insisting_on_a_server_that_refuses_fails_and_keeps_the_result(server, logged_in, tmp_path):
    server.fault = 401

    done = logged_in("evaluate", f"{POINT} logger.mode=online")

    assert done.returncode == 1 and "Traceback" not in done.stdout
    assert "logger.mode=offline" in done.stdout.splitlines()[-1]
    assert (tmp_path / "s/result.json").is_file()


@pytest.mark.parametrize("place", ["wandb/settings", ".config/wandb/settings", "WANDB_MODE"])
def test_a_user_who_chose_offline_uploads_nothing(server, logged_in, tmp_path, place):
    (tmp_path / place).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / place).write_text("[default]\nmode = offline\n")

    done = logged_in("evaluate", POINT, WANDB_MODE="offline" if place == "WANDB_MODE" else None)

    assert done.returncode == 0, done.stdout
    assert offline_runs(tmp_path) == 1 and not server.requests


def test_the_server_and_project_of_the_settings_file_are_used(server, logged_in, tmp_path):
    (tmp_path / "wandb").mkdir()
    (tmp_path / "wandb/settings").write_text(f"[default]\nbase_url = {server.url}\nproject = 6g\n")
    (tmp_path / "netrc").write_text(f"machine {server.url[7:]} login user password {'0' * 40}\n")

    done = logged_in("evaluate", POINT, WANDB_BASE_URL=None, WANDB_API_KEY=None)

    assert done.returncode == 0 and not offline_runs(tmp_path), done.stdout
    assert {run["project"] for run in server.sent("upsertBucket")} == {"6g"}


def test_a_report_names_keys_as_the_runs_store_them_and_is_updated(server, logged_in):
    assert logged_in("evaluate", SWEEP).returncode == 0
    configs = [json.loads(run.get("config") or "{}") for run in server.sent("upsertBucket")]

    server.fault = ("upsertView", 403)
    refused = logged_in("report", "publish s")
    server.fault, server.requests = None, []
    first, again = (logged_in("report", "publish s") for _ in range(2))

    assert refused.returncode == 1 and "Traceback" not in refused.stdout
    assert "may write to its project" in refused.stdout.splitlines()[-1]
    assert first.returncode == again.returncode == 0, first.stdout
    made, updated = server.sent("upsertView")
    assert not made.get("id") and updated["id"].startswith("view")
    axes = {
        panel["config"]["xAxis"]
        for block in json.loads(made["spec"])["blocks"]
        if block["type"] == "panel-grid"
        for panel in block["metadata"]["panelBankSectionConfig"]["panels"]
        if "xAxis" in panel["config"]
    }
    (key,) = axes
    assert {step[key] for step in server.history if key in step} == {2, 3}
    assert set(re.findall(r'"groupBy": ?"(\w+)', made["spec"])) & set().union(*configs)


@pytest.mark.parametrize("fault", [401, "silent"])
def test_publishing_to_a_server_that_fails_ends_in_one_line(server, logged_in, fault):
    assert logged_in("evaluate", f"{SWEEP} logger.mode=offline").returncode == 0
    server.fault = fault

    done = logged_in("report", "publish s")

    assert done.returncode == 1 and "Traceback" not in done.stdout
    assert "W&B did not take the report" in done.stdout.splitlines()[-1]


@pytest.mark.parametrize("machine", ["machine api.wandb.ai", "default"])
def test_a_login_in_netrc_is_found_as_the_library_finds_it(tmp_path, monkeypatch, machine):
    (tmp_path / "netrc").write_text(f"{machine}\n  login user\n  password {'a' * 40}\n")
    for name in [name for name in os.environ if name.startswith("WANDB_") and "ERROR" not in name]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setenv("WANDB_CONFIG_DIR", str(tmp_path))

    assert connection.choose_mode("auto") == connection.choose_mode("online") == "online"
    (tmp_path / "netrc").unlink()
    assert connection.choose_mode("auto") == "offline"


def test_the_advice_after_an_unfinished_upload_uploads_the_run(server, logged_in, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import muascc.reporting.tracker.tracking as t\nt._UPLOAD_S = 0"
    )
    printed = logged_in("evaluate", POINT, PYTHONPATH=str(tmp_path)).stdout
    advice = re.search(r"upload it with: wandb (.*)", printed)[1]
    server.requests.clear()

    done = logged_in("wandb", advice)

    assert done.returncode == 0 and server.sent("upsertBucket"), done.stdout


def test_muascc_send_logs_a_run_for_each_curve_and_a_summary(server, logged_in, tmp_path):
    Image.fromarray(chelsea()[:96, :128]).save(tmp_path / "cat.png")
    typed = (
        "cat.png --codec jpeg,webp --snr-db 7,13 --bandwidth-ratio 0.1 --logger wandb --out-dir s"
    )

    done = logged_in("send", typed)

    assert done.returncode == 0, done.stdout
    runs = [each for each in server.sent("upsertBucket") if each.get("displayName")]
    names = {"jpeg, bandwidth_ratio=0.1", "webp, bandwidth_ratio=0.1", "summary"}
    assert {(run["displayName"], run["groupName"]) for run in runs} == {(n, "s") for n in names}
    assert any("psnr_db" in str(variables) for _, variables in server.requests)
