"""What `stage=hevc` and `stage=djscc` do: run the missing stages, then write the tables."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from muascc.distortion.analog import channel_uses
from muascc.distortion.loading import load_table
from muascc.errors import InputError
from muascc.measuring.table_file import write_table
from muascc.models.baselines.hevc import encoder_version
from muascc.storage.digests import run_key
from muascc.training.baselines.djscc import DjsccStages
from muascc.training.baselines.hevc import HevcStages
from muascc.training.baselines.receivers import mean_image_stage
from muascc.training.baselines.recipe import BaselineSettings
from muascc.training.engine.bound_settings import check_settings, claim
from muascc.training.pipeline import provenance
from muascc.training.setup import Setup

# What each value of `stage` measures.
BASELINE_STAGES = {"hevc": ("hevc",), "djscc": ("djscc",), "baselines": ("hevc", "djscc")}

_FILES = {"hevc": ("hevc.json", "hevc-strong.json"), "djscc": ("djscc.json",)}


def check_baselines(
    setup: Setup, settings: BaselineSettings, names: Sequence[str], out_dir: Path
) -> None:
    """Refuse ratios too small for the images, other settings in `out_dir`, and damaged tables."""
    side = min(setup.data.image_size, settings.djscc.crop or setup.data.image_size)
    smallest = settings.bandwidth_ratios[0]
    if channel_uses(smallest, (side, side)) * min(1, settings.hevc.code_rates[0]) < 2:
        raise InputError(
            f"baseline.bandwidth_ratios starts at {smallest:g}, which carries next to nothing of "
            f"an image of {side} × {side} pixels; give larger ratios"
        )
    for name in names:
        ours = check_settings(out_dir, name, _binding_settings(settings, name))
        for path in (out_dir / file for file in _FILES[name] if (out_dir / file).exists()):
            if not ours:
                raise InputError(f"{path} was not measured in this folder; give another out_dir")
            load_table(path)


def measure_baseline(
    setup: Setup, settings: BaselineSettings, name: str, out_dir: Path
) -> list[Path]:
    """Train and measure the baseline `name`, and return the tables written to `out_dir`."""
    claim(out_dir, name, _binding_settings(settings, name))
    stages = HevcStages(setup, settings) if name == "hevc" else DjsccStages(setup, settings)
    setup.store.ensure(stages.goals)
    config = {k: v for k, v in asdict(settings).items() if k == name or k not in _FILES}
    origin = baseline_provenance(setup, out_dir, config)
    paths = [out_dir / file for file in _FILES[name]]
    if isinstance(stages, HevcStages):
        origin["versions"]["x265"] = encoder_version()
    tables = stages.tables(out_dir, origin)
    key = run_key(setup.classifier.key, _binding_settings(settings, name))
    for table, path in zip(tables, paths, strict=True):
        write_table(table, path, key)
    return paths


def baseline_provenance(setup: Setup, out_dir: Path, settings: dict[str, Any]) -> dict[str, Any]:
    """What the table of a baseline with these `settings` says of its origin."""
    config = {
        "seed": setup.recipe.seed,
        "classifier": asdict(setup.recipe.classifier),
        "semantic": setup.recipe.semantic.method,
        "baseline": settings,
    }
    mean_image = setup.store.reference(mean_image_stage(setup), out_dir)
    return provenance(setup, out_dir, config) | {"mean_image": mean_image}


def _binding_settings(settings: BaselineSettings, name: str) -> dict[str, Any]:
    """The settings that a folder is bound to: those that decide a baseline's weights."""
    bound: dict[str, Any] = {"tuning": asdict(settings.tuning)}
    if name == "hevc":
        bound["hevc"] = {"qualities": settings.hevc.qualities}
    else:
        bound |= {"bandwidth_ratios": settings.bandwidth_ratios, "main_ratio": settings.main}
        bound["djscc"] = {k: v for k, v in asdict(settings.djscc).items() if k != "test_snrs_db"}
    return {"baseline": bound}
