"""How a sweep's points fall into an x axis, panels and series, and what those are called."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from muascc.evaluation.statistics import Estimate
from muascc.evaluation.store.sweep_folder import GridPoint, Sweep

WEIGHT_KEYS = ("data_weight", "weights")
# A scheme's name tells these already.
_NAMING_KEYS = ("scheme", "solver", "solver.method", "solver.rounding", "scheme.label")
_CONTENDER_GROUPS = ("scheme", "solver", "table", "curves", "baselines", "access")
_MOST_PANELS = 6
_NAMES = {
    "power_w": "Total power (W)",
    "power_dbw": "Total power (dBW)",
    "bandwidth_ratio": "Bandwidth ratio (channel uses per colour value)",
    "snr_db": "SNR (dB)",
    "bpp": "Bits a pixel",
    "label": "Scheme",
    "channel_uses": "Channel uses per image",
    "blocklength": "Blocklength L (channel uses)",
    "data_weight": "Weight of the data users",
    "users": "Number of users",
    "channel_error": "Variance of the channel estimate's error",
    "channel.antennas": "Number of antennas",
    "channel.draws": "Number of channel draws",
    "channel.path_loss_db": "Path loss (dB)",
    "channel.noise_dbw": "Noise power (dBW)",
    "channel.k_factor_db": "Rician K factor (dB)",
    "max_distortion": "Ceiling on distortion",
    "antenna_power": "Limit on each antenna (W)",
    "channel.subbands": "Number of subbands",
    "channel.delay_spread_ns": "Delay spread (ns)",
    "channel.receive_antennas": "Number of receive antennas",
    "objective_value": "Least power (W)",
    "solver.method": "Solver",
    "expected_distortion": "Weighted distortion",
    "logistic_distortion": "Distortion on the logistic",
    "percent_above_optimum": "Above the optimum (%)",
    "powers": "Powers (W)",
    "slots": "Slots, in the first draw",
    "shares": "Shares of the time",
    "unserved": "Share of the draws unserved",
}
_TEMPLATES = {
    "power_w": "{} W",
    "power_dbw": "{} dBW",
    "snr_db": "{} dB",
    "blocklength": "L = {}",
    "users": "{} users",
    "channel.antennas": "{} antennas",
    "bandwidth_ratio": "bandwidth ratio {}",
    "channel_error": "channel error {}",
}
_VALUES: dict[tuple[str, object], str] = {
    ("link", "ideal"): "ideal code",
    ("link", "nr"): "5G NR",
    ("link", "nr_mcs"): "5G NR, standard MCS",
    ("channel_error", 0): "known channel",
    ("access", "sdma"): "all at once (SDMA)",
    ("access", "tdma"): "one at a time (TDMA)",
    ("access", "scheduled"): "groups in turns",
    ("access", "noma"): "NOMA",
    ("objective", "sum"): "least sum",
    ("objective", "worst"): "least worst user",
    ("objective", "power"): "least power",
}
_CODECS = {
    "learned": "Variable rate",
    "hevc": "HEVC",
    "jpeg": "JPEG",
    "jpeg2000": "JPEG 2000",
    "webp": "WebP",
    "avif": "AVIF",
    "hevc-best": "HEVC at its best",
    "avif-best": "AVIF at its best",
    "djscc": "DJSCC",
}
_LONGEST_VALUE = 40


@dataclass(frozen=True)
class Series:
    """Points that differ only along the x axis.

    Attributes:
        index: its place among the sweep's series, the same in every panel.
        scheme: its scheme's name.
    """

    index: int
    label: str
    points: Sequence[GridPoint]
    scheme: str = ""


def choose_x(sweep: Sweep) -> str | None:
    """`report.x` if it is a swept number, or else the swept number with the most values."""
    numeric = [
        key
        for key, values in sweep.swept.items()
        if all(isinstance(value, int | float) for value in values)
    ]
    if sweep.report.x in numeric:
        return sweep.report.x
    free = [key for key in numeric if key != sweep.report.panels]
    return max(free, key=lambda key: len(sweep.swept[key]), default=None)


def arrange(
    sweep: Sweep, along: Sequence[str | None], alike: bool = False
) -> dict[str, list[Series]]:
    """Each panel's title and its series, whose points differ in the keys `along`.

    Failed points stay in their series, as gaps; a series with nothing else is left out.

    Args:
        alike: rivals share a panel only under the same conditions, however many panels that takes.
    """
    others = [key for key in sweep.swept if key not in along]
    panel_keys = _panel_keys(sweep, others, alike)
    keys = [key for key in others if key not in panel_keys]
    settings = dict.fromkeys(_values(point, panel_keys) for point in sweep.points)
    groups: dict[tuple[object, ...], list[GridPoint]] = {}
    for point in sweep.points:
        groups.setdefault(_values(point, keys), []).append(point)
    drawn = [points for points in groups.values() if any(point.result for point in points)]
    schemes = [next(p.result.label for p in points if p.result) for points in drawn]
    panels: dict[str, list[Series]] = {}
    overrides = [points[0].overrides for points in drawn]
    for index, label in enumerate(series_labels(overrides, schemes, keys)):
        for values in settings:
            title = ", ".join(map(value_name, panel_keys, values))
            members = [point for point in drawn[index] if _values(point, panel_keys) == values]
            series = Series(index, label, members, schemes[index])
            panels.setdefault(title, []).append(series)
    return panels


def _panel_keys(sweep: Sweep, keys: Sequence[str], alike: bool) -> list[str]:
    """`report.panels`; or where several rivals meet under several conditions, the conditions."""
    asked = [key for key in keys if key == sweep.report.panels]
    conditions = [k for k in keys if k in asked or is_condition(k)]
    if len(conditions) == len(keys):
        return asked
    count = len({_values(point, conditions) for point in sweep.points})
    return conditions if alike or (not asked and count <= _MOST_PANELS) else asked


def _values(point: GridPoint, keys: Sequence[str]) -> tuple[object, ...]:
    return tuple(point.overrides.get(key) for key in keys)


def score(point: GridPoint, name: str) -> Estimate | None:
    """A point's estimate of `name`, if it has one."""
    return point.result.estimates.get(name) if point.result else None


def series_labels(
    settings: Sequence[Mapping[str, object]], schemes: Sequence[str], keys: Sequence[str]
) -> list[str]:
    """The scheme's name, and the values of those keys that the name does not tell."""

    def labelled(shown: Sequence[str]) -> list[str]:
        return [
            ", ".join(
                ([scheme] if len(set(schemes)) > 1 or not shown else [])
                + [value_name(key, own.get(key)) for key in shown]
            )
            for scheme, own in zip(schemes, settings, strict=True)
        ]

    short = labelled([key for key in keys if key not in _NAMING_KEYS])
    return short if len(set(short)) == len(short) else labelled(keys)


def listed(value: object) -> str:
    """A setting as it is typed, where it may be a list."""
    return f"[{','.join(map(str, value))}]" if isinstance(value, list | tuple) else str(value)


def key_name(key: str) -> str:
    """The name of an axis or a column."""
    words = key.removesuffix("._target_").replace("_", " ").replace(".", " ")
    return _NAMES.get(key, words[:1].upper() + words[1:])


def value_name(key: str, value: object) -> str:
    """One value of a swept key, as it stands in a legend or a title."""
    if (key, value) in _VALUES:
        return _VALUES[key, value]
    text = str(value)
    if isinstance(value, int | float):
        text = (f"{value:.6g}" if isinstance(value, float) else text).replace("-", "−")
    if key.endswith("._target_"):
        key, text = key.removesuffix("._target_"), text.rpartition(".")[2]
    if len(text) > _LONGEST_VALUE:
        text = f"…{text[-_LONGEST_VALUE:]}"
    name = key_name(key)
    return (
        _TEMPLATES[key].format(text) if key in _TEMPLATES else f"{name[0].lower()}{name[1:]} {text}"
    )


def codec_name(codec: str) -> str:
    """A `--codec` of muascc-send, as it stands in a legend."""
    return _CODECS.get(codec, codec)


def is_condition(key: str) -> bool:
    """Whether a key sets the terms on which all are compared alike, and not who competes."""
    return key.partition(".")[0] not in _CONTENDER_GROUPS
