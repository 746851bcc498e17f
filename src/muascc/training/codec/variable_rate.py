"""Trains the variable-rate codec, each crop at a rate of its own."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn

from muascc.data.module import ImageDataModule
from muascc.models.variable_rate.network import VariableRate, trade_off
from muascc.models.variable_rate.objective import distortion
from muascc.training.codec.quick_ssim import quick_ms_ssim
from muascc.training.engine.module import ScheduledModule
from muascc.training.engine.soap import Soap
from muascc.training.recipe import Schedule

# A loss grows about as λ to this power, so dividing by that gives every rate an equal say.
_LOSS_EXPONENT = 0.55
_WEIGHT_DECAY = 0.08
# Multiples of the learning rate: the linear path starts near its best, and the knots far from it.
_BASIS_SPEED, _KNOT_SPEED = 0.1, 3.0
_WARMUP_STEPS = 100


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

    def loss(self, images: Tensor, labels: Tensor) -> Tensor:
        images, count = varied(images), len(images)
        rates = ((torch.arange(count) + torch.rand(count)) / count).to(images.device)
        pictures, bits = self.network(images, rates)
        similarity, per_pixel = quick_ms_ssim(pictures, images), bits / images[0, 0].numel()
        self.record(bpp=per_pixel.detach().mean(), ms_ssim=similarity.detach().mean())
        costs = per_pixel + trade_off(rates) * distortion(similarity, pictures, images)
        return (costs / trade_off(rates) ** _LOSS_EXPONENT).mean()

    def parameter_groups(self) -> list[tuple[Iterable[nn.Parameter], float]]:
        groups: dict[float, list[nn.Parameter]] = {_BASIS_SPEED: [], _KNOT_SPEED: [], 1.0: []}
        for name, parameter in self.network.named_parameters():
            kind = name.rpartition(".")[2]
            speed = (
                _KNOT_SPEED
                if kind == "knots"
                else 1.0
                if kind in ("weight", "bias")
                else _BASIS_SPEED
            )
            groups[speed].append(parameter)
        return [(parameters, speed) for speed, parameters in groups.items()]

    def optimizer_for(self, groups: list[dict[str, Any]]) -> torch.optim.Optimizer:
        return Soap(groups, _WEIGHT_DECAY)

    def level(self, step: int) -> float:
        steps = self.schedule.steps
        rising = min(1.0, (step + 1) / min(_WARMUP_STEPS, steps / 10))
        return rising * (1 - step / steps if self.decays else 1)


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
