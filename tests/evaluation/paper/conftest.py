import logging
import sys

import pytest

from muascc import Scenario, run_sweep
from muascc.cli.report import main


@pytest.fixture(scope="package")
def sweeps(made_up, tmp_path_factory):
    """Two schemes at three powers on each of two links; the second sweep is set in watts."""
    folder, schemes = tmp_path_factory.mktemp("paper"), ["ascc", "hevc_best"]
    usual = {
        "table": made_up,
        "solver": "global",
        "channel": {
            "_target_": "muascc.radio.rayleigh_channels",
            "draws": 3,
            "users": 2,
            "antennas": 2,
        },
    }
    run_sweep(Scenario(**usual), {"scheme": schemes, "power_dbw": [10, 0, 5]}, folder / "ideal")
    run_sweep(Scenario(**usual, link="nr"), {"scheme": schemes, "power_w": [1, 10]}, folder / "nr")
    return folder


@pytest.fixture
def report(tmp_path, monkeypatch, capsys):
    """Run muascc-report in an empty folder; returns what it printed."""

    def run(*arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(logging.root, "handlers", [])
        monkeypatch.setattr(sys, "argv", ["muascc-report", *map(str, arguments)])
        capsys.readouterr()
        main()
        return capsys.readouterr().out

    return run
