"""Trains the DJSCC model for every ratio and SNR, each step at a ratio and an SNR of its own."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from muascc.codecs.chain import Chain
from muascc.data.batches import EndlessImages
from muascc.data.module import ImageDataModule
from muascc.errors import InputError
from muascc.models.adaptive_djscc import labels
from muascc.models.adaptive_djscc.codec import FILE, DjsccCodec, djscc_file
from muascc.models.adaptive_djscc.loading import BLOCK
from muascc.models.adaptive_djscc.network import HIGHEST_SNR_DB, LOWEST_SNR_DB, AdaptiveDjscc
from muascc.models.metrics import displayable, psnr_db
from muascc.models.variable_rate.codec import weights_file
from muascc.models.variable_rate.network import VariableRate
from muascc.models.weights import load_network, save_network
from muascc.phy import AWGN, BaseChannel
from muascc.storage.digests import file_digest
from muascc.training.codec.variable_rate import transforms_level, transforms_optimizer, varied
from muascc.training.end_to_end.module import EndToEnd
from muascc.training.engine.bound_settings import claim
from muascc.training.engine.stages import CHECKPOINT, WEIGHTS, Stage, Summary
from muascc.training.recipe import Schedule
from muascc.training.setup import Setup
from muascc.training.validation import plain_batches
from muascc.validation import Count, Number, Whole

_NAME = "adaptive-djscc"
# A little beyond 1/48 to 1/6, since an image gives its parts more or less than their share.
_RATIOS = np.geomspace(1 / 64, 1 / 5, 32)
_MIDDLE_RATIO = 1 / 16
_MIDDLE_SNR_DB = 10.0
_MOST_LABEL_BITS = 10
# This share of the steps is within so many dB of the favoured SNR.
_FAVOURED_SHARE = 0.4
_FAVOURED_DB = 3


@dataclass(frozen=True)
class AdaptiveDjsccSettings(Schedule):
    """`conf/djscc/cpu.yaml` explains each value."""

    start: str
    class_crops: Count
    label_bits: Sequence[int] | None = None
    favoured_snr_db: Annotated[float, Number(LOWEST_SNR_DB, HIGHEST_SNR_DB)] | None = None

    def __post_init__(self) -> None:
        self.check("djscc")
        if self.label_bits is None:
            return
        if not isinstance(self.label_bits, list | tuple) or len(self.label_bits) != 3:
            raise InputError(
                f"djscc.label_bits is {self.label_bits}; give the bits of a block's class, colour "
                "and pattern, such as [6,6,7]"
            )
        for bits, least in zip(self.label_bits, (1, 1, 0), strict=True):
            Whole(least, _MOST_LABEL_BITS).check("djscc.label_bits", bits)


class _Training(EndToEnd):
    """`EndToEnd` for the mean PSNR over all ratios and SNRs, on the schedule of the transforms."""

    may_skip_parameters = False

    def __init__(
        self, model: DjsccCodec, settings: AdaptiveDjsccSettings, data: ImageDataModule, seed: int
    ) -> None:
        super().__init__(
            model,
            AWGN((LOWEST_SNR_DB, HIGHEST_SNR_DB)),
            loss="psnr",
            optimizer=transforms_optimizer,
            bandwidth_ratios=_RATIOS.clip(max=model.network.highest_ratio).tolist(),
            augment=varied,
            name=_NAME,
            data=data,
            schedule=settings,
            seed=seed,
        )
        self._favoured_snr_db = settings.favoured_snr_db

    def level(self, step: int) -> float:
        return transforms_level(step, self.schedule.steps, decays=True)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        weights = checkpoint["state_dict"]
        if "network.basis" in weights:
            # Release 0.3 trained the network with no `DjsccCodec` around it.
            checkpoint["state_dict"] = {f"network.{key}": value for key, value in weights.items()}

    def _channels_for(self, images: int) -> list[BaseChannel]:
        """One for the whole batch, since four parts of one crop take half as long again."""
        lowest = LOWEST_SNR_DB
        highest = HIGHEST_SNR_DB
        if self._favoured_snr_db is not None and torch.rand(()) < _FAVOURED_SHARE:
            lowest = self._favoured_snr_db - _FAVOURED_DB
            highest = self._favoured_snr_db + _FAVOURED_DB
        return [self.channel.at(lowest + (highest - lowest) * torch.rand(()).item())]


def check_crop(settings: AdaptiveDjsccSettings, data: ImageDataModule) -> None:
    """Refuse crops that are not made of whole blocks."""
    side = min(settings.crop or math.inf, data.image_size)
    if side % BLOCK:
        raise InputError(
            f"the crops have a side of {side}; make djscc.crop a multiple of {BLOCK}, "
            "and data.image_size at least that"
        )


def train_djscc(setup: Setup, settings: AdaptiveDjsccSettings, out_dir: Path) -> None:
    """Train the model, unless that is done, and write its weights to `out_dir`."""
    model_file = djscc_file(settings.start)
    start = model_file or weights_file(settings.start)

    def run(folder: Path, seed: int) -> Summary:
        torch.manual_seed(seed)
        if model_file:
            network = load_network(AdaptiveDjscc, start)
        else:
            network = AdaptiveDjscc.starting_as(load_network(VariableRate, start))
        if settings.label_bits:
            network.clear_labels(settings.label_bits)
        has_codebooks = model_file and not settings.label_bits
        if not has_codebooks and not (folder / CHECKPOINT).exists():
            _fit_codebooks(network, setup.data, settings, seed)
        model = DjsccCodec(network, min(_MIDDLE_RATIO, network.highest_ratio), start)
        setup.runtime.fit(_Training(model, settings, setup.data, seed), folder, out_dir)
        save_network(network.half(), folder / WEIGHTS)
        torch.manual_seed(seed)
        return setup.runtime.logged(_NAME, _validate(setup, setup.runtime.place(model.float())))

    named = asdict(settings) | {"start": file_digest(start)}
    # Folders of release 0.3 were named without these settings.
    for key in ("label_bits", "favoured_snr_db"):
        if named[key] is None:
            del named[key]
    identity = setup.common | {"djscc": named}
    claim(out_dir, _NAME, identity)
    stage = Stage(_NAME, identity, run)
    setup.store.ensure([stage])
    setup.store.export(stage, out_dir / FILE)


@torch.no_grad()
def _fit_codebooks(
    network: AdaptiveDjscc, data: ImageDataModule, settings: AdaptiveDjsccSettings, seed: int
) -> None:
    """Once, to the starting latents. Training then fits the networks to the codebooks."""
    crops = EndlessImages(data.dataset("train", settings.crop, augment=True), seed)

    def drawn(number: int) -> Tensor:
        return varied(crops[number][0][None])

    def coefficients(count: int) -> Tensor:
        by_crop = [network.transform(drawn(number), _MIDDLE_SNR_DB)[0] for number in range(count)]
        return torch.cat(by_crop).flatten(0, 2)

    count = settings.class_crops
    means = torch.cat([avg_pool2d(drawn(number), BLOCK) for number in range(count)])
    network.palette.copy_(labels.fit_palette(means, len(network.palette)).half())
    if len(network.patterns) > 1:
        network.kinds.copy_(labels.fit_kinds(coefficients(math.ceil(count / 4))))
    codebooks = labels.fit_codebooks(
        coefficients(count), network.kinds, len(network.deviations), len(network.patterns)
    )
    network.deviations.copy_(codebooks.deviations.half())
    network.shapes.copy_(codebooks.shapes.half())
    network.patterns.copy_(codebooks.patterns.half())


@torch.no_grad()
def _validate(setup: Setup, model: DjsccCodec) -> Summary:
    chain = Chain(model, AWGN(_MIDDLE_SNR_DB))
    scores = []
    for images, _ in plain_batches(setup.data, "val", setup.runtime.device):
        received = chain.send(images[:, None]).images[:, 0]
        scores.append(psnr_db(displayable(received), images))
    return {"val_psnr_db": torch.cat(scores).mean().item()}
