"""A result as one flat row, under the names that results.csv, the figures and W&B share."""

import math
from collections.abc import Mapping
from statistics import fmean
from typing import Any

from muascc.reporting.sweep_folder import GridPoint, Sweep

_SIMULATED_PER_USER = ("ms_ssim", "psnr_db", "accuracy")
_PER_USER = ("weights", "channel_uses", "source_bits", "code_rates", "powers", "sinrs")
_ENDS = {"mean": "", "low": "_low", "high": "_high"}


def decibels(value: float) -> float | None:
    """10 log10, or None for zero."""
    return 10 * math.log10(value) if value > 0 else None


def estimates(result: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """Every predicted and simulated score, each with its `mean`, and `low` and `high` if known."""
    found = dict(result["scores"])
    simulation = result.get("simulation") or {}
    if "distortion" in simulation:
        found["simulated_distortion"] = simulation["distortion"]
    for name in _SIMULATED_PER_USER:
        if users := [user[name] for user in simulation.get("users", ()) if user.get(name)]:
            ends = [end for end in _ENDS if all(end in user for user in users)]
            # Users get the same images, so their errors are taken to add, not to cancel.
            found[f"simulated_{name}"] = {end: fmean(u[end] for u in users) for end in ends}
    return found


def metrics(result: Mapping[str, Any]) -> dict[str, float]:
    """The scores, then each user's allocation under names that end in its number."""
    row: dict[str, float] = {}
    for name, estimate in estimates(result).items():
        row |= {name + suffix: estimate[end] for end, suffix in _ENDS.items() if end in estimate}
        row |= {f"{name}_p{p}": value for p, value in estimate.get("percentiles", {}).items()}
    for name in (*_PER_USER, "log10_bers", "expected_user_distortions"):
        row |= {f"{name}_{user}": value for user, value in enumerate(result[name] or (), 1)}
    for number, user in enumerate((result.get("simulation") or {}).get("users", ()), 1):
        if "channel_uses" in user:
            row[f"simulated_channel_uses_{number}"] = user["channel_uses"]
    return row


def effective_setting(result: Mapping[str, Any]) -> dict[str, Any]:
    """What was really used, where the config offers several ways to say it."""
    return {
        "label": result["label"],
        "method": result["method"],
        "curves": result["curves"],
        "scored_on": result["scored_on"],
        "power_w": result["power_w"],
        "power_dbw": decibels(result["power_w"])
        if result["settings"]["power_dbw"] is None
        else result["settings"]["power_dbw"],
        "users": len(result["tasks"]),
        "antennas": result["antennas"],
        "draws": result["draws"],
    }


def result_row(sweep: Sweep, point: GridPoint) -> dict[str, Any]:
    """The point's line of results.csv."""
    row = {key: point.overrides.get(key) for key in sweep.swept}
    row |= {"status": "failed" if point.result is None else "ok", "error": point.error}
    for key in ("table", "bandwidth_ratio", "blocklength"):
        value = point.settings[key]
        row.setdefault(key, str(value) if isinstance(value, list) else value)
    if point.settings["channel_uses"] is not None and "bandwidth_ratio" not in sweep.swept:
        row["bandwidth_ratio"] = None
    if point.result is not None:
        found = effective_setting(point.result) | metrics(point.result)
        row |= {name: value for name, value in found.items() if name not in row}
    if (gap := percent_above_optimum(sweep, point)) is not None:
        row["percent_above_optimum"] = gap
    return row | {"folder": point.folder.name}


def percent_above_optimum(sweep: Sweep, point: GridPoint) -> float | None:
    """How far a plan that has no proof of its own lies above the global solver's."""
    optimum = sweep.optimum_for(point)
    if point.result is None or point.result["lower_bound"] is not None or optimum is None:
        return None
    best = optimum["distortion"]
    return 100 * (point.result["distortion"] / best - 1) if best > 0 else None
