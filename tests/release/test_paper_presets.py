"""The presets of the paper's figures, beside the numbers that version 0.1.0 gave for them."""

import csv
import sys
from pathlib import Path

import pytest
from pytest import approx

from muascc.cli.evaluate import main

CASES = Path(__file__).parents[1] / "cases" / "v1"


def rows(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def tolerance(method, column):
    """A search fixes the total distortion more sharply than it does one user's share of it."""
    if method == "global":
        return 1e-4 if column in ("distortion", "lower_bound") or "bits" in column else 2e-3
    if method == "fast":
        # This heuristic is not the paper's, and may reach another plan that is as good.
        return 1e-4 if column == "distortion" else 1e-2
    return 2e-5


@pytest.mark.parametrize("preset", ["power", "bandwidth", "region", "convergence", "users"])
def test_a_preset_gives_the_papers_method(preset, tmp_path, monkeypatch):
    quiet = ["report.figures=[]", "logger=none", f"out_dir={tmp_path}"]
    monkeypatch.setattr(sys, "argv", ["evaluate.py", "-m", f"experiment={preset}", *quiet])
    monkeypatch.setattr("logging.root.handlers", [])

    main()

    released = rows(CASES / "presets" / f"{preset}.csv")
    for then, now in zip(released, rows(tmp_path / "results.csv"), strict=True):
        assert now["label"] == then.pop("label")
        for name, value in then.items():
            assert float(now.get(name) or "nan") == approx(
                float(value or "nan"), rel=tolerance(now["method"], name), nan_ok=True
            ), (name, now["folder"])
