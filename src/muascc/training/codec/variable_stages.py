"""The stages that make a variable-rate codec: a long one, a polish, and its tables of symbols."""

from dataclasses import asdict
from pathlib import Path
from statistics import fmean

import torch

from muascc.models.entropy.tables import count_symbols, cumulative_tables
from muascc.models.metrics import ms_ssim
from muascc.models.variable_rate.codec import VariableRateCodec, weights_file
from muascc.models.variable_rate.network import STRIDE, VariableRate
from muascc.models.weights import load_network, save_network
from muascc.pictures import to_picture, to_tensor
from muascc.storage.digests import file_digest
from muascc.training.codec.variable_rate import VariableRateModule
from muascc.training.engine.stages import WEIGHTS, Stage, Summary
from muascc.training.recipe import Schedule, VariableRateSettings
from muascc.training.setup import Setup
from muascc.training.validation import plain_batches

_STARTING_IMAGES, _COUNTED_IMAGES, _CHECKED_IMAGES = 300, 400, 24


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
