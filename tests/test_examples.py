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


def run(folder, *command):
    done = subprocess.run([sys.executable, *command], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
    return done.stdout


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_is_short_and_its_commands_work(example, tiny, tiny_baselines, tmp_path):
    text = shutil.copy(example, tmp_path) and example.read_text()
    typed = ast.get_docstring(ast.parse(text)).replace("\\\n", " ")

    printed = run(tmp_path, example.name, *tiny, *tiny_baselines)

    assert len([line for line in text.split('"""')[2].splitlines() if line.strip()]) < 30
    assert re.search(r"0\.\d{4}", printed) and "nan" not in printed.lower()
    if found := re.search(r"predicted (\S+), simulated (\S+)", printed):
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
