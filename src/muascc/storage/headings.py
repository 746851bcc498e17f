"""A column's heading, as a name and a unit."""

import re
from typing import NamedTuple

_SHARES = {"%": 1e-2, "percent": 1e-2, "percentage": 1e-2, "pct": 1e-2, "‰": 1e-3, "ppm": 1e-6}
_SHARE = re.compile(
    r"(?:(?<![a-z])in[\W_]*)?(%|‰|(?<![a-z])(?:percent(?:age)?|pct|ppm)(?![a-z]))", re.IGNORECASE
)
# As in "BER (×1e-3)" and "h [x10^-6]".
_POWER = re.compile(r"[(\[] *[x×*]? *(?:1e|10\^)([-+]?\d{1,2}) *[)\]]", re.IGNORECASE)


class Heading(NamedTuple):
    """A name in lower case without spaces or punctuation, and the factor that its unit means."""

    name: str
    factor: float = 1.0


def split_heading(text: str) -> Heading:
    """ "BER (%)" as ("ber", 0.01)."""
    factor = 1.0
    if share := _SHARE.search(text):
        text, factor = text.replace(share[0], "", 1), _SHARES[share[1].lower()]
    elif power := _POWER.search(text):
        text, factor = text.replace(power[0], "", 1), 10.0 ** int(power[1])
    return Heading(re.sub(r"[\W_]", "", text.lower()), factor)
