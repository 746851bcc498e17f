"""The package as users install it, run from a folder that is not the checkout."""

import json
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from skimage import data

from muascc import read_sweep

ROOT = Path(__file__).parent.parent
PIP = [sys.executable, "-m", "pip", "--quiet"]
# Both ways install the same files, as the first test shows.
ONCE = pytest.mark.parametrize("installed", ["wheel"], indirect=True)
ALONE = ["--no-deps", "--no-build-isolation", "--no-index"]


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module", params=["wheel", "git"])
def installed(request, tmp_path_factory):
    """A new environment with muascc in it, which borrows its dependencies from this one."""
    folder = tmp_path_factory.mktemp(request.param)
    source, environment = folder / "source", folder / "environment"
    litter = shutil.ignore_patterns("__pycache__", "*.egg-info")
    for name in ("src", "conf", "examples"):
        shutil.copytree(ROOT / name, source / name, ignore=litter)
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, source)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for arguments in (["init"], ["add", "."], [*author, "commit", "--message=all"]):
        run("git", *arguments, cwd=source)
    (folder / "commit").write_text(run("git", "rev-parse", "HEAD", cwd=source).strip())
    package = f"git+{source.as_uri()}"
    if request.param == "wheel":
        run(*PIP, "wheel", *ALONE, source, cwd=folder)
        (package,) = folder.glob("*.whl")
    run(sys.executable, "-m", "venv", "--without-pip", environment, cwd=folder)
    (packages,) = environment.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python = environment / "bin/python"
    run(python, *PIP[1:], "install", "--ignore-installed", *ALONE, package, cwd=folder)
    shutil.rmtree(source)
    return environment / "bin", packages / "muascc"


def test_every_config_and_table_is_installed(installed, tmp_path):
    commands, package = installed
    where = "import muascc.conf as c, sys; print(c.__file__, 'torch' in sys.modules)"

    for source, target in ((ROOT / "conf", package / "conf"), (ROOT / "src/muascc", package)):
        for path in source.rglob("*.*"):
            if "__pycache__" not in path.parts:
                assert (target / path.relative_to(source)).read_bytes() == path.read_bytes()
    printed = run(commands / "python", "-c", where, cwd=tmp_path)
    assert printed.split() == [str(package / "conf/__init__.py"), "False"]
    for command in ("muascc-train", "muascc-evaluate"):
        assert f"{command} --config-dir" in run(commands / command, "--help", cwd=tmp_path)


def test_the_shipped_table_plans_with_no_data_or_weights(installed, tmp_path):
    commands, _ = installed
    schemes = "scheme=ascc,hevc_fixed,hevc_best,djscc_best"

    run(commands / "muascc-evaluate", "-m", schemes, "logger=none", "out_dir=.", cwd=tmp_path)

    results = [json.loads(path.read_text()) for path in tmp_path.glob("points/*/result.json")]
    assert len(results) == 4 and all(0 < result["distortion"] < 0.5 for result in results)
    assert results[0]["made_by"]["commit"] == (commands.parents[1] / "commit").read_text()


@ONCE
def test_both_commands_work_with_a_users_own_preset(installed, tmp_path):
    commands, _ = installed
    (tmp_path / "mine/experiment").mkdir(parents=True)
    (tmp_path / "mine/experiment/short.yaml").write_text(
        "# @package _global_\n"
        "defaults: [quick]\n"
        "data: {image_size: 32, crops_per_region: 1}\n"
        "ladder: {lambdas: [7]}\n"
        "codec: {steps: 5}\nclassifier: {steps: 2}\nsemantic: {steps: 2}\nprobe: {trials: 4}\n"
    )

    own = ["--config-dir", "mine", "experiment=short", "logger=none"]
    run(commands / "muascc-train", *own, cwd=tmp_path)
    plan = ["table=runs/short", "logger=none", "out_dir=plan"]
    run(commands / "muascc-evaluate", *plan, cwd=tmp_path)

    rung = json.loads((tmp_path / "runs/short/table.json").read_text())["ladders"]["data"][0]
    result = json.loads((tmp_path / "plan/result.json").read_text())
    assert rung["details"]["lambda"] == 7
    assert result["source_bits"] == [rung["source_bits"]] * 2


@ONCE
def test_an_own_solver_runs_in_a_joblib_sweep(installed, tmp_path):
    commands, _ = installed
    (tmp_path / "my_task.py").write_text("mine")
    run(commands / "python", "-m", "muascc.examples", cwd=tmp_path)
    assert (tmp_path / "my_task.py").read_text() == "mine"
    grid = ["solver.method=global,my_solver.matched_filter", "power_w=1,3", "launcher=local"]

    run(commands / "muascc-evaluate", "-m", *grid, "logger=none", "out_dir=.", cwd=tmp_path)

    rows = read_sweep(tmp_path).rows()
    assert [row.get("percent_above_optimum", 0) > 1 for row in rows] == [False, False, True, True]
    assert (tmp_path / "figures/optimality_gap.png").is_file()


@ONCE
def test_the_codec_round_trips_a_photograph(installed, tmp_path):
    commands, _ = installed
    Image.fromarray(data.chelsea()).save(tmp_path / "cat.png")

    run(commands / "muascc-codec", "compress", "cat.png", "cat.mua", cwd=tmp_path)
    run(commands / "muascc-codec", "decompress", "cat.mua", "back.png", cwd=tmp_path)

    assert np.abs(np.array(Image.open(tmp_path / "back.png"), int) - data.chelsea()).mean() < 6
