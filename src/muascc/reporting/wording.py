"""Config keys and their values in a reader's words."""

_NAMES = {
    "power_w": "Total power (W)",
    "power_dbw": "Total power (dBW)",
    "bandwidth_ratio": "Bandwidth ratio (channel uses per colour value)",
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
    "solver.method": "Solver",
    "expected_distortion": "Weighted distortion",
    "logistic_distortion": "Distortion on the logistic",
    "percent_above_optimum": "Above the optimum (%)",
    "powers": "Powers (W)",
}
_TEMPLATES = {
    "power_w": "{} W",
    "power_dbw": "{} dBW",
    "blocklength": "L = {}",
    "users": "{} users",
    "channel.antennas": "{} antennas",
    "bandwidth_ratio": "bandwidth ratio {}",
    "channel_error": "channel error {}",
}
_VALUES: dict[tuple[str, object], str] = {
    ("link", "ideal"): "ideal code",
    ("link", "nr"): "5G NR",
    ("channel_error", 0): "known channel",
    ("objective", "sum"): "least sum",
    ("objective", "worst"): "least worst user",
}
_LONGEST_VALUE = 40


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
    text = str(value).replace("-", "−") if isinstance(value, int | float) else str(value)
    if key.endswith("._target_"):
        key, text = key.removesuffix("._target_"), text.rpartition(".")[2]
    if len(text) > _LONGEST_VALUE:
        text = f"…{text[-_LONGEST_VALUE:]}"
    name = key_name(key)
    return (
        _TEMPLATES[key].format(text) if key in _TEMPLATES else f"{name[0].lower()}{name[1:]} {text}"
    )
