"""One training job: from its config to the stages that it asks for."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from hydra.utils import instantiate
from omegaconf import DictConfig, OmegaConf
from pytorch_lightning.loggers import WandbLogger

from muascc.models.classifier import Classifier
from muascc.reporting.tracking import log_table_artifact, tracked_run
from muascc.training import pipeline
from muascc.training.ladder import Ladder
from muascc.training.run_folder import claim
from muascc.training.settings import Recipe, require_choice, require_whole
from muascc.training.stages import StageStore

STAGES = ("all", "fetch", "shared", "table")


def run_job(config: DictConfig) -> float | None:
    """Do the job's work. Returns its validation distortion if it trained whole rungs."""
    require_choice("stage", config.stage, STAGES)
    groups = ("ladder", "codec", "classifier", "semantic", "probe")
    recipe = Recipe(config.seed, *(instantiate(config[key], _convert_="all") for key in groups))
    rungs = list(range(recipe.ladder.rungs))
    if config.rung is not None:
        require_whole("rung", config.rung, 0, rungs[-1])
        rungs = [config.rung]
    runtime = instantiate(config.trainer)
    data = instantiate(config.data, _convert_="all")
    data.prepare_data()
    if config.stage == "fetch":
        Classifier(recipe.classifier.name, len(data.classes), 1, recipe.classifier.pretrained)
        return None

    out_dir = Path(str(config.out_dir)).expanduser()
    store = StageStore(Path(str(config.stage_dir)).expanduser(), recipe.seed)
    ladder = Ladder(recipe, data, runtime, store)
    pipeline.check_folder(ladder, out_dir)
    if config.stage == "table":
        pipeline.write_table(ladder, out_dir, must_be_complete=True)
        return pipeline.validation_distortion(ladder, rungs)
    claim(out_dir, "ladder", pipeline.binding_settings(ladder))

    with ExitStack() as stack:
        run = None
        if config.logger:
            part = config.stage if config.rung is None else f"rung-{config.rung:02}"
            options = dict(config.logger) | {"group": config.logger.group or store.root.parent.name}
            run = stack.enter_context(
                tracked_run(
                    name=f"{out_dir.name} {part}",
                    job_type="train",
                    config=OmegaConf.to_container(config, resolve=True),  # type: ignore[arg-type]
                    folder=out_dir,
                    **options,
                )
            )
            ladder.runtime = replace(runtime, logger=WandbLogger(experiment=run))
        if config.stage == "shared":
            store.ensure(pipeline.shared_stages(ladder))
            return None
        pipeline.train_rungs(ladder, rungs)
        table = pipeline.write_table(ladder, out_dir, must_be_complete=False)
        objective = pipeline.validation_distortion(ladder, rungs)
        if run:
            run.log({"objective": objective})
            if table:
                log_table_artifact(run, table)
        return objective
