"""Measures HEVC within budgets and at fixed qualities, for its two tables.

The strongest table also keeps each budget that beats all fixed qualities of no greater length. A
rung's `details.form` is `budget` or `fixed_quality`; the latter are HEVC's rate-distortion curve. A
rung also records `mean_bits`, and the `unsent_share` of images that fit at no quality.

An image of B bits has the distortion (1 − BER)^B D_clean + (1 − (1 − BER)^B) D_lost, and a measured
curve is the mean of this over the images.
"""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from statistics import fmean

from muascc.codecs.digital import ByteCodec, Hevc
from muascc.distortion.digital import DistortionTable
from muascc.distortion.rung import Rung, RungCodec
from muascc.measuring.driver import Level, on_subset
from muascc.measuring.rungs import RungScores, task_ladder
from muascc.measuring.smoothing import best_at_each_length
from muascc.measuring.table_file import write_table
from muascc.models.baselines.hevc_codec import RememberingHevcCodec, StrongHevc
from muascc.tasks.built_in import MsSsim
from muascc.training.baselines.receivers import CLEAN, TUNED, Baseline, RandomRung, tuning_stage
from muascc.training.baselines.recipe import BaselineSettings
from muascc.training.setup import Setup

# The paper's form, and the strongest.
HEVC_FILES = ("hevc.json", "hevc-strong.json")


def measure_hevc(setup: Setup, settings: BaselineSettings, out_dir: Path) -> None:
    """Tune a classifier on HEVC's images, and write both tables into `out_dir`."""
    qualities = list(settings.hevc.qualities)
    codecs = [StrongHevc(crf) for crf in qualities]
    link = RandomRung([Hevc(codec) for codec in codecs])
    tuned = tuning_stage(setup, "hevc", settings.tuning, lambda: link, {"qualities": qualities})
    classifiers = {TUNED: tuned, CLEAN: setup.classifier}
    baseline = Baseline(setup, out_dir, classifiers, settings.recorded("hevc"), codecs)

    budgeted = _within_budgets(baseline, settings, setup.data.image_size)
    fixed = _at_fixed_qualities(baseline, settings, setup.data.image_size)
    lost = baseline.scorer.lost(list(baseline.tasks.values()))
    context = baseline.context
    paper = {}
    strongest = {}
    for task in context.tasks:
        paper[task] = task_ladder(task, budgeted, lost, context)
        strongest[task] = _strongest(task_ladder(task, fixed, lost, context), paper[task])
    for file, ladders in zip(HEVC_FILES, (paper, strongest), strict=True):
        write_table(DistortionTable(ladders, **context.fields), out_dir / file, baseline.scorer.key)


def _within_budgets(baseline: Baseline, settings: BaselineSettings, side: int) -> list[RungScores]:
    """A rung for the bits that each pair of a code rate and a bandwidth ratio carries."""

    def budgets_at(ratio: float) -> list[int]:
        return [math.floor(rate * _channel_uses(ratio, side)) for rate in settings.hevc.code_rates]

    budgets = sorted({bits for ratio in settings.bandwidth_ratios for bits in budgets_at(ratio)})
    codec = RememberingHevcCodec()
    levels = [Level(ByteCodec(codec, bits, fallback=baseline.scorer.fallback)) for bits in budgets]
    main = [budgets.index(bits) for bits in budgets_at(settings.main)]
    levels = on_subset(levels, settings.subset, main)
    tasks = [MsSsim(), baseline.tasks[CLEAN]]
    scores = baseline.scorer.score(tasks, "HEVC's budgets", "budgets", levels)
    described = RungCodec("hevc", "lose", budget=True)
    rungs = []
    for bits, columns in zip(budgets, scores, strict=True):
        details = {"name": f"bpg-{bits}", "form": "budget"}
        rungs.append(RungScores(described, bits, details=details, scores=[columns]))
    return rungs


def _at_fixed_qualities(
    baseline: Baseline, settings: BaselineSettings, side: int
) -> list[RungScores]:
    """The main qualities are those whose mean length is in the main range, or the nearest."""
    levels = [Level(Hevc(StrongHevc(crf))) for crf in settings.hevc.qualities]
    score = partial(
        baseline.scorer.score, list(baseline.tasks.values()), "HEVC's qualities", "qualities"
    )
    first_scores = score(on_subset(levels, settings.subset, ()))
    lengths = [fmean(columns["bits"][: settings.subset]) for columns in first_scores]
    low = settings.hevc.main_code_rates[0] * _channel_uses(settings.main, side)
    high = settings.hevc.main_code_rates[-1] * _channel_uses(settings.main, side)
    distances = [max(low - bits, bits - high, 0) for bits in lengths]
    main = [place for place, distance in enumerate(distances) if distance == min(distances)]
    # This goes on from the images that are scored already.
    scores = score(on_subset(levels, settings.subset, main))
    rungs = []
    for crf, columns in zip(settings.hevc.qualities, scores, strict=True):
        described = RungCodec("hevc", "lose", arguments={"crf": crf})
        details = {"name": f"crf-{crf}", "form": "fixed_quality", "crf": crf}
        rungs.append(RungScores(described, details=details, scores=[columns]))
    return rungs


def _channel_uses(ratio: float, side: int) -> float:
    """T, at the smaller of its exact and its rounded value, so that a budget fits either."""
    uses = ratio * 3 * side**2
    return min(uses, round(uses))


def _strongest(fixed: Sequence[Rung], budgeted: Sequence[Rung]) -> tuple[Rung, ...]:
    """The fixed qualities, and each budget that beats all those no longer than itself."""
    better = [
        rung
        for rung in budgeted
        if rung.details["unsent_share"] < 1
        and all(
            rung.clean_distortion < f.clean_distortion
            for f in fixed
            if f.source_bits <= rung.source_bits
        )
    ]
    return tuple(best_at_each_length([*fixed, *better]))
