"""Programs and commands written for version 0.1.0, whose answers that release wrote down."""

import csv
import inspect
import json
import pkgutil
import sys
from pathlib import Path

import pytest
from hydra import compose, initialize_config_module
from omegaconf import OmegaConf
from pytest import approx

from muascc.cli.evaluate import main

CASES = Path(__file__).parents[1] / "cases" / "v1"
SIGNATURES = json.loads((CASES / "signatures.json").read_text())
CONFIGS = json.loads((CASES / "configs.json").read_text())


def spelled(parameter):
    stars = {parameter.KEYWORD_ONLY: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
    default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
    return stars + parameter.name + default


def rows(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_name_imports_and_takes_its_arguments(name):
    found, released = pkgutil.resolve_name(name), SIGNATURES[name]
    if released is None:
        assert found
        return
    today = [spelled(parameter) for parameter in inspect.signature(found).parameters.values()]

    by_position = [each for each in released if not each.startswith("*")]
    assert today[: len(by_position)] == by_position
    assert set(released) <= set(today)
    assert all("=" in each or each.startswith("**") for each in set(today) - set(released))


@pytest.mark.parametrize("choice", CONFIGS)
def test_config_keys_keep_their_values(choice):
    command, *overrides = choice.split()
    with initialize_config_module("muascc.conf", version_base="1.3"):
        config = OmegaConf.to_container(compose(command, overrides))

    for key, value in CONFIGS[choice].items():
        found = config
        for part in key.split("."):
            found = found[part]
        assert found == value, key


@pytest.mark.parametrize("preset", ["power", "bandwidth", "region", "convergence", "users"])
def test_a_preset_gives_its_numbers(preset, tmp_path, monkeypatch):
    quiet = ["report.figures=[]", "logger=none", f"out_dir={tmp_path}"]
    monkeypatch.setattr(sys, "argv", ["evaluate.py", "-m", f"experiment={preset}", *quiet])
    monkeypatch.setattr("logging.root.handlers", [])

    main()

    released = rows(CASES / "presets" / f"{preset}.csv")
    for then, now in zip(released, rows(tmp_path / "results.csv"), strict=True):
        assert now["label"] == then.pop("label")
        # The optimum is defined up to its gap, and one user's share of it less sharply.
        proven = then["lower_bound"] != ""
        for name, value in then.items():
            sharp = not proven or name in ("distortion", "lower_bound") or "bits" in name
            tolerance = (1e-4 if proven else 2e-5) if sharp else 2e-3
            assert float(now.get(name) or "nan") == approx(
                float(value or "nan"), rel=tolerance, nan_ok=True
            ), (name, now["folder"])
