"""`muascc-train measure=own`, for a codec that is a Python object."""

import os
from typing import Any

from hydra import compose, initialize_config_module, version
from hydra.core.global_hydra import GlobalHydra
from omegaconf import DictConfig

from muascc.cli.arguments import check_presets, quote_home_paths, text_override
from muascc.cli.hydra_errors import input_errors
from muascc.cli.train.config import read_recipe
from muascc.cli.train.job import run_job
from muascc.codecs.finding import find_codecs, is_analog
from muascc.distortion.loading import load_table
from muascc.storage.paths import user_path
from muascc.storage.run_folder import Resume
from muascc.training.baselines.recipe import MeasureSettings


@input_errors()
def measure_codec(
    codec: object,
    out_dir: str | os.PathLike[str],
    *overrides: str,
    name: str | None = None,
    label: str | None = None,
    tune: bool = True,
    resume: Resume = "auto",
) -> Any:
    """Measure your own codec or DJSCC model, and write its table into `out_dir`.

    This is `muascc-train measure=own` for a Python object. It trains the classifiers of the paper's
    semantic task; `measure` takes any task, and trains nothing.

    >>> from muascc.models import pillow_ladder
    >>> brief = ["data.image_size=32", "data.crops_per_region=1", "classifier.steps=2"]
    >>> table = measure_codec(pillow_ladder("jpeg", [10, 50]), "runs/jpeg", *brief, tune=False)
    >>> table.tasks
    ['data', 'semantic']

    Args:
        codec: a `Codec`, a `BudgetCodec` or an `AnalogCodec`, or a list of them.
        overrides: as for `muascc-train`, such as "experiment=cpu" and "data.root=…". To be drawn
            beside a trained ladder, give its `out_dir` and the overrides that it had.
        name: of the table's file; by default "own", or "own_djscc" for a DJSCC model.
        label: in figures; by default the codec's class.
        tune: also tune a copy of the classifier on the codec's pictures, as for HEVC.
        resume: as for `measure`. Trained classifiers are kept in any case.
    """
    codecs = find_codecs("codec", codec)
    analog = is_analog(codecs[0])
    usual_name = "own_djscc" if analog else "own"
    settings = MeasureSettings(codecs, name or usual_name, label, tune, resume=resume)
    check_presets("train", overrides)
    folder = text_override("out_dir", os.fspath(out_dir))
    config = _compose(["logger=none", *quote_home_paths(overrides), folder])
    run_job(config, read_recipe(config), settings)
    return load_table(user_path(out_dir).absolute() / f"{settings.name}.json")


def _compose(overrides: list[str]) -> DictConfig:
    """Hydra allows one global instance, so that of a calling program is set aside meanwhile."""
    callers_hydra = GlobalHydra.instance().hydra
    version_base = str(version.getbase()) if callers_hydra else "1.3"
    GlobalHydra.instance().clear()
    try:
        with initialize_config_module("muascc.conf", version_base=version_base):
            return compose("train", overrides)
    finally:
        GlobalHydra.instance().hydra = callers_hydra
