"""What `muascc-train measure=…` does: `muascc.measure`, or the stages of the paper's tasks."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from torch import nn

from muascc.codecs.finding import find_codecs, is_user_defined
from muascc.measuring.ladders import CodecLadder, Models, are_models, streams_digest
from muascc.measuring.measure import FEATURE_BUDGETS, RESUME_OPTION, measure, versions
from muascc.measuring.table_file import write_table
from muascc.models.protocols import takes_a_budget
from muascc.plugins import name_of
from muascc.storage.digests import run_key
from muascc.storage.run_folder import Resume, RunFolder
from muascc.tasks.built_in import find_tasks
from muascc.training.baselines import receivers
from muascc.training.baselines.djscc import RandomLink
from muascc.training.baselines.pipeline import baseline_provenance
from muascc.training.baselines.receivers import CLEAN, TUNED, RandomRung, stored_scores
from muascc.training.baselines.recipe import BaselineSettings, MeasureSettings
from muascc.training.engine.runtime import Runtime
from muascc.training.engine.stages import Stage, Summary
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
        return _measure_in_stages(setup, settings, codecs, baseline, out_dir)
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


def _measure_in_stages(
    setup: Setup, settings: MeasureSettings, codecs: list, baseline: BaselineSettings, out_dir: Path
) -> Path:
    """The paper's two tasks, on the terms of HEVC and DJSCC, in the stages that those have."""
    name, subset = settings.name, baseline.subset
    budgets = settings.budgets or setup.recipe.ladder.budgets
    image, _ = setup.data.dataset("val")[0]
    ladder: Models | CodecLadder
    if are_models("measure.codec", codecs):
        ladder = Models(codecs, settings.snrs_db, subset=subset)
        parts = ladder.identities(image)
    else:
        ladder = CodecLadder.on_subset(codecs, budgets, subset, len(setup.data.dataset("fit")))
        parts = [streams_digest(ladder.transceivers, image)]
    classifiers = {CLEAN: setup.classifier}

    def tuned(link: Callable[[], nn.Module], **identity: object) -> dict[str, Stage]:
        whole = replace(baseline.tuning, crop=None)
        stage = receivers.tuning_stage(setup, name, whole, link, identity)
        return {TUNED: stage} if settings.tune else {}

    def run(part: int, folder: Path, seed: int) -> Summary:
        shown = None if ladder.is_analog else receivers.mean_image(setup)
        levels = ladder.levels(part, seed, setup.runtime.device, shown)
        return receivers.score_stage(setup, folder, levels, classifiers)

    if ladder.is_analog:
        snrs = list(baseline.djscc.tuning_snrs_db)
        lost = receivers.loss_stage(setup, name, classifiers)
        classifiers = classifiers | tuned(
            partial(RandomLink, ladder.checked, snrs), models=parts, snrs_db=snrs
        )
        shared, parents = {"snrs_db": ladder.snrs_db, "subset": subset}, tuple(classifiers.values())
        scored = [
            Stage(f"{name}-{number}", {"model": digest} | shared, partial(run, number), parents)
            for number, digest in enumerate(parts)
        ]
    else:
        classifiers |= tuned(partial(RandomRung, ladder.transceivers), codec=parts[0])
        lost = receivers.loss_stage(setup, name, classifiers)
        identity = {"codec": parts[0], "sampling": run_key(ladder.sampling)}
        scored = [Stage(f"{name}-rungs", identity, partial(run, 0), (lost,))]
    scored = _of_this_attempt(scored, codecs, settings.resume, out_dir)
    goals = [*scored, lost] if ladder.is_analog else scored
    setup.store.ensure(goals)
    provenance = baseline_provenance(setup, out_dir, {"subset": subset, "tune": settings.tune})
    provenance["versions"] = versions(codecs)
    context = receivers.table_context(setup, out_dir, provenance, classifiers)
    label = str(settings.label or name_of(codecs[0]).rpartition(".")[2])
    context = context._replace(fields={**context.fields, "label": label})
    scores = [stored_scores(setup, stage) for stage in scored]
    (lost_scores,) = stored_scores(setup, lost)
    path = out_dir / f"{name}.json"
    table = ladder.table(scores, lost_scores, context)
    write_table(table, path, run_key([goal.key for goal in goals]))
    return path


def _of_this_attempt(
    scored: list[Stage], codecs: list, resume: Resume, out_dir: Path
) -> list[Stage]:
    """The stages that score the codecs, under new keys if their stored scores may not be kept."""
    key = run_key([stage.key for stage in scored])
    scored_again = [name_of(codec) for codec in codecs if is_user_defined(codec) or not resume]
    with RunFolder(out_dir, (), key, scored_again, resume, RESUME_OPTION) as folder:
        attempt = folder.key
    if attempt == key:
        return scored
    return [replace(stage, settings={**stage.settings, "attempt": attempt}) for stage in scored]
