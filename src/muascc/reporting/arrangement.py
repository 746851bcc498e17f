"""How a sweep's points fall into the panels and curves of its report, and which scores it has."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from muascc.evaluation.store.sweep_folder import Sweep
from muascc.reporting.curves.rows import CURVE, PANEL, distinct, grouped, tidy_rows
from muascc.reporting.names import curve_labels, is_condition, made_distinct, value_name
from muascc.tasks.metrics import MetricLabel

WEIGHT_KEYS = ("data_weight", "weights")
_MOST_PANELS = 6
_POWER = MetricLabel(name="Least power (W)", higher_is_better=False, axis="log")
_DISTORTION = MetricLabel(name="Weighted distortion", higher_is_better=False, axis="log")
_OUTAGE = MetricLabel(name="Draws that miss a ceiling", higher_is_better=False, axis="percent")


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


def scores_of(sweep: Sweep) -> dict[str, MetricLabel]:
    """Every score that some point has, by its column and in the report's order."""
    columns: set[str] = set()
    for result in sweep.results:
        columns.update(result.scores or ["expected_distortion", *result.metrics])
    scores = {"objective_value": _POWER, "expected_distortion": _DISTORTION}
    scores |= metrics_of(sweep) | {"outage": _OUTAGE}
    return {column: metric for column, metric in scores.items() if column in columns}


def simulated(column: str) -> str:
    """The column that holds the simulations of a predicted score."""
    return "simulated_distortion" if column == "expected_distortion" else f"simulated_{column}"


def metrics_of(sweep: Sweep) -> dict[str, MetricLabel]:
    """Each metric that a user of the sweep has. Unlike ones of one column are both named."""
    metrics_by_column: dict[str, dict[str, MetricLabel]] = {}
    for result in sweep.results:
        for column, metric in result.metrics.items():
            metrics_by_column.setdefault(column, {})[result.metric_title(column)] = metric
    labels = {}
    for column, metrics in metrics_by_column.items():
        labels[column] = replace(next(iter(metrics.values())), name=" or ".join(metrics))
    return labels


def region_pair(sweep: Sweep) -> dict[str, MetricLabel]:
    """The first two metrics of the first point that has two; none if no point has."""
    for result in sweep.results:
        if len(result.metrics) > 1:
            metrics = metrics_of(sweep)
            return {column: metrics[column] for column in list(result.metrics)[:2]}
    return {}
