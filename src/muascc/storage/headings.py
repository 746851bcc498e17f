"""A column's heading, as a name and a unit."""

import re
from typing import NamedTuple

_SHARES = {"%": 1e-2, "percent": 1e-2, "percentage": 1e-2, "pct": 1e-2, "‰": 1e-3, "ppm": 1e-6}
_SHARE = re.compile(
    r"(?:(?<![a-z])in[\W_]*)?(%|‰|(?<![a-z])(?:percent(?:age)?|pct|ppm)(?![a-z]))", re.IGNORECASE
)
# As in "edge (5%)" and "SNR 10 dB", but not in "user 1 dB".
_QUANTITY = re.compile(
    r"(?<![\w.])(?<!user )(?<!ue )\d[\d.]* ?(?:%|‰|°|percent|ppm|dB[mwi]?|deg|rad)", re.IGNORECASE
)
# As in "BER (×1e-3)", "h [10^-6]", "h ×10⁻³" and "h (x0.001)".
_TEN = r"(?:1e|10\^|10\*\*)[({]?([-+]?\d{1,2})[)}]?"
_FACTOR = re.compile(
    rf"[(\[] *{_TEN} *[)\]]|(?:[×*]|(?<![a-z])x) *(?:{_TEN}|(0\.0*1)\b)", re.IGNORECASE
)
_PLAIN = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺−", "0123456789-+-")


class Heading(NamedTuple):
    """A name in lower case without spaces or punctuation, and the factor that its unit means."""

    name: str
    factor: float = 1.0


def split_heading(text: str) -> Heading:
    """ "BER (%)" as ("ber", 0.01)."""
    factor, text = 1.0, re.sub("10(?=[⁻⁺¹²³⁴-⁹])", "10^", text).translate(_PLAIN)
    if share := _SHARE.search(without_quantities(text)):
        text, factor = text.replace(share[0], "", 1), _SHARES[share[1].lower()]
    elif times := _FACTOR.search(text):
        text = text.replace(times[0], "", 1)
        factor = float(times[3] or f"1e{times[1] or times[2]}")
    return Heading(re.sub(r"[\W_]", "", text.lower()), factor)


def without_quantities(text: str) -> str:
    """Less each number with a unit of its own, since that is not the column's."""
    return _QUANTITY.sub("", text)
