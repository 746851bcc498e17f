"""The Lightning module that trains any DJSCC model through a channel."""

from collections.abc import Callable, Iterable, Sequence
from statistics import fmean
from typing import Any, TypeAlias

import torch
from pytorch_lightning import Callback
from torch import Tensor, nn
from torch.utils.data import DataLoader

from muascc.codecs.calling import Calls
from muascc.codecs.chain import Chain
from muascc.data.module import ImageDataModule
from muascc.data.samples import UNLABELLED
from muascc.errors import InputError
from muascc.phy import BaseChannel, UnitPower
from muascc.tasks.built_in import Mse, MsSsim
from muascc.training.end_to_end.autocast import AutocastCalls
from muascc.training.end_to_end.losses import Losses
from muascc.training.end_to_end.scores import among_users, score_split
from muascc.training.engine.module import ScheduledModule
from muascc.training.engine.muon import Muon
from muascc.training.recipe import Schedule
from muascc.validation import OneOf, Positive

# A name, or a class or a function that takes parameter groups.
Optimizer: TypeAlias = str | Callable[[list[dict[str, Any]]], torch.optim.Optimizer]

_OPTIMIZERS: dict[str, Any] = {"adam": torch.optim.Adam, "adamw": torch.optim.AdamW, "muon": Muon}
# A model that is told the SNR gets each batch in so many parts, each at an SNR of its own.
_SNR_PARTS = 4


class EndToEnd(ScheduledModule):
    """Trains a `model` with `encode` and `decode` through a `channel`.

    In your own `Trainer`, leave out `data` and `schedule`, and give loaders of images in [0, 1], or
    of images and labels. It logs `loss` and `val_loss`, and leaves clipping to the `Trainer`.

    Args:
        loss, user_weights: as for `muascc.fit`.
        constraint: on the symbols, beyond their unit mean power. The model keeps it as its
            `transmit_constraint`, so that it is also measured and simulated under it.
        optimizer: "adam", "adamw", "muon", or a class or function that takes parameter groups.
        learning_rate: a constant one, where there is no `schedule`.
        bandwidth_ratios: for a model with `at_ratio`, those from which each step draws.
        augment: changes each batch of images before it is sent.
    """

    # A branch of the model may serve only some SNRs or users.
    may_skip_parameters = True

    def __init__(
        self,
        model: nn.Module,
        channel: BaseChannel,
        *,
        loss: object = "mse",
        user_weights: Sequence[float] | None = None,
        constraint: UnitPower | None = None,
        optimizer: Optimizer = "adam",
        learning_rate: float = 1e-3,
        bandwidth_ratios: Sequence[float] = (),
        augment: Callable[[Tensor], Tensor] | None = None,
        name: str = "model",
        data: ImageDataModule | None = None,
        schedule: Schedule | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(name, data, schedule, seed)  # type: ignore[arg-type]
        if (data is None) != (schedule is None):
            raise InputError("EndToEnd takes data and a schedule together; give both, or neither")
        _check_parts(model, channel, constraint)
        chain = Chain(model, channel)
        self.network = model
        self.channel = channel
        self.losses = Losses(loss, channel.users, user_weights)
        self.learning_rate = Positive().check("learning_rate", learning_rate)
        self.bandwidth_ratios = list(bandwidth_ratios)
        self.precision = "auto"
        self._augment = augment
        self._calls = chain.calls
        self._takes_snr = chain.takes_snr
        self._is_scheduled = schedule is not None
        if isinstance(optimizer, torch.optim.Optimizer):
            raise InputError(
                f"optimizer is an instance of {type(optimizer).__name__}; give its class, or "
                "functools.partial of the class and its settings, and set learning_rate"
            )
        if not callable(optimizer):
            optimizer = _OPTIMIZERS[OneOf(tuple(_OPTIMIZERS)).check("optimizer", optimizer)]
        self.optimizer_class: Any = optimizer
        model.transmit_constraint = constraint or chain.calls.constraint or UnitPower()

    @property
    def training_snrs_db(self) -> list[float]:
        """The channel's SNR, or the ends and the middle of its range."""
        snrs_db = torch.as_tensor(self.channel.snr_db, dtype=torch.float64)
        lowest = snrs_db.min().item()
        highest = snrs_db.max().item()
        return sorted({lowest, (lowest + highest) / 2, highest})

    def loss(self, images: Tensor, labels: Tensor) -> Tensor:
        # A Trainer's mixed precision covers the whole step, and is kept for the model alone.
        half_type = self._half_type(images.device)
        with torch.autocast(images.device.type, enabled=False):
            if self._augment is not None:
                images = self._augment(images)
            images = among_users(images, self.channel.users)
            labels = among_users(labels, self.channel.users)
            channels = self._channels_for(len(images))
            received = []
            for part, channel in zip(images.tensor_split(len(channels)), channels, strict=True):
                calls = self._drawn_calls()
                if half_type is not None:
                    calls = AutocastCalls(calls.model, half_type)
                received.append(Chain(calls, channel).send(part).images)
            return self.losses(torch.cat(received), images, labels)

    def validation_figures(self, images: int | None = None) -> dict[str, float]:
        """Each user's PSNR and MS-SSIM at the `training_snrs_db`, and the mean loss over those."""
        users = self.channel.users
        count = images or max(users, self.validation_images)
        model = self._model_at(len(self.bandwidth_ratios) // 2)
        tasks = [[Mse(), MsSsim()]] * users
        figures = {}
        losses = []
        for snr_db in self.training_snrs_db:
            chain = Chain(model, self.channel.at(snr_db))
            scored = score_split(chain, self.data, "val", count, tasks, self.device, self.losses)
            losses.append(scored.loss)
            for user, columns in enumerate(scored.by_user, start=1):
                prefix = "val" if users == 1 else f"val_user{user}"
                for column, scores in columns.items():
                    figures[f"{prefix}_{column}_at_{snr_db:g}db"] = fmean(scores)
        return {"val_loss": fmean(losses)} | figures

    def parameter_groups(self) -> list[tuple[Iterable[nn.Parameter], float]]:
        if hasattr(self.network, "parameter_groups"):
            return self.network.parameter_groups()  # type: ignore[operator]
        return [(self.network.parameters(), 1.0)]

    def optimizer_for(self, groups: list[dict[str, Any]]) -> torch.optim.Optimizer:
        rate = self.schedule.learning_rate if self._is_scheduled else self.learning_rate
        for group in groups:
            group["lr"] = rate * group["multiple"]
        return self.optimizer_class(groups)

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        if self._is_scheduled:
            loss = super().training_step(batch, batch_idx)
        else:
            loss = self._logged_loss("loss", batch)
        self._refuse_nan([loss], self.global_step + 1)
        return loss

    def validation_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> Tensor:
        return self._logged_loss("val_loss", batch)

    def train_dataloader(self) -> DataLoader:
        if not self._is_scheduled:
            raise InputError("EndToEnd has no data and schedule; give your loader to trainer.fit")
        return super().train_dataloader()

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        if self._is_scheduled:
            super().on_train_batch_start(batch, batch_idx)

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        if self._is_scheduled:
            super().on_before_optimizer_step(optimizer)

    def configure_callbacks(self) -> list[Callback]:
        return super().configure_callbacks() if self._is_scheduled else []

    def _logged_loss(self, name: str, batch: Any) -> Tensor:
        images, labels = _images_and_labels(batch)
        loss = self.loss(images, labels)
        self.log(name, loss, prog_bar=True, batch_size=len(images), sync_dist=not self.training)
        return loss

    def _half_type(self, device: torch.device) -> torch.dtype | None:
        """The type of the model's autocast, if it is to have one."""
        if torch.is_autocast_enabled(device.type):
            return torch.get_autocast_dtype(device.type)
        return torch.bfloat16 if self.precision == "bf16" else None

    def _channels_for(self, images: int) -> list[BaseChannel]:
        """One for each part of a batch. Their SNRs are spread over the whole range."""
        if not (self._takes_snr and isinstance(self.channel.snr_db, tuple)):
            return [self.channel]
        parts = min(images, _SNR_PARTS)
        lowest, highest = self.channel.snr_db
        shares = (torch.arange(parts) + torch.rand(parts)) / parts
        return [self.channel.at(lowest + (highest - lowest) * share) for share in shares.tolist()]

    def _drawn_calls(self) -> Calls:
        """Of the model, at one of its bandwidth ratios if it has several."""
        if not self.bandwidth_ratios:
            return self._calls
        return Calls(self._model_at(int(torch.randint(len(self.bandwidth_ratios), ()))))

    def _model_at(self, ratio_number: int) -> nn.Module:
        if not self.bandwidth_ratios:
            return self.network
        model = self.network.at_ratio(self.bandwidth_ratios[ratio_number])  # type: ignore[operator]
        model.transmit_constraint = self.network.transmit_constraint
        return model


def _check_parts(model: object, channel: object, constraint: object) -> None:
    if not isinstance(model, nn.Module):
        raise InputError(
            f"model is {model!r:.60}; give an instance of a torch.nn.Module, as in MyNet()"
        )
    if not isinstance(channel, BaseChannel):
        raise InputError(
            f"channel is {channel!r:.60}; give one of muascc.phy, as in AWGN(snr_db=10), or an "
            "instance of your own subclass of muascc.phy.Channel"
        )
    if not isinstance(constraint, UnitPower | None):
        raise InputError(
            f"constraint is {constraint!r:.60}; give one of muascc.phy, as in PeakPower(papr_db=3)"
        )


def _images_and_labels(batch: Any) -> tuple[Tensor, Tensor]:
    """From a batch of a user's own loader."""
    images, *others = batch if isinstance(batch, list | tuple) else [batch]
    is_rgb = isinstance(images, Tensor) and images.ndim == 4 and images.shape[1] == 3
    if not (is_rgb and images.is_floating_point()):
        raise InputError(
            "a batch must be a float tensor of shape (batch, 3, height, width) in [0, 1], or a "
            "pair of that and labels"
        )
    if others and isinstance(others[0], Tensor):
        return images, others[0]
    return images, torch.full((len(images),), UNLABELLED, device=images.device)
