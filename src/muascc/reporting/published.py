"""Other systems' published results on Kodak, for the settings that they were published at."""

import csv
import hashlib
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

# Of the sorted SHA-256 digests of the 24 pictures' pixels.
_KODAK = "2be7fa2eebfda5c57eb79b521bdd1dadd0cebac670583f1c6b7a25fb1f6afa3b"


class Published(NamedTuple):
    """One system's points, as they were read from the figure that `source` names."""

    system: str
    points: list[tuple[float, float]]
    source: str

    @property
    def label(self) -> str:
        doubt = ", perhaps 4 scales" if "4-scale" in self.source else ""
        return f"{self.system} (published{doubt})"


def is_kodak(digests: Sequence[str]) -> bool:
    """Whether the pictures with these digests are Kodak's 24, each once and unchanged."""
    return hashlib.sha256("".join(sorted(digests)).encode()).hexdigest() == _KODAK


def published_on(channel: str, digests: Sequence[str], is_matched: bool) -> str | None:
    """The channel, if a run can stand beside the published ones.

    Args:
        is_matched: whether each SNR had choices of its own, as in the published systems.
    """
    return channel if is_matched and is_kodak(digests) else None


def published_curves(channel: str, column: str, along: str, held: float) -> list[Published]:
    """Against "snr_db" at the ratio `held`, or against "ratio" at the SNR `held`.

    A channel that was published under another definition has another name, and so matches none.
    """
    other, tolerance = ("ratio", 0.005) if along == "snr_db" else ("snr_db", 1e-9)
    systems: dict[str, dict[str, dict[float, float]]] = {}
    with Path(__file__).with_name("published_kodak.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            sources = systems.setdefault(row["system"], {})
            is_held = math.isclose(float(row[other]), held, rel_tol=tolerance)
            if is_held and (row["channel"], row["metric"]) == (channel, column):
                sources.setdefault(row["source"], {})[float(row[along])] = float(row["value"])
    found = []
    for system, sources in systems.items():
        # Two papers' points of one system do not lie on one curve.
        if source := max(sources, key=lambda name: len(sources[name]), default=None):
            found.append(Published(system, sorted(sources[source].items()), source))
    return found


def published_near(
    channel: str, column: str, key: str, held: float, reached: Sequence[float]
) -> list[Published]:
    """Against "snr_db" or "bandwidth_ratio", with only the points near the values `reached`."""
    low, high = min(reached), max(reached)
    margin = (high - low) / 4 + 1e-9
    found = []
    for curve in published_curves(channel, column, key.removeprefix("bandwidth_"), held):
        if near := [point for point in curve.points if low - margin <= point[0] <= high + margin]:
            found.append(curve._replace(points=near))
    return found
