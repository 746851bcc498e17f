"""What a sweep shows, in a sentence or two made from its numbers."""

import numpy as np
import pandas as pd

from muascc.arrays import FloatArray
from muascc.evaluation.comparable import why_unlike
from muascc.evaluation.store.sweep_folder import Sweep
from muascc.reporting.arrangement import arrange
from muascc.reporting.curves.rows import CURVE, PANEL, distinct, numbers
from muascc.reporting.curves.sources import choose_x
from muascc.reporting.names import value_name

# Of more, only the nearest and the farthest are named.
_MOST_RIVALS = 3


def finding(sweep: Sweep) -> str | None:
    """None if no point has a result."""
    if not sweep.results:
        return None
    unlike = why_unlike([result.measured_on for result in sweep.results])
    if unlike:
        return f"The results of this sweep cannot be compared: {unlike}."
    if all(result.objective == "power" for result in sweep.results):
        column = "objective_value"
        what = "power in watts"
    elif all("simulated_distortion" in result.estimates for result in sweep.results):
        column = "simulated_distortion"
        what = "simulated weighted distortion"
    else:
        column = "expected_distortion"
        what = "predicted weighted distortion"
    x = choose_x(sweep)
    rows = arrange(sweep, [x], alike=True)
    # Labels hold commas, so a sentence quotes them.
    rows[CURVE] = "“" + rows[CURVE] + "”"
    rows = rows.assign(**{column: numbers(rows, column)}).dropna(subset=[column])
    if rows.empty:
        return "No point of this sweep meets its ceilings."
    if len(distinct(rows, CURVE)) == 1:
        sentences = _trend(rows, x, column, what)
    else:
        sentences = _ranking(rows, x, column, what)
    if column == "expected_distortion" and not all(result.is_predicted for result in sweep.results):
        sentences += " To rank a trained model too, simulate the plans with simulation=symbols."
    return sentences


def _trend(rows: pd.DataFrame, x: str | None, column: str, what: str) -> str:
    lowest = rows.loc[rows[column].idxmin()]
    highest = rows.loc[rows[column].idxmax()]
    if x is None or lowest[column] == highest[column]:
        return f"{lowest[CURVE]} has a {what} of {lowest[column]:.4g}."
    return (
        f"The {what} of {lowest[CURVE]} runs from {highest[column]:.4g} at "
        f"{value_name(x, highest[x])} to {lowest[column]:.4g} at {value_name(x, lowest[x])}."
    )


def _ranking(rows: pd.DataFrame, x: str | None, column: str, what: str) -> str:
    setting_keys = [PANEL] if x is None else [PANEL, x]
    table = rows.pivot_table(column, index=setting_keys, columns=CURVE, sort=False)
    # Curves are compared only at the settings that all of them have.
    table = table[(table > 0).all(axis=1)]
    if table.empty:
        best = rows.loc[rows[column].idxmin()]
        return f"The least {what} is {best[column]:.4g}, with {best[CURVE]}."
    winner, *rivals = table.apply(np.log).mean().sort_values(kind="stable").index
    if len(rivals) > _MOST_RIVALS:
        rivals = [rivals[0], rivals[-1]]
    leads = []
    for rival in rivals:
        changes = (table[winner] / table[rival] - 1).to_numpy()
        leads.append(f"{_difference(changes)} {rival}")
    if len(leads) > 1:
        leads[-1] = f"and {leads[-1]}"
    opening = f"On average over {len(table)} settings, " if len(table) > 1 else ""
    return f"{opening}{winner} has the least {what}. It has {', '.join(leads)}."


def _difference(changes: FloatArray) -> str:
    low = round(100 * float(changes.min()), 1)
    high = round(100 * float(changes.max()), 1)
    if low == high == 0:
        return "the same as"
    if high > 0:
        return f"from {abs(low):g}% less to {high:g}% more than"
    if low == high:
        return f"{abs(low):g}% less than"
    return f"{abs(high):g}% to {abs(low):g}% less than"
