import logging
import shutil
import sys
from pathlib import Path

import pytest

from muascc.cli.train import main

ROOT = Path(__file__).parents[3]


@pytest.fixture
def out_dir(tmp_path):
    return tmp_path / "run"


@pytest.fixture
def train(tiny, out_dir, tmp_path, monkeypatch):
    """Runs the command in this process, on the tiny ladder in `out_dir`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logging.root, "handlers", [])

    def run(*overrides):
        arguments = ["muascc-train", *tiny, "logger=none", f"out_dir={out_dir}", *overrides]
        monkeypatch.setattr(sys, "argv", sorted(arguments, key=lambda a: "=" in a))
        main()

    return run


@pytest.fixture
def command(tiny, out_dir):
    """The same as a command line for a process of its own."""
    return [sys.executable, str(ROOT / "train.py"), *tiny, f"out_dir={out_dir}"]


@pytest.fixture
def finished(trained, out_dir):
    """`out_dir`, holding a copy of the finished tiny ladder."""
    return Path(shutil.copytree(trained, out_dir, ignore=shutil.ignore_patterns("wandb")))


@pytest.fixture
def forget(finished):
    """Takes the table and the stages that match some patterns out of `finished`."""

    def remove(*patterns):
        (finished / "table.json").unlink()
        for pattern in patterns:
            for folder in finished.glob(f"stages/{pattern}*"):
                shutil.rmtree(folder)

    return remove


@pytest.fixture(scope="session")
def snapshot():
    """The files under a folder, with when each was written. Taking a lock may touch its file."""

    def take(folder, pattern="**/*"):
        files = (path for path in folder.glob(pattern) if path.is_file())
        return {path: path.stat().st_mtime_ns for path in files if not path.name.endswith("lock")}

    return take
