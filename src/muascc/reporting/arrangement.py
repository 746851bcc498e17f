"""How a sweep's points fall into the panels and curves of its report, and which scores it has."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from muascc.evaluation.store.sweep_folder import Sweep
from muascc.reporting.curves.rows import CURVE, PANEL, distinct, grouped, tidy_rows
from muascc.reporting.names import curve_labels, is_condition, made_distinct, value_name
from muascc.tasks.metrics import COLUMNS, MetricLabel

WEIGHT_KEYS = ("data_weight", "weights")
_MOST_PANELS = 6


@dataclass(frozen=True)
class Quantity:
    """A score that a report draws.

    Attributes:
        name: the stem of its figure's files.
        predicted, simulated: its two columns.
    """

    name: str
    predicted: str
    simulated: str
    metric: MetricLabel


DISTORTION = Quantity(
    "weighted_distortion",
    "expected_distortion",
    "simulated_distortion",
    MetricLabel(name="Weighted distortion", higher_is_better=False),
)
POWER = Quantity(
    "least_power",
    "objective_value",
    "simulated_objective_value",
    MetricLabel(name="Least power (W)", higher_is_better=False),
)
_OUTAGE = Quantity(
    "outage",
    "outage",
    "simulated_outage",
    MetricLabel(name="Draws that miss a ceiling", higher_is_better=False, axis="percent"),
)


def arrange(sweep: Sweep, along: Sequence[str | None], alike: bool = False) -> pd.DataFrame:
    """The sweep's tidy rows, with each point's panel and curve under `PANEL` and `CURVE`.

    A row's index is its point's. Failed points stay in their curves, as gaps, and a curve that has
    nothing else is left out.

    Args:
        along: the keys in which the points of one curve differ.
        alike: rivals share a panel only under the same conditions, however many panels that takes.
    """
    rows = tidy_rows(sweep.rows())
    other_keys = [key for key in sweep.swept if key not in along]
    panel_keys = _panel_keys(sweep, rows, other_keys, alike)
    curve_keys = [key for key in other_keys if key not in panel_keys]

    panels = grouped(rows, panel_keys)
    titles = []
    for panel in panels:
        titles.append(", ".join(value_name(key, panel[key].iloc[0]) for key in panel_keys))
    curves = [curve for curve in grouped(rows, curve_keys) if (curve["status"] == "ok").any()]
    settings = [curve.iloc[0].to_dict() for curve in curves]
    schemes = [distinct(curve, "label")[0] for curve in curves]
    places = {
        PANEL: _column(panels, made_distinct(titles)),
        CURVE: _column(curves, curve_labels(settings, schemes, curve_keys)),
    }
    return rows.assign(**places).dropna(subset=[CURVE])


def _column(groups: Sequence[pd.DataFrame], names: Sequence[str]) -> pd.Series:
    """The name of each row's group."""
    named_groups = zip(groups, names, strict=True)
    cells = {index: name for group, name in named_groups for index in group.index}
    return pd.Series(cells, dtype=object)


def _panel_keys(sweep: Sweep, rows: pd.DataFrame, keys: Sequence[str], alike: bool) -> list[str]:
    """`report.panels`; or where several rivals meet under several conditions, the conditions."""
    asked = [key for key in keys if key == sweep.report.panels]
    conditions = [key for key in keys if key in asked or is_condition(key)]
    if len(conditions) == len(keys):
        return asked
    if alike or (not asked and len(grouped(rows, conditions)) <= _MOST_PANELS):
        return conditions
    return asked


def quantities(sweep: Sweep) -> list[Quantity]:
    """Every score that some point has, in the report's order."""
    columns = {column for result in sweep.results for column in result.scores}
    candidates = [POWER, DISTORTION, *metric_quantities(sweep), _OUTAGE]
    return [quantity for quantity in candidates if quantity.predicted in columns]


def metric_quantities(sweep: Sweep) -> list[Quantity]:
    """Each metric that a user of the sweep has. Unlike ones of one column are both named."""
    metrics_by_column: dict[str, dict[str, MetricLabel]] = {}
    for result in sweep.results:
        for column, metric in result.metrics.items():
            metrics_by_column.setdefault(column, {})[result.metric_title(column)] = metric
    metric_scores = []
    for column, metrics in metrics_by_column.items():
        first = next(iter(metrics.values()))
        metric = MetricLabel(
            name=" or ".join(metrics), higher_is_better=first.higher_is_better, axis=first.axis
        )
        name = column if column in COLUMNS else f"task_{column}"
        metric_scores.append(Quantity(name, column, f"simulated_{column}", metric))
    return metric_scores


def region_pair(sweep: Sweep) -> list[Quantity]:
    """The first two metrics of the first point that has two; none if no point has."""
    for result in sweep.results:
        if len(result.metrics) > 1:
            columns = list(result.metrics)[:2]
            return [metric for metric in metric_quantities(sweep) if metric.predicted in columns]
    return []
