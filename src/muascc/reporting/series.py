"""How a sweep's points fall into an x axis, panels and series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from muascc.reporting.rows import estimates
from muascc.reporting.sweep_folder import GridPoint, Sweep

WEIGHT_KEYS = ("data_weight", "weights")
_AXIS_LABELS = {
    "power_w": "Total power (W)",
    "power_dbw": "Total power (dBW)",
    "bandwidth_ratio": "Bandwidth ratio (channel uses per colour value)",
    "channel_uses": "Channel uses per image",
    "blocklength": "Blocklength L (channel uses)",
    "data_weight": "Weight of the data users",
    "users": "Number of users",
    "channel.antennas": "Number of antennas",
    "channel.path_loss_db": "Path loss (dB)",
    "channel.noise_dbw": "Noise power (dBW)",
}
_VALUE_LABELS = {
    "power_w": "{} W",
    "power_dbw": "{} dBW",
    "blocklength": "L = {}",
    "users": "{} users",
}
_LONGEST_VALUE = 40


@dataclass(frozen=True)
class Series:
    """Points that differ only along the x axis. `index` picks its look, the same in every panel."""

    index: int
    label: str
    points: Sequence[GridPoint]


def axis_label(key: str) -> str:
    return _AXIS_LABELS.get(key, key)


def value_label(key: str, value: Any) -> str:
    text = str(value).replace("-", "−") if isinstance(value, int | float) else str(value)
    if len(text) > _LONGEST_VALUE:
        text = f"…{text[-_LONGEST_VALUE:]}"
    return _VALUE_LABELS[key].format(text) if key in _VALUE_LABELS else f"{key} = {text}"


def choose_x(sweep: Sweep) -> str | None:
    """`report.x` if it is a swept number, or else the swept number with the most values."""
    numeric = [
        key
        for key, values in sweep.swept.items()
        if all(isinstance(value, int | float) for value in values)
    ]
    if sweep.report["x"] in numeric:
        return sweep.report["x"]
    free = [key for key in numeric if key != sweep.report["panels"]]
    return max(free, key=lambda key: len(sweep.swept[key]), default=None)


def arrange(sweep: Sweep, along: Sequence[str | None]) -> dict[str, list[Series]]:
    """Each panel's title and its series, whose points differ in the keys `along`.

    Failed points stay in their series, as gaps; a series with nothing else is left out.
    """
    panel_key = sweep.report["panels"]
    if panel_key not in sweep.swept or panel_key in along:
        panel_key = None
    keys = [key for key in sweep.swept if key not in (*along, panel_key)]
    groups: dict[tuple[Any, ...], list[GridPoint]] = {}
    for point in sweep.points:
        groups.setdefault(tuple(point.overrides.get(key) for key in keys), []).append(point)
    drawn = [points for points in groups.values() if any(point.result for point in points)]
    panels: dict[str, list[Series]] = {}
    for index, (label, points) in enumerate(zip(_labels(drawn, keys), drawn, strict=True)):
        for value in sweep.swept.get(panel_key, [None]):
            title = value_label(panel_key, value) if panel_key else ""
            members = [point for point in points if point.overrides.get(panel_key) == value]
            panels.setdefault(title, []).append(Series(index, label, members))
    return panels


def score(point: GridPoint, name: str) -> Mapping[str, float] | None:
    """A point's estimate of `name`, if it has one."""
    return None if point.result is None else estimates(point.result).get(name)


def _labels(groups: Sequence[Sequence[GridPoint]], keys: Sequence[str]) -> list[str]:
    """The scheme's title, and the values of those keys that the title does not tell."""
    titles = [next(p.result["label"] for p in points if p.result) for points in groups]

    def labelled(shown: Sequence[str]) -> list[str]:
        return [
            ", ".join(
                ([title] if len(set(titles)) > 1 or not shown else [])
                + [value_label(key, points[0].overrides.get(key)) for key in shown]
            )
            for title, points in zip(titles, groups, strict=True)
        ]

    short = labelled([key for key in keys if key not in ("scheme", "solver")])
    return short if len(set(short)) == len(short) else labelled(keys)
