"""One training job: from its config to the stages that it asks for."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from hydra.utils import instantiate
from omegaconf import DictConfig
from pytorch_lightning.loggers import WandbLogger

from muascc.checks import choice
from muascc.cli.folders import folder_of
from muascc.cli.settings import logger_settings, plain
from muascc.cli.train_config import chosen_rungs
from muascc.models.classifier import Classifier
from muascc.reporting.tracking import log_table_artifact, tracked_run
from muascc.training import pipeline
from muascc.training.baselines.pipeline import BASELINE_STAGES, check_baselines, measure_baseline
from muascc.training.ladder import Ladder
from muascc.training.run_folder import claim
from muascc.training.settings import Recipe
from muascc.training.stages import StageStore

STAGES = ("all", "fetch", "shared", "table", *BASELINE_STAGES)


def run_job(config: DictConfig, recipe: Recipe) -> float | None:
    """Do the job's work. Returns its validation distortion if it trained whole rungs."""
    choice("stage", config.stage, STAGES)
    rungs = chosen_rungs(config, recipe)
    out_dir, stage_dir = folder_of(config.out_dir), folder_of(config.stage_dir)
    runtime = instantiate(config.trainer)
    data = instantiate(config.data, _convert_="all")
    baselines = BASELINE_STAGES.get(config.stage, ())
    baseline = instantiate(config.baseline, _convert_="all")
    data.prepare_data()
    if config.stage == "fetch":
        Classifier(recipe.classifier.name, len(data.classes), 1, recipe.classifier.pretrained)
        return None

    store = StageStore(stage_dir, recipe.seed)
    ladder = Ladder(recipe, data, runtime, store)
    pipeline.check_folder(ladder, out_dir)
    if config.stage == "table":
        pipeline.write_table(ladder, out_dir, must_be_complete=True)
        return pipeline.validation_distortion(ladder, rungs)
    if baselines:
        check_baselines(ladder, baseline, baselines, out_dir)
    claim(out_dir, "ladder", pipeline.binding_settings(ladder))

    with _tracking(config, out_dir, stage_dir) as run:
        if run:
            ladder.runtime = replace(runtime, logger=WandbLogger(experiment=run))
        if config.stage == "shared":
            store.ensure(pipeline.shared_stages(ladder))
            return None
        if baselines:
            for name in baselines:
                for path in measure_baseline(ladder, baseline, name, out_dir):
                    if run:
                        log_table_artifact(run, path, path.stem)
            return None
        pipeline.train_rungs(ladder, rungs)
        table = pipeline.write_table(ladder, out_dir, must_be_complete=False)
        objective = pipeline.validation_distortion(ladder, rungs)
        if run:
            ladder.runtime.logged("ladder", {"objective": objective})
            if table:
                log_table_artifact(run, table)
        return objective


def _tracking(config: DictConfig, out_dir: Path, stage_dir: Path) -> AbstractContextManager[Any]:
    """The job's W&B run, or None. The jobs of a sweep share their stages, and so their group."""
    logger = logger_settings(config)
    if not logger:
        return nullcontext()
    logger["group"] = logger["group"] or stage_dir.resolve().parent.name
    part = config.stage if config.rung is None else f"rung-{config.rung:02}"
    name = f"{out_dir.name} {part}"
    return tracked_run(name=name, job_type="train", config=plain(config), folder=out_dir, **logger)
