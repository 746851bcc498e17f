"""The stages that measured codecs share: the mean image, a tuned classifier, and the scoring.

The baselines are measured on the table's `fit` images. Points away from the main ratio and its SNRs
or code rates use the first `subset` of them. Their means are corrected by regression on the nearest
point that has every image, which removes much of the subset's luck. Standard errors allow for this,
and `details.images` gives each point's count.

Each baseline has one tuned classifier, for a mix of qualities or SNRs, where each of our rungs has
its own and tunes its image decoder too. All are tuned with the same loss and learning rate.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from muascc.codecs.digital import ByteCodec
from muascc.codecs.transceiver import Arrival, MeanImage, Silence
from muascc.data.pictures import size_of
from muascc.distortion import analog
from muascc.measuring.driver import Columns, Driver, Level
from muascc.measuring.rungs import TableContext
from muascc.models.classifier import Classifier
from muascc.models.metrics import displayable, metric_name
from muascc.models.weights import save_network
from muascc.storage.versioned_json import read_record, write_record
from muascc.tasks.built_in import Classification, MsSsim
from muascc.tasks.metrics import TASKS
from muascc.tasks.task import BatchTask
from muascc.training.engine.stages import CHECKPOINT, WEIGHTS, Stage, Summary
from muascc.training.recipe import Schedule
from muascc.training.setup import Setup
from muascc.training.validation import accuracy, plain_batches

# The columns of the clean classifier's errors, and of those of one that is tuned on a codec.
CLEAN = Classification.name
TUNED = CLEAN + analog.TUNED
_SCORES = "scores.json"


class RandomRung(nn.Module):
    """Passes each image through one of `rungs`. One that does not fit stays as it is."""

    def __init__(self, rungs: Sequence[ByteCodec]) -> None:
        super().__init__()
        self._rungs = rungs

    def forward(self, images: Tensor) -> Tensor:
        drawn = torch.randint(len(self._rungs), (len(images),)).tolist()

        def through(place: int) -> Tensor:
            rung, image = self._rungs[drawn[place]], images[place, None].cpu()
            received = rung.decode([Arrival(*rung.encode(image))], size_of(image))
            return image if received.is_lost or received.pictures is None else received.pictures

        # Threads are used only if every rung allows them.
        strictest = min(self._rungs, key=lambda rung: rung.runs_in_threads)
        return torch.cat(strictest.each(through, range(len(images)))).to(images.device)


def mean_image_stage(setup: Setup) -> Stage:
    """Averages the training images."""

    def run(folder: Path, seed: int) -> Summary:
        batches = plain_batches(setup.data, "train", torch.device("cpu"))
        total = sum(images.double().sum(dim=0) for images, _ in batches)
        mean = MeanImage(setup.data.image_size)
        mean.pixels = displayable(torch.as_tensor(total) / len(setup.data.dataset("train")))
        save_network(mean, folder / WEIGHTS)
        return {"brightness": mean.pixels.mean().item()}

    return Stage("mean-image", {"data": setup.common["data"]}, run)


def tuning_stage(
    setup: Setup,
    baseline: str,
    schedule: Schedule,
    link: Callable[[], nn.Module],
    link_settings: Mapping[str, Any],
    link_stages: Sequence[Stage] = (),
) -> Stage:
    """Tunes a copy of the clean classifier on what `link()` makes of the training images."""
    name = f"{baseline}-classifier"

    def run(folder: Path, seed: int) -> Summary:
        runtime = setup.runtime
        classifier = setup.store.network(Classifier, setup.classifier)
        network = nn.Sequential(link().requires_grad_(False), classifier)
        setup.tune(name, network, schedule, folder, seed)
        save_network(classifier, folder / WEIGHTS)
        torch.manual_seed(seed)
        right = accuracy(runtime.place(network), setup.data, "val", runtime.device)
        return runtime.logged(name, {"val_accuracy": right})

    settings = {**asdict(schedule), **link_settings, **setup.recipe.semantic.method}
    return Stage(name, settings, run, (setup.classifier, *link_stages))


def loss_stage(setup: Setup, baseline: str, classifiers: Mapping[str, Stage]) -> Stage:
    """Scores the mean image in place of each "fit" image, at one level."""

    def run(folder: Path, seed: int) -> Summary:
        return score_stage(setup, folder, [Level(Silence(mean_image(setup)))], classifiers)

    return Stage(f"{baseline}-lost", {}, run, (mean_image_stage(setup), *classifiers.values()))


def mean_image(setup: Setup) -> Tensor:
    """What the finished `mean_image_stage` made."""
    return setup.store.network(MeanImage, mean_image_stage(setup)).pixels


def score_stage(
    setup: Setup, folder: Path, levels: Sequence[Level], classifiers: Mapping[str, Stage]
) -> Summary:
    """Store in a stage's `folder` the "fit" images' scores, by MS-SSIM and by each classifier."""
    scores = score_levels(setup, folder, levels, classifiers)
    write_record(folder / _SCORES, {"scores": scores})
    return {"pictures": float(sum(len(level[MsSsim.name]) for level in scores))}


def score_levels(
    setup: Setup, folder: Path, levels: Sequence[Level], classifiers: Mapping[str, Stage]
) -> list[Columns]:
    """The scores at `levels`. A later call for the stage goes on from the last image scored."""
    runtime = setup.runtime
    tasks: list[BatchTask] = [MsSsim()]
    for name, stage in classifiers.items():
        tasks.append(Classification(runtime.place(setup.store.network(Classifier, stage)), name))
    images = setup.data.dataset("fit")
    driver = Driver(images, runtime.device, setup.data.num_workers, runtime.progress)
    return driver.score(folder.name.rpartition("-")[0], levels, tasks, folder / CHECKPOINT)


def stored_scores(setup: Setup, stage: Stage) -> list[Columns]:
    """What `score_stage` stored for a finished stage."""
    return read_record(setup.store.folder(stage) / _SCORES)["scores"]


def table_context(
    setup: Setup, out_dir: Path, provenance: Mapping[str, Any], classifiers: Mapping[str, Stage]
) -> TableContext:
    """For a table of the paper's two tasks, which names its weights as seen from `out_dir`."""
    side = setup.data.image_size
    return TableContext(
        TASKS,
        {"image_size": (side, side), "metric": metric_name(side), "provenance": provenance},
        {"mean_image": provenance["mean_image"]},
        {name: setup.store.reference(stage, out_dir) for name, stage in classifiers.items()},
        raw_rungs=setup.recipe.raw_rungs,
    )
