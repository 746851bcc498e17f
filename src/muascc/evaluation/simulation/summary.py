"""From every trial's scores to estimates, each beside its prediction."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from muascc.allocation.problem import Problem
from muascc.arrays import FloatArray
from muascc.evaluation.simulation.image_scores import ImageScores
from muascc.evaluation.simulation.intervals import Estimate, mean_estimate, share_estimate
from muascc.evaluation.simulation.sources import Source

# A block holds the images of this many packets, so that few packets lie across two blocks.
_PACKETS_PER_BLOCK = 4
_FEW_DAMAGED = 10


class UserRecord(NamedTuple):
    """One user's trials.

    Attributes:
        scores: each of a `Trial`'s scores, (repeats, images).
        predicted: the mean of each of the `Link.predicted` values over the trials.
    """

    scores: Mapping[str, FloatArray]
    predicted: Mapping[str, float]


def score_images(
    problem: Problem, records: Sequence[UserRecord], source: Source, shares_packets: bool
) -> ImageScores:
    """Average each image's scores over the repeats."""
    samples = source.samples[: records[0].scores["risk"].shape[1]]
    users, decisions = [], []
    for scores, _ in records:
        each = {name: scores[name] for name in ("ms_ssim", "psnr_db") if name in scores}
        decided = scores.get("decision", np.empty((1, 0))).astype(int)
        if decided.size and source.labelled:
            each["accuracy"] = decided == [sample.label for sample in samples]
        users.append({name: values.mean(axis=0) for name, values in each.items()})
        decisions.append([source.classes[label] for label in decided[0]])
    span = problem.blocklength / problem.channel_uses.min()
    block = math.ceil(_PACKETS_PER_BLOCK * span) if shares_packets and span > 1 else 1
    names = [sample.name for sample in samples]
    return ImageScores(names, problem.weights.tolist(), users, decisions, block)


def summarise(
    problem: Problem, records: Sequence[UserRecord], images: ImageScores
) -> dict[str, Any]:
    """The "users", the weighted "distortion" where there is one, and "notes"."""
    users = [
        {"task": task, "planned_channel_uses": float(planned)}
        | _link_figures(record)
        | _qualities(record, each, images.block)
        for task, planned, record, each in zip(
            problem.tasks, problem.channel_uses, records, images.users, strict=True
        )
    ]
    summary = {"users": users, "notes": _rare_damage_notes(records)}
    if (distortions := images.distortions()) is None:
        return summary
    predicted = {
        kind: float(problem.weights @ [record.predicted[kind] for record in records])
        for kind in ("measured", "logistic")
        if all(kind in record.predicted for record in records)
    }
    estimate = _within(mean_estimate(distortions, images.block), float(problem.weights.sum()))
    return summary | {"distortion": estimate | {"predicted": predicted}}


def _link_figures(record: UserRecord) -> dict[str, Any]:
    names = {
        "channel_uses": "channel_uses",
        "damaged_share": "damaged",
        "expected_damaged_share": "risk",
    }
    return {name: float(record.scores[score].mean()) for name, score in names.items()}


def _qualities(record: UserRecord, each: Mapping[str, FloatArray], block: int) -> dict[str, Any]:
    curves = {kind: 1 - value for kind, value in record.predicted.items() if kind != "mse"}
    if "accuracy" in each:
        return {"accuracy": share_estimate(each["accuracy"], block) | {"predicted": curves}}
    if "ms_ssim" not in each:
        return {}
    # The table holds the mean squared error, which predicts this form of PSNR and not the mean.
    errors = (10 ** (-record.scores["psnr_db"] / 10)).mean(axis=0)
    linearised = _psnr_db(errors.mean()) - 10 / math.log(10) * (errors / errors.mean() - 1)
    pooled: dict[str, Any] = mean_estimate(linearised, block)
    if "mse" in record.predicted:
        pooled["predicted"] = {"measured": _psnr_db(record.predicted["mse"])}
    return {
        "ms_ssim": _within(mean_estimate(each["ms_ssim"], block), 1) | {"predicted": curves},
        "psnr_db": mean_estimate(each["psnr_db"], block),
        "pooled_psnr_db": pooled,
    }


def _psnr_db(squared_error: float) -> float:
    return -10 * math.log10(max(squared_error, 1e-10))


def _within(estimate: Estimate, highest: float) -> Estimate:
    return {name: min(max(value, 0.0), highest) for name, value in estimate.items()}


def _rare_damage_notes(records: Sequence[UserRecord]) -> list[str]:
    return [
        f"user {user} can expect only {risks.sum():.1f} damaged images, too few for the interval "
        "to be trusted; raise simulation.repeats"
        for user, risks in enumerate((record.scores["risk"] for record in records), 1)
        if 0.1 <= risks.sum() < min(_FEW_DAMAGED, risks.size / 2)
    ]
