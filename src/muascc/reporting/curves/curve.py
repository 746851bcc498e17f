"""Curves, as `read_curves` gives them to a figure or a table."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

Style = Literal["line", "solid", "thin", "no markers", "dotted", "open markers", "filled markers"]


class Point(NamedTuple):
    """One value of a curve. `low` and `high` are the ends of its interval, or NaN."""

    x: float | str
    y: float
    low: float = math.nan
    high: float = math.nan


@dataclass(frozen=True, kw_only=True)
class Curve:
    """The values of one column along the x axis.

    Attributes:
        label: its name in a legend or a table.
        column, quantity: the column that it shows, and that column's title.
        higher_is_better: None where that is not known.
        source: the name of its folder or file.
        conditions: the settings that a rival must share to be compared with it.
        lists_rivals: whether x names the schemes, so that its own points are each other's rivals.
        simulates: the quantity that predicts it, if it is simulated.
        gaps: the values of x at which a point of a sweep failed. The line breaks there.
        x_intervals: each point's interval along x, where x is itself a score.
        style: how it is drawn. Published curves are thin.
    """

    label: str
    points: Sequence[Point]
    column: str
    quantity: str
    higher_is_better: bool | None
    source: str
    conditions: tuple[tuple[str, object], ...] = ()
    lists_rivals: bool = False
    simulates: str | None = None
    gaps: Sequence[float] = ()
    x_intervals: Sequence[tuple[float, float]] = ()
    style: Style = "line"


@dataclass(frozen=True, kw_only=True)
class Curves:
    """What a figure or a table shows.

    Attributes:
        x, x_title: the column along the x axis, and its title.
        made_by: the version, the commit and the command behind each source that names them.
        files: the files that were read.
        notes: how each source was read, in a line.
        why_incomparable: the reason, if the results rest on different images or classifiers.
    """

    curves: Sequence[Curve]
    x: str
    x_title: str
    made_by: Sequence[str] = ()
    files: Sequence[Path] = ()
    notes: Sequence[str] = ()
    why_incomparable: str | None = None

    @property
    def labels(self) -> list[str]:
        """Each label once. The curves of one scheme's several columns share a label."""
        return list(dict.fromkeys(curve.label for curve in self.curves))

    @property
    def quantities(self) -> list[str]:
        return list(dict.fromkeys(curve.quantity for curve in self.curves))

    @property
    def xs(self) -> list[Any]:
        """Each value of x once: numbers rising, and names as they come."""
        values = list(dict.fromkeys(point.x for curve in self.curves for point in curve.points))
        if isinstance(values[0], str):
            return values
        return sorted(values)

    @property
    def legend(self) -> list[str]:
        """Each curve's label, with its quantity where that alone tells it from another."""
        counts = Counter(curve.label for curve in self.curves)
        is_one_metric = self.only_metric is not None
        entries = []
        for curve in self.curves:
            quantity = curve.quantity
            if is_one_metric:
                quantity = "Simulated" if curve.simulates else "Predicted"
            if counts[curve.label] == 1:
                entries.append(curve.label)
            elif len(counts) == 1:
                entries.append(quantity)
            else:
                entries.append(f"{curve.label}: {quantity}")
        return entries

    @property
    def only_metric(self) -> str | None:
        """The metric's title, if the curves are one metric's predictions and simulations."""
        metrics = {curve.simulates or curve.quantity for curve in self.curves}
        if len(metrics) == 1 and len(self.quantities) > 1:
            return metrics.pop()
        return None
