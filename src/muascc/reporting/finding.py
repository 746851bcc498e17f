"""What a sweep shows, in a sentence or two made from its numbers."""

from collections.abc import Iterable, Sequence

import numpy as np

from muascc.arrays import FloatArray
from muascc.evaluation.comparable import why_unlike
from muascc.evaluation.store.sweep_folder import Sweep
from muascc.reporting.figures.curves import region_pair
from muascc.reporting.series import WEIGHT_KEYS, Series, arrange, choose_x, score, value_name

# Of more, only the nearest and the farthest are named.
_MOST_RIVALS = 3


def finding(sweep: Sweep) -> str | None:
    """None if no point has a result."""
    if not sweep.results:
        return None
    if unlike := why_unlike([result.measured_on for result in sweep.results]):
        return f"The results of this sweep cannot be compared: {unlike}."
    kinds = sweep.report.figures or ()
    if "convergence" in kinds and "curves" not in kinds and (gaps := _gaps(sweep)):
        return gaps
    if "region" in kinds and "curves" not in kinds and (region := _region(sweep)):
        return region
    x = choose_x(sweep)
    series = _across_panels(arrange(sweep, [x], alike=True).values())
    simulated = all("simulated_distortion" in result.estimates for result in sweep.results)
    name = "simulated_distortion" if simulated else "expected_distortion"
    what = f"{'simulated' if simulated else 'predicted'} weighted distortion"
    if all(result.objective == "power" for result in sweep.results):
        name, what = "objective_value", "power in watts"
        if not (series := [each for each in series if not np.isnan(_means(each, name)).all()]):
            return "No point of this sweep meets its ceilings."
    if len(series) == 1:
        return _trend(series[0], x, name, what)
    return _ranking(series, name, what)


def _across_panels(panels: Iterable[Sequence[Series]]) -> list[Series]:
    """Each series with its points in every panel. Names hold commas, so they are quoted."""
    return [
        Series(same[0].index, f"“{same[0].label}”", [p for each in same for p in each.points])
        for same in zip(*panels, strict=True)
    ]


def _means(series: Series, name: str) -> FloatArray:
    return np.array([found.mean if (found := score(p, name)) else np.nan for p in series.points])


def _trend(series: Series, x: str | None, name: str, what: str) -> str:
    values = _means(series, name)
    low, high = int(np.nanargmin(values)), int(np.nanargmax(values))
    if x is None or low == high:
        return f"{series.label} has a {what} of {values[low]:.4g}."
    at = [value_name(x, series.points[end].overrides[x]) for end in (high, low)]
    return (
        f"The {what} of {series.label} runs from {values[high]:.4g} at {at[0]} "
        f"to {values[low]:.4g} at {at[1]}."
    )


def _ranking(series: Sequence[Series], name: str, what: str) -> str:
    rows = [_means(each, name) for each in series]
    if len(set(map(len, rows))) > 1 or not (shared := (np.array(rows) > 0).all(axis=0)).any():
        best = int(np.argmin([np.nanmin(row) for row in rows]))
        return f"The least {what} is {np.nanmin(rows[best]):.4g}, with {series[best].label}."
    values = np.array(rows)[:, shared]
    first, *others = np.log(values).mean(axis=1).argsort(kind="stable").tolist()
    named = others if len(others) <= _MOST_RIVALS else [others[0], others[-1]]
    *told, last = (f"{_difference(values[first] / values[n] - 1)} {series[n].label}" for n in named)
    lead = f"On average over {shared.sum()} settings, " if shared.sum() > 1 else ""
    rivals = f"{', '.join(told)}, and {last}" if told else last
    return f"{lead}{series[first].label} has the least {what}. It has {rivals}."


def _difference(changes: FloatArray) -> str:
    low, high = (round(100 * float(end), 1) for end in (changes.min(), changes.max()))
    if low == high == 0:
        return "the same as"
    if high <= 0:
        return f"{_span(-high, -low)} less than"
    return f"from {abs(low):g}% less to {high:g}% more than"


def _span(low: float, high: float) -> str:
    low, high = (abs(round(end, 1)) for end in (low, high))
    return f"{low:g}%" if low == high else f"{low:g}% to {high:g}%"


def _gaps(sweep: Sweep) -> str | None:
    told = []
    for series in _across_panels(arrange(sweep, [choose_x(sweep)]).values()):
        found = [gap for p in series.points if (gap := sweep.percent_above_optimum(p)) is not None]
        if found:
            # The optimum is proven to within 0.01%. A plan of another kind may truly beat it.
            low, high = (0 if -0.01 < end < 0 else end for end in (min(found), max(found)))
            span = _span(low, high) if low >= 0 else f"{low:.1f}% to {high:.1f}%"
            told.append(f"{span} with {series.label}")
    scopes = dict.fromkeys(result.proof_scope for result in sweep.results)
    scope = f"The optimum is that of {' or '.join(scopes)}."
    return (
        f"Plans lie above the proven optimum by {'; and by '.join(told)}. {scope}" if told else None
    )


def _region(sweep: Sweep) -> str | None:
    series, told = _across_panels(arrange(sweep, WEIGHT_KEYS).values()), []
    for quantity in region_pair(sweep):
        metric = quantity.metric
        sign, end = (1, "highest") if metric.higher_is_better else (-1, "lowest")
        means = (sign * _means(each, quantity.predicted) for each in series)
        tops = [np.nan_to_num(own, nan=-np.inf).max() for own in means]
        best = series[int(np.argmax(tops))].label
        told.append(f"The {end} {metric.name} is {metric.text(sign * max(tops))}, with {best}.")
    return " ".join(told) or None
