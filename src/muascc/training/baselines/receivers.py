"""The stages that both baselines' receivers need: the mean image, and a tuned classifier."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from muascc.models.baselines.mean_image import MeanImage
from muascc.models.classifier import Classifier
from muascc.models.metrics import displayable
from muascc.models.weights import save_network
from muascc.training.baselines.scoring import Scores, judge, score_images
from muascc.training.bench import Bench
from muascc.training.engine.stages import WEIGHTS, Stage, Summary
from muascc.training.recipe import Schedule
from muascc.training.validation import accuracy, plain_batches

CLEAN, TUNED = "semantic", "semantic_tuned"


def mean_image_stage(bench: Bench) -> Stage:
    """Averages the training images."""

    def run(folder: Path, seed: int) -> Summary:
        batches = plain_batches(bench.data, "train", torch.device("cpu"))
        total = sum(images.double().sum(dim=0) for images, _ in batches)
        mean = MeanImage(bench.data.image_size)
        mean.pixels = displayable(torch.as_tensor(total) / len(bench.data.dataset("train")))
        save_network(mean, folder / WEIGHTS)
        return {"brightness": mean.pixels.mean().item()}

    return Stage("mean-image", {"data": bench.common["data"]}, run)


def tuning_stage(
    bench: Bench,
    baseline: str,
    schedule: Schedule,
    link: Callable[[], nn.Module],
    link_settings: Mapping[str, Any],
    link_stages: Sequence[Stage] = (),
) -> Stage:
    """Tunes a copy of the clean classifier on what `link()` makes of the training images."""
    name = f"{baseline}-classifier"

    def run(folder: Path, seed: int) -> Summary:
        runtime = bench.runtime
        classifier = bench.store.network(Classifier, bench.classifier)
        network = nn.Sequential(link().requires_grad_(False), classifier)
        bench.tune(name, network, schedule, folder, seed)
        save_network(classifier, folder / WEIGHTS)
        torch.manual_seed(seed)
        right = accuracy(runtime.place(network), bench.data, "val", runtime.device)
        return runtime.logged(name, {"val_accuracy": right})

    settings = {**asdict(schedule), **link_settings, **bench.recipe.semantic.method}
    return Stage(name, settings, run, (bench.classifier, *link_stages))


def loss_stage(bench: Bench, baseline: str, classifiers: Mapping[str, Stage]) -> Stage:
    """Scores the mean image in place of each "fit" image, at one level."""
    mean_image = mean_image_stage(bench)

    def run(folder: Path, seed: int) -> Summary:
        shown = bench.runtime.place(bench.store.network(MeanImage, mean_image)).pixels[None]
        judges = load_classifiers(bench, classifiers)

        def score(images: Tensor, labels: Tensor, first: int, levels: Sequence[int]) -> Scores:
            return [judge(shown, images, labels, judges)]

        return score_images(bench, folder, score, levels=1)

    return Stage(f"{baseline}-lost", {}, run, (mean_image, *classifiers.values()))


def load_classifiers(bench: Bench, stages: Mapping[str, Stage]) -> dict[str, Classifier]:
    """The finished stages' classifiers, ready to be measured."""
    network, place = bench.store.network, bench.runtime.place
    return {name: place(network(Classifier, stage)) for name, stage in stages.items()}
