import importlib
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image


@pytest.fixture(scope="session")
def photos(tmp_path_factory):
    """A plain folder of 60 smooth images of 16 × 16 pixels."""
    folder = tmp_path_factory.mktemp("photos")
    random = np.random.default_rng(0)
    for number in range(60):
        corners = Image.fromarray(random.integers(256, size=(2, 2, 3), dtype=np.uint8))
        corners.resize((16, 16), Image.Resampling.BILINEAR).save(folder / f"{number}.png")
    return folder


@pytest.fixture
def nets(tmp_path, monkeypatch):
    """The module `my_nets`, from a copy in the current folder that a test may edit."""
    shutil.copy(Path(__file__).with_name("networks.py"), tmp_path / "my_nets.py")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("my_nets")
    del sys.modules["my_nets"]


@pytest.fixture(scope="session")
def snapshot():
    """The files under a folder, with when each was written."""

    def take(folder):
        files = [path for path in Path(folder).rglob("*") if path.is_file()]
        return {path: path.stat().st_mtime_ns for path in files if not path.name.endswith("lock")}

    return take
