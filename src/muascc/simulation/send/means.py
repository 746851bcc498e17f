"""From each transmission's scores to a codec's row: means, with and without the lost pictures."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean, median_high
from typing import Any

import numpy as np

from muascc.arrays import FloatArray
from muascc.simulation.rare_damage import ENOUGH_EVENTS
from muascc.simulation.send.settings import LinkRow
from muascc.simulation.send.stratified import stratified_estimate
from muascc.simulation.statistics import Estimate, distortion_estimate, within_range
from muascc.tasks.metrics import (
    MS_SSIM,
    MS_SSIM_DB,
    POOLED_PSNR,
    PSNR,
    Metric,
    MetricLabel,
    ms_ssim_metric,
)

# One picture sent once, as a row of pictures.csv.
Sent = dict[str, Any]
ALWAYS = (str(MS_SSIM.column), str(PSNR.column))
AT_CAPACITY = [f"capacity_{column}" for column in ALWAYS]
POOLED = str(POOLED_PSNR.column)
RISK = "damage_risk"
STRATUM = "stratum"
# A transmission's own columns, which a row of means does not have.
TRANSMISSION_COLUMNS = ("picture", "damaged", "gain_db", RISK, STRATUM)
# The scores that an image would have if it were lost, by their columns. No file holds them.
IF_LOST = "_if_lost"
# What a row of means takes from its first transmission, or from the first that had a mode.
_SETTING = ("codec", "snr_db", "ms_ssim_form", "bandwidth_ratio")
MODE = ("modulation", "code_rate", "blocklength")
# Only results.csv has these, so that pictures.csv is the same in every run.
COMPLEXITY = ("parameters", "encode_flops", "decode_flops", "encode_ms", "decode_ms")
# PSNRs are averaged as they are, and every other score as its distortion.
_MEAN_PSNR = Metric(PSNR.name, True, float, float)


def expected_column(column: str) -> str:
    """The column of a picture's expected score, given its `RISK`; see `rare_damage`."""
    return f"expected_{column}"


def mean_row(sent: Sequence[Sent], metrics: Mapping[str, Metric], encoder: str | None) -> LinkRow:
    """Of one codec's transmissions at one setting. `metrics` are by their columns."""
    is_digital = sent[0]["bits"] is not None
    names = [*ALWAYS, "channel_uses", "allowed_channel_uses"]
    if is_digital:
        names += ["bits", "bpp", *AT_CAPACITY]
    means: dict[str, Any] = {name: fmean(row[name] for row in sent) for name in names}
    scores: dict[str, float | None] = {}
    labels: dict[str, MetricLabel] = {}
    for column, metric in metrics.items():
        summary = _summary(sent, column, _MEAN_PSNR if metric == PSNR else metric, column)
        scores |= {column + ending: score for ending, score in summary.items()}
        labels[column] = metric.label
        if column == PSNR.column:
            pooled = _summary(sent, column, PSNR, POOLED)
            scores |= {POOLED + ending: score for ending, score in pooled.items()}
        if metric == MS_SSIM:
            labels[column] = ms_ssim_metric(sent[0]["ms_ssim_form"]).label
            scores |= {MS_SSIM_DB + ending: _decibels(score) for ending, score in summary.items()}
            scores[f"capacity_{MS_SSIM_DB}"] = _decibels(means.get(f"capacity_{column}"))
    with_mode = next((row for row in sent if row["modulation"]), sent[0])
    causes = sorted({row["unsent_because"] for row in sent} - {None})
    rounds = [row["rounds"] for row in sent if row.get("rounds")]
    return LinkRow(
        damaged_share=fmean(row["damaged"] for row in sent) if is_digital else None,
        unsent_share=fmean(not row["channel_uses"] for row in sent) if is_digital else None,
        pictures=len({row["picture"] for row in sent}),
        encoder=encoder,
        unsent_because="; and ".join(causes) or None,
        lost=sum(map(_is_lost, sent)),
        sent=len(sent),
        scores=scores | {name: means[name] for name in ALWAYS},
        metrics=labels,
        **{key: sent[0][key] for key in _SETTING},
        **{key: with_mode[key] for key in MODE},
        sender=sent[0].get("sender"),
        rounds=fmean(rounds) if rounds else None,
        model=_shared(sent, "model"),
        train_snr_db=_shared(sent, "train_snr_db"),
        **{key: _median(sent, key) for key in COMPLEXITY},
        **means,
    )


def _shared(sent: Sequence[Sent], column: str) -> Any:
    """None unless all transmissions have the same value."""
    values = {row.get(column) for row in sent}
    return values.pop() if len(values) == 1 else None


def _median(sent: Sequence[Sent], column: str) -> Any:
    values = [row[column] for row in sent if row.get(column) is not None]
    return median_high(values) if values else None


def _is_lost(row: Sent) -> bool:
    return bool(row["damaged"] or not row["channel_uses"])


def _summary(
    sent: Sequence[Sent], column: str, metric: Metric, mean_name: str
) -> dict[str, float | None]:
    """The mean of a column, its interval and its mean without the lost, by their names' endings."""
    if STRATUM in sent[0]:
        distortion = _estimate_over_gains(sent, column, metric)
    else:
        distortion = _estimate_over_images(sent, column, metric, mean_name)
    estimate = distortion.through(metric)
    arrived = [metric.distortion(row[column]) for row in sent if not _is_lost(row)]
    return {
        "": estimate.mean,
        "_low": estimate.low,
        "_high": estimate.high,
        "_without_lost": metric.score(fmean(arrived)) if arrived else None,
    }


def _estimate_over_gains(sent: Sequence[Sent], column: str, metric: Metric) -> Estimate:
    ranked = sorted(sent, key=lambda row: row[STRATUM])
    distortions = np.array([metric.distortion(row[column]) for row in ranked])
    _, images = np.unique([row["picture"] for row in ranked], return_inverse=True)
    lost = metric.distortion(ranked[0][IF_LOST][column])
    return within_range(stratified_estimate(distortions, images, lost), metric)


def _estimate_over_images(
    sent: Sequence[Sent], column: str, metric: Metric, mean_name: str
) -> Estimate:
    observed = _distortions_by_image(sent, [row[column] for row in sent], metric)
    expected = observed
    risks = [row.get(RISK, 0) for row in sent]
    if sum(risk * (1 - risk) for risk in risks) < ENOUGH_EVENTS:
        name = expected_column(mean_name)
        scores = [row[name if name in row else column] for row in sent]
        expected = _distortions_by_image(sent, scores, metric)
    return distortion_estimate(metric, observed, expected)


def _distortions_by_image(
    sent: Sequence[Sent], scores: Sequence[float], metric: Metric
) -> FloatArray:
    by_image = defaultdict(list)
    for row, score in zip(sent, scores, strict=True):
        by_image[row["picture"]].append(metric.distortion(score))
    return np.array(list(map(fmean, by_image.values())))


def _decibels(ms_ssim: float | None) -> float | None:
    return None if ms_ssim is None else -10 * math.log10(max(1 - ms_ssim, 1e-10))
