"""A result as one flat row, under the names that results.csv, the figures and W&B share."""

import math

from muascc.coding.link import Block
from muascc.evaluation.results import Result

Cell = float | str | None

_PER_USER = (
    "weights",
    "channel_uses",
    "source_bits",
    "code_rates",
    "powers",
    "sinrs",
    "log10_bers",
    "expected_user_distortions",
    "packet_error_rates",
    "user_scores",
)
_ENDS = {"mean": "", "low": "_low", "high": "_high"}


def decibels(value: float) -> float | None:
    """10 log10, or None for zero."""
    return 10 * math.log10(value) if value > 0 else None


def metrics(result: Result) -> dict[str, float]:
    """The scores, then each user's allocation under names that end in its number."""
    row: dict[str, float] = {}
    for name, estimate in result.estimates.items():
        row |= {name + suffix: estimate[end] for end, suffix in _ENDS.items() if end in estimate}
        row |= {f"{name}_p{p}": value for p, value in (estimate.percentiles or {}).items()}
    for name in _PER_USER:
        values = enumerate(result[name] or (), 1)
        row |= {f"{name}_{user}": value for user, value in values if value is not None}
    for number, mode in enumerate(result.modes or (), 1):
        row |= {
            f"{name}_{number}": size for name, size in zip(Block._fields, mode or (), strict=False)
        }
    for number, user in enumerate(result.simulation.users if result.simulation else (), 1):
        if user.channel_uses is not None:
            row[f"simulated_channel_uses_{number}"] = user.channel_uses
        if user.packet_error_rate is not None:
            row[f"simulated_packet_error_rates_{number}"] = user.packet_error_rate.mean
    return row


def effective_setting(result: Result) -> dict[str, Cell]:
    """What was really used, where the config offers several ways to say it."""
    given_dbw = result.settings.get("power_dbw")
    return {
        "label": result.label,
        "method": result.method,
        "curves": result.curves,
        "scored_on": result.scored_on,
        "power_w": result.power_w,
        "power_dbw": decibels(result.power_w) if given_dbw is None else given_dbw,
        "users": len(result.tasks),
        "antennas": result.antennas,
        "draws": result.draws,
        "link": result.link,
        "channel_error": result.channel_error,
        "objective": result.objective,
    }
