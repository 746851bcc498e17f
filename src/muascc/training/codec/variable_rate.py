"""Trains the variable-rate codec, each crop at a rate of its own."""

from collections.abc import Iterable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import torch
from torch import Tensor, nn

from muascc.data.module import ImageDataModule
from muascc.data.pictures import to_picture, to_tensor
from muascc.models.copies import copy_of
from muascc.models.entropy.tables import count_symbols, cumulative_tables
from muascc.models.metrics import ms_ssim
from muascc.models.variable_rate.codec import VariableRateCodec, weights_file
from muascc.models.variable_rate.network import STRIDE, VariableRate, distortion, trade_off
from muascc.models.weights import load_network, save_network
from muascc.storage.digests import file_digest
from muascc.training.engine.module import ScheduledModule
from muascc.training.engine.soap import Soap
from muascc.training.engine.stages import WEIGHTS, Stage, Summary
from muascc.training.recipe import Schedule, VariableRateSettings
from muascc.training.setup import Setup
from muascc.training.validation import plain_batches, stream_quality

# A loss grows about as λ to this power, so dividing by that gives every rate an equal say.
_LOSS_EXPONENT = 0.55
_WEIGHT_DECAY = 0.08
_WARMUP_STEPS = 100
_VALIDATED_QUALITY = 0.5
_STARTING_IMAGES, _COUNTED_IMAGES, _CHECKED_IMAGES = 300, 400, 24


def transforms_optimizer(groups: list[dict[str, Any]]) -> torch.optim.Optimizer:
    """The optimiser of the codec's transforms, whatever the loss."""
    return Soap(groups, _WEIGHT_DECAY)


def transforms_level(step: int, steps: int, decays: bool) -> float:
    """Their share of the learning rate: a short rise, and then a straight fall or a plateau."""
    rising = min(1.0, (step + 1) / min(_WARMUP_STEPS, steps / 10))
    return rising * (1 - step / steps) if decays else rising


class VariableRateModule(ScheduledModule):
    """Minimises bits per pixel + λ × distortion over the whole range of λ.

    Args:
        decays: whether the learning rate falls to zero over the steps, or stays level.
    """

    def __init__(
        self,
        name: str,
        data: ImageDataModule,
        schedule: Schedule,
        seed: int,
        network: VariableRate,
        decays: bool,
    ) -> None:
        super().__init__(name, data, schedule, seed)
        self.network = network
        self.decays = decays

    def parameter_groups(self) -> list[tuple[Iterable[nn.Parameter], float]]:
        return self.network.parameter_groups()

    def optimizer_for(self, groups: list[dict[str, Any]]) -> torch.optim.Optimizer:
        return transforms_optimizer(groups)

    def level(self, step: int) -> float:
        return transforms_level(step, self.schedule.steps, self.decays)

    def loss(self, images: Tensor, labels: Tensor) -> Tensor:
        images, count = varied(images), len(images)
        rates = ((torch.arange(count) + torch.rand(count)) / count).to(images.device)
        pictures, bits = self.network(images, rates)
        similarity = ms_ssim(pictures, images)
        per_pixel = bits / images[0, 0].numel()
        self.record(bpp=per_pixel.detach().mean(), ms_ssim=similarity.detach().mean())
        costs = per_pixel + trade_off(rates) * distortion(similarity, pictures, images)
        return (costs / trade_off(rates) ** _LOSS_EXPONENT).mean()

    def validation_figures(self) -> dict[str, float]:
        # A copy, since a codec freezes its network.
        codec = VariableRateCodec(copy_of(self.network), self.device)
        compress = partial(codec.compress_at, quality=_VALIDATED_QUALITY)
        return stream_quality(compress, codec.decompress, self.data, self.validation_images)


def varied(images: Tensor) -> Tensor:
    """Squares turned, and changed in colour and contrast, since a long run sees each many times."""
    changed = []
    for image, luck in zip(images, torch.rand(len(images), 8).tolist(), strict=True):
        if luck[0] < 0.25:
            image = image.flip(1)
        if luck[1] < 0.25:
            image = image.transpose(1, 2)
        if luck[2] < 0.15:
            image = image[torch.randperm(3)]
        if luck[3] < 0.3:
            image = (
                image.mean(dim=0, keepdim=True)
                .expand_as(image)
                .lerp(image, max(0, 2.4 * luck[4] - 0.2))
            )
        if luck[5] < 0.5:
            image = (image - 0.5) * (0.65 + 0.6 * luck[6]) + 0.35 + 0.3 * luck[7]
        changed.append(image.permute(1, 2, 0))
    return torch.stack(changed).clamp(0, 1).permute(0, 3, 1, 2)


def codec_stage(setup: Setup, settings: VariableRateSettings) -> Stage:
    """The stage whose weights are the finished codec, with those before it as its ancestors."""
    start = None if settings.start is None else weights_file(settings.start)
    origin = {"start": file_digest(start)} if start else {"network": settings.network}

    def network_of(parent: Stage | None, seed: int) -> VariableRate:
        if parent:
            return setup.store.network(VariableRate, parent)
        if start:
            return load_network(VariableRate, start)
        torch.manual_seed(seed)
        network = VariableRate(
            settings.fine, settings.coarse, settings.state, settings.groups, settings.depth
        )
        side = setup.data.image_size // STRIDE * STRIDE
        batches = plain_batches(setup.data, "train", torch.device("cpu"), _STARTING_IMAGES)
        network.start_from(torch.cat([images[..., :side, :side] for images, _ in batches]))
        return network

    def training(
        name: str, schedule: Schedule | None, decays: bool, parent: Stage | None
    ) -> Stage | None:
        if schedule is None or not schedule.steps:
            return parent

        def run(folder: Path, seed: int) -> Summary:
            network = network_of(parent, seed)
            setup.runtime.fit(
                VariableRateModule(name, setup.data, schedule, seed, network, decays), folder
            )
            save_network(network, folder / WEIGHTS)
            return {}

        return Stage(
            name, setup.common | origin | asdict(schedule), run, (parent,) if parent else ()
        )

    trained = training("variable-rate", settings.main, False, None)
    trained = training("variable-rate-polish", settings.polish, True, trained)

    def finish(folder: Path, seed: int) -> Summary:
        network = network_of(trained, seed).half().float()
        if trained:
            _fit_tables(setup, network)
        save_network(network.half(), folder / WEIGHTS)
        codec = VariableRateCodec(network.float(), setup.runtime.device)
        return setup.runtime.logged("variable-rate", _validate(setup, codec))

    return Stage(
        "variable-rate-tables", setup.common | origin, finish, (trained,) if trained else ()
    )


def _fit_tables(setup: Setup, network: VariableRate) -> None:
    """Replace the logistic by the symbols' own histograms, over training images at every rate."""
    codec, images = VariableRateCodec(network, setup.runtime.device), setup.data.dataset("train")
    count = min(len(images), _COUNTED_IMAGES)
    counts = sum(
        count_symbols(*codec.symbols(to_picture(images[number][0]), (number + 0.5) / count))
        for number in range(count)
    )
    network.tables.copy_(torch.from_numpy(cumulative_tables(counts)))


def _validate(setup: Setup, codec: VariableRateCodec) -> Summary:
    """The mean MS-SSIM of real streams, at budgets spread over the ladder."""
    images, budgets = setup.data.dataset("val"), setup.recipe.ladder.budgets
    count, similarities = min(len(images), _CHECKED_IMAGES), []
    for number in range(count):
        image = images[number][0]
        data = codec.compress(to_picture(image), bits=budgets[number * len(budgets) // count])
        similarities.append(ms_ssim(to_tensor(codec.decompress(data))[None], image[None]).item())
    return {"val_ms_ssim": fmean(similarities)}
