"""What `muascc-train measure=…` does: `muascc.measure`, or the paper's tasks on HEVC's terms."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from torch import nn

from muascc.codecs.finding import codec_settings, find_codecs
from muascc.measuring.ladders import CodecLadder, Models, are_models, streams_digest
from muascc.measuring.measure import FEATURE_BUDGETS, codec_label, measure
from muascc.measuring.table_file import write_table
from muascc.models.protocols import takes_a_budget
from muascc.tasks.built_in import find_tasks
from muascc.training.baselines.djscc import RandomLink
from muascc.training.baselines.receivers import CLEAN, TUNED, Baseline, RandomRung, tuning_stage
from muascc.training.baselines.recipe import BaselineSettings, MeasureSettings
from muascc.training.engine.runtime import Runtime
from muascc.training.setup import Setup


def needs_training_data(settings: MeasureSettings) -> bool:
    """Whether the run's data set bears on it."""
    return settings.pictures is None or settings.tasks is None


def measure_own(
    setup: Setup, settings: MeasureSettings, baseline: BaselineSettings, out_dir: Path
) -> Path:
    """Measure `settings.codec`, and return the table. One that it replaces goes to earlier/."""
    codecs = find_codecs("measure.codec", settings.codec)
    if settings.tasks is None:
        return _measure_as_baseline(setup, settings, codecs, baseline, out_dir)
    given = replace(settings, codec=codecs)
    if settings.pictures is None:
        usual = setup.recipe.ladder.budgets if any(map(takes_a_budget, codecs)) else None
        given = replace(given, pictures=setup.data, budgets=settings.budgets or usual)
    return measure_tasks(given, setup.runtime, setup.recipe.seed, out_dir)


def measure_tasks(
    settings: MeasureSettings,
    runtime: Runtime,
    seed: int,
    out_dir: Path,
) -> Path:
    """`measure`, with the settings of the command."""
    measure(
        find_codecs("measure.codec", settings.codec),
        find_tasks("measure.tasks", settings.tasks),
        settings.pictures,
        settings.budgets,
        between=settings.between,
        backbone=settings.backbone,
        feature_budgets=FEATURE_BUDGETS
        if settings.feature_budgets is None
        else settings.feature_budgets,
        masks=settings.masks,
        snrs_db=settings.snrs_db,
        out_dir=out_dir,
        name=settings.name,
        label=settings.label and str(settings.label),
        seed=seed,
        device=str(runtime.device),
        progress=runtime.progress,
        resume=settings.resume,
    )
    return out_dir / f"{settings.name}.json"


def _measure_as_baseline(
    setup: Setup, settings: MeasureSettings, codecs: list, terms: BaselineSettings, out_dir: Path
) -> Path:
    """The paper's two tasks, with the images, the subset and the tuning that HEVC and DJSCC get."""
    image, _ = setup.data.dataset("val")[0]
    schedule = replace(terms.tuning, crop=None)
    ladder: Models | CodecLadder
    if are_models("measure.codec", codecs):
        ladder = Models(codecs, settings.snrs_db, setup.recipe.seed, subset=terms.subset)
        tuning_snrs = list(terms.djscc.tuning_snrs_db)
        link: nn.Module = RandomLink(ladder.checked, tuning_snrs)
        link_settings: dict[str, Any] = {"models": ladder.identities(image), "snrs_db": tuning_snrs}
    else:
        budgets = settings.budgets or setup.recipe.ladder.budgets
        image_count = len(setup.data.dataset("fit"))
        ladder = CodecLadder.on_subset(codecs, budgets, terms.subset, image_count)
        link = RandomRung(ladder.transceivers)
        link_settings = {"codec": streams_digest(ladder.transceivers, image)}
    classifiers = {CLEAN: setup.classifier}
    if settings.tune:
        classifiers[TUNED] = tuning_stage(
            setup, settings.name, schedule, lambda: link, link_settings
        )

    recorded = {"subset": terms.subset, "tune": settings.tune}
    identity = [link_settings, list(settings.snrs_db), list(map(codec_settings, codecs))]
    baseline = Baseline(setup, out_dir, classifiers, recorded, codecs, identity, settings.resume)
    label = str(settings.label or codec_label(codecs[0]))
    context = baseline.context._replace(fields={**baseline.context.fields, "label": label})
    table = ladder.measure(baseline.scorer, list(baseline.tasks.values()), context)
    path = out_dir / f"{settings.name}.json"
    write_table(table, path, baseline.scorer.key)
    return path
