"""The swept keys that do not affect a point, and so must not multiply its work or its curves."""

from collections.abc import Collection, Mapping
from typing import Any

from muascc.evaluation.scenario import Scenario, is_trained
from muascc.evaluation.store.sweep_folder import ReportSettings

_OF_PLANS = ("access", "solver", "curves", "baselines")


def without_idle_keys(
    overrides: Mapping[str, Any],
    swept: Collection[str],
    scenario: Scenario,
    report: ReportSettings | None,
) -> dict[str, Any]:
    """A point's overrides, less the `swept` keys that choose among the rivals of its scheme.

    A number stays, and so does the key of the panels, so that a figure has the point at each of
    their values.
    """
    idle_groups = ["model"]
    if is_trained(scenario.scheme):
        idle_groups = list(_OF_PLANS)
        if scenario.simulation_keys.get("pictures_from") is None:
            idle_groups.append("table")
    panels = None if report is None else report.panels
    kept = {}
    for key, value in overrides.items():
        is_idle = key in swept and key.partition(".")[0] in idle_groups
        if not is_idle or key == panels or isinstance(value, int | float):
            kept[key] = value
    return kept
