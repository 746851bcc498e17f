"""Each scheme's colour, marker and dashes, which follow from its name and so hold everywhere."""

import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from muascc.reporting.figures.style import line_style
from muascc.reporting.series import Series, score

MOST_CURVES = 6

# A hue for each codec, and a shade and a marker for each way to allocate it.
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
}
# Each codec's name, colour and shape, in the figures of muascc-send.
CODEC_LOOKS = {
    "learned": ("Variable rate", "#D55E00", 4),
    "hevc": ("HEVC", "#009E73", 2),
    "jpeg": ("JPEG", "#777777", 0),
    "jpeg2000": ("JPEG 2000", "#8C6D31", 6),
    "webp": ("WebP", "#56A0D9", 1),
    "avif": ("AVIF", "#CC79A7", 3),
    "hevc-best": ("HEVC at its best", "#00614A", 7),
    "avif-best": ("AVIF at its best", "#0072B2", 8),
    "djscc": ("DJSCC", "#6A3D9A", 5),
}
_SPARE = ("#E41A1C", "#17BECF", "#F781BF", "#A65628", "#7F7F00", "#3B3B98", "#FF7F00", "#4D9221")
_VARIANTS = ("#0072B2", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56A0D9", "#777777", "#D55E00")


def series_style(series: Series, **changes: Any) -> dict[str, Any]:
    """A scheme's first variant has its colour, and the others have spare ones."""
    hashed = zlib.crc32(series.scheme.encode())
    colour, shape = _KNOWN.get(series.scheme, (_SPARE[hashed % len(_SPARE)], hashed // 8 % 12))
    look = line_style(shape + series.variant, **changes)
    spare = [each for each in _VARIANTS if each != colour]
    return look | {"color": [colour, *spare][series.variant % len(_VARIANTS)]}


def split_figures(panels: Mapping[str, Sequence[Series]]) -> list[dict[str, list[Series]]]:
    """The panels, in as many figures as keep each to `MOST_CURVES`. The strongest series come
    first, and every figure has the sweep's first series to compare with."""
    first, *others = next(iter(panels.values()))
    if len(others) < MOST_CURVES:
        return [{title: list(members) for title, members in panels.items()}]

    def weakness(series: Series) -> float:
        found = [score(point, "expected_distortion") for point in series.points]
        return float(np.mean([np.log(each.mean + 1e-12) for each in found if each] or [0]))

    ranked = [series.index for series in sorted(others, key=weakness)]
    parts = np.array_split(ranked, -(-len(ranked) // (MOST_CURVES - 1)))
    return [
        {
            t: [s for s in members if s.index in (first.index, *part)]
            for t, members in panels.items()
        }
        for part in parts
    ]


def figure_name(stem: str, number: int) -> str:
    """The file of one of the figures that `split_figures` makes, counted from 0."""
    return f"{stem}_{number + 1}" if number else stem
