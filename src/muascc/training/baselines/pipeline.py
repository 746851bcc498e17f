"""What `stage=hevc` and `stage=djscc` do: run the missing stages, then write the tables."""

import logging
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from muascc.distortion.analog import channel_uses
from muascc.distortion.loading import load_table
from muascc.errors import InputError
from muascc.training.baselines.djscc import DJSCC_FILE, DjsccStages
from muascc.training.baselines.hevc import HEVC_FILES, measure_hevc
from muascc.training.baselines.recipe import BaselineSettings
from muascc.training.engine.bound_settings import check_folder, claim
from muascc.training.setup import Setup

# What each value of `stage` measures.
BASELINE_STAGES = {"hevc": ("hevc",), "djscc": ("djscc",), "baselines": ("hevc", "djscc")}

_FILES = {"hevc": HEVC_FILES, "djscc": (DJSCC_FILE,)}

log = logging.getLogger(__name__)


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
        check_folder(out_dir, name, _binding_settings(settings, name), _FILES[name])


def measure_baseline(
    setup: Setup, settings: BaselineSettings, name: str, out_dir: Path
) -> list[Path]:
    """Train and measure the baseline `name`, and return the tables written to `out_dir`."""
    claim(out_dir, name, _binding_settings(settings, name))
    paths = [out_dir / file for file in _FILES[name]]
    if all(_is_from_earlier_release(path, settings.recorded(name)) for path in paths):
        for path in paths:
            log.info("Kept the values of %s; remove it to have it measured again", path)
    elif name == "hevc":
        measure_hevc(setup, settings, out_dir)
    else:
        DjsccStages(setup, settings).measure(out_dir)
    return paths


def _is_from_earlier_release(path: Path, settings: dict[str, Any]) -> bool:
    """Whether a release up to 0.3, which did not record `raw_rungs`, wrote it with `settings`."""
    if not path.exists():
        return False
    config = load_table(path).provenance.get("config", {})
    return "raw_rungs" not in config and config.get("baseline") == settings


def _binding_settings(settings: BaselineSettings, name: str) -> dict[str, Any]:
    """The settings that a folder is bound to: those that decide a baseline's weights."""
    bound: dict[str, Any] = {"tuning": asdict(settings.tuning)}
    if name == "hevc":
        bound["hevc"] = {"qualities": settings.hevc.qualities}
    else:
        bound |= {"bandwidth_ratios": settings.bandwidth_ratios, "main_ratio": settings.main}
        bound["djscc"] = {k: v for k, v in asdict(settings.djscc).items() if k != "test_snrs_db"}
    return {"baseline": bound}
