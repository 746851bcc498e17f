"""What settings, codecs and curves are called in legends, titles and tables."""

from collections import Counter
from collections.abc import Mapping, Sequence

from muascc.tasks.metrics import COLUMNS, MS_SSIM_DB

# A scheme's name tells these already.
_NAMING_KEYS = ("sender", "scheme", "solver", "solver.method", "solver.rounding", "scheme.label")
_CONTENDER_GROUPS = (
    "sender",
    "scheme",
    "solver",
    "table",
    "curves",
    "baselines",
    "access",
    "model",
)
_NAMES = {
    "power_w": "Total power (W)",
    "power_dbw": "Total power (dBW)",
    "bandwidth_ratio": "Bandwidth ratio",
    "snr_db": "SNR (dB)",
    "rounds": "Mean number of HARQ rounds",
    "bpp": "Bits a pixel",
    "train_snr_db": "Training SNR (dB)",
    "parameters": "Parameters (M)",
    "encode_flops": "Encoding (GFLOPs)",
    "decode_flops": "Decoding (GFLOPs)",
    "encode_ms": "Encoding (ms)",
    "decode_ms": "Decoding (ms)",
    "label": "Scheme",
    "channel_uses": "Channel uses per image",
    "blocklength": "Blocklength L (channel uses)",
    "data_weight": "Weight of the data users",
    "users": "Number of users",
    "channel_error": "Variance of the channel estimate's error",
    "snr_offset_db": "True SNR − planned SNR (dB)",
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
    "snr_offset_db": "SNR offset {} dB",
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
_FIGURES = {
    "expected_distortion": "weighted_distortion",
    "objective_value": "least_power",
    **{column: column for column in (*COLUMNS, MS_SSIM_DB, "outage")},
}
_LONGEST_VALUE = 40


def curve_labels(
    settings: Sequence[Mapping[str, object]], schemes: Sequence[str], keys: Sequence[str]
) -> list[str]:
    """Each curve's scheme, and its values of those `keys` that the scheme's name does not tell."""

    def labels_with(shown_keys: Sequence[str]) -> list[str]:
        labels = []
        for scheme, setting in zip(schemes, settings, strict=True):
            set_keys = [key for key in shown_keys if setting.get(key) is not None]
            parts = [value_name(key, setting[key]) for key in set_keys]
            if len(set(schemes)) > 1 or not parts:
                parts.insert(0, scheme)
            labels.append(", ".join(parts))
        return labels

    for naming_keys in ((*_NAMING_KEYS, "model"), _NAMING_KEYS):
        short_labels = labels_with([key for key in keys if key not in naming_keys])
        if len(set(short_labels)) == len(short_labels):
            return short_labels
    return made_distinct(labels_with(keys))


def made_distinct(names: Sequence[str]) -> list[str]:
    """Each name that occurs twice gets its place in the list, counted from 1."""
    counts = Counter(names)
    distinct = []
    for number, name in enumerate(names, 1):
        distinct.append(name if counts[name] == 1 else f"{name} ({number})")
    return distinct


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
    if isinstance(value, float) and not value.is_integer():
        text = f"{value:.6g}"
    if isinstance(value, int | float):
        text = text.removesuffix(".0").replace("-", "−")
    if key.endswith("._target_"):
        key = key.removesuffix("._target_")
        text = text.rpartition(".")[2]
    if len(text) > _LONGEST_VALUE:
        text = f"…{text[-_LONGEST_VALUE:]}"
    if key in _TEMPLATES:
        return _TEMPLATES[key].format(text)
    name = key_name(key)
    return f"{name[0].lower()}{name[1:]} {text}"


def codec_name(codec: str, sender: str | None = None) -> str:
    """A `--codec` of muascc-send, with its `LinkRow.sender`, as it stands in a legend."""
    name = _CODECS.get(codec, codec)
    return f"{name}, {sender}" if sender else name


def figure_name(column: str, number: int = 0, ending: str = "") -> str:
    """The stem of the files of a score's figure. `number` counts those of one score from 0."""
    stem = _FIGURES.get(column, f"task_{column}") + ending
    return f"{stem}_{number + 1}" if number else stem


def is_condition(key: str) -> bool:
    """Whether a key sets the terms on which all are compared alike, and not who competes."""
    return key.partition(".")[0] not in _CONTENDER_GROUPS
