"""Each curve's colour, marker and dashes, which no other curve of its figure has."""

import colorsys
from collections.abc import Iterable, Sequence
from itertools import cycle, islice, product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_hex, to_rgb
from matplotlib.lines import Line2D

_MARKERS = "os^vDPX<>*hp"
# Lengths on and off, in widths of the line.
_DASHES = (
    *((), (5, 1.5), (5, 1.5, 1, 1.5), (1, 1.2), (2.5, 2.5), (9, 2)),
    *((4, 1.2, 1, 1.2, 1, 1.2), (1, 3), (7, 1.5, 3, 1.5), (3, 1), (4, 4), (1, 1, 1, 4)),
)
MOST_SERIES, _MOST_APART = len(_MARKERS), 64
# Okabe and Ito's colours, which most colour-blind readers tell apart, and then many others.
_FIRST = ("#000000", "#0072B2", "#009E73", "#D55E00", "#CC79A7", "#E69F00", "#56A0D9", "#777777")
_OTHERS = tuple(
    to_hex(colorsys.hsv_to_rgb(hue / 24, saturation, value))
    for (saturation, value), hue in product(((1, 0.85), (1, 0.5), (0.55, 0.75)), range(24))
)
# Colours that are nearer than this, by `_colour_distance`, are taken for the same.
_APART = 0.55

# A hue for each codec, and a shade and a shape for each way to allocate it.
_KNOWN = {
    "MU-ASCC, JRPB": ("#000000", 0),
    "MU-ASCC, JRPB with best rounding": ("#555555", 5),
    "MU-ASCC, global": ("#0072B2", 1),
    "MU-ASCC on measured curves, global": ("#0072B2", 1),
    "MU-ASCC, fast": ("#17408B", 2),
    "MU-ASCC on measured curves, fast": ("#56A0D9", 1),
    "MU-ASCC, RZF": ("#777777", 3),
    "MU-ASCC, WMMSE": ("#8C6D31", 4),
    "Variable rate + features, global": ("#D55E00", 4),
    "Variable rate + features, fast": ("#D55E00", 4),
    "Variable rate + features, RZF": ("#E69F00", 3),
    "Variable rate + features, WMMSE": ("#8C3B00", 5),
    "ZF-WF-Variable rate + features, best rate": ("#B39B7D", 0),
    "Variable rate, global": ("#E69F00", 6),
    "HEVC tuned, global": ("#009E73", 2),
    "HEVC tuned, fast": ("#009E73", 2),
    "HEVC + features, global": ("#00614A", 7),
    "ZF-WF-HEVC tuned, best rate": ("#6DBB45", 3),
    "ZF-WF-HEVC, Rc = (1.8, 1.3)": ("#9A9A1E", 4),
    "DJSCC, global": ("#CC79A7", 5),
    "DJSCC, fast": ("#CC79A7", 5),
    "ZF-WF-DJSCC tuned, best model": ("#A0529B", 5),
    "ZF-WF-DJSCC, trained at 10 dB": ("#6A3D9A", 6),
    "ZF-WF-DJSCC, trained at nearest SNR": ("#8E7CC3", 7),
    "Variable rate": ("#D55E00", 4),
    "HEVC": ("#009E73", 2),
    "JPEG": ("#777777", 0),
    "JPEG 2000": ("#8C6D31", 6),
    "WebP": ("#56A0D9", 1),
    "AVIF": ("#CC79A7", 3),
    "HEVC at its best": ("#004D2B", 7),
    "AVIF at its best": ("#0072B2", 8),
    "DJSCC": ("#8E2C9A", 5),
}


class Look(NamedTuple):
    """The marker and the dashes tell a curve apart where there is no colour."""

    colour: str
    marker: str
    dashes: tuple[float, ...] | None

    def style(self, **changes: Any) -> dict[str, Any]:
        """As keywords of `Axes.plot`. Open markers let coincident ones show."""
        return {
            "color": self.colour,
            "marker": self.marker,
            "linestyle": (0, self.dashes) if self.dashes else "-",
            "markerfacecolor": "none",
            **changes,
        }


def looks_for(names: Sequence[str], drawn: Iterable[Line2D] = ()) -> list[Look]:
    """A look for each name. A known one keeps its own, unless another curve is too like it.

    Args:
        drawn: the lines that the figure has already.
    """
    taken = [
        Look(to_hex(line.get_color()), str(line.get_marker()), None if line.is_dashed() else ())
        for line in drawn
    ]
    found = {}
    # Among so many, only a row's label tells them apart.
    if len(names) > _MOST_APART:
        return list(islice(cycle(looks_for(names[:_MOST_APART], drawn)), len(names)))
    for number in sorted(range(len(names)), key=lambda n: names[n] not in _KNOWN):
        colour, shape = _KNOWN.get(names[number], (_FIRST[0], 0))
        found[number] = Look(_colour(colour, taken), *_shape(shape, taken))
        taken.append(found[number])
    return [found[number] for number in range(len(names))]


def _colour_distance(first: str, second: str) -> float:
    """From 0 to 3, with red, green and blue weighted roughly as the eye weights them."""
    return float(
        np.linalg.norm(np.subtract(to_rgb(first), to_rgb(second)) * np.sqrt([2.5, 4, 2.5]))
    )


def _colour(wanted: str, taken: Sequence[Look]) -> str:
    others = {look.colour for look in taken}

    def room(colour: str) -> float:
        return min((_colour_distance(colour, other) for other in others), default=_APART)

    free = (colour for colour in (wanted, *_FIRST) if room(colour) >= _APART)
    return next(free, None) or max(_OTHERS, key=room)


def _shape(wanted: int, taken: Sequence[Look]) -> tuple[str, tuple[float, ...]]:
    """Both parts unused while there are any, and after that an unused pair of them."""
    markers, dashes = [look.marker for look in taken], [look.dashes for look in taken]
    pairs = list(zip(markers, dashes, strict=True))
    return min(
        [(_MARKERS[wanted], _DASHES[wanted]), *product(_MARKERS, _DASHES)],
        key=lambda pair: (pairs.count(pair), markers.count(pair[0]) + dashes.count(pair[1])),
    )
