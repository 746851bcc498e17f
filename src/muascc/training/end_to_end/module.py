"""The Lightning module that trains any DJSCC model through a channel."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import torch
from torch import Tensor, nn

from muascc.codecs.chain import Chain
from muascc.data.module import ImageDataModule
from muascc.errors import InputError
from muascc.phy import BaseChannel, UnitPower
from muascc.training.end_to_end.losses import Losses
from muascc.training.engine.module import ScheduledModule
from muascc.training.engine.muon import Muon
from muascc.training.recipe import Schedule
from muascc.validation import OneOf

# A name, or a class or a function that takes parameter groups.
Optimizer: TypeAlias = str | Callable[[list[dict[str, Any]]], torch.optim.Optimizer]

_OPTIMIZERS: dict[str, Any] = {"adam": torch.optim.Adam, "muon": Muon}
# A model that is told the SNR gets each batch in so many parts, each at an SNR of its own.
_SNR_PARTS = 4


class EndToEnd(ScheduledModule):
    """Trains a `model` with `encode` and `decode` through a `channel`.

    Args:
        loss, user_weights: see `Losses`.
        constraint: on the symbols, beyond their unit mean power. The model keeps it as its
            `transmit_constraint`, so that it is also measured and simulated under it.
        bandwidth_ratios: for a model with `at_ratio`, those from which each step draws.
        augment: changes each batch of images before it is sent.
    """

    def __init__(
        self,
        model: nn.Module,
        channel: BaseChannel,
        *,
        loss: object = "mse",
        user_weights: Sequence[float] | None = None,
        constraint: UnitPower | None = None,
        optimizer: Optimizer = "adam",
        bandwidth_ratios: Sequence[float] = (),
        augment: Callable[[Tensor], Tensor] | None = None,
        name: str = "model",
        data: ImageDataModule,
        schedule: Schedule,
        seed: int = 0,
    ) -> None:
        super().__init__(name, data, schedule, seed)
        chain = Chain(model, channel)
        model.transmit_constraint = constraint or chain.calls.constraint or UnitPower()
        self.network = model
        self.channel = channel
        self.losses = Losses(loss, channel.users, user_weights)
        self.bandwidth_ratios = list(bandwidth_ratios)
        self._augment = augment
        self._takes_snr = chain.takes_snr
        if isinstance(optimizer, str):
            optimizer = _OPTIMIZERS[OneOf(tuple(_OPTIMIZERS)).check("optimizer", optimizer)]
        self._make_optimizer: Any = optimizer

    def loss(self, images: Tensor, labels: Tensor) -> Tensor:
        if self._augment is not None:
            images = self._augment(images)
        images = among_users(images, self.channel.users)
        labels = among_users(labels, self.channel.users)
        channels = self._channels_for(len(images))
        received = []
        for part, channel in zip(images.tensor_split(len(channels)), channels, strict=True):
            received.append(Chain(self._drawn_model(), channel).send(part).images)
        return self.losses(torch.cat(received), images, labels)

    def parameter_groups(self) -> list[tuple[Iterable[nn.Parameter], float]]:
        if hasattr(self.network, "parameter_groups"):
            return self.network.parameter_groups()  # type: ignore[operator]
        return [(self.network.parameters(), 1.0)]

    def optimizer_for(self, groups: list[dict[str, Any]]) -> torch.optim.Optimizer:
        return self._make_optimizer(groups)

    def _channels_for(self, images: int) -> list[BaseChannel]:
        """One for each part of a batch. Their SNRs are spread over the whole range."""
        if not (self._takes_snr and isinstance(self.channel.snr_db, tuple)):
            return [self.channel]
        parts = min(images, _SNR_PARTS)
        lowest, highest = self.channel.snr_db
        shares = (torch.arange(parts) + torch.rand(parts)) / parts
        return [self.channel.at(lowest + (highest - lowest) * share) for share in shares.tolist()]

    def _drawn_model(self) -> nn.Module:
        if not self.bandwidth_ratios:
            return self.network
        ratio = self.bandwidth_ratios[int(torch.randint(len(self.bandwidth_ratios), ()))]
        model = self.network.at_ratio(ratio)  # type: ignore[operator]
        model.transmit_constraint = self.network.transmit_constraint
        return model


def among_users(batch: Tensor, users: int) -> Tensor:
    """From (batch, ...) to (batch, users, ...), so that no two users get the same item at once."""
    if len(batch) < users:
        raise InputError(
            f"a device's batch has {len(batch)} image(s) for {users} users, who each need another "
            "one; raise batch_size"
        )
    return torch.stack([batch.roll(-user, dims=0) for user in range(users)], dim=1)
