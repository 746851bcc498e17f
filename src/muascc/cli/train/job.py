"""One training job: from its config to the stages that it asks for."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from hydra.utils import instantiate
from omegaconf import DictConfig
from pytorch_lightning.loggers import WandbLogger

from muascc.cli.config import folder_of, logger_settings, plain
from muascc.cli.train.config import chosen_rungs, job_overrides
from muascc.cli.train.model_keys import states_image_size, trains_a_model
from muascc.codecs.trained import build_model
from muascc.data.layouts import training_data
from muascc.data.module import ImageDataModule
from muascc.errors import InputError
from muascc.models.classifier import Classifier
from muascc.models.hyperprior.bitstream import entropy_coders
from muascc.models.precision import plain_torch
from muascc.plugins import build, find_named, search_current_folder
from muascc.reporting.tracker.tracking import draw_against_steps, log_table_artifact, training_run
from muascc.training import pipeline
from muascc.training.baselines.own import measure_own, measure_tasks, needs_training_data
from muascc.training.baselines.pipeline import BASELINE_STAGES, check_baselines, measure_baseline
from muascc.training.baselines.recipe import MeasureSettings
from muascc.training.codec.adaptive_djscc import check_crop, train_djscc
from muascc.training.codec.user_codec import check_codec
from muascc.training.end_to_end.losses import Losses
from muascc.training.end_to_end.training import ModelTraining
from muascc.training.engine.bound_settings import check_folder, claim, recorded_images
from muascc.training.engine.runtime import Runtime
from muascc.training.engine.stages import StageStore
from muascc.training.ladders.base import Ladder
from muascc.training.recipe import Recipe, Schedule
from muascc.training.setup import Setup
from muascc.validation import OneOf

STAGES = ("all", "fetch", "shared", "codec", "table", *BASELINE_STAGES)


@plain_torch()
@torch.enable_grad()
def run_job(
    config: DictConfig, recipe: Recipe, measure: MeasureSettings | None = None
) -> float | None:
    """Do the job's work. Returns the validation distortion of whole rungs, or a model's loss.

    Args:
        measure: in place of the config's.
    """
    search_current_folder()
    OneOf(STAGES).check("stage", config.stage)
    rungs = chosen_rungs(config, recipe)
    out_dir, stage_dir = folder_of(config.out_dir), folder_of(config.stage_dir)
    runtime = instantiate(config.trainer)
    if trains_a_model(config):
        return _train_model(config, recipe, runtime)
    baselines = BASELINE_STAGES.get(config.stage, ())
    baseline = instantiate(config.baseline, _convert_="all")
    if measure is None and config.get("measure"):
        measure = instantiate(config.measure, _convert_="all")
    if measure and config.stage == "all" and not needs_training_data(measure):
        with _tracking(config, out_dir, stage_dir) as run:
            path = measure_tasks(measure, runtime, recipe.seed, out_dir)
            if run:
                log_table_artifact(run, path, path.stem)
        return None
    data = instantiate(config.data, _convert_="all")
    if config.stage == "fetch":
        data.prepare_data()
        if not config.get("djscc"):
            _fetch_weights(recipe)
        return None
    runtime.announce()
    if config.get("djscc"):
        _prepare_images(data, out_dir, stage_dir)
        _train_djscc(config, Setup(recipe, data, runtime, StageStore(stage_dir, recipe.seed)))
        return None
    if recipe.codec.model is not None:
        check_codec(recipe, data.image_size)
    elif not (recipe.variable_rate or measure or baselines):
        entropy_coders()
    _prepare_images(data, out_dir, stage_dir)

    ladder = pipeline.make_ladder(recipe, data, runtime, StageStore(stage_dir, recipe.seed))
    settings = pipeline.binding_settings(ladder)
    check_folder(out_dir, "ladder", settings, [pipeline.TABLE_FILE])
    if config.stage == "table":
        pipeline.write_table(ladder, out_dir, must_be_complete=True)
        return pipeline.validation_distortion(ladder, rungs)
    if baselines:
        check_baselines(ladder, baseline, baselines, out_dir)
    tracking = _tracking(config, out_dir, stage_dir)
    claim(out_dir, "ladder", settings)

    with tracking as run:
        _log_to(run, ladder, config)
        if not measure and not baselines:
            return _train(ladder, config.stage, rungs, out_dir, run)
        paths = [
            path for name in baselines for path in measure_baseline(ladder, baseline, name, out_dir)
        ]
        paths += [measure_own(ladder, measure, baseline, out_dir)] if measure else []
        for path in paths if run else ():
            log_table_artifact(run, path, path.stem)
        return None


def _prepare_images(data: ImageDataModule, out_dir: Path, stage_dir: Path) -> None:
    """A training that has begun goes on with the splits that it recorded."""
    fingerprint = recorded_images(out_dir, stage_dir.parent)
    if fingerprint:
        data.fetch()
        data.follow(fingerprint)
    data.prepare_data()


def _train_djscc(config: DictConfig, setup: Setup) -> None:
    if config.stage != "all" or config.rung is not None or config.get("measure"):
        raise InputError("djscc trains one model and no ladder; leave out stage, rung and measure")
    settings, out_dir = instantiate(config.djscc, _convert_="all"), folder_of(config.out_dir)
    check_crop(settings, setup.data)
    with _tracking(config, out_dir, setup.store.root) as run:
        _log_to(run, setup, config)
        train_djscc(setup, settings, out_dir)


def _train_model(config: DictConfig, recipe: Recipe, runtime: Runtime) -> float | None:
    arguments = plain(config.model)
    name = str(arguments.pop("_target_"))
    values = plain(config)
    schedule = Schedule(config.steps, config.batch_size, config.crop, config.learning_rate)
    schedule.check("")
    torch.manual_seed(recipe.seed)
    model = build_model("model", name, arguments)
    optimizer = values["optimizer"]
    if isinstance(optimizer, dict):
        optimizer = build(optimizer, _partial_=True)
    elif "." in str(optimizer):
        optimizer = find_named("optimizer", optimizer)
    data = training_data(instantiate(config.data, _convert_="all"), keeps_size=states_image_size())
    if config.stage == "fetch":
        data.prepare_data()
        if Losses(values["loss"], build(values["channel"]).users, None).needs_classifier:
            _fetch_weights(recipe)
        return None
    training = ModelTraining(
        model,
        arguments,
        data,
        schedule,
        recipe.classifier,
        runtime,
        recipe.seed,
        channel=build(values["channel"]),
        loss=values["loss"],
        user_weights=values["user_weights"],
        constraint=build(values["constraint"]),
        optimizer=optimizer,
    )
    out_dir = folder_of(config.out_dir)
    stage_dir = folder_of(config.stage_dir)
    training.check_folder(out_dir)
    with _tracking(config, out_dir, stage_dir) as run:
        _log_to(run, training, config)
        return training.run(out_dir, stage_dir)


def _log_to(run: Any, setup: Setup | ModelTraining, config: DictConfig) -> None:
    if run:
        draw_against_steps(run)
        logger = WandbLogger(experiment=run)
        logs_pictures = config.logger.get("pictures", False)
        setup.runtime = replace(setup.runtime, logger=logger, logs_pictures=logs_pictures)


def _fetch_weights(recipe: Recipe) -> None:
    Classifier(recipe.classifier.name, 2, 1, recipe.classifier.pretrained)
    if recipe.features:
        Classifier(recipe.features.backbone, 0, 1, recipe.features.pretrained, "features.backbone")


def _train(ladder: Ladder, stage: str, rungs: list[int], out_dir: Path, run: Any) -> float | None:
    if stage == "shared":
        ladder.store.ensure(pipeline.shared_stages(ladder))
        return None
    if stage == "codec":
        ladder.store.ensure(ladder.codecs[rung] for rung in rungs)
        ladder.export(out_dir)
        return None
    pipeline.train_rungs(ladder, rungs)
    table = pipeline.write_table(ladder, out_dir, must_be_complete=False)
    objective = pipeline.validation_distortion(ladder, rungs)
    ladder.runtime.logged("ladder", {"objective": objective})
    if run and table:
        log_table_artifact(run, table)
    return objective


def _tracking(config: DictConfig, out_dir: Path, stage_dir: Path) -> AbstractContextManager[Any]:
    """The job's W&B run, or None. The jobs of a sweep share their stages, and so their group."""
    logger = logger_settings(config, job_overrides())
    if logger is None:
        return nullcontext()
    logger = replace(logger, group=logger.group or stage_dir.resolve().parent.name)
    part = config.stage if config.rung is None else f"rung-{config.rung:02}"
    return training_run(logger, out_dir, f"{out_dir.name} {part}", plain(config))
