"""Trains DJSCC end to end through its channel."""

from collections.abc import Iterable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from muascc.data.module import ImageDataModule
from muascc.models.baselines.djscc import Djscc
from muascc.models.metrics import ms_ssim, mse
from muascc.training.engine.module import ScheduledModule
from muascc.training.engine.muon import Muon
from muascc.training.recipe import Schedule


class DjsccModule(ScheduledModule):
    """Minimises a distortion at one SNR.

    Args:
        distortion: "mse" or "ms_ssim".
        bandwidth_ratios: steps take these in turn. With several, the first symbols learn to carry
            the most, which makes `network` a good start for a model of any of them.
    """

    def __init__(
        self,
        name: str,
        data: ImageDataModule,
        schedule: Schedule,
        seed: int,
        network: Djscc,
        distortion: str,
        snr_db: float,
        bandwidth_ratios: Sequence[float],
    ) -> None:
        super().__init__(name, data, schedule, seed)
        self.network = network
        self.distortion = distortion
        self.snr_db = snr_db
        self.bandwidth_ratios = bandwidth_ratios

    def loss(self, images: Tensor, labels: Tensor) -> Tensor:
        ratio = self.bandwidth_ratios[self.global_step % len(self.bandwidth_ratios)]
        pictures = self.network(images, self.snr_db, ratio)
        if self.distortion == "mse":
            return mse(pictures, images).mean()
        return 1 - ms_ssim(pictures, images).mean()

    def parameter_groups(self) -> list[tuple[Iterable[nn.Parameter], float]]:
        return [(self.network.parameters(), 1.0)]

    def optimizer_for(self, groups: list[dict[str, Any]]) -> torch.optim.Optimizer:
        return Muon(groups)
