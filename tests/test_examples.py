"""The programs in examples/ run as their docstrings say, from a folder of the user's."""

import ast
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from muascc import load_table, read_sweep

ROOT = Path(__file__).parent.parent
EXAMPLES = sorted(ROOT.glob("examples/*.py"))
# The answers of release 0.2. The other examples check a prediction against a simulation.
RIGHT = {
    "my_channel": [0.0960, 0.0994, 0.1278],
    "my_link": [0.0945, 0.1012, 0.1071],
    "my_solver": [0.1077, 0.0945],
    "my_sweep": [0.162658, 0.174391, 0.160650, 0.088235, 0.075589, 0.076604],
}


def run(folder, *command):
    done = subprocess.run([sys.executable, *command], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
    return done.stdout


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_is_short_and_its_commands_work(
    example, tiny, tiny_baselines, tmp_path, figures_in
):
    text = shutil.copy(example, tmp_path) and example.read_text()
    typed = ast.get_docstring(ast.parse(text)).replace("\\\n", " ")

    printed = run(tmp_path, example.name, *tiny, *tiny_baselines)

    assert len([line for line in text.split('"""')[2].splitlines() if line.strip()]) < 30
    if example.stem in RIGHT:
        assert all(pytest.approx(x, abs=2e-4) in figures_in(printed) for x in RIGHT[example.stem])
    elif example.stem == "my_noma":
        sweep = read_sweep(tmp_path / "runs/noma")
        plain, own = sweep.results[2], sweep.results[5]
        assert own.distortion < plain.distortion / 2 and "user 1 cancels user 2" in printed
        assert own.simulation.users[0].packet_error_rate.mean < 0.02 and len(text.splitlines()) < 30
    elif example.stem == "my_task":
        simulated, _, _, predicted, _ = figures_in(re.search("user 1 edge error(.*)", printed)[1])
        assert simulated == pytest.approx(predicted, rel=0.01) and len(text.splitlines()) < 30
        assert "edge error" in (tmp_path / "runs/edges/sweep/report.html").read_text()
    else:
        found = re.search(r"predicted (\S+), simulated (\S+)", printed)
        assert float(found[2]) == pytest.approx(float(found[1]), rel=0.2)
    for line in re.findall(r"^muascc-evaluate (.*)", typed, re.M):
        assert "wrote" in run(tmp_path, ROOT / "evaluate.py", *shlex.split(line), "logger=none")


def test_own_codecs_stand_in_a_sweep_beside_ours(trained, tiny, tiny_baselines, tmp_path):
    shutil.copytree(trained, tmp_path / "run", ignore=shutil.ignore_patterns("wandb"))
    for name in ("my_codec.py", "my_djscc.py"):
        shutil.copy(ROOT / "examples" / name, tmp_path)
    measured = [
        "own measure.codec=my_codec.ladder",
        "own_djscc measure.codec=my_djscc.Uncoded",
        "webp",
    ]
    train = [ROOT / "train.py", *tiny, *tiny_baselines, "logger=none", "out_dir=run"]
    point = [
        ROOT / "evaluate.py",
        "table=run",
        "solver=global",
        "bandwidth_ratio=0.3",
        "logger=none",
    ]

    for choice in measured:
        run(tmp_path, *train, *f"measure={choice}".split())
    run(tmp_path, *point, "-m", "scheme=ascc,own,own_djscc,webp", "out_dir=sweep")
    sent = run(
        tmp_path, *point, "scheme=own", "simulation=bits", "simulation.codec=my_codec.ladder"
    )

    labels = [result.label for result in read_sweep(tmp_path / "sweep").results]
    assert labels == [f"{name}, global" for name in ("MU-ASCC", "Thumbnail", "Uncoded", "WebP")]
    assert len(load_table(tmp_path / "run/own.json").ladders["data"]) == 3 and "simulated" in sent
