"""Trains the DJSCC model for every ratio and SNR, each crop at a ratio and an SNR of its own."""

import math
from dataclasses import asdict, dataclass
from pathlib import Path

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from muascc.data.batches import EndlessImages
from muascc.data.module import ImageDataModule
from muascc.errors import InputError
from muascc.models.adaptive_djscc import loading
from muascc.models.adaptive_djscc.codec import FILE, djscc_file
from muascc.models.adaptive_djscc.network import HIGHEST_SNR_DB, LOWEST_SNR_DB, AdaptiveDjscc
from muascc.models.metrics import displayable, mse, psnr_db
from muascc.models.variable_rate.codec import weights_file
from muascc.models.variable_rate.network import VariableRate
from muascc.models.weights import load_network, save_network
from muascc.phy import AWGN
from muascc.storage.digests import file_digest
from muascc.training.codec.variable_rate import TransformsModule, varied
from muascc.training.engine.bound_settings import claim
from muascc.training.engine.stages import CHECKPOINT, WEIGHTS, Stage, Summary
from muascc.training.recipe import Schedule
from muascc.training.setup import Setup
from muascc.training.validation import plain_batches
from muascc.validation import Count

# A little beyond 1/48 to 1/6, since a picture gives its parts more or less than their share.
_LOWEST_RATIO, _HIGHEST_RATIO = 1 / 64, 1 / 5
# This share of the crops meets another SNR than was planned, by so many dB in the mean square.
_SURPRISED, _SURPRISE_DB = 0.2, 5
# Below this squared error, a crop's PSNR counts for less and less.
_GOOD_ENOUGH = 1e-4
_MIDDLE_RATIO, _MIDDLE_SNR_DB = 1 / 16, 10.0


@dataclass(frozen=True)
class AdaptiveDjsccSettings(Schedule):
    """`conf/djscc/cpu.yaml` explains each value."""

    start: str
    class_crops: Count

    def __post_init__(self) -> None:
        self.check("djscc")


class AdaptiveDjsccModule(TransformsModule[AdaptiveDjscc]):
    """Maximises the mean PSNR over the whole range of ratios and SNRs."""

    def loss(self, images: Tensor, labels: Tensor) -> Tensor:
        images, count = varied(images), len(images)
        ratios = _LOWEST_RATIO * (_HIGHEST_RATIO / _LOWEST_RATIO) ** torch.rand(count)
        spread = (torch.arange(count) + torch.rand(count)) / count
        planned = LOWEST_SNR_DB + (HIGHEST_SNR_DB - LOWEST_SNR_DB) * spread
        met = planned + _SURPRISE_DB * torch.randn(count) * (torch.rand(count) < _SURPRISED)
        pictures = over_white_noise(self.network, images, ratios, planned, met)
        return (mse(pictures, images) + _GOOD_ENOUGH).log().mean()


def over_white_noise(
    network: AdaptiveDjscc, images: Tensor, ratios: Tensor, planned_db: Tensor, met_db: Tensor
) -> Tensor:
    """What the receiver makes of `images`, if their header costs nothing and arrives."""
    planned_db, met_db = planned_db.to(images.device), met_db.to(images.device)
    counts = (2 * ratios * images[0].numel()).long()
    colours = network.colours(images)
    coefficients = network.coefficients(images, colours, planned_db)
    loaded = network.load(network.classes(coefficients), counts.tolist(), planned_db)
    sent = loaded.amplitudes * coefficients
    powers = sent.square().flatten(1).sum(dim=1) / counts.to(images.device)
    # Scaling to unit power and back is the same as scaling the noise.
    met_db = met_db - 10 * powers.clamp_min(1e-6).log10()
    symbols = torch.view_as_complex(sent.float().reshape(len(sent), -1, 2) / math.sqrt(2))
    heard = torch.view_as_real(AWGN(met_db)(symbols).symbols).reshape(sent.shape) * math.sqrt(2)
    return network.receive(heard, colours, loaded, met_db.detach())


def check_crop(settings: AdaptiveDjsccSettings, data: ImageDataModule) -> None:
    """Refuse crops that are not made of whole blocks."""
    if (side := min(settings.crop or math.inf, data.image_size)) % loading.BLOCK:
        raise InputError(
            f"the crops have a side of {side}; make djscc.crop a multiple of {loading.BLOCK}, "
            "and data.image_size at least that"
        )


def train_djscc(setup: Setup, settings: AdaptiveDjsccSettings, out_dir: Path) -> None:
    """Train the model, unless that is done, and write its weights to `out_dir`."""
    name, data = "adaptive-djscc", setup.data
    start = djscc_file(settings.start) or weights_file(settings.start)

    def run(folder: Path, seed: int) -> Summary:
        torch.manual_seed(seed)
        if start.name == FILE:
            network = load_network(AdaptiveDjscc, start).train()
        else:
            network = AdaptiveDjscc.starting_as(load_network(VariableRate, start))
        if start.name != FILE and not (folder / CHECKPOINT).exists():
            _fit_classes(network, data, settings, seed)
        setup.runtime.fit(AdaptiveDjsccModule(name, data, settings, seed, network, True), folder)
        save_network(network.half(), folder / WEIGHTS)
        torch.manual_seed(seed)
        return setup.runtime.logged(name, _validate(setup, setup.runtime.place(network.float())))

    identity = setup.common | {"djscc": asdict(settings) | {"start": file_digest(start)}}
    claim(out_dir, name, identity)
    stage = Stage(name, identity, run)
    setup.store.ensure([stage])
    setup.store.export(stage, out_dir / FILE)


@torch.no_grad()
def _fit_classes(
    network: AdaptiveDjscc, data: ImageDataModule, settings: AdaptiveDjsccSettings, seed: int
) -> None:
    """Once, to the codec's latents. Training then fits the networks to the classes."""
    crops = EndlessImages(data.dataset("train", settings.crop, augment=True), seed)

    def drawn(number: int) -> Tensor:
        return varied(crops[number][0][None])

    numbers, snr_db = range(settings.class_crops), torch.tensor([_MIDDLE_SNR_DB])
    means = torch.cat([avg_pool2d(drawn(number), loading.BLOCK) for number in numbers])
    network.palette.copy_(loading.fit_palette(means).half())
    blocks = [
        network.coefficients(image, network.colours(image), snr_db) for image in map(drawn, numbers)
    ]
    deviations, shapes = loading.fit_classes(torch.cat(blocks).flatten(0, 2))
    network.deviations.copy_(deviations.half())
    network.shapes.copy_(shapes.half())


@torch.no_grad()
def _validate(setup: Setup, network: AdaptiveDjscc) -> Summary:
    side, scores = setup.data.image_size // loading.BLOCK * loading.BLOCK, []
    ratio, snr_db = torch.tensor([_MIDDLE_RATIO]), torch.tensor([_MIDDLE_SNR_DB])
    for images, _ in plain_batches(setup.data, "val", setup.runtime.device):
        for image in images[..., :side, :side].split(1):
            picture = over_white_noise(network, image, ratio, snr_db, snr_db)
            scores.append(psnr_db(displayable(picture), image))
    return {"val_psnr_db": torch.cat(scores).mean().item()}
