"""From each transmission's scores to a codec's row: means, with and without the lost pictures."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any

import numpy as np

from muascc.coding.link import QAM_NAMES
from muascc.simulation.rare_damage import ENOUGH_EVENTS
from muascc.simulation.send.modes import PacketPlan
from muascc.simulation.send.settings import LinkRow
from muascc.simulation.statistics import Estimate, mean_estimate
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
RISK = "damage_risk"
_ENDINGS = ("", "_low", "_high", "_without_lost")


def expected_column(column: str) -> str:
    """The column of a picture's expected score, given its `RISK`; see `rare_damage`."""
    return f"expected_{column}"


def mean_row(
    sent: Sequence[Sent],
    metrics: Mapping[str, Metric],
    mode: PacketPlan | None,
    encoder: str | None,
) -> LinkRow:
    """Of one codec's transmissions at one setting. `metrics` are by their columns."""
    names = [*ALWAYS, "channel_uses", "allowed_channel_uses"]
    digital = sent[0]["bits"] is not None
    names += ["bits", "bpp", *AT_CAPACITY] if digital else []
    mode = mode if digital else None
    causes = sorted({row["unsent_because"] for row in sent} - {None})
    means: dict[str, Any] = {name: fmean(row[name] for row in sent) for name in names}
    scores: dict[str, float | None] = {}
    labels: dict[str, MetricLabel] = {}
    for column, metric in metrics.items():
        found = dict(zip(_ENDINGS, _summary(sent, column, metric), strict=True))
        scores |= {column + ending: value for ending, value in found.items()}
        labels[column] = metric.label
        if column == PSNR.column:
            pooled = zip(_ENDINGS, _summary(sent, column, POOLED_PSNR), strict=True)
            scores |= {f"{POOLED_PSNR.column}{ending}": value for ending, value in pooled}
        if metric == MS_SSIM:
            labels[column] = ms_ssim_metric(sent[0]["ms_ssim_form"]).label
            scores |= {MS_SSIM_DB + ending: _decibels(value) for ending, value in found.items()}
            scores[f"capacity_{MS_SSIM_DB}"] = _decibels(means.get(f"capacity_{column}"))
    return LinkRow(
        modulation=QAM_NAMES[mode.block.bits_per_symbol] if mode else None,
        code_rate=mode.block.k / mode.block.n if mode else None,
        blocklength=mode.blocklength if mode else None,
        damaged_share=fmean(row["damaged"] for row in sent) if digital else None,
        unsent_share=fmean(not row["channel_uses"] for row in sent) if digital else None,
        pictures=len({row["picture"] for row in sent}),
        encoder=encoder,
        unsent_because="; and ".join(causes) or None,
        lost=sum(map(_is_lost, sent)),
        sent=len(sent),
        scores=scores | {name: means[name] for name in ALWAYS},
        metrics=labels,
        **{key: sent[0][key] for key in ("codec", "snr_db", "ms_ssim_form", "bandwidth_ratio")},
        **means,
    )


def _is_lost(row: Sent) -> bool:
    return bool(row["damaged"] or not row["channel_uses"])


def _summary(sent: Sequence[Sent], column: str, metric: Metric) -> list[float | None]:
    """In the order of `_ENDINGS`. PSNRs are averaged as they are, and any other as distortions."""
    forth, back = (float, float) if metric == PSNR else (metric.distortion, metric.score)
    found = _mean_by_picture(sent, lambda row: forth(row[column]))
    risks = [row.get(RISK, 0) for row in sent]
    if sum(risk * (1 - risk) for risk in risks) < ENOUGH_EVENTS:
        name = expected_column(str(POOLED_PSNR.column) if metric == POOLED_PSNR else column)
        expected = _mean_by_picture(sent, lambda row: forth(row[name if name in row else column]))
        found = found.covering(expected)
    found = found.within(0, 1 if metric.from_distortion is None else math.inf)
    if metric == POOLED_PSNR and found.low == 0 < found["high"]:
        # Decibels have no end at an error of 0, so the other end is mirrored by its ratio.
        found = replace(found, low=found.mean**2 / found["high"])
    ends: list[float | None] = [*sorted(map(back, found.interval or ()))] or [None, None]
    arrived = [forth(row[column]) for row in sent if not _is_lost(row)]
    return [back(found.mean), *ends, back(fmean(arrived)) if arrived else None]


def _mean_by_picture(sent: Sequence[Sent], value: Callable[[Sent], float]) -> Estimate:
    by_picture: dict[str, list[float]] = {}
    for row in sent:
        by_picture.setdefault(row["picture"], []).append(value(row))
    return mean_estimate(np.array(list(map(fmean, by_picture.values()))))


def _decibels(ms_ssim: float | None) -> float | None:
    return None if ms_ssim is None else -10 * math.log10(max(1 - ms_ssim, 1e-10))
