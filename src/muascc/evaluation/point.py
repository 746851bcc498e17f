"""The numbers of one grid point: an outcome as result.json, and as a row for each draw."""

from dataclasses import fields
from typing import Any

import numpy as np

from muascc.allocation.plan import Plan
from muascc.arrays import FloatArray
from muascc.evaluation.schemes import Outcome
from muascc.evaluation.statistics import summarise


def describe(outcome: Outcome) -> dict[str, Any]:
    """The plan's fields at the top level, with the setting and the scores.

    Over several draws those fields are means, and the ones that have no mean are None.
    """
    problem, plans = outcome.problem, outcome.plans
    shares, weight = ("ms_ssim", "accuracy", "data_distortion"), problem.weights.sum()
    scores = {
        name: summarise(values, ceiling=1 if name in shares else weight)
        for name, values in _scores(outcome).items()
    }
    result: dict[str, Any] = dict.fromkeys(field.name for field in fields(Plan))
    result |= {name: values.mean(axis=0).tolist() for name, values in _per_user(outcome).items()}
    result |= {
        "distortion": scores["distortion"]["mean"],
        "lower_bound": scores.get("lower_bound", {}).get("mean"),
        "method": plans[0].method if plans else "zf_wf",
        "curves": _planned_on(outcome),
        "history": [],
        "notes": list(dict.fromkeys(note for plan in plans for note in plan.notes)),
    }
    if len(plans) == 1:
        result |= plans[0].to_json()
    elif len(outcome.channels) == 1:
        beams = outcome.beams[0]
        result["beams"] = {"real": beams.real.tolist(), "imag": beams.imag.tolist()}
    else:
        # The mean of the logarithms would be ruled by the best links, and mean nothing.
        result["log10_bers"] = None
    return result | {
        "label": outcome.scheme.title,
        "tasks": list(problem.tasks),
        "weights": problem.weights.tolist(),
        "power_w": problem.power,
        "channel_uses": problem.channel_uses.tolist(),
        "blocklength": problem.blocklength,
        "antennas": outcome.channels.shape[1],
        "draws": len(outcome.channels),
        "metric": problem.table.metric,
        "scored_on": _scored_on(outcome),
        "scores": scores,
    }


def draw_rows(outcome: Outcome) -> list[dict[str, float]]:
    """One row for each channel draw. A user's columns end in its number, counted from 1."""
    columns = {"draw": list(range(len(outcome.channels)))}
    columns |= {name: values.tolist() for name, values in _scores(outcome).items()}
    for name, values in _per_user(outcome).items():
        columns |= {f"{name}_{user}": column for user, column in enumerate(values.T.tolist(), 1)}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _planned_on(outcome: Outcome) -> str:
    return outcome.problem.curves if outcome.plans else "measured"


def _scored_on(outcome: Outcome) -> str:
    """Schemes are compared on measurements, whatever each one planned on."""
    return "measured" if "measured" in outcome.user_distortions else "logistic"


def _scores(outcome: Outcome) -> dict[str, FloatArray]:
    problem = outcome.problem
    totals = {kind: each @ problem.weights for kind, each in outcome.user_distortions.items()}
    scores = {"distortion": totals[_planned_on(outcome)]}
    if outcome.plans and outcome.plans[0].lower_bound is not None:
        scores["lower_bound"] = np.array([plan.lower_bound for plan in outcome.plans])
    scores |= {f"{kind}_distortion": total for kind, total in totals.items()}
    scores["expected_distortion"] = totals[_scored_on(outcome)]
    expected, tasks = outcome.user_distortions[_scored_on(outcome)], np.array(problem.tasks)
    if "data" in problem.tasks:
        scores["data_distortion"] = expected[:, tasks == "data"].mean(axis=1)
        # A table that names no metric is taken to follow the paper.
        if "ssim" in (problem.table.metric or "ssim").lower():
            scores["ms_ssim"] = 1 - scores["data_distortion"]
    if "semantic" in problem.tasks:
        scores["accuracy"] = 1 - expected[:, tasks == "semantic"].mean(axis=1)
    return scores


def _per_user(outcome: Outcome) -> dict[str, FloatArray]:
    digital = ("source_bits", "code_rates", "log10_bers") if outcome.plans else ()
    return {name: np.array([getattr(plan, name) for plan in outcome.plans]) for name in digital} | {
        "powers": outcome.powers,
        "sinrs": outcome.sinrs,
        "user_distortions": outcome.user_distortions[_planned_on(outcome)],
        "expected_user_distortions": outcome.user_distortions[_scored_on(outcome)],
    }
