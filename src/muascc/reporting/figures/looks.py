"""Each curve's colour, marker and dashes, which no other curve of its figure has."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D

# Keywords of `Axes.plot`. The marker and the dashes tell curves apart where there is no colour.
Look = dict[str, Any]

# The first eight are Okabe and Ito's, which most colour-blind readers tell apart.
_COLOURS = (
    *("#000000", "#0072B2", "#009E73", "#D55E00", "#CC79A7", "#E69F00", "#56A0D9", "#777777"),
    *("#6A3D9A", "#8C3B00", "#9A9A1E", "#004D2B"),
)
_MARKERS = "os^vDPX<>*hp"
# Lengths on and off, in widths of the line.
_DASHES = (
    *((), (5, 1.5), (5, 1.5, 1, 1.5), (1, 1.2), (2.5, 2.5), (9, 2)),
    *((4, 1.2, 1, 1.2, 1, 1.2), (1, 3), (7, 1.5, 3, 1.5), (3, 1), (4, 4), (1, 1, 1, 4)),
)
MOST_SERIES = len(_MARKERS)
# Colours that are nearer than this in the unit cube of RGB are taken for the same.
_SAME_COLOUR = 0.25


def looks_for(count: int, drawn: Sequence[Line2D] = ()) -> list[Look]:
    """Looks that differ in all three parts, and beyond `MOST_SERIES` in how those are combined.

    Args:
        drawn: the lines that the figure has already. Their colours and markers are used last.
    """

    def is_drawn(colour: str) -> bool:
        distances = [math.dist(to_rgb(colour), to_rgb(line.get_color())) for line in drawn]
        return any(distance < _SAME_COLOUR for distance in distances)

    colours = sorted(_COLOURS, key=is_drawn)
    markers = sorted(_MARKERS, key=[line.get_marker() for line in drawn].count)
    looks = []
    for number in range(count):
        lap = number // MOST_SERIES
        dashes = _DASHES[(len(drawn) + number + 2 * lap) % MOST_SERIES]
        look = {
            "color": colours[number % MOST_SERIES],
            "marker": markers[(number + lap) % MOST_SERIES],
            "linestyle": (0, dashes) if dashes else "-",
        }
        looks.append(look)
    return looks
