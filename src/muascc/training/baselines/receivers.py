"""What codecs that are measured beside a ladder share: the mean image and the classifiers.

The baselines are measured on the table's `fit` images. Points away from the main ratio and its SNRs
or code rates use the first `subset` of them. Their means are corrected by regression on the nearest
point that has every image, which removes much of the subset's luck. Standard errors allow for this,
and `details.images` gives each point's count.

Each baseline has one tuned classifier, for a mix of qualities or SNRs, where each of our rungs has
its own and tunes its image decoder too. All are tuned with the same loss and learning rate.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from muascc.codecs.digital import ByteCodec
from muascc.codecs.finding import is_user_defined
from muascc.codecs.transceiver import Arrival, MeanImage
from muascc.data.pictures import size_of
from muascc.data.samples import groups_of
from muascc.distortion import analog
from muascc.measuring.driver import Driver
from muascc.measuring.measure import versions
from muascc.measuring.rungs import TableContext
from muascc.measuring.scorer import Scorer
from muascc.models.classifier import Classifier
from muascc.models.metrics import displayable, metric_name
from muascc.models.weights import save_network
from muascc.plugins import name_of
from muascc.storage.digests import score_key
from muascc.storage.run_folder import Resume
from muascc.tasks.built_in import Classification, MsSsim
from muascc.tasks.metrics import TASKS
from muascc.tasks.task import BatchTask
from muascc.training.engine.stages import WEIGHTS, Stage, Summary
from muascc.training.recipe import Schedule
from muascc.training.setup import Setup
from muascc.training.validation import accuracy, plain_batches

# The columns of the clean classifier's errors, and of those of one that is tuned on a codec.
CLEAN = Classification.name
TUNED = CLEAN + analog.TUNED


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


class Baseline:
    """What a codec is measured with on the paper's two tasks. Making one trains what is missing.

    Args:
        classifiers: their stages, by the columns `CLEAN` and `TUNED`.
        settings: the baseline's own, for its tables' provenance.
        codecs, identity: what is measured, and plain values that tell it from any other.

    Attributes:
        tasks: MS-SSIM and each classifier, by their columns.
    """

    def __init__(
        self,
        setup: Setup,
        out_dir: Path,
        classifiers: Mapping[str, Stage],
        settings: Mapping[str, Any],
        codecs: Sequence[object] = (),
        identity: object = None,
        resume: Resume = "auto",
    ) -> None:
        store = setup.store
        runtime = setup.runtime
        mean_image = Stage("mean-image", {"data": setup.common["data"]}, partial(_average, setup))
        store.ensure([mean_image, *classifiers.values()])

        heads = {column: store.reference(stage, out_dir) for column, stage in classifiers.items()}
        self.tasks: dict[str, BatchTask] = {MsSsim.name: MsSsim()}
        for column, stage in classifiers.items():
            classifier = runtime.place(store.network(Classifier, stage))
            self.tasks[column] = Classification(classifier, column, weights=heads[column])

        config = {
            "seed": setup.recipe.seed,
            "classifier": asdict(setup.recipe.classifier),
            "semantic": setup.recipe.semantic.method,
            "baseline": settings,
        }
        weights = {"mean_image": store.reference(mean_image, out_dir)}
        provenance = setup.provenance(out_dir, config) | weights | {"versions": versions(codecs)}
        side = setup.data.image_size
        fields = {"image_size": (side, side), "metric": metric_name(side), "provenance": provenance}
        images = setup.data.dataset("fit")
        self.context = TableContext(
            TASKS,
            fields,
            weights,
            heads,
            raw_rungs=setup.recipe.raw_rungs,
            groups=groups_of(images.samples),
        )

        self.scorer = Scorer(
            Driver(images, runtime.device, setup.data.num_workers, runtime.progress),
            out_dir,
            score_key(setup.common, config, provenance["versions"], identity),
            [name_of(codec) for codec in codecs if is_user_defined(codec)],
            resume,
            store.network(MeanImage, mean_image).pixels,
        )


def _average(setup: Setup, folder: Path, seed: int) -> Summary:
    """Store the mean of the training images."""
    batches = plain_batches(setup.data, "train", torch.device("cpu"))
    total = sum(images.double().sum(dim=0) for images, _ in batches)
    mean = MeanImage(setup.data.image_size)
    mean.pixels = displayable(torch.as_tensor(total) / len(setup.data.dataset("train")))
    save_network(mean, folder / WEIGHTS)
    return {"brightness": mean.pixels.mean().item()}
