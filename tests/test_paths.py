from pathlib import Path

import pytest

from muascc import InputError
from muascc.data.folders import FolderDataModule
from muascc.evaluation.simulation import compare
from muascc.storage.paths import user_path


def test_only_a_real_home_is_expanded(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))

    assert user_path("~/runs") == user_path(Path("~/runs")) == tmp_path / "runs"
    assert user_path("~nobody-here/runs") == Path("~nobody-here/runs")
    assert user_path(2026) == Path("2026")


def test_a_missing_folder_named_like_a_home_gets_the_usual_message():
    with pytest.raises(InputError, match="there is no folder ~nobody-here"):
        FolderDataModule(root="~nobody-here").prepare_data()
    with pytest.raises(InputError, match="~nobody-here has no simulation"):
        compare("~nobody-here", "~nobody-here")
